"""Hamiltonian Monte Carlo over everything at once, for a term that is not linear in its weights."""

import math
from typing import Self

import numpy as np

from spatreg.dependence.network import Network
from spatreg.inference import workers
from spatreg.inference.latent.mcmc import MOST_FIELD_NUMBERS, Sampled
from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.sweep import accepts
from spatreg.inference.latent.trace import Plan, Trace
from spatreg.linalg.arrays import Array

_TUNING, _MOST_LEAPS, _LENGTH = 300, 100, 4.0


class NetworkModel(Observations):
    """A point holds the standard normal weights, then γ, then θ's working values."""

    field: Network

    def parts(self, point: Array) -> list[Array]:
        first, second = self.field.n_weights, self.field.n_weights + self.basis.shape[1]
        return [point[:first], point[first:second], point[second:]]

    def log_density(self, point: Array) -> tuple[float, Array, Array]:
        """With its gradient, and the network's state."""
        (white, coordinates, working), hyper = self.parts(point), self.hyper
        values = hyper.values(working)
        state, effects, back = self.field.evaluate(values, white)
        eta = self.offset + self.basis @ coordinates + effects[self.sites]
        likelihood, gap = self.likelihood(values), coordinates - self.coordinates_mean
        score, restoring = likelihood.score(eta), self.coordinates_precision @ gap
        about_white, about_logs = back(np.bincount(self.sites, score).astype(float))

        nudged = working + np.array([[0], [1e-5], [-1e-5]])
        priors, natural = hyper.log_priors(nudged), hyper.natural(nudged)
        changes = priors[1] - priors[2]
        changes[:2] += about_logs * np.log(natural[1, :2] / natural[2, :2])
        for j, name in enumerate(hyper.names[2:], start=2):
            ends = [self.likelihood(values | {name: v}).terms(eta).sum() for v in natural[1:, j]]
            changes[j] += ends[0] - ends[1]
        value = (
            likelihood.terms(eta).sum() + priors[0].sum() - (white @ white + gap @ restoring) / 2
        )
        gradient = about_white - white, score @ self.basis - restoring, changes / 2e-5
        return value, np.concatenate(gradient), state


class _Chain(Trace):
    """The step is tuned throughout the tuning, and the scales of γ and θ from its middle."""

    def __init__(self, model: NetworkModel, generator: np.random.Generator, capacity: int) -> None:
        super().__init__(capacity)
        self._model, self._generator = model, generator
        likelihood = model.likelihood(model.hyper.values(model.hyper.start))
        weights = likelihood.weights(model.offset + model.basis @ model.coordinates_start)
        information = weights @ model.basis**2 + model.coordinates_precision.diagonal()
        spreads = np.r_[0.5, 0.3, np.full(len(model.hyper.names) - 2, len(weights) ** -0.5)]
        self._scales = np.r_[np.ones(model.field.n_weights), information**-0.5, spreads]
        centre = np.r_[np.zeros(model.field.n_weights), model.coordinates_start, model.hyper.start]
        self._point = centre + self._scales * generator.standard_normal(len(centre))
        self._now = model.log_density(self._point)
        self._step, self._tuning = 0.02, list[Array]()

    @np.errstate(all="ignore")
    def run(self, draws: int, most: int) -> Self:
        for _ in range(most):
            workers.stop_if_abandoned()
            if len(self._tuning) < _TUNING:
                self._tune()
            elif len(self.working) < draws:
                self._glide()
                _, coordinates, working = self._model.parts(self._point)
                self.keep(working[None].copy(), coordinates[None], self._now[2][None])
        return self

    def _tune(self) -> None:
        done, first = len(self._tuning), self._model.field.n_weights
        self._step *= math.exp((self._glide() - 0.8) * 2 / (5 + done) ** 0.6)
        self._tuning.append(self._point[first:])
        if done == _TUNING // 2:
            spreads = np.std(self._tuning[_TUNING // 6 :], axis=0)
            self._scales[first:] = np.sqrt(self._scales[first:] * np.maximum(spreads, 1e-6))

    def _glide(self) -> float:
        """One trajectory; returns the chance that it had of being accepted."""
        generator, point, new = self._generator, self._point, self._now
        leaps = min(math.ceil(_LENGTH / self._step * generator.uniform(0.5, 1.5)), _MOST_LEAPS)
        steps = self._step * generator.uniform(0.6, 1.2) * self._scales
        momentum = generator.standard_normal(len(point))
        before = new[0] - momentum @ momentum / 2
        for _ in range(leaps):
            momentum = momentum + steps / 2 * new[1]
            point = point + steps * momentum
            new = self._model.log_density(point)
            momentum = momentum + steps / 2 * new[1]
            if not new[0] > before - 1e4 - len(point):
                return 0.0
        accepted, chance = accepts(generator, float(new[0] - momentum @ momentum / 2 - before))
        if accepted:
            self._point, self._now = point, new
        return chance


def fit_network(model: NetworkModel, plan: Plan) -> Sampled:
    # Each state that is kept must be evaluated again for every row and every prediction.
    capacity = max(min(2000, MOST_FIELD_NUMBERS // model.field.n_weights) // plan.n_chains, 4)
    chains = [_Chain(model, generator, capacity) for generator in plan.generators()]
    return Sampled(model, plan.run(model, chains, 50_000 // model.n_sites + 1), None)
