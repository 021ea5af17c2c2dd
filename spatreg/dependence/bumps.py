"""A few smooth functions that carry variation across a whole map, as (places × bumps).

With standard normal coefficients their sum has unit variance.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatreg.linalg.arrays import Array, Indices, compiled_in_place

_BUMPS = 20


def bumps_at_points(places: Array) -> Array:
    """By straight distances between these distinct points."""
    axes = np.ascontiguousarray(places.T)

    def distances_from(point: Array) -> Array:
        gaps = axes - point[:, None]
        return np.sqrt(np.einsum("ij,ij->j", gaps, gaps))

    from_middle = distances_from(places.mean(axis=0))
    return _bumps(_from_centres(lambda k: distances_from(places[k]), from_middle))


def bumps_on_graph(adjacency: sparse.csr_array) -> Array:
    """By steps. Islands and small components get no bump, or they would take them all."""
    size = adjacency.shape[0]
    steps = steps_from(adjacency, 0)
    large = np.arange(size)
    if steps.max() == np.inf:
        component = csgraph.connected_components(adjacency, directed=False)[1]
        sizes = np.bincount(component)[component]
        large = np.flatnonzero(sizes >= min(size / _BUMPS, sizes.max()))
        adjacency = adjacency[large][:, large]
        steps = steps_from(adjacency, 0)
    among_large = _bumps(_from_centres(partial(steps_from, adjacency), steps))
    if len(large) == size:
        return among_large
    bumps = np.zeros((size, among_large.shape[1]))
    bumps[large] = among_large
    return bumps


def steps_from(links: sparse.csr_array, area: int) -> Array:
    """The length of the shortest path from an area to each other; infinite if there is none."""
    steps = np.full(links.shape[0], np.inf, dtype=np.float32)
    queue = np.empty(len(steps) + 1, dtype=np.uint32)
    _breadth_first(links.indptr, links.indices, area, steps, queue)
    return steps


@compiled_in_place
def _breadth_first(
    starts: Indices, links: Indices, area: int, steps: Array, queue: Indices
) -> None:
    steps[area] = 0
    queue[0] = area
    done = 0
    count = 1
    while done < count:
        here = queue[done]
        further = steps[here] + np.float32(1)
        for link in range(starts[here], starts[here + 1]):
            there = np.uint32(links[np.uint64(link)])
            # Without a branch, which would often be mispredicted.
            queue[count] = there
            count += steps[there] == np.inf
            steps[there] = min(steps[there], further)
        done += 1


def _from_centres(distances_from: Callable[[int], Array], start: Array) -> Array:
    """The places' distances from centres, each of which is the farthest from those before it.

    The first has the greatest of the distances `start`. The result is (centres × places).
    """
    rows: list[Array] = []
    nearest = start
    while len(rows) < _BUMPS and ((farthest := nearest.max()) > 0 or not rows):
        # Ties are broken by position, and not by rounding.
        rows.append(distances_from(int((nearest >= (1 - 1e-9) * farthest).argmax())))
        nearest = rows[-1] if len(rows) == 1 else np.minimum(nearest, rows[-1])
    return np.array(rows, dtype=float)


def _bumps(distances: Array) -> Array:
    """Gaussian bumps at the centres, wide enough to overlap. They overwrite the `distances`."""
    diameter = distances.max()
    if diameter == np.inf:
        diameter = distances.max(where=np.isfinite(distances), initial=0)
    width = max(distances.min(axis=0).max(), 0.1 * diameter) or 1.0
    heights = np.square(distances, out=distances)
    heights *= -0.5 / width**2
    np.exp(heights, out=heights)
    heights /= np.sqrt(np.einsum("ij,ij->j", heights, heights))
    return np.ascontiguousarray(heights.T)
