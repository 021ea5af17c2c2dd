"""Regress a point's value on those of a few nearby points, for very many points at once."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled_in_place

Between = Callable[[Array], Array]
"""The correlation between distinct observations, as a function of their `separations`."""

TIME_AXIS = 3
"""Points have two or three coordinates in space. Those of a panel have three, and then a time."""

_LANES = 32  # Systems are solved this many at a time, side by side, so that the loops vectorise.
_CHUNK_NUMBERS = 250_000
_FEW_NUMBERS = 10_000  # So few take under a millisecond anyhow, and compiling takes seconds.
_ONE, _TWO, _THREE = np.arange(1, 4, dtype=np.uint64)  # Unsigned indices need no test of sign.
_FAR = 1e60  # The distance to a neighbour that does not exist.


def separations(measure: Callable[..., Array], *points: Array) -> Array:
    """The distances that `measure` finds from some arrays of points.

    If those have a time, a last axis holds the distance in space and then that in time.
    """
    if points[0].shape[1] <= TIME_AXIS:
        return measure(*points)
    parts = slice(TIME_AXIS), slice(TIME_AXIS, None)
    return np.stack([measure(*(each[:, part].copy() for each in points)) for part in parts], -1)


def local_regressions(
    between: Between, points: Array, targets: Array, neighbours: Indices, noise: Array
) -> tuple[Array, Array]:
    """Each target's weights on its `neighbours` among `points`, and its remaining variance.

    A neighbour of −1 is absent. Values at `points` are seen with errors of the variance `noise`.
    The variance is NaN where a system is numerically singular.
    """
    size, count = neighbours.shape
    n_pairs = (count + 1) * (count + 2) // 2
    if 0 < size * n_pairs <= _FEW_NUMBERS and count:
        with suppress(np.linalg.LinAlgError):
            return _by_lapack(between, points, targets, neighbours, noise)
    weights, variances = np.empty((size, count)), np.empty(size)
    step = _LANES * max(_CHUNK_NUMBERS // (n_pairs * _LANES), 1)
    for first in range(0, size, step):
        part = slice(first, first + step)
        distances = separations(partial(_packed, neighbours[part]), points, targets[part])
        results = weights[part], variances[part]
        _regress(
            between(distances), neighbours[part], noise, *results, np.empty((count + 2, _LANES))
        )
    return weights, variances


def _by_lapack(
    between: Between, points: Array, targets: Array, neighbours: Indices, noise: Array
) -> tuple[Array, Array]:
    """`local_regressions` without compiled code. Raises LinAlgError if any system is singular."""
    size, count = neighbours.shape
    first, second = np.tril_indices(count + 1, -1)
    present = np.vstack([neighbours.T >= 0, np.ones(size, dtype=bool)])

    def distances(points: Array, targets: Array) -> Array:
        places = np.concatenate([points.T[:, neighbours.T], targets.T[:, None]], axis=1)
        gaps = places[:, first] - places[:, second]
        lengths = np.sqrt(np.einsum("ijk,ijk->jk", gaps, gaps))
        return np.where(present[first] & present[second], lengths, _FAR)

    matrices = np.zeros((count + 1, count + 1, size))
    matrices[first, second] = between(separations(distances, points, targets))
    matrices[range(count), range(count)] = 1 + noise[neighbours.T]
    matrices[count, count] = 1
    roots = np.linalg.cholesky(matrices.transpose(2, 0, 1))
    pivots = roots.diagonal(0, 1, 2)
    if not pivots.min() > 1e-6:
        raise np.linalg.LinAlgError
    weights = roots[:, count, :count].copy()
    for j in reversed(range(count)):
        weights[:, j] /= pivots[:, j]
        weights[:, :j] -= roots[:, j, :j] * weights[:, j, None]
    return weights, pivots[:, count] ** 2


def as_matrix(weights: Array, neighbours: Indices, n_points: int) -> sparse.csr_array:
    """Each target's `weights` on its `neighbours` as a row, (targets × points)."""
    present = neighbours >= 0
    starts = np.r_[0, present.sum(axis=1).cumsum()]
    return sparse.csr_array(
        (weights[present], neighbours[present], starts), (len(weights), n_points)
    )


def _packed(neighbours: Indices, points: Array, targets: Array) -> Array:
    """`_distances`, (groups of lanes × pairs × lanes)."""
    count = neighbours.shape[1]
    result = np.empty((-(-len(targets) // _LANES), (count + 1) * (count + 2) // 2, _LANES))
    _distances(points, targets, neighbours, result, np.zeros((count + 1, 4, _LANES)))
    return result


@compiled_in_place
def _distances(
    points: Array, targets: Array, neighbours: Indices, result: Array, places: Array
) -> None:
    """Lower triangles, packed by rows, among each target's neighbours and then the target.

    `places`, zero at first, takes each point's three coordinates and what its absence adds.
    """
    count = neighbours.shape[1]
    for group in range(len(result)):
        for lane in range(_LANES):
            row = group * _LANES + lane
            row = row if row < len(targets) else len(targets) - 1
            for axis in range(points.shape[1]):
                places[count, axis, lane] = targets[row, axis]
            for i in range(count):
                places[i, 3, lane] = _FAR * (neighbours[row, i] < 0)
                for axis in range(points.shape[1]):
                    places[i, axis, lane] = points[neighbours[row, i], axis]
        for i in range(count + 1):
            for j in range(i + 1):
                # The diagonal is never read; any ordinary distance serves there.
                a, b = places[i], places[j if j < i else (i + 1) % (count + 1)]
                line = result[group, i * (i + 1) // 2 + j]
                for w in range(_LANES):
                    x, y, z = a[0, w] - b[0, w], a[1, w] - b[1, w], a[2, w] - b[2, w]
                    line[w] = np.sqrt(x * x + y * y + z * z) + a[3, w] + places[j, 3, w]


@compiled_in_place
def _regress(
    matrices: Array,
    neighbours: Indices,
    noise: Array,
    weights: Array,
    variances: Array,
    work: Array,
) -> None:
    """The last row of a Cholesky factor holds the variance, and the weights after a solve."""
    count = neighbours.shape[1]
    total, inverses = work[count + 1], work
    last = count * (count + 1) // 2
    for group in range(len(matrices)):
        packed, first = matrices[group], group * _LANES
        n_lanes = _LANES if first + _LANES < len(variances) else len(variances) - first
        for i in range(count + 1):
            row = i * (i + 1) // 2
            for w in range(_LANES):
                packed[row + i, w] = 1
            for w in range(n_lanes if i < count else 0):
                packed[row + i, w] += noise[neighbours[first + w, i]]
            for j in range(i + 1):
                other = j * (j + 1) // 2
                for w in range(_LANES):
                    total[w] = packed[row + j, w]
                for k in range(0, j - 3, 4):
                    a, b = np.uint64(row + k), np.uint64(other + k)
                    for w in range(_LANES):
                        total[w] -= (
                            packed[a, w] * packed[b, w]
                            + packed[a + _ONE, w] * packed[b + _ONE, w]
                            + packed[a + _TWO, w] * packed[b + _TWO, w]
                            + packed[a + _THREE, w] * packed[b + _THREE, w]
                        )
                for k in range(j - j % 4, j):
                    a, b = np.uint64(row + k), np.uint64(other + k)
                    for w in range(_LANES):
                        total[w] -= packed[a, w] * packed[b, w]
                if j < i:
                    for w in range(_LANES):
                        packed[row + j, w] = total[w] * inverses[j, w]
                else:
                    for w in range(_LANES):
                        inverses[i, w] = 1 / np.sqrt(total[w] if total[w] > 1e-12 else np.nan)
        for w in range(n_lanes):
            variances[first + w] = total[w]
        for j in range(count - 1, -1, -1):
            for w in range(_LANES):
                total[w] = packed[last + j, w] * inverses[j, w]
            for k in range(j):
                a, b = np.uint64(last + k), np.uint64(j * (j + 1) // 2 + k)
                for w in range(_LANES):
                    packed[a, w] -= packed[b, w] * total[w]
            for w in range(n_lanes):
                weights[first + w, j] = total[w]
