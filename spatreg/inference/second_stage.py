"""The second stage: the copula's parameters, from the standardized residuals."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import optimize, special

from spatreg.dependence.base import Copula, Correlation
from spatreg.errors import SpatregError
from spatreg.linalg.arrays import Array

_SINGULAR = 1e6  # The objective, per observation, given to a singular correlation matrix.
_CURVATURE_STEP = 0.01


@dataclass(frozen=True)
class CopulaFit:
    """The minimiser of log |Ω| + rᵀΩ⁻¹r."""

    copula: Copula
    working: Array
    """The free parameters on their working scales."""
    correlation: Correlation
    objective: float
    converged: bool
    residuals: Array

    @property
    def values(self) -> dict[str, float]:
        return self.copula.values(self.working)

    @property
    def aic(self) -> float:
        return 2 * len(self.working) + self.objective

    def standard_errors(self) -> Array:
        """On the working scales, from the objective's curvature; infinite where it is flat."""
        lower, upper = _bounds(self.copula)
        objective = _objective(self.copula, self.residuals)
        centre = np.clip(self.working, lower + _CURVATURE_STEP, upper - _CURVATURE_STEP)
        information = _hessian(objective, centre) * len(self.residuals) / 2
        errors = np.full(len(centre), np.inf)
        for kept in (np.ones(len(centre), dtype=bool), centre == self.working):
            part = information[np.ix_(kept, kept)]
            if kept.any() and np.linalg.eigvalsh(part)[0] > 1e-6:
                errors[kept] = np.sqrt(np.linalg.inv(part).diagonal())
                break
        return errors

    def wald_intervals(self, errors: Array, alpha: float) -> Array:
        """Working-scale intervals, one row a free parameter, cut at the parameter's limits."""
        lower, upper = _bounds(self.copula)
        half = -special.ndtri(alpha / 2) * errors
        return np.array([self.working - half, self.working + half]).clip(lower, upper).T


def fit_copula(copula: Copula, residuals: Array) -> CopulaFit:
    """Estimate the free parameters from one column of residuals."""
    working, converged = _minimise(copula, residuals) if copula.free else (np.empty(0), True)
    return copula_fit(copula, residuals, working, converged)


def copula_fit(copula: Copula, residuals: Array, working: Array, converged: bool) -> CopulaFit:
    correlation = require_correlation(copula, copula.values(working))
    objective = float(correlation.objective(residuals)[0])
    return CopulaFit(copula, working, correlation, objective, converged, residuals)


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


def _bounds(copula: Copula) -> Array:
    return np.array([parameter.bounds for parameter in copula.free]).reshape(-1, 2).T


def _objective(copula: Copula, residuals: Array) -> Callable[[Array], float]:
    def objective(working: Array) -> float:
        try:
            value = copula.correlation(copula.values(working)).objective(residuals)[0]
        except np.linalg.LinAlgError:
            return _SINGULAR
        return min(float(value) / len(residuals), _SINGULAR)

    return objective


def _minimise(copula: Copula, residuals: Array) -> tuple[Array, bool]:
    """Scan the first parameter, which guards against flat and singular regions, then refine."""
    objective = _objective(copula, residuals)
    lower, upper = _bounds(copula)
    others = [parameter.working(parameter.start) for parameter in copula.free[1:]]
    grid = np.linspace(lower[0], upper[0], copula.n_starts)
    scanned = [objective(np.array([first, *others])) for first in grid]
    best = int(np.argmin(scanned))
    left, right = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    # Searching a displacement keeps the tolerance independent of the coordinates' unit.
    line = optimize.minimize_scalar(
        lambda shift: objective(np.array([left + shift, *others])),
        bounds=(0, right - left),
        method="bounded",
        options={"xatol": 0.05 if others else 1e-6},
    )
    start = np.array([left + line.x if line.fun < scanned[best] else grid[best], *others])
    if not others:
        return start, bool(line.success)

    def shifted(shift: Array) -> float:
        return objective(start + shift)

    bounds = optimize.Bounds(lower - start, upper - start)
    options = {"eps": 1e-6, "ftol": 1e-12, "gtol": 1e-6}
    found = optimize.minimize(shifted, 0 * start, method="L-BFGS-B", bounds=bounds, options=options)
    slope = np.clip(found.x - found.jac, bounds.lb, bounds.ub) - found.x
    if np.abs(slope).max() < 1e-4:
        return np.clip(start + found.x, lower, upper), True
    # A line search that meets a singular region stops early; the simplex does not need one.
    inward = np.where(found.x + 0.2 < bounds.ub, 0.2, -0.2)
    simplex = np.vstack([found.x, found.x + np.diag(inward)])
    found = optimize.minimize(
        shifted,
        found.x,
        method="Nelder-Mead",
        bounds=bounds,
        options={"xatol": 1e-4, "fatol": 1e-9, "initial_simplex": simplex},
    )
    return np.clip(start + found.x, lower, upper), bool(found.success)


def _hessian(function: Callable[[Array], float], centre: Array) -> Array:
    moves = _CURVATURE_STEP * np.eye(len(centre))
    middle = function(centre)

    def bend(move: Array) -> float:
        return (function(centre + move) - 2 * middle + function(centre - move)) / _CURVATURE_STEP**2

    hessian = np.diag([bend(move) for move in moves])
    for i, j in combinations(range(len(centre)), 2):
        mixed = (bend(moves[i] + moves[j]) - hessian[i, i] - hessian[j, j]) / 2
        hessian[i, j] = hessian[j, i] = mixed
    return hessian
