"""The search for the least value of an objective over a copula's free parameters.

Data can often be read in two ways: as short-range dependence with little noise, or as long-range
dependence under a large nugget or a rough kernel. Each may be a local minimum, and a scan along one
parameter sees only one of them. So with several parameters the objective is also profiled, and
every valley of the profile that could hold a lower value is searched.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize

from spatreg.dependence.base import Copula
from spatreg.dependence.timeline import TIME_RHO
from spatreg.linalg.arrays import Array
from spatreg.linalg.parameter import Parameter
from spatreg.linalg.quadrature import cubic_peak, step_outwards

Objective = Callable[[Array], float]
"""From the free parameters on their working scales to the objective, per observation."""
SINGULAR = 1e6
"""What an objective gives where the correlation matrix is numerically singular."""

_NUGGETS = np.array([0, 0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.93, 0.97, 0.99])
_N_LEVELS = 9  # Of any other parameter that is profiled out.
_LEAST_PROFILE_POINTS = 14
_LEAST_GAIN = 1e-8  # A smaller one is the same minimum, found again.
_MOST_DOWNHILL = 14
_SETTLED = 0.01  # A shorter step goes to the minimum, to within about its square.
_PROBE = 0.02  # The step that confirms a minimum which only distant values point to.
_CLOSE_KNOTS = 1e-4  # The largest product of the cubic's three distances that needs no probe.
_READINGS = (
    (0.3, {"smoothness": 1.5, "nugget": 0.1}),
    (0.75, {"smoothness": 0.3, "nugget": 0.6}),
)
"""Short and long range: how far the first parameter is along its limits, and the others' values."""


@dataclass(frozen=True)
class Minimum:
    """Where a search ended."""

    working: Array
    """The free parameters, on their working scales."""
    value: float
    converged: bool


def working_bounds(copula: Copula) -> Array:
    """The free parameters' lower and upper limits on their working scales, as two rows."""
    return np.array([parameter.bounds for parameter in copula.free]).reshape(-1, 2).T


def minimise(objective: Objective, copula: Copula) -> Minimum:
    """The lowest of the minima that are found."""
    bounds = working_bounds(copula)
    lower, upper = copula.free[0].bounds
    if copula.downhill_from is not None and copula.free == [copula.parameters[0]]:
        only = _downhill(objective, copula.downhill_from, lower, upper)
        if only is not None:
            return only
    grid = np.linspace(lower, upper, copula.n_starts)
    others = np.array([parameter.working(parameter.start) for parameter in copula.free[1:]])
    best = _along_first(objective, grid, others)
    if not len(others):
        return best
    best = _descend(objective, best.working, bounds)

    grid = np.linspace(lower, upper, max(copula.n_starts, _LEAST_PROFILE_POINTS))
    points, values = _profile(objective, grid, others[:-1], _levels(copula.free[-1]))
    for i, least_possible in _valleys(values):
        searched = abs(grid[i] - best.working[0]) < grid[1] - grid[0] and values[i] >= best.value
        if searched or least_possible >= best.value - _LEAST_GAIN:
            continue
        found = _descend(objective, points[i], bounds)
        if found.value < best.value - _LEAST_GAIN:
            best = found
    return best


def rival_starts(copula: Copula) -> list[Array]:
    """Working values for the two readings, for a search that is too costly to profile.

    There are none if the copula has only one free parameter in space.
    """
    if sum(parameter.name != TIME_RHO for parameter in copula.free) < 2:
        return []
    first, *others = copula.free
    lower, upper = first.bounds
    return [
        np.array(
            [
                lower + share * (upper - lower),
                *(p.working(values.get(p.name, p.start)) for p in others),
            ]
        )
        for share, values in _READINGS
    ]


def _along_first(objective: Objective, grid: Array, others: Array) -> Minimum:
    """Scan the first parameter, which guards against flat and singular regions, then refine."""
    scanned = [objective(np.array([first, *others])) for first in grid]
    best = int(np.argmin(scanned))
    left = grid[max(best - 1, 0)]
    right = grid[min(best + 1, len(grid) - 1)]
    # Searching a displacement keeps the tolerance independent of the coordinates' unit.
    line = optimize.minimize_scalar(
        lambda shift: objective(np.array([left + shift, *others])),
        bounds=(0, right - left),
        method="bounded",
        options={"xatol": 0.05 if len(others) else 1e-6},
    )
    first = left + line.x if line.fun < scanned[best] else grid[best]
    return Minimum(
        working=np.array([first, *others]),
        value=min(line.fun, scanned[best]),
        converged=bool(line.success),
    )


def _downhill(objective: Objective, start: float, lower: float, upper: float) -> Minimum | None:
    """Along one parameter, by few evaluations; None if they do not settle.

    The steps lengthen until the least value is bracketed. Each then goes to the minimum of the
    cubic through the nearest four.
    """
    tried: dict[float, float] = {}
    place = start
    for _ in range(_MOST_DOWNHILL):
        tried[place] = objective(np.array([place]))
        if tried[place] >= SINGULAR:
            return None
        best = min(tried, key=tried.__getitem__)
        if (outwards := step_outwards(tried, best, lower, upper)) is not None:
            place = outwards
            continue
        left = max((each for each in tried if each < best), default=best)
        right = min((each for each in tried if each > best), default=best)
        place, height = cubic_peak(list(tried), [-value for value in tried.values()], left, right)
        if abs(place - best) < _SETTLED:
            # The error of the cubic's slope is proportional to the product of these.
            distances = sorted(abs(each - best) for each in tried)[1:4]
            if len(distances) == 3 and math.prod(distances) < _CLOSE_KNOTS:
                return Minimum(np.array([place]), -height, converged=True)
            farther = left if best - left > right - best else right
            place = best + min(max((farther - best) / 2, -_PROBE), _PROBE)
    return None


def _descend(objective: Objective, start: Array, bounds: Array) -> Minimum:
    """The local minimum below `start`."""

    def shifted(shift: Array) -> float:
        return objective(start + shift)

    limits = optimize.Bounds(*(bounds - start))
    options = {"eps": 1e-6, "ftol": 1e-12, "gtol": 1e-6}
    found = optimize.minimize(shifted, 0 * start, method="L-BFGS-B", bounds=limits, options=options)
    # The gradient, less any part that points out of bounds.
    slope = np.clip(found.x - found.jac, limits.lb, limits.ub) - found.x
    converged = np.abs(slope).max() < 1e-4
    if not converged:
        # A line search that meets a singular region stops early; the simplex does not need one.
        inward = np.where(found.x + 0.2 < limits.ub, 0.2, -0.2)
        simplex = np.vstack([found.x, found.x + np.diag(inward)])
        found = optimize.minimize(
            shifted,
            found.x,
            method="Nelder-Mead",
            bounds=limits,
            options={"xatol": 1e-4, "fatol": 1e-9, "initial_simplex": simplex},
        )
        converged = found.success
    return Minimum(
        working=np.clip(start + found.x, *bounds),
        value=float(found.fun),
        converged=bool(converged),
    )


def _levels(parameter: Parameter) -> Array:
    """The working values at which to try a parameter that is profiled out."""
    if parameter.name == "nugget":  # Near one, what matters is the small share that is spatial.
        return parameter.working(_NUGGETS.clip(parameter.lower, parameter.upper))
    return np.linspace(*parameter.bounds, _N_LEVELS)


def _profile(
    objective: Objective, grid: Array, middle: Array, levels: Array
) -> tuple[Array, Array]:
    """At each value of the first parameter, the point with the best of the last one's `levels`.

    Also the objective there. Any parameters between the two are held at `middle`.
    """
    points = np.array([[[first, *middle, last] for last in levels] for first in grid])
    value_at = cache(lambda i, j: objective(points[i, j]))
    chosen = np.empty(len(grid), dtype=np.int64)
    level = len(levels) // 2
    # The best level changes slowly, so each walk downhill starts where the last one ended.
    for i in reversed(range(len(grid))):
        for step in (1, -1):
            while 0 <= level + step < len(levels):
                if not value_at(i, level + step) < value_at(i, level):
                    break
                level += step
        chosen[i] = level
    values = np.array([value_at(i, j) for i, j in enumerate(chosen.tolist())])
    return points[np.arange(len(grid)), chosen], values


def _valleys(values: Array) -> Iterator[tuple[int, float]]:
    """The local minima of a profile, lowest first, each with a floor for what lies near it.

    Between grid points the objective is taken to fall by no more than it rises to either side.
    """
    for i in np.argsort(values, kind="stable").tolist():
        around = values[max(i - 1, 0) : i + 2]
        if values[i] == around.min():
            yield i, float(values[i] - np.ptp(around))
