"""Integrate a peaked function of one variable from few values of its logarithm.

The variable lies in (0, 1). Each value is costly, so the quadrature is adaptive: nodes are added
around the peak, which is found by taking the logarithm as a parabola in the variable's logit.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from spatreg.linalg.arrays import Array

_MOST_ROUNDS = 4
_HEAVIEST_NODE = 0.6  # A node with a larger share of the integral does not resolve the peak.
_NARROW = 0.15  # A peak with a smaller standard deviation, in logits, needs only its top.
_SPREAD = 1.3  # New nodes lie so many standard deviations to each side of the peak.
_REACH = 1.5  # Past the outermost node the parabola is trusted for only so many logits.
_FARTHEST = 9  # No node is added so many logits from zero, about 1e-4 from an end.


def climb(
    log_function: Callable[[float], float], grid: Array, first: float, negligible: float
) -> Array:
    """The stretch of the `grid` that matters to a function with one peak, from the node `first`.

    It has at least three nodes, and ends where the logarithm is falling and below `negligible`.
    """
    middle = min(max(int(np.searchsorted(grid, first)), 1), len(grid) - 2)
    ends = []
    for step in (-1, 1):
        end = middle + step
        while 0 < end < len(grid) - 1:
            value = log_function(float(grid[end]))
            if value < min(negligible, log_function(float(grid[end - step]))):
                break
            end += step
        ends.append(end)
    return grid[ends[0] : ends[1] + 1]


def adaptive_nodes(
    log_function: Callable[[float], float],
    start: Array,
    negligible: float = -np.inf,
    slack: float = 1.0,
) -> dict[float, float]:
    """Nodes in (0, 1), each with the log of its weight in ∫ exp(`log_function`) over that interval.

    Nodes are added to `start` around a peak that is too narrow for them, unless the logarithm
    stays below `negligible` even there. The top of a very narrow peak is found to within `slack`.
    """
    values = {float(node): log_function(float(node)) for node in start}
    for rounds_done in range(_MOST_ROUNDS + 1):
        nodes, logs = np.array(sorted(values.items())).T
        log_widths = _log_widths(nodes, logs)
        masses = np.exp(logs + log_widths - logs.max())
        # Even where no node is heavy, two may lie on either side of a much higher peak.
        resolved = masses.max() < _HEAVIEST_NODE * masses.sum()
        least_height = max(negligible, logs.max() + 0.5) if resolved else negligible
        if rounds_done == _MOST_ROUNDS:
            break
        added = _around_peak(nodes, logs, least_height, slack)
        if not added:
            break
        values |= {node: log_function(node) for node in added}
    return dict(zip(nodes.tolist(), log_widths.tolist(), strict=True))


def cubic_peak(places: Array, values: Array, lower: float, upper: float) -> tuple[float, float]:
    """The place and height of the top, within limits, of the cubic through the highest value.

    It passes through the nearest three others, or has a lower degree if there are fewer.
    """
    best = places[np.argmax(values)]
    near = np.argsort(np.abs(places - best))[:4]
    curve = Polynomial.fit(places[near], values[near], len(near) - 1)
    peak = max([best, *np.clip(curve.deriv().roots().real, lower, upper)], key=curve)
    return float(peak), float(curve(peak))


def _log_widths(nodes: Array, logs: Array) -> Array:
    """The weights that are exact when the logarithm is linear between nodes.

    The trapezoid rule would give a node beside a narrow peak half of the empty gap next to it.
    Beyond the outermost nodes the function goes on falling, or else stays level.
    """
    gaps = np.diff(nodes)
    rises = np.diff(logs)
    # Over a gap g with a rise 2h, the integral is the sum of the ends' values times g·tanh(h) / 2h.
    half_rises = np.maximum(np.abs(rises) / 2, 1e-8)
    each_end = gaps / 2 * np.tanh(half_rises) / half_rises
    rates = np.maximum([rises[0] / gaps[0], -rises[-1] / gaps[-1]], 1e-8)
    first, last = -np.expm1(-rates * [nodes[0], 1 - nodes[-1]]) / rates
    return np.log(np.append(first, each_end) + np.append(each_end, last))


def _around_peak(nodes: Array, logs: Array, negligible: float, slack: float) -> list[float]:
    """New nodes, from the parabola on the logit scale through the highest and its neighbours."""
    places = special.logit(nodes)
    best = int(np.argmax(logs))
    middle = min(max(best, 1), len(nodes) - 2)
    x = places[middle - 1 : middle + 2]
    y = logs[middle - 1 : middle + 2]
    slopes = np.diff(y) / np.diff(x)
    curvature = 2 * (slopes[1] - slopes[0]) / (x[2] - x[0])
    # The peak lies between the highest node's neighbours.
    padded = [places[0] - _REACH, *places, places[-1] + _REACH]
    bounds = padded[best], padded[best + 2]
    if curvature < 0:
        vertex = (x[0] + x[1]) / 2 - slopes[0] / curvature
        peak = min(max(vertex, bounds[0]), bounds[1])
        height = logs[best] + curvature / 2 * ((peak - vertex) ** 2 - (places[best] - vertex) ** 2)
        deviation = min((-curvature) ** -0.5, (bounds[1] - bounds[0]) / 4)
    else:  # It is still rising at an end.
        peak = bounds[1] if best > 0 else bounds[0]
        height = logs[best] + _REACH * np.abs(slopes).max()
        deviation = 0.5
    if deviation < _NARROW and slack > 1 and len(nodes) > 3:  # Parabolas would creep towards it.
        peak, height = cubic_peak(places, logs, *bounds)
    if height < negligible:
        return []
    if deviation < _NARROW:
        is_worth_a_node = height > logs[best] + slack and abs(peak) < _FARTHEST
        return [float(special.expit(peak))] if is_worth_a_node else []
    wanted = peak + _SPREAD * deviation * np.array([-1, 0, 1])
    apart = np.abs(wanted[:, None] - places).min(axis=1) > deviation / 2
    return special.expit(wanted[apart & (np.abs(wanted) < _FARTHEST)]).tolist()
