"""Maximum likelihood and REML, by Laplace's approximation; exact for the Gaussian family.

The restricted likelihood is the integral of the likelihood over β with the constant density one.
The likelihood itself leaves β out of the determinant, and is maximised over it. That maximum is
not at the joint mode, since the determinant depends on β through the weights.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from spatreg.inference.latent.approximate import Approximate
from spatreg.inference.latent.estimated import Estimated
from spatreg.inference.latent.expansion import Expansion
from spatreg.inference.latent.laplace import NoModeError
from spatreg.inference.latent.mode import Mode, find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.search import Peak, climb, scan
from spatreg.inference.latent.summaries import Summaries
from spatreg.inference.uncertainty import Wald
from spatreg.linalg.arrays import Array

_TOLERANCE = 1e-13


@dataclass(frozen=True)
class _Profile:
    """The likelihood at the best β for one θ."""

    mode: Mode
    tilt: Array
    log_likelihood: float


def _profile(model: LatentModel, values: dict[str, float], start: Array, tilt: Array) -> _Profile:
    """The determinant's slope about β tilts the joint mode; iterate to a fixed point."""
    own = slice(model.n_latent, None)
    for _ in range(100):
        mode = find_mode(model, values, start, _TOLERANCE * len(model.sites), tilt)
        covariance = model.covariance(mode.normal)
        variance, _, with_coordinates = covariance.with_rows(model.basis, model.sites)
        response = np.linalg.solve(covariance.coordinates, with_coordinates.T)  # dη / dγ
        given = variance - (response.T * with_coordinates).sum(axis=1)
        higher, lower = (mode.likelihood.weights(mode.eta + h) for h in (1e-4, -1e-4))
        change = response @ (given * (lower - higher) / 4e-4) - tilt[own]
        if change @ covariance.coordinates @ change < 1e-10:
            # The evidence is first-order wrong by the tilt's work over the last step.
            if len(free := np.r_[model.field.flat, model.n_latent : model.size]) > len(change):
                among = np.array(
                    [mode.normal.solve(unit)[free] for unit in np.eye(model.size)[free]]
                )
            else:
                among = covariance.coordinates
            value = mode.log_evidence - np.linalg.slogdet(among)[1] / 2
            return _Profile(mode, tilt, value - tilt @ mode.step)
        start, tilt = mode.x, tilt + np.r_[np.zeros(model.n_latent), change]
    raise np.linalg.LinAlgError("The coefficients' maximum was not found.")


class _Objective:
    def __init__(
        self, model: LatentModel, restricted: bool, advance: Callable[[int], None]
    ) -> None:
        self._model, self._restricted, self._advance = model, restricted, advance
        self.best, self.start, self.tilt = -np.inf, model.start, np.zeros(model.size)

    def __call__(self, working: Array) -> float:
        model = self._model
        if model.hyper.log_priors(working).sum() < 0:
            return -np.inf
        self._advance(1)
        values, tilt = model.hyper.values(working), self.tilt
        with suppress(np.linalg.LinAlgError):
            if self._restricted:
                mode = find_mode(model, values, self.start, _TOLERANCE * len(model.sites))
                value = mode.log_evidence + model.log_volume
            else:
                profile = _profile(model, values, self.start, tilt)
                mode, tilt, value = profile.mode, profile.tilt, profile.log_likelihood
            if value > self.best:
                self.best, self.start, self.tilt = value, mode.x + mode.step, tilt
            return value
        return -np.inf


class Maximum(Estimated, Approximate):
    """The estimates, and the field's distribution given the estimated θ."""

    model: LatentModel

    def __init__(self, model: LatentModel, peak: Peak, method: str, x: Array) -> None:
        self.model, self.x, self.start, self._estimate = model, x, x, x[model.n_latent :]
        self._settle(peak, method)
        self.plug_in |= model.separated  # A mean over an unbounded coefficient would be infinite.
        expansion, summaries = self._centre(peak.point), Summaries(model)
        summaries.add(expansion, 0, 0)
        super().__init__(model, summaries.components(), summaries.by_row(), expansion.mode.x)
        back = model.to_coefficients
        covariance = back @ expansion.covariance.coordinates @ back.T
        self.uncertainty = Wald(back @ self._estimate, covariance)
        self.strain, curved = expansion.strain, np.isfinite(self.errors)
        slopes = [
            (self._centre(peak.point + step).correction - expansion.correction) / 0.02
            for step in 0.02 * np.eye(len(curved))[curved]
        ]
        self.moves = np.zeros(len(curved))
        if slopes:
            self.moves[curved] = np.abs(self._inverse @ slopes) / self.errors[curved]

    def _centre(self, working: Array) -> Expansion:
        """With the mean that x has when β is at its estimate."""
        expansion, model = super()._centre(working), self.model
        gap = self._estimate - expansion.mean[model.n_latent :]
        pull = np.linalg.solve(expansion.covariance.coordinates, gap)
        expansion.mean += expansion.mode.normal.solve(np.r_[np.zeros(model.n_latent), pull])
        return expansion

    def widened(self, covariance: Array) -> Wald:
        own = self.uncertainty
        return Wald(own.estimate, own.covariance + covariance / self.hyper_means[0])

    def _support(self) -> tuple[Array, Array]:
        return self.peak.point[None], np.ones(1)

    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        working = np.tile(self.peak.point, (size, 1))
        return working, working


def likelihood_peak(
    model: LatentModel, method: str, advance: Callable[[int], None]
) -> tuple[Peak, Array]:
    """The maximum over θ, from the best of a few values of its first element; and x there."""
    objective = _Objective(model, method == "reml", advance)
    start = scan(objective, model.first_guess(objective, model.hyper.start), (-2, 2, 4))
    peak = climb(objective, start, 0.02, 1e-7)
    try:
        best = _profile(model, model.hyper.values(peak.point), objective.start, objective.tilt)
    except np.linalg.LinAlgError as error:
        raise NoModeError from error
    return peak, best.mode.x


def fit_likelihood(model: LatentModel, method: str, advance: Callable[[int], None]) -> Maximum:
    peak, x = likelihood_peak(model, method, advance)
    return Maximum(model, peak, method, x)
