"""The parametric bootstrap: simulate through the copula, refit the GLM, a block at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatreg.dependence.base import Correlation
from spatreg.families.base import Family, Margins
from spatreg.inference import workers
from spatreg.inference.irls import Status, fit_block
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.linalg.normal import standard_normal

REPLICATE_TOLERANCE = 1e-6
"""A replicate stops within about a thousandth of a standard error of its optimum."""

_BLOCK_NUMBERS = 40_000  # A block's few arrays then stay in the processor's cache.
_TASK_NUMBERS = 400_000  # Enough work to hide the cost of handing it to a worker.


@dataclass(frozen=True)
class Simulator:
    """Draws responses Y = F⁻¹(Φ(Z)), Z ~ N(0, Ω); independent ones without a correlation."""

    quantiles: Callable[[Array], Array]
    correlation: Correlation | None
    n_rows: int

    @classmethod
    def of(cls, family: Family, at: Margins, correlation: Correlation | None) -> "Simulator":
        return cls(family.sampler(at), correlation, len(at.eta))

    def __call__(self, generator: np.random.Generator, size: int) -> Array:
        if self.correlation is None:
            return self.quantiles(standard_normal(generator, self.n_rows, size))
        return self.quantiles(self.correlation.draw(generator, size))

    def sample(self, size: int, seed: np.random.SeedSequence) -> Array:
        """`size` data sets in one array."""
        require_memory(
            size * self.n_rows,
            f"{size:,} simulations of {self.n_rows:,} rows",
            "Simulate fewer at a time, with a different seed for each batch.",
        )
        result = np.empty((self.n_rows, size))
        for first, width in blocks(self.n_rows, size):
            result[:, first : first + width] = self(workers.generator(seed, first), width)
        return result


@dataclass(frozen=True)
class Bootstrap:
    """One row a replicate. Those that did not converge hold NaN."""

    coefficients: Array
    values: Array
    status: Indices

    @property
    def usable(self) -> Array:
        """The coefficients of the replicates that converged."""
        return self.coefficients[self.status == Status.CONVERGED]

    def count(self, status: Status) -> int:
        return int((self.status == status).sum())


def blocks(n_rows: int, size: int) -> list[tuple[int, int]]:
    """The first replicate and the width of each block. They never depend on the workers."""
    width = int(np.clip(_BLOCK_NUMBERS // n_rows // 8 * 8, 16 if n_rows > 5000 else 64, 256))
    return [(first, min(width, size - first)) for first in range(0, size, width)]


def bootstrap(
    fit: MarginalFit,
    simulator: Simulator,
    size: int,
    seed: np.random.SeedSequence,
    n_jobs: int | None,
    progress: bool | None,
) -> Bootstrap:
    """Refit the GLM to `size` simulated data sets."""
    parts = blocks(simulator.n_rows, size)
    step = max(_TASK_NUMBERS // (simulator.n_rows * parts[0][1]), 1)
    tasks = [parts[i : i + step] for i in range(0, len(parts), step)]
    refit = partial(_refit, fit, simulator, seed)
    table = np.hstack(list(workers.run(refit, tasks, n_jobs, progress, "Bootstrap"))).T
    status = table[:, -1].astype(np.int64)
    table[status != Status.CONVERGED] = np.nan
    return Bootstrap(table[:, : fit.regressors.size], table[:, fit.regressors.size : -1], status)


def _refit(
    fit: MarginalFit,
    simulator: Simulator,
    seed: np.random.SeedSequence,
    parts: list[tuple[int, int]],
) -> Array:
    """Rows of coefficients, family parameters and the status, one column a replicate."""
    columns = []
    for first, width in parts:
        y = simulator(workers.generator(seed, first), width)
        block = fit_block(fit.family, fit.regressors, y, fit.coordinates, REPLICATE_TOLERANCE)
        coefficients = fit.regressors.to_coefficients @ block.coordinates
        columns.append(np.vstack([coefficients, block.values, block.status]))
    return np.hstack(columns)
