"""The second stage: the copula's parameters, from the standardized residuals.

The residuals r are treated as a draw from N(0, Ω), whose likelihood is maximised. A parameter's
*working* scale is the one on which it is searched for, such as the logarithm of a range.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import special

from spatreg.dependence.base import Copula, Correlation
from spatreg.errors import SpatregError
from spatreg.inference.copula.search import SINGULAR, minimise, working_bounds
from spatreg.linalg.arrays import Array

_CURVATURE_STEP = 0.01


@dataclass(frozen=True)
class CopulaFit:
    """The minimiser of log |Ω| + rᵀΩ⁻¹r."""

    copula: Copula
    working: Array
    """The free parameters on their working scales."""
    correlation: Correlation
    """Ω at those values."""
    objective: float
    converged: bool
    residuals: Array
    """r, (rows × 1)."""

    @property
    def values(self) -> dict[str, float]:
        """Every parameter of the copula, by name and on its natural scale."""
        return self.copula.values(self.working)

    @property
    def aic(self) -> float:
        return 2 * len(self.working) + self.objective

    def standard_errors(self) -> Array:
        """On the working scales, from the objective's curvature; infinite where it is flat."""
        lower, upper = working_bounds(self.copula)
        objective = _objective(self.copula, self.residuals)
        centre = np.clip(self.working, lower + _CURVATURE_STEP, upper - _CURVATURE_STEP)
        information = _hessian(objective, centre) * len(self.residuals) / 2
        errors = np.full(len(centre), np.inf)
        # Try all the parameters, and failing that only those that are clear of their limits.
        for kept in (np.ones(len(centre), dtype=bool), centre == self.working):
            part = information[np.ix_(kept, kept)]
            if kept.any() and np.linalg.eigvalsh(part)[0] > 1e-6:
                errors[kept] = np.sqrt(np.linalg.inv(part).diagonal())
                break
        return errors

    def wald_intervals(self, errors: Array, alpha: float) -> Array:
        """Working-scale intervals, one row a free parameter, cut at the parameter's limits."""
        lower, upper = working_bounds(self.copula)
        half = -special.ndtri(alpha / 2) * errors
        return np.array([self.working - half, self.working + half]).clip(lower, upper).T


def fit_copula(copula: Copula, residuals: Array) -> CopulaFit:
    """Estimate the free parameters from one column of residuals."""
    if not copula.free:
        return copula_fit(copula, residuals, np.empty(0), converged=True)
    best = minimise(_objective(copula, residuals), copula)
    return copula_fit(copula, residuals, best.working, best.converged)


def copula_fit(copula: Copula, residuals: Array, working: Array, converged: bool) -> CopulaFit:
    """The record of a fit that ended at these `working` values."""
    correlation = require_correlation(copula, copula.values(working))
    objective = float(correlation.objective(residuals)[0])
    return CopulaFit(
        copula=copula,
        working=working,
        correlation=correlation,
        objective=objective,
        converged=converged,
        residuals=residuals,
    )


def require_correlation(copula: Copula, values: dict[str, float]) -> Correlation:
    """The correlation at `values`, or an error that says how to avoid a singular one."""
    try:
        return copula.correlation(values)
    except np.linalg.LinAlgError:
        shown = ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
        raise SpatregError(
            f"The {copula.structure.title} correlation matrix is numerically singular at {shown}. "
            "Choose weaker dependence, or add nugget=True."
        ) from None


def _objective(copula: Copula, residuals: Array) -> Callable[[Array], float]:
    """log |Ω| + rᵀΩ⁻¹r, per observation, as a function of the working values."""

    def objective(working: Array) -> float:
        try:
            value = copula.correlation(copula.values(working)).objective(residuals)[0]
        except np.linalg.LinAlgError:
            return SINGULAR
        return min(float(value) / len(residuals), SINGULAR)

    return objective


def _hessian(function: Callable[[Array], float], centre: Array) -> Array:
    """By central differences along each axis, and along each pair of axes."""
    moves = _CURVATURE_STEP * np.eye(len(centre))
    middle = function(centre)

    def second_derivative(move: Array) -> float:
        return (function(centre + move) - 2 * middle + function(centre - move)) / _CURVATURE_STEP**2

    hessian = np.diag([second_derivative(move) for move in moves])
    for i, j in combinations(range(len(centre)), 2):
        mixed = (second_derivative(moves[i] + moves[j]) - hessian[i, i] - hessian[j, j]) / 2
        hessian[i, j] = mixed
        hessian[j, i] = mixed
    return hessian
