"""The two tails of the beta-binomial distribution, which have no closed form.

Each probability follows from its neighbour's by a ratio. They are summed outwards from the mean
until they no longer matter, so the cost grows with the spread and not with the number of trials.
"""

import numpy as np

from spatreg.linalg.arrays import Array, compiled


def tails(y: Array, trials: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """P(Y ≤ y) and P(Y > y) under the shapes `a` and `b`, each accurate where it is small."""
    cells = np.array(np.broadcast_arrays(np.clip(np.floor(y), -1, trials), trials, a, b))
    known = np.isfinite(cells).all(axis=0)
    result = np.full((2, *known.shape), np.nan)
    if known.any():
        result[:, known] = _tails(np.ascontiguousarray(cells[:, known]))
    return result[0], result[1]


@compiled
def _tails(cells: Array) -> Array:
    """Of columns (y, trials, a, b). Adjacent ones with the same distribution share one sum."""
    y, trials, a, b = cells[0], cells[1], cells[2], cells[3]
    result = np.empty((2, len(y)))
    workspace = np.empty((2, int(y.max() - y.min()) + 2))
    first = 0
    while first < len(y):
        end = first + 1
        while end < len(y) and (trials[end], a[end], b[end]) == (trials[first], a[first], b[first]):
            end += 1
        size = int(trials[first])
        low = int(y[first:end].min())
        high = int(y[first:end].max())

        # In proportion to P(Y ≤ low), P(Y = low + 1), …, P(Y = high) and P(Y > high).
        masses = workspace[0, : high - low + 2]
        masses[:] = 0
        centre = round(size * a[first] / (a[first] + b[first]))
        masses[min(max(centre - low, 0), len(masses) - 1)] = 1
        _add_masses_above(centre, size, a[first], b[first], low, masses)
        # The counts below are those above, once successes and failures change places.
        _add_masses_above(size - centre, size, b[first], a[first], size - high - 1, masses[::-1])

        above = workspace[1, : len(masses)]
        above[-1] = 0
        for k in range(len(masses) - 1, 0, -1):
            above[k - 1] = above[k] + masses[k]
        for k in range(1, len(masses)):
            masses[k] += masses[k - 1]
        for i in range(first, end):
            k = int(y[i]) - low
            result[0, i] = masses[k] / (masses[k] + above[k])
            result[1, i] = above[k] / (masses[k] + above[k])
        first = end
    return result


@compiled
def _add_masses_above(centre: int, size: int, a: float, b: float, low: int, masses: Array) -> None:
    """Add P(k) / P(centre) at k − low, or at the nearer end, for each count k above `centre`."""
    last = len(masses) - 1
    mass = 1.0
    for k in range(centre + 1, size + 1):
        # The counts are subtracted as integers, so that a tiny shape keeps its digits.
        mass *= (size - k + 1) * (a + (k - 1)) / (k * (b + (size - k)))
        masses[min(max(k - low, 0), last)] += mass
        # With b below one the probabilities rise again towards the last count.
        if b >= 1 and mass < 1e-17 * masses[last] + 1e-300:
            break
