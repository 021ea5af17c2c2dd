"""The posterior distributions of many scalars, each on its own."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array


class Marginals(ABC):
    """One distribution a row."""

    @abstractmethod
    def points(self, most: int | None = None) -> tuple[Array, Array, Array]:
        """A block of values, a weight for each column, and the family's parameters in each."""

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
        values, weights, _ = self.points()
        return values @ weights


@dataclass(frozen=True)
class Sample(Marginals):
    """Draws, one a column."""

    values: Array
    own: Array

    def points(self, most: int | None = None) -> tuple[Array, Array, Array]:
        kept = slice(None, None, -(-self.values.shape[1] // most) if most else 1)
        values = self.values[:, kept]
        return values, np.full(values.shape[1], 1 / values.shape[1]), self.own[:, kept]

    def smooth(self) -> "Mixture":
        """A fifth of the variance goes to normal kernels, which keeps the mean and the variance."""
        (values, weights, own), variances = self.points(200), self.values.var(axis=1, keepdims=True)
        gaps = values - values.mean(axis=1, keepdims=True)
        gaps *= np.sqrt(0.8 * variances / (gaps.var(axis=1, keepdims=True) + 1e-300))
        return Mixture(
            weights, self.mean()[:, None] + gaps, 0.2 * variances + 0 * gaps, 0 * gaps, own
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
    means: Array
    variances: Array
    thirds: Array
    own: Array

    @cached_property
    def _shape(self) -> tuple[Array, Array, Array]:
        spread = np.sqrt(np.maximum(self.variances, 1e-200))
        skewness = np.clip(self.thirds / spread**3, -1, 1)
        root = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
        c = np.copysign(np.sqrt(np.log1p(root**2) + 1e-20), root)
        b = spread / np.sqrt(special.exprel(c**2) * np.exp(c**2))
        return self.means - b * np.expm1(c**2 / 2) / c, b, c

    def _at(self, z: Array) -> Array:
        a, b, c = (part[..., None] for part in self._shape)
        return a + b / c * np.expm1(c * z)

    def mean(self) -> Array:
        return self.means @ self.weights

    def smooth(self) -> "Mixture":
        return self

    def points(self, most: int | None = None) -> tuple[Array, Array, Array]:
        """Evenly spaced, and staggered between components, to suit sharp functions too."""
        groups = len(self.weights)
        each = max(13, 200 // groups)
        z = (np.arange(each) + (np.arange(groups)[:, None] * 0.618 + 0.5) % 1) * 12 / each - 6
        weights = special.softmax(-(z**2) / 2, axis=1) * self.weights[:, None]
        values = self._at(z).reshape(len(self.means), z.size)
        return values, weights.ravel(), np.repeat(self.own, each, axis=1)

    @np.errstate(all="ignore")
    def above(self, threshold: Array) -> Array:
        a, b, c = self._shape
        z = np.log1p(np.maximum((threshold[:, None] - a) * c / b, -1)) / c
        return np.minimum(special.ndtr(-z) @ self.weights, 1)

    @np.errstate(all="ignore")
    def quantile(self, level: float) -> Array:
        ends = self._at(special.ndtri([level]))[..., 0]
        low, high = ends.min(axis=1), ends.max(axis=1)
        for _ in range(16):
            middle = (low + high) / 2
            short = self.above(middle) > 1 - level
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        first, last = self.above(low), self.above(high)
        share = np.nan_to_num((first - 1 + level) / (first - last)).clip(0, 1)
        return low + share * (high - low)
