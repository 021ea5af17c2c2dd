"""A posterior that is known by its moments at some values of θ."""

from abc import abstractmethod

import numpy as np

from spatreg.inference import workers
from spatreg.inference.latent.expansion import Expansion
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.mode import find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.posterior import Draws, Posterior, Targets
from spatreg.inference.latent.summaries import Summaries
from spatreg.linalg.arrays import Array, Indices


class Approximate(Posterior):
    """What the Laplace and likelihood fits share."""

    strain: float
    """The typical `Expansion.strain`."""
    moves: Array
    """By how many standard deviations the second-order correction moves each free parameter."""

    def __init__(self, model: LatentModel, summaries: Summaries, central: Expansion) -> None:
        self.model, self._start = model, central.mode.x
        self.components = components = summaries.components()
        rows = summaries.by_row()
        self.pointwise, self.left_out = rows["pointwise"], rows["left_out"]
        self.leverage, self.room = rows["leverage"], rows["room"]
        power = model.family.spread_power
        self.own = ((components.own**power) @ components.weights)[:, None] ** power

    def predictor(self, targets: Targets) -> Mixture:
        return self.components.predictor(targets)

    def effects(self, sites: Indices) -> Mixture:
        return self.components.effects(sites)

    @abstractmethod
    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Draws of θ's working values: as x is to be drawn given them, and as they are reported."""

    def _centre(self, working: Array) -> Expansion:
        values = self.model.hyper.values(working)
        return Expansion(self.model, find_mode(self.model, values, self._start, 1e-6))

    def sample(self, size: int, seed: np.random.SeedSequence, field: bool = True) -> Draws:
        """From the normal approximations, at their corrected means."""
        model, generator = self.model, workers.generator(seed)
        given, reported = self._choose(size, generator)
        coordinates = np.empty((size, model.basis.shape[1]))
        effects = np.empty((size, model.n_sites * field))
        distinct, which = np.unique(given, axis=0, return_inverse=True)
        for k, working in enumerate(distinct):
            expansion = self._centre(working)
            normal = expansion.mode.normal
            for draw in np.flatnonzero(which == k):
                white = generator.standard_normal(len(normal.scales))
                x = expansion.mean + normal.colorize(white, model.size)
                coordinates[draw] = x[model.n_latent :]
                if field:
                    effects[draw] = model.effects(x)
        return Draws(coordinates @ model.to_coefficients.T, model.hyper.table(reported), effects)
