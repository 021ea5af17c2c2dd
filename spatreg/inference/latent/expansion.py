"""Second-order corrections to Laplace's approximation, from each row's own likelihood.

Let q be the normal approximation of x given θ, and rᵢ(ηᵢ) what row i's log density has beyond its
quadratic expansion. The posterior is q · exp(Σ rᵢ). Each factor alone is integrated against q by
quadrature, which gives its normalising constant and the shift that it causes in ηᵢ. A shift acts
as a force on the whole of x, and the sum of the forces moves the mode to the mean. This keeps the
terms of the usual second-order expansion, but for the cubed covariances between rows.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.inference.latent.mode import Mode
from spatreg.inference.latent.model import Covariance, LatentModel
from spatreg.linalg.arrays import Array
from spatreg.linalg.functions import exp

_NODES, _WEIGHTS = special.roots_hermitenorm(11)
_POWERS = (_WEIGHTS / _WEIGHTS.sum())[:, None] * _NODES[:, None] ** np.arange(4)
_FADING = 0.2
"""Beyond this strain the series overshoots so far as to make false modes, and is faded out."""


@dataclass(frozen=True)
class Moments:
    """Of the effects and the coordinates given θ."""

    effects: Array
    coordinates: Array
    covariance: Covariance
    thirds: Array
    """By site, the third cumulants of η and of the effect."""
    coefficient_thirds: Array


@dataclass(frozen=True)
class Anchor:
    """What to add to the score and the weights at `eta`, for a better normal approximation."""

    eta: Array
    force: Array
    stiffness: Array
    roughness: float
    """Grows as the variance of what that approximation leaves out of the log density."""


class Expansion:
    """The corrected posterior of x given θ."""

    @np.errstate(all="ignore")
    def __init__(self, model: LatentModel, mode: Mode) -> None:
        self.model, self.mode = model, mode
        self.covariance = model.covariance(mode.normal)
        variance, *self._covariances = self.covariance.with_rows(model.basis, model.sites)
        self._spread = spread = np.sqrt(variance)
        self.leverage = np.minimum(mode.weights * variance, 1 - 1e-12)
        self._terms = mode.likelihood.terms(mode.eta[:, None] + np.outer(spread, _NODES))
        quadratic = np.column_stack([mode.terms, mode.score * spread, -self.leverage / 2])
        excess = self._terms - quadratic @ _NODES ** np.arange(3)[:, None]
        self._ratios = exp(np.fmax(excess, -700))
        raw = self._ratios @ _POWERS
        self._own, second, third = (raw[:, 1:] / raw[:, :1]).T
        self.skewness = third - 3 * self._own * second + 2 * self._own**3
        """Of each η, nearly."""
        stretch = np.abs(np.bincount(model.sites, second - self._own**2 - 1))[model.sites]
        self.strain = float(self.leverage @ stretch / (self.leverage.sum() + 1e-300))
        """By what share a site's own rows change its variance, on average. It should be small."""
        pull = model.pull(self._own / spread)
        shift = mode.normal.solve(pull)
        self.mean = mode.x + mode.step + shift
        between = (pull @ shift - self._own @ self._own) / 2
        gain = np.log(raw[:, 0]).sum() + between
        self.correction = float(gain / (1 + (self.strain / _FADING) ** 4) + pull @ mode.step)
        """What the evidence gains, on the log scale."""

    @cached_property
    def _tilted(self) -> tuple[Array, Array, Array]:
        """Each η under its own factor, once the other rows have shifted it.

        The shift, in standard deviations; the quadrature's weights; and their sum before scaling.
        """
        others = self.model.predictor(self.mean - self.mode.x) / self._spread - self._own
        weights = self._ratios * exp(others[:, None] * _NODES) * _POWERS[:, 0]
        total = weights.sum(axis=1)
        return others, weights / total[:, None], total

    @np.errstate(all="ignore")
    def anchor(self) -> Anchor:
        """One step of expectation propagation, which matches each row's mean and variance."""
        others, weights, _ = self._tilted
        mean = weights @ _NODES
        precision = 1 / np.clip(weights @ _NODES**2 - mean**2, 0.25, 4)
        force = (mean * precision - others) / self._spread
        stiffness = (precision - 1) / self._spread**2
        roughness = float(self.skewness @ self.skewness + 4 * ((precision - 1) ** 2).sum())
        return Anchor(self.mode.eta, np.nan_to_num(force), np.nan_to_num(stiffness), roughness)

    @cached_property
    def moments(self) -> Moments:
        model, (with_effect, with_coordinates) = self.model, self._covariances
        with_coefficients = with_coordinates @ model.to_coefficients.T / self._spread[:, None]
        thirds = [
            np.bincount(model.sites, self.skewness * size * size * size, model.n_sites)
            for size in (self._spread, with_effect / self._spread)
        ]
        return Moments(
            model.effects(self.mean),
            self.mean[model.n_latent :],
            self.covariance,
            np.array(thirds),
            self.skewness @ (with_coefficients * with_coefficients * with_coefficients),
        )

    @np.errstate(all="ignore")
    def pointwise(self) -> Array:
        """By row: the log density's mean and mean square, and the log of E p and of 1 / E(1 / p).

        The last is the density of the row given all the others, which is found by dividing the
        row's own quadratic out of q.
        """
        mode, room = self.mode, 1 - self.leverage
        others, weights, total = self._tilted
        gaps = np.fmax(self._terms - mode.terms[:, None], -700)
        first = np.einsum("ij,ij->i", weights, gaps)
        second = np.einsum("ij,ij->i", weights, gaps**2)
        density = np.log(np.einsum("ij,ij->i", weights, exp(gaps)))
        without = (np.log(room) - (others - mode.score * self._spread) ** 2 / room) / 2
        mean = mode.terms + first
        left_out = mode.terms + np.log(total) + without
        return np.array([mean, second - first**2 + mean**2, mode.terms + density, left_out])
