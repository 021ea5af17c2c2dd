"""What every way of handling a kernel's matrix provides."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np
from scipy import sparse, spatial

from spatreg.dependence.base import Correlation, Kriging
from spatreg.dependence.local import Between, local_regressions
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array, Indices

NEIGHBOURS = 30
"""How many nearby points the approximations use, unless told otherwise."""


def nearest_others(points: Array, k: int) -> Indices:
    """One row a point: the `k` nearest besides itself."""
    found = spatial.KDTree(points).query(points, k=k + 1)[1]
    own = found == np.arange(len(points))[:, None]
    own[~own.any(axis=1), -1] = True  # Among coincident points, a point may not find itself.
    return found[~own].reshape(len(points), k)


def extent_of(points: Array) -> float:
    """The diagonal of the box around the points."""
    if not (extent := float(np.linalg.norm(np.ptp(points, axis=0)))):
        raise DataError("Every row has the same location. Check the coordinates.")
    return extent


def distinct_points(points: Array) -> tuple[Array, Indices]:
    """Those that differ by more than rounding, in an order of their own; and each point's."""
    scaled = np.round((points - points.min(axis=0)) / extent_of(points), 9)
    _, first, which = np.unique(scaled, axis=0, return_index=True, return_inverse=True)
    return points[first], which.ravel()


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

    def stretched(self, matrix: Array) -> Self:
        """The same solver, with its choice of neighbours, at the points times `matrix`."""
        other = copy(self)
        other.points = self.points @ matrix
        return other

    def _nearest(self, targets: Array | None, count: int) -> tuple[Array, Indices]:
        """The targets, which None makes the observed rows; and the sites to predict each from."""
        if targets is None:
            places = self.points[self.sites]
            found = nearest_others(self.points, min(count, len(places) - 1))[self.sites]
        else:
            places, count = np.ascontiguousarray(targets), min(count, len(self.points))
            found = spatial.KDTree(self.points).query(places, k=range(1, count + 1))[1]
        return places, found.astype(np.int32)

    def regression(self, between: Between, targets: Array | None) -> tuple[Any, Array]:
        """New observations' weights on the rows, and their remaining variances.

        With None for the `targets`, those of each row on the others. A new point may lie in a gap,
        where its nearest points are all on one side, and so gets twice as many.
        """
        places, found = self._nearest(targets, self.count * (1 if targets is None else 2))
        noise = np.zeros(len(self.points))
        weights, variances = local_regressions(between, self.points, places, found, noise)
        starts = np.arange(len(places) + 1) * found.shape[1]
        parts = weights.ravel(), self.rows[found].ravel(), starts
        return sparse.csr_array(parts, (len(places), len(noise))), variances

    def kriging(self, between: Between, targets: Array | None) -> Kriging:
        """`Copula.kriging` from each target's nearest observations."""
        places, neighbours = self._nearest(targets, self.count)

        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            weights, variances = local_regressions(
                between, self.points, places, neighbours, noise[self.rows]
            )
            return (weights * means[self.rows][neighbours]).sum(axis=1), variances

        return krige
