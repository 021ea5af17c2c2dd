"""A penalised low-rank smoother on a graph: the areal form of a thin-plate regression spline."""

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.sparse import csgraph

from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.eigen import largest_eigenpairs, orthonormal


def smooth_parts(
    adjacency: sparse.csr_array, rank: int, sites: Indices, columns: Array, weights: Array
) -> Array:
    """Each column's smooth part at every area, with mean zero over the rows.

    The areas' weighted means are regressed on the graph Laplacian's `rank` smoothest eigenvectors,
    and on a level for each component. The islands together count as one. The penalty is the fit's
    squared Laplacian, as in a spline. Its size minimises the generalized cross-validation score of
    all the columns together, in a form that no recoding of them changes.
    """
    size, linked = adjacency.shape[0], np.flatnonzero(np.diff(adjacency.indptr))
    among = adjacency[linked][:, linked]
    count, component = csgraph.connected_components(among, directed=False)
    levels = orthonormal(np.eye(count)[component])
    laplacian = sparse.diags_array(among.sum(axis=1)) - among
    pairs = largest_eigenpairs(-laplacian, levels, min(rank, len(linked) - count))
    basis, groups = np.zeros((size, len(pairs.values))), np.full(size, count)
    basis[linked], groups[linked] = pairs.vectors / pairs.values, component

    totals = sparse.csr_array((weights, (sites, np.arange(len(sites)))), (size, len(sites)))
    sizes = totals.sum(axis=1)
    root = np.sqrt(sizes)[:, None]
    members = sparse.csr_array((sizes, (groups, np.arange(size))), (count + 1, size))
    columns = columns - weights @ columns / weights.sum()
    means = totals @ columns / np.maximum(sizes, 1e-300)[:, None]

    def level(values: Array) -> Array:
        return (members @ values / np.maximum(members.sum(axis=1), 1e-300)[:, None])[groups]

    basis -= level(basis)
    left, values, right = linalg.svd(root * basis, full_matrices=False)
    targets = root * (means - level(means))
    white = targets @ _whitening(np.sqrt(weights)[:, None] * columns)
    along = ((left.T @ white) ** 2).sum(axis=1)
    outside = max((white**2).sum() - along.sum(), 0)
    freedom = np.count_nonzero(sizes) - np.count_nonzero(members.sum(axis=1))

    def shares(log_penalty: float) -> Array:
        return values**2 / (values**2 + np.exp(log_penalty))

    def score(log_penalty: float) -> float:
        kept = shares(log_penalty)
        return (outside + (1 - kept) ** 2 @ along) / max(freedom - kept.sum(), 1e-6) ** 2

    near = min(2 * np.log(values[0]) + np.arange(-40.0, 11), key=score)
    best = optimize.minimize_scalar(score, bounds=(near - 1, near + 1), method="bounded").x
    gains = values / (values**2 + np.exp(best))
    result = level(means) + basis @ (right.T @ (gains[:, None] * (left.T @ targets)))
    return result - result[sites].mean(axis=0)


def _whitening(columns: Array) -> Array:
    """Turns the columns into an orthonormal basis of their span."""
    lengths = np.linalg.norm(columns, axis=0)
    _, sizes, axes = linalg.svd(columns / lengths, full_matrices=False)
    return axes[sizes > 1e-9].T / sizes[sizes > 1e-9] / lengths[:, None]
