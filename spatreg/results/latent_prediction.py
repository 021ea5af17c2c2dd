"""Predictions from a latent field."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.design.design import NewRows
from spatreg.families import Gaussian
from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.latent.marginals import Marginals, Mixture
from spatreg.inference.latent.posterior import Posterior, Targets
from spatreg.inference.predictive import blurred_log_density, mixture_quantile
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.results.prediction import Forecast

_MOST_POINTS = 1000


@dataclass(frozen=True, eq=False)
class LatentForecast(Forecast):
    """The responses at `rows`, which lie at `sites`; without sites, where the field is zero."""

    rows: NewRows
    posterior: Posterior
    sites: Indices | None
    points: Array | None = None
    """Where the rows lie whose site is −1."""
    as_risk: bool = False
    """Whether what is called the mean is g⁻¹(η), which for a truncated count it is not."""

    def each(self, function: Callable[[Marginals, Indices], Array]) -> Array:
        """A function of η's distributions and their rows, joined along its last axis."""
        posterior, whole = self.posterior, Targets(self.rows.matrix, self.rows.offset, self.sites)

        def over(targets: Targets, rows: Indices) -> Array:
            return posterior.chunked(
                len(rows), lambda k: function(posterior.predictor(targets.take(rows[k])), rows[k])
            )

        new = np.zeros(len(whole.offset), dtype=bool) if self.sites is None else self.sites < 0
        with workers.single_blas_thread(), np.errstate(all="ignore"):
            known = over(whole, np.flatnonzero(~new))
            result = np.empty((*known.shape[:-1], len(new)))
            result[..., ~new] = known
            if new.any():
                result[..., new] = over(replace(whole, points=self.points), np.flatnonzero(new))
        return result

    def _mean_at(self, eta: Array, own: Array) -> Array:
        family = self.posterior.model.family
        at = Margins(eta, np.ones((1, 1)), own)
        return family.link_function.inverse(eta) if self.as_risk else family.mean(at)

    def _mixed(self, marginals: Marginals, rows: Indices) -> tuple[Margins, Array]:
        eta, weights, own = marginals.points(_MOST_POINTS)
        trials = np.ones(len(rows)) if self.rows.trials is None else self.rows.trials[rows]
        return Margins(eta, trials[:, None], own), weights

    def _with_noise(self, eta: Marginals) -> Mixture | None:
        """A normal response's own distribution. Quadrature would miss a noise that is narrow."""
        family = self.posterior.model.family
        if isinstance(family, Gaussian) and family.link == "identity" and isinstance(eta, Mixture):
            return replace(eta, variances=eta.variances + eta.own)
        return None

    def _moments(self, marginals: Marginals) -> list[Array]:
        eta, weights, own = marginals.points()
        means = self._mean_at(eta, own)
        mean: Array = means @ weights
        spread = np.sqrt((means - mean[:, None]) ** 2 @ weights)
        if self.posterior.plug_in:
            mean = self._mean_at(marginals.mean()[:, None], self.posterior.own)[:, 0]
        return [mean, spread]

    def _quantiles(self, eta: Marginals, levels: tuple[float, ...]) -> list[Array]:
        return [self._mean_at(eta.quantile(p)[:, None], self.posterior.own)[:, 0] for p in levels]

    def _observed(self, eta: Marginals, rows: Indices, level: float) -> Array:
        if (noisy := self._with_noise(eta)) is not None:
            return noisy.quantile(level)
        return mixture_quantile(self.posterior.model.family, *self._mixed(eta, rows), level)

    @cached_property
    def moments(self) -> Array:
        """The mean and the standard deviation of the expected response."""
        return self.each(lambda eta, _: np.array(self._moments(eta)))

    def mean(self) -> Array:
        return self.moments[0].copy()

    def describe(self, *levels: float, threshold: float | None = None) -> Array:
        """In one pass, `moments`, quantiles and, of a risk, the chance of exceeding `threshold`."""
        link = self.posterior.model.family.link_function
        limits = link(np.array([threshold] * (threshold is not None), dtype=float))

        def figures(eta: Marginals, rows: Indices) -> Array:
            chances = (eta.above(np.full(len(rows), limit)) for limit in limits)
            return np.array([*self._moments(eta), *self._quantiles(eta, levels), *chances])

        return self.each(figures)

    def risks(self) -> "LatentForecast":
        """Without the offset."""
        rows = replace(self.rows, offset=0 * self.rows.offset, unexposed=self.rows.unexposed[:0])
        return replace(self, rows=rows, as_risk=True)

    def cdf(self, y: Array) -> Array:
        def mixed(eta: Marginals, rows: Indices) -> Array:
            if (noisy := self._with_noise(eta)) is not None:
                return np.array([1 - noisy.above(column) for column in y[rows].T])
            (at, weights), family = self._mixed(eta, rows), self.posterior.model.family
            return np.array([family.cdf(column[:, None], at) @ weights for column in y[rows].T])

        return self.each(mixed).T

    def log_density(self, y: Array) -> Array:
        def mixed(eta: Marginals, rows: Indices) -> Array:
            parts, family = eta.smooth(), self.posterior.model.family
            trials = np.ones(len(rows)) if self.rows.trials is None else self.rows.trials[rows]
            at = Margins(parts.means, trials[:, None], parts.own)
            terms = blurred_log_density(family, y[rows, None], at, parts.variances)
            return special.logsumexp(terms, axis=1, b=parts.weights)

        return self.each(mixed)

    def response_quantile(self, levels: Array) -> Array:
        """Of a new count, at a level for each row."""
        family = self.posterior.model.family
        return self.each(
            lambda eta, rows: mixture_quantile(family, *self._mixed(eta, rows), levels[rows])
        )

    def limits(self, uncertainty: Uncertainty, alpha: float) -> tuple[Array, Array, Array]:
        levels = alpha / 2, 1 - alpha / 2

        def figures(eta: Marginals, rows: Indices) -> Array:
            observed = (self._observed(eta, rows, level) for level in levels)
            return np.array([*self._moments(eta), *self._quantiles(eta, levels), *observed])

        moments, mean, observation = np.split(self.each(figures), 3)
        vars(self).setdefault("moments", moments)  # A pass can cost as much as the fit.
        return moments[1].copy(), mean, observation

    def _drawn(self, size: int, seed: np.random.SeedSequence) -> Margins:
        """Joint draws of η and of the family's parameters, one a column."""
        posterior, rows = self.posterior, self.rows
        numbers = 3 * size * (len(rows.kept) + posterior.model.n_sites)
        require_memory(
            numbers, f"{size:,} draws", "Take fewer at a time, each batch with its seed."
        )
        with workers.single_blas_thread():
            draws = posterior.sample(size, workers.child(seed, 0))
            eta = rows.offset[:, None] + rows.matrix @ draws.coefficients.T
            if self.sites is not None:
                eta += posterior.effects_at(
                    draws, self.sites, self.points, workers.generator(seed, 2)
                )
        own = draws.hyperparameters[:, len(posterior.model.field.parameters) :].T
        return Margins(
            eta, np.ones((len(eta), 1)) if rows.trials is None else rows.trials[:, None], own
        )

    def mean_draws(self, size: int, seed: np.random.SeedSequence) -> Array:
        at = self._drawn(size, seed)
        return self._mean_at(at.eta, at.values)

    def simulate(self, size: int, seed: np.random.SeedSequence) -> Array:
        """NaN in a row whose trials are not known."""
        at, generator = self._drawn(size, seed), workers.generator(seed, 1)
        known, result = np.flatnonzero(~np.isnan(at.trials)), np.full(at.eta.shape, np.nan)
        if self.sites is not None:  # Then the random numbers do not follow the rows' order.
            known = known[np.argsort(self.sites[known], kind="stable")]
        for k in range(size):
            one = Margins(at.eta[known, k, None], at.trials[known], at.values[:, k, None])
            normal = generator.standard_normal(one.eta.shape)
            result[known, k] = self.posterior.model.family.from_normal(normal, one)[:, 0]
        return result
