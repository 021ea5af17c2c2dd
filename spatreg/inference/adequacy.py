"""Whether a nugget or a longer range explains a GLM's residuals better than the copula named.

The comparison is by restricted likelihood, with a free scale, so that neither the covariates nor a
wrong dispersion bias it. Residuals are a noisy image of the copula's field even when the copula is
true, most of all for binary data. The named copula is therefore credited with that much nugget.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from spatreg.inference import workers
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.robust.regression import LeastSquares
from spatreg.inference.second_stage import CopulaFit
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.normal import standard_normal, truncated_moments

CLEAR = 6.0
"""The likelihood-ratio statistic that counts as clear. Chance exceeds it once in 140."""

_DECIDED = 30.0  # Beyond this statistic, in either direction, the search has its answer.
_KEPT_SHARES = (1.0, 0.85, 0.6, 0.3, 0.1)  # Of the spatial variance that the named copula has.
_SIMULATED_NUMBERS = 4000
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
    """None if the copula already estimates both, or the residuals cannot tell.

    `longest` is the greatest value of the range's parameter that the intervals allow for, if they
    claim to have found one.
    """
    copula = stage.copula
    free = [parameter.name for parameter in copula.free]
    first = copula.parameters[0]
    if first.name in free and "nugget" in free:
        return None
    profile = _Profile(fit, stage)
    spatial_share = (1 - stage.values.get("nugget", 0)) * _fidelity(fit, copula.ranks) ** 2
    start = stage.values | {"nugget": 1 - spatial_share}
    named = profile.best_range(start) if first.name in free else profile.at(start)
    if named.deviance >= _SINGULAR:
        return None
    rival = named
    if longest is not None and longest < named.values[first.name]:
        named = profile.at(start | {first.name: longest})
    for share in _KEPT_SHARES[first.name in free :]:
        found = profile.best_range(rival.values | {"nugget": 1 - share * spatial_share})
        if share < 1 or found.values[first.name] > named.values[first.name]:
            rival = min(rival, found, key=lambda explanation: explanation.deviance)
        if abs(named.deviance - found.deviance) > _DECIDED:
            break
    return Adequacy(named=named, rival=rival, independent=profile.independent)


def _normal_scores(fit: MarginalFit, y: Array) -> Array:
    """E[Z | y]. It is centred, and mild where one Pearson residual would outweigh all others."""
    lower, upper = (
        fit.family.quantile_residuals(y, fit.margins, np.full(y.shape, end)) for end in (0.0, 1.0)
    )
    return truncated_moments(lower, upper)[0]


def _fidelity(fit: MarginalFit, ranks: Indices) -> float:
    """The correlation between a residual and the copula's variable behind it, by simulation."""
    if not fit.family.has_point_masses:
        return 1.0
    n_rows = len(fit.y)
    generator = workers.generator(workers.seed_sequence(0))
    latent = standard_normal(generator, n_rows, -(-_SIMULATED_NUMBERS // n_rows))[ranks]
    residuals = _normal_scores(fit, fit.family.from_normal(latent, fit.margins))
    return float(np.corrcoef(latent.ravel(), residuals.ravel())[0, 1])


class _Profile:
    """The restricted likelihood of the residuals, under the copula with any nugget."""

    def __init__(self, fit: MarginalFit, stage: CopulaFit) -> None:
        self._copula = stage.copula
        regressors = fit.regressors.with_constant if fit.family.has_intercept else fit.regressors
        weights = fit.family.working(fit.y, fit.margins)[1]
        residuals = _normal_scores(fit, fit.y)
        self._columns = np.hstack([np.sqrt(weights) * regressors.basis, residuals])

    def _deviance(self, solved: Array, log_det: float) -> float:
        fit = LeastSquares(np.linalg.cholesky(self._columns.T @ solved), len(solved))
        return -2 * float(fit.log_likelihood(log_det))

    @property
    def independent(self) -> float:
        return self._deviance(self._columns, 0)

    def at(self, values: dict[str, float]) -> Explanation:
        try:
            correlation = self._copula.correlation(values)
            deviance = self._deviance(correlation.solve(self._columns), correlation.log_det)
        except np.linalg.LinAlgError:
            deviance = _SINGULAR
        return Explanation(values, deviance)

    def best_range(self, start: dict[str, float]) -> Explanation:
        """The best value of the first parameter, which sets the range, with the others held."""
        parameter = self._copula.parameters[0]
        lower, upper = parameter.bounds
        tried = [self.at(start)]

        def deviance(shift: float) -> float:
            tried.append(self.at(start | {parameter.name: float(parameter.natural(lower + shift))}))
            return tried[-1].deviance

        # The estimate's standard error on its working scale is some multiple of 1 / √n.
        options = {"xatol": 3 / np.sqrt(len(self._columns))}
        optimize.minimize_scalar(deviance, bounds=(0, upper - lower), options=options)
        return min(tried, key=lambda explanation: explanation.deviance)
