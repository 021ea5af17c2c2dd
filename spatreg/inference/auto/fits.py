"""Estimates of an automodel by pseudolikelihood and by Monte Carlo maximum likelihood."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from spatreg.inference import workers
from spatreg.inference.auto.model import Conditionals
from spatreg.inference.auto.samplers import Sampler
from spatreg.inference.bootstrap import run_blocks
from spatreg.inference.spread import Spread, inverse_information, refitted, sandwich
from spatreg.inference.uncertainty import Symmetric
from spatreg.linalg.arrays import Array

_MOST_ROUNDS = 12


@dataclass(frozen=True)
class Simulation:
    """An automodel at one point."""

    model: Conditionals
    sampler: Sampler
    point: Array

    def __call__(self, generator: np.random.Generator, width: int) -> Array:
        return self.sampler(self.model.base(self.point), self.point[-1], generator, width)

    def scores(self, generator: np.random.Generator, width: int) -> Array:
        return self.model.scores(self.point, self(generator, width))

    def refits(self, generator: np.random.Generator, width: int) -> Array:
        columns = []
        for y in self(generator, width).T:
            workers.stop_if_abandoned()
            columns.append(np.append(*self.model.maximise(y[:, None], self.point)))
        return np.transpose(columns)


def pseudolikelihood_spread(
    at: Simulation, y: Array, how: str, size: int, seed: np.random.SeedSequence, pool: workers.Pool
) -> Spread:
    """By a ``"sandwich"`` or a ``"bootstrap"`` of `size` replicates."""
    if how == "bootstrap":
        # Percentile intervals would double κ's bias, which for counts is large.
        return replace(refitted(at.point, at.refits, len(y), size, seed, pool), intervals=Symmetric)
    bread = inverse_information(at.model.information(at.point, y)[0], np.zeros(len(at.point), bool))
    return sandwich(at.point, bread, at.scores, len(y), size, seed, pool)


def log_mass(model: Conditionals, point: Array, block: Array, pairs: Array) -> Array:
    """The log probability of each binary column, up to a constant; `pairs` is its ½yᵀAy."""
    return model.base(point) @ block + point[-1] * pairs


def pair_totals(model: Conditionals, block: Array) -> Array:
    return np.einsum("ib,ib->b", block, model.adjacency @ block) / 2


def monte_carlo_likelihood(
    start: Simulation, y: Array, size: int, seed: np.random.SeedSequence, pool: workers.Pool
) -> tuple[Spread, float]:
    """The maximum, with the inverse information; and the effective size of its sample.

    The ratio of two normalising constants is a mean over draws at one of the points (Geyer and
    Thompson 1992). It can be trusted only nearby, so the draws are made again until the maximum
    lies where most of them count. The size is zero if that never happens.
    """
    model, point = start.model, start.point
    for attempt in range(_MOST_ROUNDS):
        simulation = Simulation(model, start.sampler, point)
        draws = run_blocks(simulation, len(y), range(size), workers.child(seed, attempt), pool)
        point, covariance, share = _reweighted(model, point, np.hstack([y, draws]))
        if share > 0.8:
            return Spread(point, covariance, size), share * size
    return Spread(point, covariance, size), 0.0


def _reweighted(model: Conditionals, origin: Array, block: Array) -> tuple[Array, Array, float]:
    """Fisher scoring, while a tenth of the draws still count. The first column is the data."""
    mass = partial(log_mass, model, block=block, pairs=(pairs := pair_totals(model, block)))
    point, drawn, loose = origin, mass(origin)[1:], np.zeros(len(origin), dtype=bool)
    for _ in range(100):
        weights = special.softmax(mass(point)[1:] - drawn)
        statistics = model.base_slopes(point).T @ block
        statistics[-1] += pairs
        gaps = statistics - (statistics[:, 1:] @ weights)[:, None]
        covariance = inverse_information((gaps[:, 1:] * weights) @ gaps[:, 1:].T, loose)
        step, share = covariance @ gaps[:, 0], 1 / (weights @ weights) / len(weights)
        if not (share > 0.1 and (gain := gaps[:, 0] @ step) >= 0):
            break
        if gain < 1e-8:
            return point, covariance, share
        point = point + step * min(1, 0.5 / np.sqrt(gain))
    return point, covariance, 0.0
