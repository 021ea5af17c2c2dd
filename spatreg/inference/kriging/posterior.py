"""Predictions of the signal, which are normal given θ."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.kriging.model import Given, KrigingModel
from spatreg.inference.latent.groups import represent
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.posterior import Draws, Posterior, Targets
from spatreg.linalg.arrays import Array, Indices, require_memory

_MOST_ROWS = 400_000  # Over all the values of θ that are kriged with.


class Kriged(Posterior):
    """A mixture over a few values of θ. What costs a pass over the rows waits until it is asked."""

    model: KrigingModel
    strain, moves = 0.0, np.zeros(0)

    @abstractmethod
    def _support(self) -> tuple[Array, Array]:
        """Working values of θ, and their weights."""

    @abstractmethod
    def _draw(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws of the coefficients and of every hyperparameter."""

    @cached_property
    def _parts(self) -> tuple[Array, list[tuple[dict[str, float], Given]]]:
        centres, weights, _ = represent(*self._support(), _MOST_ROWS // self.model.n_sites)
        return weights, [(v, self.model.given(v)) for v in map(self.model.hyper.values, centres)]

    def _noise(self, values: dict[str, float]) -> float:
        """Without a nugget it is a rounding error, so that densities exist."""
        return max(values["nugget"], 1e-14 * values["variance"])

    @cached_property
    def _noises(self) -> Array:
        return np.array([[self._noise(values) for values, _ in self._parts[1]]])

    @property
    def own(self) -> Array:  # type: ignore[override]
        return self._noises @ self._parts[0][:, None]

    @cached_property
    def _innovations(self) -> list[tuple[Array, Array]]:
        """In each part, the block less its prediction from the other sites; and its variance."""
        model, result = self.model, []
        for values, _ in self._parts[1]:
            weights, variances = model.field.regression(values, None)
            signal = np.maximum(variances - values["nugget"], 0)
            result.append(
                (
                    model.block - weights @ model.block,
                    signal + self._noise(values) / model.field.counts,
                )
            )
        return result

    def _signal(self, k: int, targets: Targets) -> tuple[Array, Array]:
        """In part k, the block as kriging carries it to the targets; and the variance left."""
        model, values = self.model, self._parts[1][k][0]
        if targets.points is not None:
            weights, variances = model.field.regression(values, targets.points)
            return weights @ model.block, np.maximum(variances - values["nugget"], 0)
        if targets.sites is None:
            return np.zeros((len(targets.offset), model.block.shape[1])), 0 * targets.offset
        gaps, variances = (part[targets.sites] for part in self._innovations[k])
        shares = (noise := self._noise(values) / model.field.counts[targets.sites]) / variances
        return model.block[targets.sites] - shares[:, None] * gaps, noise * (1 - shares)

    def predictor(self, targets: Targets) -> Mixture:
        model, (weights, parts), moments = self.model, self._parts, []
        basis = targets.matrix @ model.to_coefficients
        for k, (_, given) in enumerate(parts):
            carried, variances = self._signal(k, targets)
            mean = basis @ given.mean + carried @ np.append(model.coordinates_start - given.mean, 1)
            rest = basis - carried[:, :-1]
            variances = variances + ((rest @ given.covariance) * rest).sum(axis=1)
            moments.append((targets.offset + mean, variances))
        means, variances = np.transpose(moments, (1, 2, 0))
        return Mixture(weights, means, variances, 0 * means, self._noises)

    def effects(self, sites: Indices) -> Mixture:
        nothing = np.zeros((len(sites), self.model.basis.shape[1]))
        return self.predictor(Targets(nothing, np.zeros(len(sites)), sites))

    @cached_property
    def _by_row(self) -> dict[str, Array]:
        model, (weights, parts), each = self.model, self._parts, []
        for (values, given), (gaps, variances) in zip(parts, self._innovations, strict=True):
            noise, counts = self._noise(values), model.field.counts[model.sites]
            shares = noise / counts / variances[model.sites]
            room = (counts - 1 + shares) / counts  # One less the leverage, given the coefficients.
            gaps = (model.deviations + shares[:, None] * gaps[model.sites]) / room[:, None]
            variances = noise / room
            error = gaps @ np.append(model.coordinates_start - given.mean, 1)
            taken = ((gaps[:, :-1] @ given.covariance) * gaps[:, :-1]).sum(axis=1) / variances
            kept = np.maximum(1 - taken, 1e-12)  # By the coefficients.
            each.append((error / kept, variances / kept, 1 - noise * kept / variances))
        errors, variances, leverage = np.transpose(each, (1, 2, 0))
        noises = self._noises
        squares = (errors * noises / variances) ** 2 / noises  # The residuals', over the noise.
        mean = -(np.log(2 * np.pi * noises) + squares + leverage) / 2
        second = leverage**2 / 2 + leverage * squares + mean**2
        density = -(np.log(2 * np.pi * noises * (1 + leverage)) + squares / (1 + leverage)) / 2
        left_out = -(np.log(2 * np.pi * variances) + errors**2 / variances) / 2

        def mixed(logs: Array) -> Array:
            return np.logaddexp.reduce(logs + np.log(weights), axis=1)

        return {
            "pointwise": np.array(
                [mean @ weights, second @ weights - (mean @ weights) ** 2, mixed(density)]
            ),
            "left_out": -mixed(-left_out),
            "leverage": leverage @ weights,
            "eta": np.array([model.y - errors, variances - noises]) @ weights,
            "standardized": errors / np.sqrt(variances) @ weights,
        }

    @property
    def pointwise(self) -> Array:
        return self._by_row["pointwise"]

    @property
    def left_out(self) -> Array:  # type: ignore[override]
        return self._by_row["left_out"]

    @property
    def leverage(self) -> Array:  # type: ignore[override]
        return self._by_row["leverage"]

    def standardized(self, at: Margins) -> Array:
        """Those of leaving each row out, which exist without a nugget too."""
        return self._by_row["standardized"][:, None]

    @property
    def left_out_eta(self) -> Array:  # type: ignore[override]
        return self._by_row["eta"]

    def left_out_cdf(self, y: Array) -> Array:
        """Only at the responses themselves."""
        return special.ndtr(self._by_row["standardized"])[:, None] + 0 * y

    def sample(self, size: int, seed: np.random.SeedSequence, field: bool = True) -> Draws:
        return self._with_states(*self._draw(size, workers.generator(seed)), field)

    def _with_states(self, coefficients: Array, table: Array, field: bool = True) -> Draws:
        model = self.model
        block, shifts = model.block[: model.n_sites * field], coefficients @ model.to_coordinates.T
        require_memory(len(block) * len(table), "The field's draws", "Ask for fewer.")
        states = block[:, -1] + (model.coordinates_start - shifts) @ block[:, :-1].T
        return Draws(coefficients, table, states)

    def effects_at(
        self, draws: Draws, sites: Indices, points: Array | None, generator: np.random.Generator
    ) -> Array:
        """The signal is not known at the sites either, and is drawn there as anywhere."""
        places = self.model.field.points[sites]
        if points is not None:
            places[sites < 0] = points[sites < 0]
        return super().effects_at(draws, np.full(len(sites), -1), places, generator)
