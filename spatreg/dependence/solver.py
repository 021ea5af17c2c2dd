"""What every way of handling a kernel's matrix provides."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import spatial

from spatreg.dependence.base import Correlation, Kriging
from spatreg.dependence.local import Between, local_regressions
from spatreg.linalg.arrays import Array, Indices

NEIGHBOURS = 30
"""How many nearby points the approximations use, unless told otherwise."""


def nearest_others(points: Array, k: int) -> Indices:
    """One row a point: the `k` nearest besides itself."""
    found = spatial.KDTree(points).query(points, k=k + 1)[1]
    own = found == np.arange(len(points))[:, None]
    own[~own.any(axis=1), -1] = True  # Among coincident points, a point may not find itself.
    return found[~own].reshape(len(points), k)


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

    def kernel(self, between: Between) -> Between:
        """The correlation function that is in effect."""
        return between

    def kriging(self, between: Between, targets: Array | None) -> Kriging:
        """`Copula.kriging` from each target's nearest observations."""
        if targets is None:
            places = self.points[self.sites]
            found = nearest_others(self.points, min(self.count, len(places) - 1))[self.sites]
        else:
            places, count = np.ascontiguousarray(targets), min(self.count, len(self.points))
            found = spatial.KDTree(self.points).query(places, k=range(1, count + 1))[1]
        neighbours = found.astype(np.int32)

        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            weights, variances = local_regressions(
                between, self.points, places, neighbours, noise[self.rows]
            )
            return (weights * means[self.rows][neighbours]).sum(axis=1), variances

        return krige
