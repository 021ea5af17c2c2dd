"""Second-order corrections to Laplace's approximation, from each row's own likelihood.

Let q be the normal approximation of x given θ, and rᵢ(ηᵢ) what row i's log density has beyond its
quadratic expansion. The posterior is q · exp(Σ rᵢ). Each factor alone is integrated against q by
quadrature, which gives its normalising constant and the shift that it causes in ηᵢ. Each shift
carries over to the whole of x by regression, and their sum moves the mode to the mean. This keeps
the terms of the usual second-order expansion, but for the cubed covariances between rows.

A *standardized* shift is in standard deviations of ηᵢ under q.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.inference.evidence.sparse.mode import Mode
from spatreg.inference.evidence.sparse.system import Covariance, System
from spatreg.linalg.arrays import Array
from spatreg.linalg.functions import exp

_NODES, _WEIGHTS = special.roots_hermitenorm(11)
_POWERS = (_WEIGHTS / _WEIGHTS.sum())[:, None] * _NODES[:, None] ** np.arange(4)
"""(nodes × 4): a function at the nodes, times this, gives its first moments under N(0, 1)."""
_FARTHEST = 130.0  # A greater shift would overflow.
_NEGLIGIBLE = 0.01
"""Below this reinforcement between rows, the series is as good as a second quadrature."""
_FADING = 0.2
"""Beyond this variance error the series overshoots so far as to make false modes, and is faded."""


@dataclass(frozen=True)
class Moments:
    """Of the effects at the sites and of the coordinates γ, given θ."""

    effects: Array
    coordinates: Array
    """Like `effects`, the means."""
    covariance: Covariance
    thirds: Array
    """(2 × sites): the third cumulants of η and of the effect."""
    coefficient_thirds: Array


@dataclass(frozen=True)
class Anchor:
    """What to add to each row's score and weight at `eta`, for a better normal approximation."""

    eta: Array
    extra_score: Array
    extra_weights: Array
    roughness: float
    """Grows as the variance of what that approximation leaves out of the log density."""


def _shifted(factors: Array, shifts: Array) -> Array:
    """The `factors`, each times exp(shift × node). The nodes come in pairs of opposite sign."""
    middle = len(_NODES) // 2
    growth = exp(_NODES[middle + 1 :, None] * shifts.clip(-_FARTHEST, _FARTHEST))
    result = np.empty(factors.shape)
    np.divide(factors[:middle], growth[::-1], out=result[:middle])
    result[middle] = factors[middle]
    np.multiply(factors[middle + 1 :], growth, out=result[middle + 1 :])
    return result


def _joint_gain(factors: Array, own: Array, by_others: Array) -> float | None:
    """log E exp(Σ rᵢ), where the rows reinforce each other's shifts; else None.

    The series is then linear in `by_others`, and grows without bound with a field's variance. So
    each factor is integrated again where the others have shifted it, as in expectation propagation.
    The sum of the shifts overshoots, and is scaled by the number that makes the result largest.
    """
    reinforcement = own @ by_others
    if not reinforcement > _NEGLIGIBLE:
        return None
    penalty = by_others @ by_others + reinforcement
    scale = 1.0
    for _ in range(20):
        raw = _POWERS.T[:3] @ _shifted(factors, scale * by_others)
        mean, second = raw[1:] / raw[0]
        value = np.log(raw[0]).sum() - scale**2 * penalty / 2
        slope = by_others @ mean - scale * penalty
        curvature = penalty - by_others**2 @ (second - mean**2)
        step = slope / max(curvature, reinforcement / 2)
        if abs(step) < 0.01:
            break
        scale += step
    return float(value + slope * step / 2)


class Expansion:
    """The corrected posterior of x given θ."""

    @np.errstate(all="ignore")
    def __init__(self, system: System, mode: Mode) -> None:
        self.system = system
        self.mode = mode
        sites = system.model.sites
        self.covariance = system.covariance(mode.normal)
        variance, self._with_effect, self._with_coordinates = self.covariance.with_rows(
            system.model.basis, sites
        )
        self._sds = sds = np.sqrt(variance)
        self.leverages = np.minimum(mode.weights * variance, 1 - 1e-12)

        # Each row's factor exp(rᵢ) at the nodes, (nodes × rows), and the moments that it gives.
        # With the rows adjacent in memory, NumPy's loops are long ones.
        self._at_nodes = mode.likelihood.log_densities((mode.eta + np.outer(_NODES, sds)).T).T
        quadratic = np.array([mode.log_densities, mode.score * sds, -self.leverages / 2])
        remainder = self._at_nodes - _NODES[:, None] ** np.arange(3) @ quadratic
        self._factors = exp(np.fmax(remainder, -700, out=remainder))
        del remainder, quadratic
        raw = _POWERS.T @ self._factors
        self._own_shifts, second, third = raw[1:] / raw[0]
        own = self._own_shifts
        self.skewness = third - 3 * own * second + 2 * own**2 * own
        """Of each η, nearly."""
        by_site = np.abs(np.bincount(sites, second - own**2 - 1))[sites]
        self.variance_error = float(self.leverages @ by_site / (self.leverages.sum() + 1e-300))
        """By what share a site's own rows change its variance, on average. It should be small."""

        gradient = system.transposed_times(own / sds)
        shift = mode.normal.solve(gradient)
        self.mean = mode.x + mode.step + shift
        """Of x."""
        gain = _joint_gain(self._factors, own, system.times(shift) / sds - own)
        if gain is None:
            gain = np.log(raw[0]).sum() + (gradient @ shift - own @ own) / 2
        faded = gain / (1 + (self.variance_error / _FADING) ** 4)
        self.correction = float(faded + gradient @ mode.step)
        """What the evidence gains, on the log scale."""

    @cached_property
    def _tilted(self) -> tuple[Array, Array, Array]:
        """Each η under its own factor, once the other rows have shifted it.

        That standardized shift; the quadrature's weights; and their sum before scaling.
        """
        by_others = self.system.times(self.mean - self.mode.x) / self._sds - self._own_shifts
        weights = _shifted(self._factors, by_others) * _POWERS[:, :1]
        total = weights.sum(axis=0)
        return by_others, weights / total, total

    @np.errstate(all="ignore")
    def anchor(self) -> Anchor:
        """One step of expectation propagation, which matches each row's mean and variance."""
        by_others, weights, _ = self._tilted
        mean = _NODES @ weights
        precision = 1 / np.clip(_NODES**2 @ weights - mean**2, 0.25, 4)
        return Anchor(
            eta=self.mode.eta,
            extra_score=np.nan_to_num((mean * precision - by_others) / self._sds),
            extra_weights=np.nan_to_num((precision - 1) / self._sds**2),
            roughness=float(self.skewness @ self.skewness + 4 * ((precision - 1) ** 2).sum()),
        )

    @cached_property
    def moments(self) -> Moments:
        """A quantity takes from each row its skewness times their standardized covariance, cubed.

        For a site, only its own rows count.
        """
        model = self.system.model
        thirds = [
            np.bincount(model.sites, self.skewness * size * size * size, model.n_sites)
            for size in (self._sds, self._with_effect / self._sds)
        ]
        sizes = self._with_coordinates @ model.to_coefficients.T / self._sds[:, None]
        return Moments(
            effects=self.system.effects(self.mean),
            coordinates=self.mean[self.system.n_latent :],
            covariance=self.covariance,
            thirds=np.array(thirds),
            coefficient_thirds=self.skewness @ (sizes * sizes * sizes),
        )

    @np.errstate(all="ignore")
    def pointwise(self) -> Array:
        """(4 × rows), for a row's density p: E log p, E (log p)², log E p and −log E(1 / p).

        The last is the row's log density given all the others, which is found by dividing the
        row's own quadratic out of q.
        """
        mode = self.mode
        by_others, weights, total = self._tilted
        gaps = np.fmax(self._at_nodes - mode.log_densities, -700)
        first = np.einsum("ki,ki->i", weights, gaps)
        second = np.einsum("ki,ki,ki->i", weights, gaps, gaps)
        mean = mode.log_densities + first
        log_mean = mode.log_densities + np.log(np.einsum("ki,ki->i", weights, exp(gaps)))

        one_minus_leverage = 1 - self.leverages
        squares = (by_others - mode.score * self._sds) ** 2 / one_minus_leverage
        divided_out = (np.log(one_minus_leverage) - squares) / 2
        loo_scores = mode.log_densities + np.log(total) + divided_out
        return np.array([mean, second - first**2 + mean**2, log_mean, loo_scores])
