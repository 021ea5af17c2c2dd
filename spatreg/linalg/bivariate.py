"""Probabilities of rectangles under the standard bivariate normal, on the log scale.

Sheppard's integral over the correlation is quick, and good to about 1e-15 absolutely. That says
nothing of a small probability, so those, and correlations near one, are integrated over the first
coordinate with every factor kept as a logarithm. No rectangle with an area underflows.
"""

import math

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array, Indices, compiled

_LOG_ROOT_TAU = math.log(math.tau) / 2
_SMALL = 1e-6
# Gauss–Legendre rules on (0, 1), one after another: of 6, 12 and 20 nodes.
_NODES, _WEIGHTS = np.hstack([special.roots_sh_legendre(size) for size in (6, 12, 20)])


def log_rectangles(lower: Array, upper: Array, pairs: Indices, correlations: Array) -> Array:
    """log P(lower < Z ≤ upper in both rows of a pair): one row a pair, one column a replicate.

    `lower` and `upper` are blocks, and may be infinite.
    """
    result = np.empty((len(pairs), lower.shape[1]))
    _fill(np.ascontiguousarray(lower), np.ascontiguousarray(upper), pairs, correlations, result)
    return result


def rectangle_slopes(
    lower: Array, upper: Array, pairs: Indices, correlations: Array, logs: Array
) -> Array:
    """The derivatives of the sum of `logs`, from `log_rectangles`, about `lower` and `upper`."""
    result = np.zeros((2, *lower.shape))
    _add_slopes(np.array([lower, upper]), pairs, correlations, logs, result)
    return result


@compiled
def _log_tail(x: float) -> float:
    """log P(Z > x)."""
    if x < 30:
        return math.log(math.erfc(x / math.sqrt(2)) / 2)
    v = 1 / (x * x)
    series = 1 - v * (1 - 3 * v * (1 - 5 * v * (1 - 7 * v * (1 - 9 * v))))
    return -x * x / 2 - _LOG_ROOT_TAU + math.log(series / x)


@compiled
def _between(a: float, b: float) -> float:
    """P(a < Z ≤ b), from the nearer tail."""
    if a < -b:
        a, b = -b, -a
    return (math.erfc(a / math.sqrt(2)) - math.erfc(b / math.sqrt(2))) / 2


@compiled
def _log_between(a: float, b: float) -> float:
    if a < -b:
        a, b = -b, -a
    if a < 30:
        return math.log(_between(a, b))
    near = _log_tail(a)
    return near if b == math.inf else near + math.log(-math.expm1(_log_tail(b) - near))


@compiled
def _log_slice(x: float, a: float, b: float, rho: float) -> float:
    """The log of the density of the first coordinate at x, with the second in (a, b]."""
    spread = math.sqrt((1 - rho) * (1 + rho))
    return -x * x / 2 - _LOG_ROOT_TAU + _log_between((a - rho * x) / spread, (b - rho * x) / spread)


@compiled
def _by_slices(low: float, high: float, a: float, b: float, rho: float) -> float:
    """The slices are log-concave, so panels double outwards from the densest point of all.

    More panels resolve the cliffs at which the second coordinate's mean passes its limits.
    """
    centre = min(max(rho * min(max(0.0, a), b), low), high)
    peak, spread = _log_slice(centre, a, b, rho), math.sqrt((1 - rho) * (1 + rho))
    if not (low < high and peak > -math.inf):
        return -math.inf
    edges, count = np.full(171, centre), 1
    steepness = (abs(centre) + abs(min(max(rho * centre, a), b) - rho * centre)) / spread
    for side in (-1.0, 1.0):
        for doublings in range(80):
            edge = min(max(centre + side * 2.0**doublings * spread / (1 + steepness), low), high)
            edges[count], count = edge, count + 1
            if not (low < edge < high and _log_slice(edge, a, b, rho) > peak - 36):
                break
    first, last = edges[:count].min(), edges[:count].max()
    for limit in (a, b):
        for reach in (-6.0, -3.0, 0.0, 3.0, 6.0):
            edge = (limit + reach * spread) / rho
            if spread < 0.5 and first < edge < last:
                edges[count], count = edge, count + 1
    edges, total = np.sort(edges[:count]), 0.0
    for k in range(count - 1):
        width = edges[k + 1] - edges[k]
        for node in range(6, 18 if width > 0 else 6):
            height = _log_slice(edges[k] + width * _NODES[node], a, b, rho) - peak
            total += width * _WEIGHTS[node] * math.exp(height)
    return peak + math.log(total)


@compiled
def _fill(lower: Array, upper: Array, pairs: Indices, correlations: Array, result: Array) -> None:
    alone, sines = np.empty(lower.shape), np.empty(len(_NODES))
    for i in range(lower.shape[0]):
        for b in range(lower.shape[1]):
            alone[i, b] = _between(lower[i, b], upper[i, b])
    for pair in range(len(pairs)):
        i, j, rho = pairs[pair, 0], pairs[pair, 1], correlations[pair]
        first, last = (0, 6) if abs(rho) < 0.3 else (6, 18) if abs(rho) < 0.75 else (18, 38)
        angle = math.asin(rho)
        for node in range(first, last):
            sines[node] = math.sin(angle * _NODES[node])
        for b in range(lower.shape[1]):
            total = 0.0
            for corner in range(4 if abs(rho) < 0.925 else 0):
                h = upper[i, b] if corner < 2 else lower[i, b]
                k = lower[j, b] if corner % 2 else upper[j, b]
                if abs(h) + abs(k) < math.inf:
                    sign, half = 1 if corner % 3 == 0 else -1, (h * h + k * k) / 2
                    for node in range(first, last):
                        sine = sines[node]
                        total += (
                            sign
                            * _WEIGHTS[node]
                            * math.exp((h * k * sine - half) / (1 - sine * sine))
                        )
            chance = alone[i, b] * alone[j, b] + total * angle / math.tau
            if abs(rho) < 0.925 and chance > _SMALL:
                result[pair, b] = math.log(chance)
            else:
                result[pair, b] = _by_slices(
                    lower[i, b], upper[i, b], lower[j, b], upper[j, b], rho
                )


@compiled
def _add_slopes(
    limits: Array, pairs: Indices, correlations: Array, logs: Array, result: Array
) -> None:
    for pair in range(len(pairs)):
        for end in range(2):
            i, j = pairs[pair, end], pairs[pair, 1 - end]
            for side in range(2):
                for b in range(limits.shape[2]):
                    x = limits[side, i, b]
                    if abs(x) < math.inf:
                        edge = _log_slice(x, limits[0, j, b], limits[1, j, b], correlations[pair])
                        result[side, i, b] += (2 * side - 1) * math.exp(edge - logs[pair, b])
