"""Whether a nugget or a longer range explains a GLM's residuals better than the copula named.

The comparison is by restricted likelihood, with a free scale, so that neither the covariates nor a
wrong dispersion bias it. Residuals are a noisy image of the copula's field even when the copula is
true, most of all for binary data. The named copula is therefore credited with that much nugget.
"""

import math
from dataclasses import dataclass

import numpy as np

from spatreg.dependence.timeline import TIME_RHO
from spatreg.errors import SizeError
from spatreg.inference import workers
from spatreg.inference.copula.robust.regression import LeastSquares
from spatreg.inference.copula.second_stage import CopulaFit
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.normal import standard_normal, truncated_moments
from spatreg.linalg.quadrature import FIRST_STRIDE, step_outwards

CLEAR = 6.0
"""The likelihood-ratio statistic that counts as clear. Chance exceeds it once in 140."""

_DECIDED = 30.0  # Beyond this statistic, in either direction, the search has its answer.
_KEPT_SHARES = (1.0, 0.85, 0.6, 0.3, 0.1)  # Of the spatial variance that the named copula has.
_SIMULATED_NUMBERS = 800
_SMALL_GAIN = 0.2
_MOST_TRIALS = 12
_SINGULAR = 1e12


@dataclass(frozen=True)
class Explanation:
    """The copula's parameters as they show in the residuals, nugget included."""

    values: dict[str, float]
    deviance: float
    """Minus twice the restricted log-likelihood."""


@dataclass(frozen=True)
class Adequacy:
    """The named copula, and the best rival that was found."""

    named: Explanation
    rival: Explanation
    independent: float
    """The deviance without any dependence."""

    @property
    def finds_dependence(self) -> bool:
        return self.independent - self.rival.deviance > CLEAR

    @property
    def statistic(self) -> float:
        """Of the likelihood ratio. It is a lower bound, since the search stops once it decides."""
        return self.named.deviance - self.rival.deviance

    @property
    def fails(self) -> bool:
        return self.statistic > CLEAR


def adequacy(fit: MarginalFit, stage: CopulaFit, longest: float | None = None) -> Adequacy | None:
    """Compare the copula with rivals that have more nugget, or a longer range.

    The result is None if the copula already estimates both, or the residuals cannot tell.

    `longest` is the greatest value of the range's parameter that the intervals allow for, if they
    claim to have found one.
    """
    copula = stage.copula
    free = [parameter.name for parameter in copula.free]
    first = copula.parameters[0]  # It sets the range.
    if first.name in free and "nugget" in free:
        return None
    profile = _Profile(fit, stage)
    spatial_share = (1 - stage.values.get("nugget", 0)) * _latent_correlation(
        fit, copula.ranks
    ) ** 2
    start = stage.values | {"nugget": 1 - spatial_share}
    if first.name in free:
        anchor = copula.values(copula.informative(stage.working))[first.name]
        named = profile.best_range(start | {first.name: anchor})
    else:
        named = profile.at(start)
    if named.deviance >= _SINGULAR:
        return None
    rival = named
    found = named
    if longest is not None and longest < named.values[first.name]:
        named = profile.at(start | {first.name: longest})
    # With a free range, the search at the whole share is the one that found `named`.
    shares = _KEPT_SHARES[1:] if first.name in free else _KEPT_SHARES
    for share in shares:
        start = found.values | {"nugget": 1 - share * spatial_share}
        if copula.timeline is not None:  # Keep the correlation across one step as it was seen.
            in_time = copula.timeline.parameter
            start[TIME_RHO] = np.clip(stage.values[TIME_RHO] / share, in_time.lower, in_time.upper)
        found = profile.best_range(start, target=named.deviance)
        if share < 1 or found.values[first.name] > named.values[first.name]:
            rival = min(rival, found, key=lambda explanation: explanation.deviance)
        if abs(named.deviance - found.deviance) > _DECIDED:
            break
    return Adequacy(named=named, rival=rival, independent=profile.independent)


def _normal_scores(fit: MarginalFit, y: Array) -> Array:
    """E[Z | y]. It is centred, and mild where one Pearson residual would outweigh all others."""
    # The ends of the interval in which Z must lie, which coincide for a continuous response.
    lower = fit.family.quantile_residuals(y, fit.margins, np.zeros(y.shape))
    upper = fit.family.quantile_residuals(y, fit.margins, np.ones(y.shape))
    return truncated_moments(lower, upper)[0]


def _latent_correlation(fit: MarginalFit, ranks: Indices) -> float:
    """The correlation between a residual and the copula's variable behind it, by simulation."""
    if not fit.family.has_point_masses:
        return 1.0
    n_rows = len(fit.y)
    generator = workers.generator(workers.seed_sequence(0))
    n_replicates = math.ceil(_SIMULATED_NUMBERS / n_rows)
    latent = standard_normal(generator, n_rows, n_replicates)[ranks]
    residuals = _normal_scores(fit, fit.family.from_normal(latent, fit.margins))
    return float(np.corrcoef(latent.ravel(), residuals.ravel())[0, 1])


class _Profile:
    """The restricted likelihood of the residuals, under the copula with any nugget."""

    def __init__(self, fit: MarginalFit, stage: CopulaFit) -> None:
        self._copula = stage.copula
        weights = fit.family.working(fit.y, fit.margins)[1]
        residuals = _normal_scores(fit, fit.y)
        self._columns = np.hstack([np.sqrt(weights) * fit.basis, residuals])
        self._known: set[float] = set()
        """The working values of the first parameter that have been tried, with any nugget."""

    def _deviance(self, products: Array, log_det: float) -> float:
        """From [X z]ᵀΩ⁻¹[X z] and log |Ω|."""
        fit = LeastSquares(np.linalg.cholesky(products), len(self._columns))
        return -2 * float(fit.log_likelihood(log_det))

    @property
    def independent(self) -> float:
        return self._deviance(self._columns.T @ self._columns, 0)

    def at(self, values: dict[str, float]) -> Explanation:
        try:
            correlation = self._copula.correlation(values)
            deviance = self._deviance(correlation.products(self._columns), correlation.log_det)
        except (np.linalg.LinAlgError, SizeError):  # A panel may be too large for a nugget.
            deviance = _SINGULAR
        return Explanation(values, deviance)

    def best_range(self, start: dict[str, float], target: float | None = None) -> Explanation:
        """The best value of the first parameter, which sets the range, with the others held.

        The search ends early once it is clear on which side of a `target` deviance it would end.
        """
        parameter = self._copula.parameters[0]
        tried: dict[float, Explanation] = {}
        working: float | None = float(parameter.working(start[parameter.name]))
        while working is not None and len(tried) < _MOST_TRIALS:
            tried[working] = self.at(start | {parameter.name: float(parameter.natural(working))})
            self._known.add(working)
            deviances = {place: found.deviance for place, found in tried.items()}
            behind = 0.0 if target is None else min(deviances.values()) - target
            if behind < -_DECIDED:
                break
            least_gain = max(_SMALL_GAIN, (behind - _DECIDED) / 3)
            working = _next_trial(
                deviances, self._known - set(tried), least_gain, *parameter.bounds
            )
        return min(tried.values(), key=lambda explanation: explanation.deviance)


def _next_trial(
    deviances: dict[float, float], known: set[float], least_gain: float, lower: float, upper: float
) -> float | None:
    """Outwards until the least deviance is bracketed, then by parabolas while they gain enough.

    Brent's method would go on until the place is known, where only the deviance matters here. A
    step outwards goes to any of the `known` places that is near, where the copula has less to do.
    """
    places = sorted(deviances)
    best = min(range(len(places)), key=lambda k: deviances[places[k]])
    if (outwards := step_outwards(places, places[best], lower, upper)) is not None:
        near = (place for place in known if abs(place - outwards) < FIRST_STRIDE / 2)
        return min(near, key=lambda place: abs(place - outwards), default=outwards)
    if len(places) < 3:
        return (places[0] + places[-1]) / 2
    first = min(max(best - 1, 0), len(places) - 3)
    x = np.array(places[first : first + 3]) - places[best]
    curvature, slope, _ = np.linalg.solve(
        np.vander(x), [deviances[p] for p in places[first : first + 3]]
    )
    if curvature <= 0 or slope**2 / (4 * curvature) < least_gain:
        return None
    vertex = -slope / (2 * curvature)
    return float(places[best] + vertex) if x[0] < vertex < x[-1] else None
