"""Evaluate a costly smooth function at very many points through a table."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from spatreg.linalg.arrays import Array, Indices, compiled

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


class RowInterpolant:
    """A costly smooth function of a standard normal draw, different in each row.

    Each row gets a Chebyshev series over ±4.5. Draws beyond that, and rows whose series has not
    converged to 1e-5 of its size, are passed to the function itself.
    """

    _SPAN, _NODES = 4.5, 16

    def __init__(self, function: Callable[[Array, Indices], Array], n_rows: int) -> None:
        self._function = function
        nodes = chebyshev.chebpts1(self._NODES)
        values = function(np.tile(self._SPAN * nodes, (n_rows, 1)), np.arange(n_rows))
        self._series = values @ np.linalg.inv(chebyshev.chebvander(nodes, self._NODES - 1)).T
        last = np.abs(self._series[:, -2:]).sum(axis=1)
        self._rough = ~(last < 1e-5 * np.abs(self._series[:, 1]))

    def __call__(self, z: Array) -> Array:
        result = np.empty(z.shape)
        _clenshaw(self._series, np.ascontiguousarray(z / self._SPAN), result)
        beyond = (np.abs(z) > self._SPAN) & ~self._rough[:, None]
        rows, columns = np.nonzero(beyond)
        result[rows, columns] = self._function(z[rows, columns, None], rows)[:, 0]
        result[self._rough] = self._function(z[self._rough], np.flatnonzero(self._rough))
        return result


@compiled
def _clenshaw(series: Array, points: Array, result: Array) -> None:
    later = np.empty(points.shape[1])
    for i in range(points.shape[0]):
        x, latest = points[i], result[i]
        latest[:], later[:] = 0, 0
        for k in range(series.shape[1] - 1, 0, -1):
            for b in range(len(x)):
                latest[b], later[b] = series[i, k] + 2 * x[b] * latest[b] - later[b], latest[b]
        for b in range(len(x)):
            latest[b] = series[i, 0] + x[b] * latest[b] - later[b]
