"""Predictions from a latent field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spatreg.design.design import NewRows
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.latent.marginals import Marginals
from spatreg.inference.latent.posterior import Posterior, Targets
from spatreg.inference.predictive import mixture_quantile
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array, Indices
from spatreg.results.prediction import Forecast

_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class LatentForecast(Forecast):
    """The responses at `rows`, which lie at `sites`; without sites, where the field is zero."""

    rows: NewRows
    sites: Indices | None
    posterior: Posterior

    def _each(self, function: Callable[[Marginals, Indices], Array]) -> Array:
        targets = Targets(self.rows.matrix, self.rows.offset, self.sites)
        with workers.single_blas_thread(), np.errstate(all="ignore"):
            return self.posterior.chunked(
                len(targets.offset),
                lambda rows: function(self.posterior.predictor(targets.take(rows)), rows),
            )

    def _inverse(self, eta: Array) -> Array:
        return self.posterior.model.family.link_function.inverse(eta)

    def _mixed(self, marginals: Marginals, rows: Indices) -> tuple[Margins, Array]:
        eta, weights, own = marginals.points(_MOST_POINTS)
        trials = np.ones(len(rows)) if self.rows.trials is None else self.rows.trials[rows]
        return Margins(eta, trials[:, None], own), weights

    @cached_property
    def moments(self) -> Array:
        """The mean and the standard deviation of the expected response."""

        def both(marginals: Marginals, _: Indices) -> Array:
            eta, weights, _own = marginals.points()
            means = self._inverse(eta)
            mean = means @ weights
            return np.array([mean, np.sqrt((means - mean[:, None]) ** 2 @ weights)])

        return self._each(both)

    def mean(self) -> Array:
        return self.moments[0].copy()

    def quantiles(self, *levels: float) -> Array:
        """Of the expected response."""
        return self._inverse(self._each(lambda eta, _: np.array([eta.quantile(p) for p in levels])))

    def above(self, threshold: Array) -> Array:
        """The probability that the expected response exceeds each row's threshold."""
        eta = self.posterior.model.family.link_function(threshold)
        return self._each(lambda marginals, rows: marginals.above(eta[rows]))

    def without_offset(self) -> "LatentForecast":
        return replace(self, rows=replace(self.rows, offset=0 * self.rows.offset))

    def cdf(self, y: Array) -> Array:
        def mixed(marginals: Marginals, rows: Indices) -> Array:
            at, weights = self._mixed(marginals, rows)
            family = self.posterior.model.family
            return np.array([family.cdf(column[:, None], at) @ weights for column in y[rows].T])

        return self._each(mixed).T

    def limits(self, uncertainty: Uncertainty, alpha: float) -> tuple[Array, Array, Array]:
        levels, family = (alpha / 2, 1 - alpha / 2), self.posterior.model.family

        def observation(marginals: Marginals, rows: Indices) -> Array:
            at, weights = self._mixed(marginals, rows)
            return np.array([mixture_quantile(family, at, weights, level) for level in levels])

        return self.moments[1], self.quantiles(*levels), self._each(observation)
