"""Intervals for a maximum of the likelihood that do not take the family or the copula as right.

The inverse information is too small even under the true model, since it takes the dependence as
known and the estimate of that is biased. So it is only the floor. The coefficients get the mean
squared error that the mixture of `robust.errors` finds from the residuals, which asks nothing of
how they were estimated. The other parameters get their bias added.
"""

from collections.abc import Callable

import numpy as np

from spatreg.dependence.working import WorkingMap
from spatreg.inference.copula.joint.fit import JointFit
from spatreg.inference.copula.robust.errors import Errors
from spatreg.inference.spread import Spread, inverse_information
from spatreg.linalg.arrays import Array
from spatreg.linalg.small import symmetric_root

_STEP = 0.1  # In standard errors of the coefficients.
_FLAT = 1e-6  # A curvature, with the parameter in its rough standard errors.


def robust_spread(fit: JointFit, place: WorkingMap, report: Callable[[float], None]) -> Spread:
    """Of all the parameters. `report` is told what share of the work is done.

    Raises LinAlgError if the residuals are too near zero to say anything.
    """
    criterion = fit.criterion
    point = fit.optimum.point
    size = len(fit.shown)
    to_estimates = fit.shown[:, :size]
    mean_square = Errors(fit.marginal, place, report).mean_square(criterion.glm)
    mean_square = np.linalg.solve(to_estimates, np.linalg.solve(to_estimates, mean_square).T)

    # Where the likelihood is flat in a copula's parameter, its curvature is rounding error.
    of_copula = np.arange(len(point)) >= criterion.n_marginal
    is_flat = of_copula & (np.abs(fit.information.diagonal()) * criterion.rough_errors**2 < _FLAT)
    information = np.where(is_flat | is_flat[:, None], 0, fit.information)
    covariance = inverse_information(information, fit.on_bound)
    if np.isnan(covariance).any():
        # Without dependence a range or a nugget has no meaning, but the coefficients still have.
        covariance = inverse_information(information, fit.on_bound | of_copula)
    if np.isnan(covariance).any():
        return Spread(point, covariance)
    if covariance[size:, size:].any():
        bias = covariance[size:, size:] @ _restricted_score(fit, information[:size, :size])[size:]
        covariance[size:, size:] += np.outer(bias, bias)
    covariance[:size, :size] = _at_least(mean_square, covariance[:size, :size])
    return Spread(point, covariance)


def _at_least(matrix: Array, floor: Array) -> Array:
    """The `matrix`, raised to the `floor` in each direction in which it is the smaller."""
    lower = np.linalg.cholesky(floor)
    relative = np.linalg.solve(lower, np.linalg.solve(lower, matrix).T)
    root = lower @ symmetric_root(relative, least=1.0)
    return root @ root.T


def _restricted_score(fit: JointFit, information: Array) -> Array:
    """What the gradient gains when the coefficients, with this `information`, are integrated out.

    That is the gradient of −½ log |information|, as in restricted maximum likelihood. It is found
    as the mean of the gradient over the coefficients' error, to second order.
    """
    criterion = fit.criterion.for_search()
    point = fit.optimum.point

    def gradient(move: Array) -> Array:
        moved = (point + move).clip(criterion.lower, criterion.upper)
        return criterion.evaluate(moved, fit.marginal.y)[1][:, 0]

    axes = np.linalg.inv(np.linalg.cholesky(information))
    moves = _STEP * np.pad(axes, ((0, 0), (0, len(point) - len(axes))))
    centre = gradient(np.zeros(len(point)))
    bends = [gradient(move) + gradient(-move) - 2 * centre for move in moves]
    return np.nan_to_num(np.sum(bends, axis=0), posinf=0, neginf=0) / (2 * _STEP**2)
