"""Maximum likelihood and REML, by Laplace's approximation; exact for the Gaussian family.

The restricted likelihood is the integral of the likelihood over β with the constant density one.
The likelihood itself leaves β out of the determinant, and is maximised over it. That maximum is
not at the joint mode, since the determinant depends on β through the weights.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from spatreg.errors import SpatregError
from spatreg.inference.latent.approximate import Approximate
from spatreg.inference.latent.expansion import Expansion
from spatreg.inference.latent.laplace import NO_MODE
from spatreg.inference.latent.mode import Mode, find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.search import Peak, climb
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
            value = mode.log_evidence + np.linalg.slogdet(covariance.coordinates)[1] / -2
            return _Profile(mode, tilt, value - tilt @ mode.step)
        start, tilt = mode.x, tilt + np.r_[np.zeros(model.n_latent), change]
    raise np.linalg.LinAlgError("The coefficients' maximum was not found.")


class _Objective:
    def __init__(
        self, model: LatentModel, restricted: bool, advance: Callable[[int], None]
    ) -> None:
        self._model, self._restricted, self._advance = model, restricted, advance
        self.best, self.start, self.tilt = -np.inf, model.start, np.zeros(model.size)
        back = model.to_coefficients
        self._volume = np.linalg.slogdet(back)[1] + len(back) * np.log(2 * np.pi) / 2

    def __call__(self, working: Array) -> float:
        model = self._model
        if model.hyper.log_priors(working).sum() < 0:
            return -np.inf
        self._advance(1)
        values, tilt = model.hyper.values(working), self.tilt
        with suppress(np.linalg.LinAlgError):
            if self._restricted:
                mode = find_mode(model, values, self.start, _TOLERANCE * len(model.sites))
                value = mode.log_evidence + self._volume
            else:
                profile = _profile(model, values, self.start, tilt)
                mode, tilt, value = profile.mode, profile.tilt, profile.log_likelihood
            if value > self.best:
                self.best, self.start, self.tilt = value, mode.x + mode.step, tilt
            return value
        return -np.inf


class Maximum(Approximate):
    """The estimates, and the field's distribution given the estimated θ."""

    def __init__(self, model: LatentModel, peak: Peak, restricted: bool, best: _Profile) -> None:
        self.model, self._start, self._estimate = model, best.mode.x, best.mode.x[model.n_latent :]
        self.peak, self.restricted, self.converged = peak, restricted, peak.converged
        expansion, summaries = self._centre(peak.point), Summaries(model)
        summaries.add(expansion, 0, 0)
        super().__init__(model, summaries, expansion)
        self.hyper_means = model.hyper.table(peak.point[None])[0]
        back = model.to_coefficients
        covariance = back @ expansion.covariance.coordinates @ back.T
        self.uncertainty = Wald(back @ self._estimate, covariance)
        self.strain = expansion.strain

        flat = peak.curvature.diagonal() < 0.01
        inner = peak.curvature[~flat][:, ~flat]
        sizes, axes = np.linalg.eigh(inner)
        self.errors = np.full(len(flat), np.inf)
        """Of the working values; infinite where the likelihood is flat, as on a boundary."""
        inverse = axes / np.maximum(sizes, 1e-12) @ axes.T
        self.errors[~flat] = np.sqrt(inverse.diagonal())
        slopes = [
            (self._centre(peak.point + step).correction - expansion.correction) / 0.02
            for step in 0.02 * np.eye(len(flat))[~flat]
        ]
        self.moves = np.zeros(len(flat))
        self.moves[~flat] = np.abs(inverse @ slopes) / self.errors[~flat]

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

    def hyper_intervals(self, alpha: float) -> Array:
        """Wald intervals on the working scales; NaN where the likelihood is flat."""
        reach = -special.ndtri(alpha / 2) * np.where(self.errors < 10, self.errors, np.nan)
        point = self.peak.point
        return self.model.hyper.table(np.array([point - reach, point, point + reach])).T

    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        working = np.tile(self.peak.point, (size, 1))
        return working, working


def fit_likelihood(model: LatentModel, restricted: bool, advance: Callable[[int], None]) -> Maximum:
    """Maximise over θ, from the best of a few values of its first element."""
    objective, starts = _Objective(model, restricted, advance), [model.hyper.start]
    if model.hyper.names:
        starts += [starts[0] + shift * np.eye(len(starts[0]))[0] for shift in (-2, 2, 4)]
    peak = climb(objective, max(starts, key=objective), 0.02, 1e-7)
    try:
        best = _profile(model, model.hyper.values(peak.point), objective.start, objective.tilt)
    except np.linalg.LinAlgError as error:
        raise SpatregError(NO_MODE) from error
    return Maximum(model, peak, restricted, best)
