"""Poisson counts that stop at a limit."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.families.counts import Poisson
from spatreg.linalg.arrays import Array, Mask


@dataclass(frozen=True)
class Winsorized(Poisson):
    """min(Y, `limit`) with Y ~ Poisson(μ), under the log link.

    Only the likelihood knows of the limit: means, residuals and quantiles are those of Y.
    """

    limit: int = 1

    def _at_limit(self, y: Array, at: Margins) -> tuple[Mask, Array, Array]:
        """The responses at the limit; and there, the logs of P(Y = limit) and P(Y ≥ limit)."""
        y, mean = np.broadcast_arrays(y, self.mean(at))
        top, limit = y >= self.limit, self.limit
        mean = mean[top]
        exactly = special.xlogy(limit, mean) - mean - special.gammaln(limit + 1)
        rare = exactly + np.log(special.hyp1f1(1, limit + 1, np.minimum(mean, limit)))
        common = np.log(special.pdtrc(limit - 1, np.maximum(mean, limit)))
        return top, exactly, np.where(mean < limit, rare, common)

    def log_density(self, y: Array, at: Margins) -> Array:
        result, (top, _, at_least) = super().log_density(y, at), self._at_limit(y, at)
        result[top] = at_least
        return result

    def score(self, y: Array, at: Margins) -> Array:
        result, (top, exactly, at_least) = super().score(y, at), self._at_limit(y, at)
        result[top] = self.limit * np.exp(exactly - at_least)
        return result

    def curvature(self, y: Array, at: Margins) -> Array:
        score, mean = self.score(y, at), self.mean(at)
        return np.where(y >= self.limit, score * (score + mean - self.limit), mean)
