"""Evaluate a costly smooth function at very many points through a table."""

from collections.abc import Callable

import numpy as np

from spatreg.linalg.arrays import Array, compiled

_SPACING = 1 / 64


def tabulated(function: Callable[[Array], Array], points: Array) -> Array:
    """`function` at finite `points`, by quintic interpolation when that saves evaluations.

    The nodes are 1/64 apart, so the error is about 1e-13 times the sixth derivative.
    """
    if points.size == 0:
        return function(points)
    first = int(np.floor(points.min() / _SPACING)) - 2
    last = int(np.floor(points.max() / _SPACING)) + 4
    if 2 * (last - first) > points.size:
        return function(points)
    values = function(np.arange(first, last + 1) * _SPACING)
    stencils = np.lib.stride_tricks.sliding_window_view(values, 6)
    to_powers = np.linalg.inv(np.vander(np.arange(-2.0, 4.0)))
    result = np.empty(points.size)
    _evaluate(stencils @ to_powers.T, (first + 2) * _SPACING, points.ravel(), result)
    return result.reshape(points.shape)


@compiled
def _evaluate(polynomials: Array, origin: float, points: Array, result: Array) -> None:
    for i in range(len(points)):
        position = (points[i] - origin) / _SPACING
        cell = int(position)
        total = polynomials[cell, 0]
        for power in range(1, 6):
            total = total * (position - cell) + polynomials[cell, power]
        result[i] = total
