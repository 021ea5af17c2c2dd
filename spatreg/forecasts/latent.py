"""Predictions from a mixed model."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from spatreg.design.design import NewRows
from spatreg.errors import ConvergenceWarning, warn
from spatreg.families import Family, Gaussian
from spatreg.families.base import Margins
from spatreg.families.counts import NegativeBinomial, Poisson
from spatreg.forecasts.base import Forecast
from spatreg.inference import workers
from spatreg.inference.latent.marginals import Marginals, Mixture
from spatreg.inference.latent.posterior import Targets
from spatreg.inference.methods.fit import MixedFit
from spatreg.inference.predictive import blurred_log_density, mixture_quantile
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.linalg.functions import exp
from spatreg.terms.base import NEW, PlacesByTerm

_MOST_POINTS = 1000
_MANY_ROWS = 10_000
"""With more, a mean is found by a smaller rule, to about seven digits."""
_FAR_TAIL = 0.95
_MEDIANS = (
    "Some predictions are so uncertain that their posterior means lie far out in a tail, so their "
    "medians are given. Read their intervals. Predict nearer the data, or in a Bayesian fit give "
    "the terms' variances tighter priors."
)


@dataclass(frozen=True, eq=False)
class LatentForecast(Forecast):
    """The responses at `rows`, which lie at `places`; without places, where effects are zero."""

    rows: NewRows
    fit: MixedFit
    places: PlacesByTerm | None
    as_risk: bool = False
    """Whether what is called the mean is g⁻¹(η), which for a truncated count it is not."""

    @property
    def _family(self) -> Family:
        return self.fit.model.family

    @cached_property
    def _sites(self) -> Indices | None:
        return None if self.places is None else self.fit.model.effect.sites_of(self.places)

    def each(self, function: Callable[[Marginals, Indices], Array]) -> Array:
        """A function of η's distributions and their rows' numbers, joined along its last axis."""
        latent = self.fit.latent
        at_sites = Targets(self.rows.matrix, self.rows.offset, self._sites)

        def over(targets: Targets, rows: Indices) -> Array:
            return latent.chunked(
                len(rows), lambda k: function(latent.predictor(targets.take(rows[k])), rows[k])
            )

        new = np.zeros(len(self.rows.kept), bool) if self._sites is None else self._sites == NEW
        with workers.single_blas_thread(), np.errstate(all="ignore"):
            known = over(at_sites, np.flatnonzero(~new))
            result = np.empty((*known.shape[:-1], len(new)))
            result[..., ~new] = known
            if new.any():
                result[..., new] = over(replace(at_sites, places=self.places), np.flatnonzero(new))
        return result

    # From η's distributions to the response's.

    def _mean_at(self, eta: Array, family_parameters: Array) -> Array:
        if self.as_risk:
            return self._family.link_function.inverse(eta)
        return self._family.mean(Margins(eta, np.ones((1, 1)), family_parameters))

    def _mean_at_typical(self, eta: Array) -> Array:
        """At one η a row, with the family's parameters at their typical values."""
        return self._mean_at(eta[:, None], self.fit.latent.family_parameters)[:, 0]

    def _quadrature(self, eta: Marginals, rows: Indices) -> tuple[Margins, Array]:
        """The response as a mixture: its margins, one a column, and their weights."""
        values, weights, family_parameters = eta.points(_MOST_POINTS)
        return self.rows.margins(values, family_parameters, rows), weights

    def _with_noise(self, eta: Marginals, rows: Indices) -> Mixture | None:
        """A normal response's own distribution. Quadrature would miss a noise that is narrow."""
        family = self._family
        if isinstance(family, Gaussian) and family.link == "identity" and isinstance(eta, Mixture):
            at = self.rows.margins(eta.means, eta.family_parameters, rows)
            return replace(eta, variances=eta.variances + family.row_scales(at))
        return None

    def _moments(self, eta: Marginals, rows: Indices) -> list[Array]:
        values, weights, family_parameters = eta.points(smooth=len(self.rows.kept) > _MANY_ROWS)
        means = self._mean_at(values, family_parameters)
        mean: Array = means @ weights
        sd = np.sqrt((means - mean[:, None]) ** 2 @ weights)
        if self.fit.latent.plug_in:
            return [self._mean_at_typical(eta.mean()), sd]
        if self._family.link == "log" and self._sites is not None:
            # Where a variance has a long tail, exp(η) has no mean, and the sum follows that tail.
            beyond = (means <= mean[:, None]) @ weights > _FAR_TAIL
            beyond &= (self._sites[rows] == NEW) & (sd > mean)
            if beyond.any():
                warn(_MEDIANS, ConvergenceWarning)
                mean = np.where(beyond, self._mean_at_typical(eta.quantile(0.5)), mean)
        return [mean, sd]

    def _mean_quantiles(self, eta: Marginals, levels: tuple[float, ...]) -> list[Array]:
        return [self._mean_at_typical(eta.quantile(level)) for level in levels]

    def _response_quantile(self, eta: Marginals, rows: Indices, level: float) -> Array:
        if (noisy := self._with_noise(eta, rows)) is not None:
            return noisy.quantile(level)
        return mixture_quantile(self._family, *self._quadrature(eta, rows), level)

    # The mean.

    @cached_property
    def moments(self) -> Array:
        """(2 × rows): the mean and the standard deviation of the expected response."""
        return self.each(lambda eta, rows: np.array(self._moments(eta, rows)))

    def mean(self) -> Array:
        return self.moments[0].copy()

    def describe(self, *levels: float, threshold: float | None = None) -> Array:
        """In one pass, `moments`, quantiles and, of a risk, the chance of exceeding `threshold`."""
        thresholds = [] if threshold is None else [threshold]
        limits = self._family.link_function(np.array(thresholds, dtype=float))

        def figures(eta: Marginals, rows: Indices) -> Array:
            chances = (eta.above(np.full(len(rows), limit)) for limit in limits)
            return np.array(
                [*self._moments(eta, rows), *self._mean_quantiles(eta, levels), *chances]
            )

        return self.each(figures)

    def risks(self) -> "LatentForecast":
        """Without the offset."""
        rows = replace(self.rows, offset=0 * self.rows.offset, unexposed=self.rows.unexposed[:0])
        return replace(self, rows=rows, as_risk=True)

    def exact_sums(self, weights: sparse.csr_array) -> Marginals | None:
        """The distributions of `weights` times the rows' means, if they have a closed form."""
        if self._family.link != "identity" or self._sites is None:
            return None
        targets = Targets(self.rows.matrix, self.rows.offset, self._sites, self.places)
        with workers.single_blas_thread():
            return self.fit.latent.sums(targets, weights)

    # A new response.

    def cdf(self, y: Array) -> Array:
        def mixed(eta: Marginals, rows: Indices) -> Array:
            if (noisy := self._with_noise(eta, rows)) is not None:
                return np.array([1 - noisy.above(column) for column in y[rows].T])
            at, weights = self._quadrature(eta, rows)
            return np.array([self._family.cdf(each[:, None], at) @ weights for each in y[rows].T])

        return self.each(mixed).T

    def zero_chances(self) -> Array:
        """Of a count. It is `cdf` at zero, by a smaller rule, since that is smooth in η."""
        family = self._family
        assert isinstance(family, Poisson | NegativeBinomial)

        def mixed(eta: Marginals, rows: Indices) -> Array:
            values, weights, family_parameters = eta.points(_MOST_POINTS, smooth=True)
            at = self.rows.margins(values, family_parameters, rows)
            return exp(family.at_zero(at)[0]) @ weights

        return self.each(mixed)[:, None]

    def log_density(self, y: Array) -> Array:
        def mixed(eta: Marginals, rows: Indices) -> Array:
            parts = eta.smooth()
            at = self.rows.margins(parts.means, parts.family_parameters, rows)
            by_part = blurred_log_density(self._family, y[rows, None], at, parts.variances)
            return special.logsumexp(by_part, axis=1, b=parts.weights)

        return self.each(mixed)

    def response_quantile(self, levels: Array) -> Array:
        """Of a new response, at a level for each row."""
        return self.each(
            lambda eta, rows: mixture_quantile(
                self._family, *self._quadrature(eta, rows), levels[rows]
            )
        )

    def limits(self, uncertainty: Uncertainty, alpha: float) -> tuple[Array, Array, Array]:
        levels = alpha / 2, 1 - alpha / 2

        def figures(eta: Marginals, rows: Indices) -> Array:
            of_response = (self._response_quantile(eta, rows, level) for level in levels)
            return np.array(
                [*self._moments(eta, rows), *self._mean_quantiles(eta, levels), *of_response]
            )

        moments, mean_limits, response_limits = np.split(self.each(figures), 3)
        vars(self).setdefault("moments", moments)  # A pass can cost as much as the fit.
        return moments[1].copy(), mean_limits, response_limits

    # Draws.

    def _drawn(self, size: int, seed: np.random.SeedSequence) -> Margins:
        """Joint draws of η and of the family's parameters, one a column."""
        fit = self.fit
        numbers = 3 * size * (len(self.rows.kept) + fit.model.n_sites)
        remedy = "Take fewer at a time, each batch with its seed."
        require_memory(numbers, f"{size:,} draws", remedy)
        with workers.single_blas_thread():
            draws = fit.sample(size, workers.child(seed, 0))
            eta = self.rows.offset[:, None] + self.rows.matrix @ draws.coefficients.T
            if self._sites is not None:
                generator = workers.generator(seed, 2)
                eta += fit.latent.draw_effects(draws, self._sites, self.places, generator)
        return self.rows.margins(eta, fit.model.family_parameters(draws.hyperparameters))

    def mean_draws(self, size: int, seed: np.random.SeedSequence) -> Array:
        """Joint draws of the mean, one a column."""
        at = self._drawn(size, seed)
        return self._mean_at(at.eta, at.values)

    def simulate(self, size: int, seed: np.random.SeedSequence) -> Array:
        """New responses, one set a column; NaN in a row whose trials or weight is not known."""
        at = self._drawn(size, seed)
        generator = workers.generator(seed, 1)
        trials = self.rows.trials
        known = np.arange(len(at.eta)) if trials is None else np.flatnonzero(~np.isnan(trials))
        if self._sites is not None:  # Then the random numbers do not follow the rows' order.
            known = known[np.argsort(self._sites[known], kind="stable")]
        result = np.full(at.eta.shape, np.nan)
        for k in range(size):
            one = replace(at, eta=at.eta[:, k, None], values=at.values[:, k, None]).take(known)
            result[known, k] = self._family.draw(one, generator)[:, 0]
        return result
