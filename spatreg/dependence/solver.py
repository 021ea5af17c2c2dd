"""What every way of handling a kernel's matrix provides."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import spatial

from spatreg.dependence.base import Correlation, Kriging
from spatreg.dependence.local import Between, local_regressions
from spatreg.linalg.arrays import Array, Indices

NEIGHBOURS = 30
"""How many nearby points the approximations use, unless told otherwise."""


class Solver(ABC):
    """Turns a correlation function into a `Correlation`, at fixed points.

    Parameters
    ----------
    points
        One row of Euclidean coordinates a site.
    sites
        The site of each observed row; a permutation.
    """

    method: str
    n_dense = 0
    count = NEIGHBOURS

    def __init__(self, points: Array, sites: Indices) -> None:
        self.points, self.sites = np.ascontiguousarray(points), sites
        self.rows = np.argsort(sites)
        """The observed row at each site."""

    @abstractmethod
    def correlation(self, between: Between) -> Correlation:
        """Raises LinAlgError if the matrix is numerically singular."""

    def kriging(self, between: Between, targets: Array | None) -> Kriging:
        """`Copula.kriging` from each target's nearest observations."""
        count = min(self.count, len(self.points) - (targets is None))
        places = self.points[self.sites] if targets is None else np.ascontiguousarray(targets)
        tree, own = spatial.KDTree(self.points), int(targets is None)
        found = tree.query(places, k=range(1, count + own + 1))[1]
        if own:  # Among coincident points, a point need not be the first that it finds.
            itself = found == self.sites[:, None]
            itself[~itself.any(axis=1), -1] = True
            found = found[~itself].reshape(len(places), count)
        neighbours = found.astype(np.int32)

        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            weights, variances = local_regressions(
                between, self.points, places, neighbours, noise[self.rows]
            )
            return (weights * means[self.rows][neighbours]).sum(axis=1), variances

        return krige
