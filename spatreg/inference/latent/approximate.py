"""A posterior that is known by its moments at some values of θ."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.inference import workers
from spatreg.inference.latent.expansion import Expansion
from spatreg.inference.latent.groups import represent
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.mode import find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.posterior import Draws, Posterior, Targets
from spatreg.inference.latent.summaries import Components
from spatreg.linalg.arrays import Array, Indices

_QUICK_NUMBERS, _MOST_FACTOR_NUMBERS = 1_000_000, 20_000_000  # In all the factors that predict.


class Approximate(Posterior):
    """What the Laplace and likelihood fits share."""

    model: LatentModel
    strain: float
    """The typical `Expansion.strain`."""
    moves: Array
    """By how many standard deviations the second-order correction moves each free parameter."""

    def __init__(
        self, model: LatentModel, components: Components, rows: dict[str, Array], start: Array
    ) -> None:
        """`rows` is `Summaries.by_row`, and `start` a value of x near its modes."""
        self.model, self.components, self.rows, self.start = model, components, rows, start
        self.pointwise, self.left_out = rows["pointwise"], rows["left_out"]
        self.leverage, self.room = rows["leverage"], rows["room"]
        power = model.family.spread_power
        self.own = ((components.own**power) @ components.weights)[:, None] ** power

    def predictor(self, targets: Targets) -> Mixture:
        if targets.points is None:
            return self.components.predictor(targets, self.model.to_coefficients)
        model, (weights, parts), moments = self.model, self._representatives, []
        basis, contrasts = targets.matrix @ model.to_coefficients, None
        for values, mean, normal in parts:
            if contrasts is None or model.field.width:  # A basis is the same at every θ.
                rows, rest = model.field.extend(values, targets.points)
                contrasts = (
                    sparse.hstack([rows, basis], "csr")
                    if sparse.issparse(rows)
                    else np.hstack([rows, basis])
                )
            moments.append((targets.offset + contrasts @ mean, rest + normal.variances(contrasts)))
        means, variances = np.transpose(moments, (1, 2, 0))
        own = np.hstack([model.likelihood(values).values for values, _, _ in parts])
        return Mixture(weights, means, variances, 0 * means, own)

    @abstractmethod
    def _support(self) -> tuple[Array, Array]:
        """Working values of θ, and their weights."""

    @cached_property
    def _representatives(self) -> tuple[Array, list[tuple[dict[str, float], Array, Any]]]:
        """A few values of θ, each with x's mean and normal approximation; and their weights."""
        entries = self.model.cholesky.n_entries
        most = min(max(_QUICK_NUMBERS // entries, 6), _MOST_FACTOR_NUMBERS // entries)
        centres, weights, _ = represent(*self._support(), most)
        expansions = map(self._centre, centres)
        values = map(self.model.hyper.values, centres)
        return weights, [
            (v, e.mean, e.mode.normal) for v, e in zip(values, expansions, strict=True)
        ]

    def effects(self, sites: Indices) -> Mixture:
        return self.components.effects(sites)

    @abstractmethod
    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Draws of θ's working values: as x is to be drawn given them, and as they are reported."""

    def _centre(self, working: Array) -> Expansion:
        values = self.model.hyper.values(working)
        return Expansion(self.model, find_mode(self.model, values, self.start, 1e-6))

    def sample(self, size: int, seed: np.random.SeedSequence, field: bool = True) -> Draws:
        """From the normal approximations, at their corrected means."""
        model, generator = self.model, workers.generator(seed)
        given, reported = self._choose(size, generator)
        coordinates = np.empty((size, model.basis.shape[1]))
        states = np.empty((size, model.field.states(np.zeros((model.n_latent, 1))).size * field))
        distinct, which = np.unique(given, axis=0, return_inverse=True)
        for k, working in enumerate(distinct):
            expansion = self._centre(working)
            normal = expansion.mode.normal
            for draw in np.flatnonzero(which == k):
                white = generator.standard_normal(len(normal.scales))
                x = expansion.mean + normal.colorize(white, model.size)
                coordinates[draw] = x[model.n_latent :]
                if field:
                    states[draw] = model.field.states(x[: model.n_latent])
        return Draws(coordinates @ model.to_coefficients.T, model.hyper.table(reported), states)
