"""The posterior distributions of many scalars, each on its own.

Where the scalars are linear predictors, each draw or component carries the family's parameters
that go with it, in a column of `family_parameters`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array


def _none() -> Array:
    return np.zeros((0, 0))


class Marginals(ABC):
    """One distribution a row."""

    @abstractmethod
    def points(self, most: int | None = None, smooth: bool = False) -> tuple[Array, Array, Array]:
        """A quadrature rule: values (rows × points), weights, and the family's parameters.

        It may be smaller if it is for a `smooth` function.
        """

    @abstractmethod
    def smooth(self) -> "Mixture":
        """As a mixture of components that have densities."""

    @abstractmethod
    def above(self, threshold: Array) -> Array:
        """The probability of exceeding each row's threshold."""

    @abstractmethod
    def quantile(self, level: float) -> Array:
        """Each row's quantile."""

    def mean(self) -> Array:
        """Each row's mean."""
        values, weights, _ = self.points()
        return values @ weights


@dataclass(frozen=True)
class Sample(Marginals):
    """Draws, one a column."""

    values: Array
    family_parameters: Array = field(default_factory=_none)

    def points(self, most: int | None = None, smooth: bool = False) -> tuple[Array, Array, Array]:
        thinning = -(-self.values.shape[1] // most) if most else 1
        values = self.values[:, ::thinning]
        weights = np.full(values.shape[1], 1 / values.shape[1])
        return values, weights, self.family_parameters[:, ::thinning]

    def smooth(self) -> "Mixture":
        """A fifth of the variance goes to normal kernels, which keeps the mean and the variance."""
        values, weights, family_parameters = self.points(200)
        variances = self.values.var(axis=1, keepdims=True)
        gaps = values - values.mean(axis=1, keepdims=True)
        gaps *= np.sqrt(0.8 * variances / (gaps.var(axis=1, keepdims=True) + 1e-300))
        return Mixture(
            weights=weights,
            means=self.mean()[:, None] + gaps,
            variances=0.2 * variances + 0 * gaps,
            thirds=0 * gaps,
            family_parameters=family_parameters,
        )

    def above(self, threshold: Array) -> Array:
        return (self.values > threshold[:, None]).mean(axis=1)

    def quantile(self, level: float) -> Array:
        return np.quantile(self.values, level, axis=1)


@dataclass(frozen=True)
class Mixture(Marginals):
    """A mixture of slightly skewed normal distributions, each given by three cumulants.

    A component is a + b(exp(cz) − 1) / c with z standard normal: a shifted lognormal, which becomes
    normal as c goes to zero. Its skewness is limited to ±1.
    """

    weights: Array
    """Of the components, which every row shares."""
    means: Array
    variances: Array
    thirds: Array
    """Like the means and the variances, (rows × components)."""
    family_parameters: Array = field(default_factory=_none)

    @cached_property
    def _shape(self) -> tuple[Array, Array, Array]:
        """a, b and c."""
        sds = np.sqrt(np.maximum(self.variances, 1e-200))
        skewness = np.clip(self.thirds / sds**3, -1, 1)
        # A lognormal's skewness is 3r + r³, with r its coefficient of variation.
        variation = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
        c = np.copysign(np.sqrt(np.log1p(variation**2) + 1e-20), variation)
        b = sds / np.sqrt(special.exprel(c**2) * np.exp(c**2))
        return self.means - b * np.expm1(c**2 / 2) / c, b, c

    def _at(self, z: Array) -> Array:
        a, b, c = (part[..., None] for part in self._shape)
        return a + b / c * np.expm1(c * z)

    def mean(self) -> Array:
        return self.means @ self.weights

    def smooth(self) -> "Mixture":
        return self

    def points(self, most: int | None = None, smooth: bool = False) -> tuple[Array, Array, Array]:
        """Evenly spaced, and staggered between components, to suit sharp functions too."""
        n_components = len(self.weights)
        each = 13 if smooth and self.variances.max(initial=0) < 1 else max(13, 200 // n_components)
        stagger = (np.arange(n_components)[:, None] * 0.618 + 0.5) % 1
        z = (np.arange(each) + stagger) * 12 / each - 6
        weights = special.softmax(-(z**2) / 2, axis=1) * self.weights[:, None]
        values = self._at(z).reshape(len(self.means), z.size)
        return values, weights.ravel(), np.repeat(self.family_parameters, each, axis=1)

    @np.errstate(all="ignore")
    def above(self, threshold: Array) -> Array:
        a, b, c = self._shape
        z = np.log1p(np.maximum((threshold[:, None] - a) * c / b, -1)) / c
        return np.minimum(special.ndtr(-z) @ self.weights, 1)

    @np.errstate(all="ignore")
    def quantile(self, level: float) -> Array:
        """By bisection between the components' own quantiles, and then interpolation."""
        ends = self._at(special.ndtri([level]))[..., 0]
        low = ends.min(axis=1)
        high = ends.max(axis=1)
        for _ in range(16):
            middle = (low + high) / 2
            too_low = self.above(middle) > 1 - level
            low = np.where(too_low, middle, low)
            high = np.where(too_low, high, middle)
        above_low = self.above(low)
        share = np.nan_to_num((above_low - 1 + level) / (above_low - self.above(high))).clip(0, 1)
        return low + share * (high - low)


def normal_mixture(
    weights: Array, moments: Sequence[tuple[Array, Array]], family_parameters: Array
) -> Mixture:
    """Of normal components, from each one's means and variances."""
    means, variances = np.transpose(moments, (1, 2, 0))
    return Mixture(weights, means, variances, 0 * means, family_parameters)
