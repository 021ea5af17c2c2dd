"""A penalised low-rank smoother on a graph: the areal form of a thin-plate regression spline."""

import numpy as np
from scipy import linalg, optimize, sparse

from spatreg.dependence.restricted import constant
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.eigen import largest_eigenpairs


def smooth_parts(
    adjacency: sparse.csr_array, rank: int, sites: Indices, columns: Array, weights: Array
) -> Array:
    """Each column's smooth part at every area, with mean zero over the rows.

    The columns, whose rows lie at `sites`, are regressed with `weights` on the graph Laplacian's
    `rank` smoothest eigenvectors. The penalty is the fit's squared Laplacian, as in a spline, and
    its size minimises the generalized cross-validation score.
    """
    laplacian = sparse.diags_array(adjacency.sum(axis=1)) - adjacency
    pairs = largest_eigenpairs(-laplacian, constant(adjacency.shape[0]), rank)
    penalty = pairs.values**2 / max((pairs.values**2).max(), 1e-300) + 1e-10
    shares = weights / weights.sum()
    basis = pairs.vectors / np.sqrt(penalty)
    design, targets = (np.sqrt(shares)[:, None] * (a - shares @ a) for a in (basis[sites], columns))
    left, sizes, right = linalg.svd(design, full_matrices=False)
    smooths = []
    for target in targets.T:
        along = left.T @ target
        outside = ((target - left @ along) ** 2).sum()

        def score(log_penalty: float, along: Array = along, outside: float = outside) -> float:
            kept = sizes**2 / (sizes**2 + np.exp(log_penalty))
            return (outside + (((1 - kept) * along) ** 2).sum()) / (
                len(sites) - 1 - kept.sum()
            ) ** 2

        trials = 2 * np.log(sizes[0]) + np.arange(-40.0, 11)
        near = min(trials, key=score)
        best = optimize.minimize_scalar(score, bounds=(near - 1, near + 1), method="bounded").x
        smooths.append(basis @ (right.T @ (sizes / (sizes**2 + np.exp(best)) * along)))
    result = np.transpose(smooths)
    return result - result[sites].mean(axis=0)
