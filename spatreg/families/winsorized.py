"""Poisson counts that stop at a limit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.families.counts import Poisson
from spatreg.linalg.arrays import Array, Mask

_PLAIN = Poisson()


@dataclass(frozen=True)
class Winsorized(Poisson):
    """min(Y, `limit`) with Y ~ Poisson(exp η): the conditional family of the auto-Poisson model."""

    limit: int = 1

    def largest(self, at: Margins) -> Array:
        return np.full(at.eta.shape, float(self.limit))

    def recursion(self, at: Margins) -> None:  # type: ignore[override]
        return None

    def _below(self, at: Margins, gap: int) -> Array | float:
        """P(Y ≤ limit − gap)."""
        return _PLAIN.cdf(np.float64(self.limit - gap), at) if gap <= self.limit else 0.0  # type: ignore[arg-type]

    def mean(self, at: Margins) -> Array:
        return _PLAIN.mean(at) * self._below(at, 2) + self.limit * (1 - self._below(at, 1))

    def variance(self, at: Margins) -> Array:
        mean, top = self.mean(at), self.limit * (self.limit - 1) * (1 - self._below(at, 1))
        return np.maximum(_PLAIN.mean(at) ** 2 * self._below(at, 3) + top + mean - mean**2, 1e-12)

    def cdf(self, y: Array, at: Margins) -> Array:
        return np.where(y < self.limit, _PLAIN.cdf(y, at), 1.0)

    def sf(self, y: Array, at: Margins) -> Array:
        return np.where(y < self.limit, _PLAIN.sf(y, at), 0.0)

    def weights(self, at: Margins) -> Array:
        return self.variance(at)

    def unit_deviance(self, y: Array, at: Margins) -> Array:
        return np.where(y < self.limit, _PLAIN.unit_deviance(y, at), -2 * self.log_density(y, at))

    def _at_limit(self, y: Array, at: Margins) -> tuple[Mask, Array, Array]:
        """The responses at the limit; and there, the logs of P(Y = limit) and P(Y ≥ limit)."""
        y, rate = np.broadcast_arrays(y, _PLAIN.mean(at))
        top, limit = y >= self.limit, self.limit
        rate = rate[top]
        exactly = special.xlogy(limit, rate) - rate - special.gammaln(limit + 1)
        rare = exactly + np.log(special.hyp1f1(1, limit + 1, np.minimum(rate, limit)))
        common = np.log(special.pdtrc(limit - 1, np.maximum(rate, limit)))
        return top, exactly, np.where(rate < limit, rare, common)

    def log_density(self, y: Array, at: Margins) -> Array:
        result, (top, _, at_least) = _PLAIN.log_density(y, at), self._at_limit(y, at)
        result[top] = at_least
        return result

    def score(self, y: Array, at: Margins) -> Array:
        result, (top, exactly, at_least) = _PLAIN.score(y, at), self._at_limit(y, at)
        result[top] = self.limit * np.exp(exactly - at_least)
        return result

    def curvature(self, y: Array, at: Margins) -> Array:
        score, rate = self.score(y, at), _PLAIN.mean(at)
        return np.where(y >= self.limit, score * (score + rate - self.limit), rate)
