"""Probabilities of rectangles under the standard bivariate normal, on the log scale.

Z is a standard normal number, φ its density, and ρ the correlation of a pair. By Mehler's formula,
the pair's density is Σ ρᵏ gₖ(x) gₖ(y), where gₖ = φ Heₖ / √k! and Heₖ is Hermite's polynomial. The
integral of gₖ₊₁ is −gₖ / √(k + 1), which gives the *tetrachoric series*

    P(both are in their intervals) = P(the first is) P(the second is) + Σ ρᵏ⁺¹ dₖ eₖ / (k + 1),

where dₖ and eₖ are gₖ at the lower end of each interval, less gₖ at its upper end.

That is quick, and good to about 1e-15 absolutely. This says nothing of a small probability, so
those, and correlations near one, are integrated over the first coordinate, in *slices*, with every
factor kept as a logarithm. No rectangle with an area underflows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.normal import density

_LOG_ROOT_TAU = math.log(math.tau) / 2
_SMALL = 1e-6
"""The series is trusted for probabilities above this."""
_STRONG = 0.98
"""And for correlations weaker than this."""
_FAR_TAIL = 30
"""Not far beyond this, P(Z > x) underflows."""
_MOST_DOUBLINGS = 80
_NODES, _WEIGHTS = special.roots_sh_legendre(12)  # Gauss and Legendre's rule on (0, 1).
_LAST_POWER = 1e-12
"""The series ends when ρᵏ is below this."""
_ROOTS = np.sqrt(np.arange(math.log(_LAST_POWER) / math.log(_STRONG) + 2))
_INVERSE_ROOTS = 1 / np.maximum(_ROOTS, 1)


class Rectangles(NamedTuple):
    """The log probabilities of pairs of intervals, with their derivatives."""

    logs: Array
    """log P(lower < Z ≤ upper in both rows of a pair), (pairs × replicates)."""
    about_correlations: Array
    """The derivative of each about its own correlation."""
    about_limits: Array
    """Those of their sum about the lower and the upper limits, (2 × rows × replicates)."""


def rectangles(lower: Array, upper: Array, pairs: Indices, correlations: Array) -> Rectangles:
    """`lower` and `upper` are (rows × replicates), and may be infinite.

    `pairs` holds the numbers of two rows for each of the `correlations`.
    """
    limits = np.array([lower, upper], dtype=float)
    logs, about_correlations = np.empty((2, len(pairs), lower.shape[1]))
    about_limits = np.zeros(limits.shape)
    _fill(limits, density(limits), pairs, correlations, logs, about_correlations, about_limits)
    return Rectangles(logs, about_correlations, about_limits)


@compiled
def _log_tail(x: float) -> float:
    """log P(Z > x); in the far tail, by the asymptotic series of Mills's ratio."""
    if x < _FAR_TAIL:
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
    if a < _FAR_TAIL:
        return math.log(_between(a, b))
    near = _log_tail(a)
    if b == math.inf:
        return near
    return near + math.log(-math.expm1(_log_tail(b) - near))


@compiled
def _log_slice(x: float, a: float, b: float, rho: float) -> float:
    """The log of the density of the first coordinate at x, with the second in (a, b]."""
    spread = math.sqrt((1 - rho) * (1 + rho))
    return -x * x / 2 - _LOG_ROOT_TAU + _log_between((a - rho * x) / spread, (b - rho * x) / spread)


@compiled
def _by_slices(low: float, high: float, a: float, b: float, rho: float) -> float:
    """log P(the first coordinate is in (low, high], and the second in (a, b]), by quadrature.

    The slices are log-concave, so panels double in width outwards from the densest point of all.
    More panels resolve the cliffs at which the second coordinate's mean passes its limits.
    """
    centre = min(max(rho * min(max(0.0, a), b), low), high)
    peak = _log_slice(centre, a, b, rho)
    spread = math.sqrt((1 - rho) * (1 + rho))  # Of the second coordinate, given the first.
    if not (low < high and peak > -math.inf):
        return -math.inf

    # There is room for the centre, the doublings to each side, and five edges at each cliff.
    edges = np.full(1 + 2 * _MOST_DOUBLINGS + 2 * 5, centre)
    count = 1
    steepness = (abs(centre) + abs(min(max(rho * centre, a), b) - rho * centre)) / spread
    for side in (-1.0, 1.0):
        for doublings in range(_MOST_DOUBLINGS):
            edge = min(max(centre + side * 2.0**doublings * spread / (1 + steepness), low), high)
            edges[count] = edge
            count += 1
            # A slice e⁻³⁶ times the peak is lost in rounding.
            if not (low < edge < high and _log_slice(edge, a, b, rho) > peak - 36):
                break
    first = edges[:count].min()
    last = edges[:count].max()
    for limit in (a, b):
        for reach in (-6.0, -3.0, 0.0, 3.0, 6.0):
            edge = (limit + reach * spread) / rho
            if spread < 0.5 and first < edge < last:
                edges[count] = edge
                count += 1

    edges = np.sort(edges[:count])
    total = 0.0
    for k in range(count - 1):
        width = edges[k + 1] - edges[k]
        if not width > 0:
            continue
        for node in range(len(_NODES)):
            height = _log_slice(edges[k] + width * _NODES[node], a, b, rho) - peak
            total += width * _WEIGHTS[node] * math.exp(height)
    return peak + math.log(total)


@compiled
def _fill(
    limits: Array,
    densities: Array,
    pairs: Indices,
    correlations: Array,
    logs: Array,
    about_correlations: Array,
    about_limits: Array,
) -> None:
    """Write the three parts of `Rectangles`. `limits` holds the lower, and then the upper."""
    _, n_rows, width = limits.shape
    marginal = np.empty((n_rows, width))
    for i in range(n_rows):
        for b in range(width):
            marginal[i, b] = _between(limits[0, i, b], limits[1, i, b])
    finite = np.where(densities > 0, limits, 0.0)  # At an infinite limit every gₖ is zero.
    for pair in range(len(pairs)):
        i = pairs[pair, 0]
        j = pairs[pair, 1]
        rho = correlations[pair]
        for b in range(width):
            # The four limits are numbered: the first row's lower and upper, and then the second's.
            # Each has its place x, its gₖ and gₖ₋₁ in g and h, and its slice in s. Moving a limit
            # changes the probability by that slice: up for an upper, and down for a lower.
            x0, x1, x2, x3 = finite[0, i, b], finite[1, i, b], finite[0, j, b], finite[1, j, b]
            g0, g1 = densities[0, i, b], densities[1, i, b]
            g2, g3 = densities[0, j, b], densities[1, j, b]
            h0 = h1 = h2 = h3 = 0.0
            s0, s1 = g0 * marginal[j, b], g1 * marginal[j, b]
            s2, s3 = g2 * marginal[i, b], g3 * marginal[i, b]
            chance = marginal[i, b] * marginal[j, b]
            slope = 0.0
            power = 1.0
            k = 0
            while abs(rho) < _STRONG and abs(power) > _LAST_POWER:
                root = _ROOTS[k]
                k += 1
                inverse = _INVERSE_ROOTS[k]
                first = g0 - g1
                second = g2 - g3
                slope += power * first * second
                power *= rho
                first *= power * inverse
                chance += first * second * inverse
                second *= power * inverse
                g0, h0 = (x0 * g0 - root * h0) * inverse, g0
                g1, h1 = (x1 * g1 - root * h1) * inverse, g1
                g2, h2 = (x2 * g2 - root * h2) * inverse, g2
                g3, h3 = (x3 * g3 - root * h3) * inverse, g3
                s0 += g0 * second
                s1 += g1 * second
                s2 += g2 * first
                s3 += g3 * first
            if abs(rho) < _STRONG and chance > _SMALL:
                logs[pair, b] = math.log(chance)
                about_correlations[pair, b] = slope / chance
                about_limits[0, i, b] -= s0 / chance
                about_limits[1, i, b] += s1 / chance
                about_limits[0, j, b] -= s2 / chance
                about_limits[1, j, b] += s3 / chance
                continue

            log = _by_slices(
                limits[0, i, b], limits[1, i, b], limits[0, j, b], limits[1, j, b], rho
            )
            logs[pair, b] = log
            for own, other in ((i, j), (j, i)):
                for side in range(2):
                    x = limits[side, own, b]
                    if abs(x) < math.inf:
                        edge = _log_slice(x, limits[0, other, b], limits[1, other, b], rho)
                        about_limits[side, own, b] += (2 * side - 1) * math.exp(edge - log)
            # By Plackett's identity, the derivative about ρ is the density at the corners whose
            # limits are both upper or both lower, less that at the other two.
            variance = (1 - rho) * (1 + rho)
            slope = 0.0
            for side in range(2):
                for other_side in range(2):
                    x = limits[side, i, b]
                    y = limits[other_side, j, b]
                    if abs(x) + abs(y) < math.inf:
                        height = math.exp(-(x * x + (y - rho * x) ** 2 / variance) / 2 - log)
                        slope += height if side == other_side else -height
            about_correlations[pair, b] = slope / (math.tau * math.sqrt(variance))
