"""The copula of a Gaussian process at points."""

import numpy as np
from scipy import spatial

from spatreg.dependence.base import Copula, Correlation
from spatreg.dependence.dense import DenseSolver
from spatreg.dependence.kernels import PointStructure
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.parameter import Parameter


class PointCopula(Copula):
    """A kernel at given locations.

    Parameters
    ----------
    structure
    points
        One row of Euclidean coordinates a site. Sites may coincide.
    sites
        The site of each observed row; a permutation.
    """

    structure: PointStructure

    def __init__(self, structure: PointStructure, points: Array, sites: Indices) -> None:
        self.structure = structure
        self._solver = DenseSolver(points, sites)
        self.method = self._solver.method
        self.n_starts = 40 if structure.multimodal else 8

        self.extent = float(np.linalg.norm(np.ptp(points, axis=0)))
        """The diagonal of the box around the points."""
        if self.extent == 0:
            raise DataError("Every row has the same location. Check the coordinates.")
        gaps = spatial.KDTree(points).query(points, k=2)[0][:, 1]
        repeated = gaps <= 1e-12 * self.extent
        self.n_repeated = int(repeated.sum())
        """How many rows share their location with another."""
        if self.n_repeated:
            distinct = np.unique(points, axis=0)
            gaps = spatial.KDTree(distinct).query(distinct, k=2)[0][:, 1]
        self.spacing = float(np.median(gaps))
        """The median distance from a location to the nearest other."""
        shortest = max(float(np.quantile(gaps, 0.05)) / 20, 1e-7 * self.extent)
        self.parameters = (
            Parameter("range", "log", shortest, 20 * self.extent, structure.range),
            *structure.shape_parameters,
            *self._nugget(),
        )

    def _nugget(self) -> tuple[Parameter, ...]:
        nugget = self.structure.nugget
        if nugget is True or (nugget is None and self.n_repeated):
            least = 1e-6 if self.n_repeated else 0
            return (Parameter("nugget", "near_zero", least, 0.99, start=0.2),)
        if nugget:
            return (Parameter("nugget", "near_zero", 0, 0.99, nugget),)
        if self.n_repeated:
            raise DataError(
                f"{self.n_repeated:,} rows share their location with another row, and without a "
                "nugget they would be perfectly correlated. Give the structure nugget=True, or "
                "combine the rows at each location."
            )
        return ()

    def correlation(self, values: dict[str, float]) -> Correlation:
        return self._solver.correlation(lambda d: self.structure.between(d, values))

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return {"effective_range": self.structure.effective_range(values)}
