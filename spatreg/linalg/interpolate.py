"""Evaluate a costly smooth function at very many points through a table."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from spatreg.linalg.arrays import Array, Indices, compiled

_SPACING = 1 / 64
"""Between the nodes of `tabulated`."""
_TO_POWERS = np.linalg.inv(np.vander(np.arange(-2.0, 4.0))).T


def tabulated(function: Callable[[Array], Array], points: Array) -> Array:
    """`function` at finite `points`, by quintic interpolation when that saves evaluations.

    The nodes are 1/64 apart, so the error is about 1e-13 times the sixth derivative.
    """
    if points.size == 0:
        return function(points)
    # A cell's quintic passes through six nodes: from two before its left end to three after.
    first = int(np.floor(points.min() / _SPACING)) - 2
    last = int(np.floor(points.max() / _SPACING)) + 4
    if 2 * (last - first) > points.size:
        return function(points)
    values = function(np.arange(first, last + 1) * _SPACING)
    stencils = np.lib.stride_tricks.sliding_window_view(values, 6)
    result = np.empty(points.size)
    _evaluate(stencils @ _TO_POWERS, (first + 2) * _SPACING, points.ravel(), result)
    return result.reshape(points.shape)


@compiled
def _evaluate(polynomials: Array, origin: float, points: Array, result: Array) -> None:
    """Horner's rule. Each cell from `origin` on has a row of coefficients, highest power first."""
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
    converged to 1e-5 of its size, are passed to the function itself. That takes draws, (some rows ×
    any number), and the numbers of those rows.
    """

    _SPAN = 4.5

    def __init__(
        self, function: Callable[[Array, Indices], Array], n_rows: int, n_nodes: int = 16
    ) -> None:
        self._function = function
        nodes = chebyshev.chebpts1(n_nodes)
        values = function(np.tile(self._SPAN * nodes, (n_rows, 1)), np.arange(n_rows))
        self._series = values @ np.linalg.inv(chebyshev.chebvander(nodes, n_nodes - 1)).T
        last_terms = np.abs(self._series[:, -2:]).sum(axis=1)
        linear_term = np.abs(self._series[:, 1])
        self._rough = ~(last_terms < 1e-5 * linear_term)  # A series with NaN is rough too.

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
    """Sum each row's Chebyshev series c at its points x, by Clenshaw's recurrence.

    That is bₖ = cₖ + 2x·bₖ₊₁ − bₖ₊₂, from the last term down, and the sum is c₀ + x·b₁ − b₂.
    """
    two_above = np.empty(points.shape[1])
    for i in range(points.shape[0]):
        x = points[i]
        one_above = result[i]  # The sum takes its place at the end.
        one_above[:] = 0
        two_above[:] = 0
        for k in range(series.shape[1] - 1, 0, -1):
            for j in range(len(x)):
                previous = one_above[j]
                one_above[j] = series[i, k] + 2 * x[j] * previous - two_above[j]
                two_above[j] = previous
        for j in range(len(x)):
            one_above[j] = series[i, 0] + x[j] * one_above[j] - two_above[j]
