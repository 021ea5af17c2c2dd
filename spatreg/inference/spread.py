"""The sampling distribution of the maximiser of an objective that is not a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatreg.inference import workers
from spatreg.inference.bootstrap import Bootstrap, run_blocks
from spatreg.inference.irls import Status
from spatreg.inference.uncertainty import Percentile, Sampling, Wald
from spatreg.linalg.arrays import Array

Replicates = Callable[[np.random.Generator, int], Array]
"""From a generator and a number of simulated data sets, one column for each."""


@dataclass(frozen=True)
class Spread:
    """Of a vector of parameters: a covariance matrix, and any bootstrap that it came from."""

    estimate: Array
    covariance: Array
    n_simulated: int = 0
    sample: Bootstrap | None = None
    intervals: type[Percentile] = Percentile

    def of(self, combinations: Array) -> Sampling:
        """The uncertainty of these linear combinations."""
        estimate = combinations @ self.estimate
        if self.sample is None:
            return Wald(estimate, combinations @ self.covariance @ combinations.T)
        return self.intervals(estimate, self.sample.usable @ combinations.T)


def sandwich(
    estimate: Array,
    bread: Array,
    scores: Replicates,
    n_rows: int,
    size: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Spread:
    """Godambe's H⁻¹JH⁻¹, with `bread` H⁻¹ and J the mean square of the simulated data's scores."""
    simulated = run_blocks(scores, n_rows, range(size), seed, pool)
    return Spread(estimate, bread @ (simulated @ simulated.T / size) @ bread, size)


def refitted(
    estimate: Array,
    refits: Replicates,
    n_rows: int,
    size: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Spread:
    """The parametric bootstrap. `refits` gives each replicate's estimate, and then its status."""
    table = run_blocks(refits, n_rows, range(size), seed, pool).T
    status = table[:, -1].astype(np.int64)
    sample = Bootstrap(np.where(status[:, None] == Status.CONVERGED, table[:, :-1], np.nan), status)
    covariance = np.full((len(estimate),) * 2, np.nan)
    if len(sample.usable) > 1:
        covariance = Percentile(estimate, sample.usable).covariance
    return Spread(estimate, covariance, size, sample)


def inverse_information(information: Array, bound: np.ndarray) -> Array:
    """Its inverse; if it has none, that without the parameters on a `bound`, which get zeros."""
    for kept in (np.ones(len(bound), dtype=bool), ~bound):
        part, inverse = information[np.ix_(kept, kept)], np.zeros(information.shape)
        if np.isfinite(part).all() and (part.diagonal() > 0).all():
            units = np.outer(*2 * [part.diagonal() ** -0.5])
            if np.linalg.eigvalsh(part * units).min(initial=1) > 1e-8:
                inverse[np.ix_(kept, kept)] = np.linalg.inv(part * units) * units
                return inverse
    return np.full(information.shape, np.nan)
