"""The distribution of a new response, when its linear predictor is itself uncertain."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from spatreg.families.base import Family, Margins
from spatreg.linalg.arrays import Array

NODES, WEIGHTS = special.roots_hermitenorm(21)
WEIGHTS /= WEIGHTS.sum()


@dataclass(frozen=True)
class Predictive:
    """Y given η, for margins with one column."""

    family: Family
    at: Margins

    def _shifted(self, shift: Array) -> Margins:
        return self.family.shifted(self.at, shift)

    def mean(self, shift: Array | float = 0.0) -> Array:
        """The mean per trial, at η + `shift`."""
        return self.family.mean(self._shifted(np.reshape(shift, (-1, 1))))[:, 0]

    @np.errstate(invalid="ignore")
    def quantile(self, level: float, error: Array) -> Array:
        """The quantile of Y when η is normal with the standard deviation `error`, by bisection."""
        score = np.full(self.at.eta.shape, special.ndtri(level))
        reach = (np.abs(score) + 2) * error[:, None]
        ends = np.hstack(
            [self.family.from_normal(score, self._shifted(s)) for s in (-reach, reach)]
        )
        low, high = np.nanmin(ends, axis=1) - self.family.discrete, np.nanmax(ends, axis=1)
        nodes = self._shifted(np.outer(error, NODES))
        active = np.arange(len(low))
        close = 1e-8 * np.sqrt(self.family.variance(self.at))[:, 0]
        for _ in range(100):
            active = active[(high - low > (1 if self.family.discrete else close))[active]]
            if not len(active):
                break
            middle = (low[active] + high[active]) / 2
            middle = np.floor(middle) if self.family.discrete else middle
            below = self.family.cdf(middle[:, None], nodes.take(active))
            reached = np.nansum(below * WEIGHTS, axis=1) >= level
            high[active[reached]], low[active[~reached]] = middle[reached], middle[~reached]
        return high
