"""Integrate a peaked function of one variable from few values of its logarithm.

The variable lies in (0, 1). Each value is costly, so the quadrature is adaptive: nodes are added
around the peak, which is found by taking the logarithm as a parabola in the variable's logit.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

FIRST_STRIDE = 0.7
_MOST_ROUNDS = 4
_HEAVIEST_NODE = 0.6  # A node with a larger share of the integral does not resolve the peak.
_NARROW = 0.15  # A peak with a smaller standard deviation, in logits, needs only its top.
_SPREAD = 1.3  # New nodes lie so many standard deviations to each side of the peak.
_REACH = 1.5  # Past the outermost node the parabola is trusted for only so many logits.
_FARTHEST = 9  # No node is added so many logits from zero, about 1e-4 from an end.


def climb(
    log_function: Callable[[float], float], grid: list[float], first: float, negligible: float
) -> list[float]:
    """The stretch of the `grid` that matters to a function with one peak, from the node `first`.

    It has at least three nodes, and ends where the logarithm is falling and below `negligible`.
    """
    middle = min(max(bisect_left(grid, first), 1), len(grid) - 2)
    ends = []
    for step in (-1, 1):
        end = middle + step
        while 0 < end < len(grid) - 1:
            if log_function(grid[end]) < min(negligible, log_function(grid[end - step])):
                break
            end += step
        ends.append(end)
    return grid[ends[0] : ends[1] + 1]


def adaptive_nodes(
    log_function: Callable[[float], float],
    start: Sequence[float],
    negligible: float = -math.inf,
    slack: float = 1.0,
) -> dict[float, float]:
    """Nodes in (0, 1), each with the log of its weight in ∫ exp(`log_function`) over that interval.

    Nodes are added to `start` around a peak that is too narrow for them, unless the logarithm
    stays below `negligible` even there. The top of a very narrow peak is found to within `slack`.
    """
    values = {node: log_function(node) for node in start}
    for rounds_done in range(_MOST_ROUNDS + 1):
        nodes = sorted(values)
        logs = [values[node] for node in nodes]
        log_widths = _log_widths(nodes, logs)
        masses = [log + width for log, width in zip(logs, log_widths, strict=True)]
        # Even where no node is heavy, two may lie on either side of a much higher peak.
        resolved = max(masses) < math.log(_HEAVIEST_NODE) + log_total(masses)
        least_height = max(negligible, max(logs) + 0.5) if resolved else negligible
        if rounds_done == _MOST_ROUNDS:
            break
        added = _around_peak(nodes, logs, least_height, slack)
        if not added:
            break
        values |= {node: log_function(node) for node in added}
    return dict(zip(nodes, log_widths, strict=True))


def log_total(logs: Sequence[float]) -> float:
    """The logarithm of the sum of a few numbers, from theirs."""
    top = max(logs)
    return top + math.log(sum(math.exp(log - top) for log in logs))


def step_outwards(
    tried: Collection[float], best: float, lower: float, upper: float
) -> float | None:
    """A place beyond the `best` so far, at least as far from it as the `tried` ones spread.

    It is None once the best has others, or a limit, on both sides.
    """
    stride = max(max(tried) - min(tried), FIRST_STRIDE)
    if best == max(tried) < upper:
        return min(best + stride, upper)
    if best == min(tried) > lower:
        return max(best - stride, lower)
    return None


def cubic_peak(
    places: Sequence[float], values: Sequence[float], lower: float, upper: float
) -> tuple[float, float]:
    """The place and height of the top, within limits, of the cubic through the highest value.

    It passes through the nearest three others, or has a lower degree if there are fewer.
    """
    height, best = max(zip(values, places, strict=True))
    near = sorted(zip(places, values, strict=True), key=lambda pair: abs(pair[0] - best))[1:4]
    # From the best place the cubic rises by x(a + bx + cx²), by Newton's divided differences.
    gaps = [place - best for place, _ in near]
    table = [(value - height) / (place - best) for place, value in near]
    for order in (1, 2):
        for k in range(len(table) - 1, order - 1, -1):
            table[k] = (table[k] - table[k - 1]) / (gaps[k] - gaps[k - order])
    first, second, c = [*table, 0.0, 0.0, 0.0][:3]
    u, v = [*gaps, 0.0, 0.0][:2]
    a = first - u * (second - c * v)
    b = second - c * (u + v)
    moves = [0.0]
    divisor = math.sqrt(max(b * b - 3 * a * c, 0)) - b
    if divisor > 0:
        moves.append(min(max(a / divisor, lower - best), upper - best))
    else:  # It has no top, and so rises to one side.
        moves.append((upper if a > 0 else lower) - best)
    rise, move = max((x * (a + x * (b + x * c)), x) for x in moves)
    return best + move, height + rise


def _log_widths(nodes: list[float], logs: list[float]) -> list[float]:
    """The weights that are exact when the logarithm is linear between nodes.

    The trapezoid rule would give a node beside a narrow peak half of the empty gap next to it.
    Beyond the outermost nodes the function goes on falling, or else stays level.
    """
    gaps = [right - left for left, right in pairwise(nodes)]
    rises = [right - left for left, right in pairwise(logs)]

    def between(gap: float, rise: float) -> float:
        """The integral over a gap is the sum of the ends' values times this."""
        half = max(abs(rise) / 2, 1e-8)
        return gap / 2 * math.tanh(half) / half

    def beyond(length: float, rate: float) -> float:
        rate = max(rate, 1e-8)
        return -math.expm1(-rate * length) / rate

    first = beyond(nodes[0], rises[0] / gaps[0])
    last = beyond(1 - nodes[-1], -rises[-1] / gaps[-1])
    parts = [first, *map(between, gaps, rises), last]
    return [math.log(left + right) for left, right in pairwise(parts)]


def _around_peak(
    nodes: list[float], logs: list[float], negligible: float, slack: float
) -> list[float]:
    """New nodes, from the parabola on the logit scale through the highest and its neighbours."""
    places = [math.log(node / (1 - node)) for node in nodes]
    best = logs.index(max(logs))
    middle = min(max(best, 1), len(nodes) - 2)
    x = places[middle - 1 : middle + 2]
    y = logs[middle - 1 : middle + 2]
    slopes = (y[1] - y[0]) / (x[1] - x[0]), (y[2] - y[1]) / (x[2] - x[1])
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
        height = logs[best] + _REACH * max(map(abs, slopes))
        deviation = 0.5
    if deviation < _NARROW and slack > 1 and len(nodes) > 3:  # Parabolas would creep towards it.
        peak, height = cubic_peak(places, logs, *bounds)
    if height < negligible:
        return []
    if deviation < _NARROW:
        wanted = [peak] if height > logs[best] + slack else []
    else:
        around = (peak + side * _SPREAD * deviation for side in (-1, 0, 1))
        wanted = [new for new in around if all(abs(new - old) > deviation / 2 for old in places)]
    return [1 / (1 + math.exp(-new)) for new in wanted if abs(new) < _FARTHEST]
