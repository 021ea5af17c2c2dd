"""The neighbourhoods within which the rows' parts of a pairwise score are correlated.

Each part is a function of a few nearby elements of the copula's normal variable Z. By Mehler's
expansion, the covariance of two such functions falls with distance at least as fast as that of Z.
So a neighbourhood that holds nearly all of a row's correlation Σⱼ |Ωᵢⱼ| serves the score too.

The rows are gathered into small *cells*. A cell's neighbourhood is the cells within some number of
steps, where a step joins two cells that share a pair.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatreg.dependence.base import Copula
from spatreg.linalg.arrays import Array, Indices

_ROWS_A_CELL = 10
_MOST_CELLS = 2000  # Besides one for each separate part of the map.
_N_PROBES = 24
# The share of a row's correlation that may lie outside its neighbourhood:
_MEAN_LOSS = 0.01  # on average;
_WORST_LOSS = 0.05  # and for any row that is probed.
_WIDEST = 0.25  # As a share of the cells. Wider neighbourhoods would save too few data sets.


@dataclass(frozen=True)
class Neighbourhoods:
    """Which rows are near enough to each other for their parts of a score to be correlated."""

    members: sparse.csr_array
    """Ones, (cells × rows)."""
    near: sparse.csr_array
    """Ones between each cell and those of its neighbourhood, itself included. It is symmetric."""

    def products(self, parts: Array) -> Array:
        """Σ sᵢsⱼᵀ over the rows i and j that are near, from the `parts` s, (rows × parameters)."""
        totals = self.members @ parts
        return totals.T @ (self.near @ totals)


def neighbourhoods(
    copula: Copula, values: dict[str, float], pairs: Indices
) -> Neighbourhoods | None:
    """The smallest that serve at these `values`; None if the dependence reaches too far."""
    cells = _cells(copula.ranks[pairs], len(copula.ranks))[copula.ranks]
    n_cells = cells.max() + 1
    one_step = _links(cells[pairs], n_cells) + sparse.eye_array(n_cells, dtype=bool, format="csr")
    probes, correlations = _probed(copula, values)
    distances = csgraph.dijkstra(one_step, indices=cells[probes], unweighted=True)
    shares = np.array([np.bincount(cells, row / row.sum()) for row in np.abs(correlations)])
    # The two rows of a pair may lie in adjacent cells, so one step is the least.
    for steps in range(1, n_cells):
        is_near = distances <= steps
        if is_near.mean() > _WIDEST:
            return None
        losses = np.where(is_near, 0, shares).sum(axis=1)
        if losses.mean() <= _MEAN_LOSS and losses.max() <= _WORST_LOSS:
            break
        if not (distances == steps + 1).any():  # The rest is in other parts of the map.
            return None
    else:
        return None
    near = one_step
    for _ in range(steps - 1):
        near = near @ one_step
    rows = np.arange(len(cells))
    return Neighbourhoods(sparse.csr_array((np.ones(len(rows)), (cells, rows))), near.astype(float))


def _links(pairs: Indices, size: int) -> sparse.csr_array:
    """True in both directions between the two ends of each pair."""
    links = sparse.csr_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape=(size, size))
    return links + links.T


def _cells(pairs: Indices, n_rows: int) -> Indices:
    """The number of each row's cell: that of the nearest of some fixed, scattered centres."""
    links = _links(pairs, n_rows)
    count = min(n_rows // _ROWS_A_CELL, _MOST_CELLS)
    scattered = np.random.default_rng(0).permutation(n_rows)[:count]
    components = csgraph.connected_components(links, directed=False)[1]
    centres = np.union1d(scattered, np.unique(components, return_index=True)[1])
    _, _, nearest = csgraph.dijkstra(
        links, indices=centres, unweighted=True, min_only=True, return_predecessors=True
    )
    return np.searchsorted(centres, nearest)


def _probed(copula: Copula, values: dict[str, float]) -> tuple[Indices, Array]:
    """Some rows, and their rows of Ω.

    They are chosen in proportion to Σⱼ Ωᵢⱼ, which is what each adds to the variance of a total.
    The row that adds most is among them.
    """
    size = len(copula.ranks)
    noise = 1e3 * size
    noisy = copula.with_noise(values)(np.full(size, noise))

    def times(vector: Array) -> Array:
        """Ωv. For a c far above Ω's eigenvalues, (Ω + cI)⁻¹ is nearly (I − Ω / c) / c."""
        return noise * (vector - noise * noisy.solve(vector))

    order = np.argsort(copula.ranks)
    totals = np.maximum(times(np.ones(size)), 1)[order]
    levels = (np.arange(_N_PROBES - 1) + 0.5) / (_N_PROBES - 1) * totals.sum()
    probes = order[np.append(np.searchsorted(totals.cumsum(), levels), totals.argmax())]
    return probes, np.array([times((np.arange(size) == probe) * 1.0) for probe in probes])
