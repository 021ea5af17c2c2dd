"""The sampling distribution of the maximiser of an objective that is not a likelihood.

For a composite likelihood or a pseudolikelihood, the inverse of the curvature H is not the
estimate's covariance. That comes instead from `size` data sets of `n_rows` simulated at the
estimate: by the sandwich formula, which needs only their scores, or by refitting each.

A score is a sum of one part for each row. If distant rows' parts are uncorrelated, the products of
nearby ones alone have the same mean as the score's square, and on a large map they vary far less.
The *local* sandwich averages those, and so needs few data sets.
"""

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

LARGE_MAP = 2000
"""With more rows than this, the default sandwich is local wherever it can be."""

_LOCAL_BATCH = 8


@dataclass(frozen=True)
class Spread:
    """Of a vector of parameters: a covariance matrix, and any bootstrap that it came from."""

    estimate: Array
    covariance: Array
    n_simulated: int = 0
    sample: Bootstrap | None = None
    intervals: type[Percentile] = Percentile
    """How the bootstrap `sample`, if there is one, is turned into intervals."""
    is_local: bool = False
    """Whether this is a `local_sandwich`."""

    def of(self, combinations: Array) -> Sampling:
        """The uncertainty of linear combinations of the parameters, one a row."""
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


def local_sandwich(
    estimate: Array,
    bread: Array,
    products: Replicates,
    reported: Array,
    n_rows: int,
    size: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Spread | None:
    """As precise as the `sandwich` of `size` data sets; None if that would take over half as many.

    `products` gives each data set's unbiased estimate of J, flattened. Data sets are added until
    the variance of every combination in the rows of `reported` has a relative Monte Carlo error
    within √(2 / `size`), which is that of a mean square of `size` normal scores.
    """
    to_reported = reported @ bread
    total = np.zeros(bread.shape)
    variances = np.zeros((0, len(reported)))
    wanted = _LOCAL_BATCH
    while wanted <= size / 2:
        # A step at most doubles the number, since a few data sets tell the need only roughly.
        batch = range(len(variances), min(wanted, max(2 * len(variances), _LOCAL_BATCH)))
        fillings = run_blocks(products, n_rows, batch, seed, pool).T.reshape(-1, *bread.shape)
        total += fillings.sum(axis=0)
        variances = np.vstack([variances, (to_reported @ fillings * to_reported).sum(axis=2)])
        count = len(variances)
        means = variances.mean(axis=0)
        varied = to_reported.any(axis=1)  # A parameter on its bound has no variance.
        if not (means[varied] > 0).all():
            return None
        ratios = variances.var(axis=0, ddof=1)[varied] / means[varied] ** 2
        needed = ratios.max(initial=0) * size / 2
        if needed <= count and np.linalg.eigvalsh(total)[0] >= 0:
            return Spread(estimate, bread @ (total / count) @ bread, count, is_local=True)
        wanted = _LOCAL_BATCH * int(np.ceil(max(needed, count + 1) / _LOCAL_BATCH))
    return None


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
    converged = status[:, None] == Status.CONVERGED
    sample = Bootstrap(np.where(converged, table[:, :-1], np.nan), status)
    covariance = np.full((len(estimate),) * 2, np.nan)
    if len(sample.usable) > 1:
        covariance = Percentile(estimate, sample.usable).covariance
    return Spread(estimate, covariance, size, sample)


def inverse_information(information: Array, bound: np.ndarray) -> Array:
    """The inverse of an information matrix, or NaN if it is not positive definite.

    Before giving up, it tries without the parameters that the mask `bound` marks as lying on a
    bound of their range. Those then get zeros.
    """
    for kept in (np.ones(len(bound), dtype=bool), ~bound):
        part = information[np.ix_(kept, kept)]
        inverse = np.zeros(information.shape)
        if np.isfinite(part).all() and (part.diagonal() > 0).all():
            # With a unit diagonal, the test does not depend on the parameters' units.
            scales = part.diagonal() ** -0.5
            units = np.outer(scales, scales)
            if np.linalg.eigvalsh(part * units).min(initial=1) > 1e-8:
                inverse[np.ix_(kept, kept)] = np.linalg.inv(part * units) * units
                return inverse
    return np.full(information.shape, np.nan)
