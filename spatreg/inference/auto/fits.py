"""Estimates of an automodel by pseudolikelihood and by Monte Carlo maximum likelihood.

Binary responses y have a probability proportional to exp(αᵀy + κ · ½yᵀAy), where α is the model's
`base`, A the adjacency matrix and κ the strength of dependence. The normalising constant cannot be
computed. A *point* is the coefficients' coordinates and then κ, and a *block* of responses is
(areas × data sets).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from spatreg.inference import workers
from spatreg.inference.auto.model import Conditionals
from spatreg.inference.auto.samplers import Sampler
from spatreg.inference.bootstrap import run_blocks
from spatreg.inference.spread import Spread, inverse_information, local_sandwich, refitted, sandwich
from spatreg.inference.uncertainty import Symmetric
from spatreg.linalg.arrays import Array

_MOST_ROUNDS = 12
# The effective size of reweighted draws, as a share of their number, that is enough:
_SHARE_TO_FINISH = 0.8  # to accept a maximum;
_SHARE_TO_MOVE = 0.1  # to take another step towards one.


@dataclass(frozen=True)
class Simulation:
    """An automodel at one point. Each method simulates `width` data sets, one a column."""

    model: Conditionals
    sampler: Sampler
    point: Array

    def __call__(self, generator: np.random.Generator, width: int) -> Array:
        return self.sampler(self.model.base(self.point), self.point[-1], generator, width)

    def scores(self, generator: np.random.Generator, width: int) -> Array:
        """The log pseudolikelihood's gradient at the point, for each data set."""
        return self.model.scores(self.point, self(generator, width))

    def score_products(self, generator: np.random.Generator, width: int) -> Array:
        """Each data set's local estimate of the variance of that gradient, flattened."""
        return self.model.score_products(self.point, self(generator, width)).reshape(width, -1).T

    def for_large_map(self) -> "Simulation":
        """As `Sampler.for_large_map`."""
        return replace(self, sampler=self.sampler.for_large_map())

    def refits(self, generator: np.random.Generator, width: int) -> Array:
        """Each data set's pseudolikelihood estimate, with the status of its search below it."""
        columns = []
        for y in self(generator, width).T:
            workers.stop_if_abandoned()
            estimate, status = self.model.maximise(y[:, None], self.point)
            columns.append(np.append(estimate, status))
        return np.transpose(columns)


def pseudolikelihood_spread(
    fitted: Simulation,
    y: Array,
    how: str,
    size: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Spread:
    """The estimate's covariance, by a ``"sandwich"`` or a ``"bootstrap"`` of `size` replicates.

    ``"local"`` is a local sandwich of the same precision or, failing that, the whole one.
    """
    estimate = fitted.point
    if how == "bootstrap":
        # Percentile intervals would double κ's bias, which for counts is large.
        spread = refitted(estimate, fitted.refits, len(y), size, seed, pool)
        return replace(spread, intervals=Symmetric)
    observed, _ = fitted.model.information(estimate, y)
    bread = inverse_information(observed, bound=np.zeros(len(estimate), dtype=bool))
    if how == "local" and np.isfinite(bread).all():
        fitted = fitted.for_large_map()
        reported = fitted.model.to_parameters
        products = fitted.score_products
        if local := local_sandwich(estimate, bread, products, reported, len(y), size, seed, pool):
            return local
    return sandwich(estimate, bread, fitted.scores, len(y), size, seed, pool)


def log_mass(model: Conditionals, point: Array, block: Array, pairs: Array) -> Array:
    """The log probability of each binary column, up to a constant; `pairs` is its ½yᵀAy."""
    return model.base(point) @ block + point[-1] * pairs


def pair_totals(model: Conditionals, block: Array) -> Array:
    """½yᵀAy for each column y: the total weight of the links whose two ends are ones."""
    return np.einsum("ib,ib->b", block, model.adjacency @ block) / 2


def monte_carlo_likelihood(
    start: Simulation, y: Array, size: int, seed: np.random.SeedSequence, pool: workers.Pool
) -> tuple[Spread, float]:
    """The maximum, with the inverse information; and the effective size of its sample.

    The ratio of two normalising constants is a mean over draws at one of the points (Geyer and
    Thompson 1992). It can be trusted only nearby, so the draws are made again until the maximum
    lies where most of them count. The size is zero if that never happens.
    """
    model = start.model
    point = start.point
    for attempt in range(_MOST_ROUNDS):
        simulation = Simulation(model, start.sampler, point)
        draws = run_blocks(simulation, len(y), range(size), workers.child(seed, attempt), pool)
        point, covariance, share = _reweighted(model, point, np.hstack([y, draws]))
        if share > _SHARE_TO_FINISH:
            return Spread(point, covariance, size), share * size
    return Spread(point, covariance, size), 0.0


def _reweighted(model: Conditionals, origin: Array, block: Array) -> tuple[Array, Array, float]:
    """Fisher scoring on the likelihood, by importance sampling from draws made at `origin`.

    The block's first column is the data, and the others are the draws. Returns the last point, the
    inverse information, and the draws' effective share there, which is zero short of a maximum.
    """
    pairs = pair_totals(model, block)
    log_mass_at_origin = log_mass(model, origin, block, pairs)[1:]
    on_bound = np.zeros(len(origin), dtype=bool)
    point = origin
    for _ in range(100):
        weights = special.softmax(log_mass(model, point, block, pairs)[1:] - log_mass_at_origin)
        share = 1 / (weights @ weights) / len(weights)
        # The gradient of each column's `log_mass`, less its expectation. That is the score.
        gradients = model.base_slopes(point).T @ block
        gradients[-1] += pairs
        scores = gradients - (gradients[:, 1:] @ weights)[:, None]
        of_data = scores[:, 0]
        of_draws = scores[:, 1:]
        covariance = inverse_information((of_draws * weights) @ of_draws.T, on_bound)
        step = covariance @ of_data
        squared_length = of_data @ step  # In standard errors; NaN if the information is singular.
        if not (share > _SHARE_TO_MOVE and squared_length >= 0):
            break
        if squared_length < 1e-8:
            return point, covariance, share
        point = point + step * min(1, 0.5 / np.sqrt(squared_length))  # Half an error at most.
    return point, covariance, 0.0
