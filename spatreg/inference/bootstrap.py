"""The parametric bootstrap: simulate through the copula, refit the GLM, a block at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from spatreg.dependence.base import Correlation
from spatreg.families.base import Family, Margins
from spatreg.families.gamma_poisson import GammaPoisson
from spatreg.inference import workers
from spatreg.inference.irls import MOST_ITERATIONS, BlockFit, Status, fit_block
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.linalg.normal import standard_normal

REPLICATE_TOLERANCE = 1e-6
"""A replicate stops within about a thousandth of a standard error of its optimum."""

_BLOCK_NUMBERS = 80_000  # A block's few arrays then stay in the processor's cache.
_TASK_NUMBERS = 400_000  # Enough work to hide the cost of handing it to a worker.


@dataclass(frozen=True)
class Simulator:
    """Draws responses Y = F⁻¹(Φ(Z)), Z ~ N(0, Ω); independent ones without a correlation."""

    quantiles: Callable[[Array], Array]
    correlation: Correlation | None
    n_rows: int
    hidden: bool = False
    """Whether the quantiles are the rates of Poisson counts, and not the responses."""

    @classmethod
    def of(cls, family: Family, at: Margins, correlation: Correlation | None) -> "Simulator":
        if isinstance(family, GammaPoisson):
            return cls(partial(family.rates, at=at), correlation, len(at.eta), hidden=True)
        return cls(family.sampler(at), correlation, len(at.eta))

    def __call__(self, generator: np.random.Generator, size: int) -> Array:
        if self.correlation is None:
            values = self.quantiles(standard_normal(generator, self.n_rows, size))
        else:
            values = self.quantiles(self.correlation.draw(generator, size))
        return generator.poisson(values).astype(float) if self.hidden else values

    def sample(self, size: int, seed: np.random.SeedSequence) -> Array:
        """`size` data sets in one array."""
        return sample_blocks(self, self.n_rows, size, seed)


def sample_blocks(
    draw: Callable[[np.random.Generator, int], Array],
    n_rows: int,
    size: int,
    seed: np.random.SeedSequence,
) -> Array:
    """`size` data sets in one array, from a function that draws a block."""
    require_memory(
        size * n_rows,
        f"{size:,} simulations of {n_rows:,} rows",
        "Simulate fewer at a time, with a different seed for each batch.",
    )
    result = np.empty((n_rows, size))
    for first, width in blocks(n_rows, size):
        result[:, first : first + width] = draw(workers.generator(seed, first), width)
    return result


@dataclass(frozen=True)
class Bootstrap:
    """One row a replicate. Those that did not converge hold NaN."""

    coefficients: Array
    status: Indices

    @property
    def usable(self) -> Array:
        """The coefficients of the replicates that converged."""
        return self.coefficients[self.status == Status.CONVERGED]

    def count(self, status: Status) -> int:
        return int((self.status == status).sum())


def blocks(n_rows: int, size: int) -> list[tuple[int, int]]:
    """The first replicate and the width of each block. They never depend on the workers."""
    ideal = np.clip(_BLOCK_NUMBERS / n_rows, 16 if n_rows > 5000 else 64, 400)
    width = -(-size // max(round(size / ideal), 1))
    return [(first, min(width, size - first)) for first in range(0, size, max(width, 1))]


def run_blocks(
    function: Callable[[np.random.Generator, int], Array],
    n_rows: int,
    replicates: range,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Array:
    """Join the columns that `function` gives for each block's generator and width."""
    parts = [(replicates[first], width) for first, width in blocks(n_rows, len(replicates))]
    step = max(_TASK_NUMBERS // (n_rows * parts[0][1]), 1)
    tasks = [parts[i : i + step] for i in range(0, len(parts), step)]
    columns = []
    for result in pool.map(partial(_run_task, function, seed), tasks):
        columns.append(result)
        pool.advance(result.shape[1])
    return np.hstack(columns)


def _run_task(
    function: Callable[[np.random.Generator, int], Array],
    seed: np.random.SeedSequence,
    parts: list[tuple[int, int]],
) -> Array:
    columns = []
    for first, width in parts:
        workers.stop_if_abandoned()
        columns.append(function(workers.generator(seed, first), width))
    return np.hstack(columns)


def refit(fit: MarginalFit, y: Array, iterations: int = MOST_ITERATIONS) -> BlockFit:
    """Fit the same GLM to a block of simulated responses, starting from the estimate."""
    return fit_block(
        fit.family, fit.regressors, y, fit.coordinates, REPLICATE_TOLERANCE, iterations
    )


def bootstrap(
    fit: MarginalFit,
    simulators: Iterable[Simulator],
    n_simulators: int,
    size: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Bootstrap:
    """Refit the GLM to `size` data sets, an equal share of them from each simulator."""
    edges = np.linspace(0, size, n_simulators + 1).round().astype(int)
    shares = [
        run_blocks(partial(_estimates, fit, simulator), len(fit.y), range(*ends), seed, pool)
        for simulator, ends in zip(simulators, pairwise(edges), strict=True)
        if ends[0] < ends[1]
    ]
    table = np.hstack(shares).T
    return Bootstrap(table[:, :-1], table[:, -1].astype(np.int64))


def _estimates(
    fit: MarginalFit, simulator: Simulator, generator: np.random.Generator, width: int
) -> Array:
    """Rows of coefficients and then the status, one column a replicate."""
    block = refit(fit, simulator(generator, width))
    coefficients = fit.regressors.to_coefficients @ block.coordinates
    estimates = np.vstack([coefficients, fit.family.intercepts @ block.values])
    return np.vstack([np.where(block.status == Status.CONVERGED, estimates, np.nan), block.status])
