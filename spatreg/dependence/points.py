"""The copula of a Gaussian process at points."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import spatial

from spatreg.dependence.base import Copula, Correlation, Kriging
from spatreg.dependence.dense import DenseSolver
from spatreg.dependence.kernels import PointStructure
from spatreg.dependence.solver import NEIGHBOURS, Solver, extent_of
from spatreg.dependence.taper import TaperSolver
from spatreg.dependence.vecchia import VecchiaSolver
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.parameter import Parameter

MOST_EXACT = 2000
"""Above this many points, approx="auto" is Vecchia's approximation."""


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
        self.structure, self.sites = structure, sites
        self.n_starts = 40 if structure.multimodal else 8

        self.extent = extent_of(points)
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
        self.approx = structure.approx
        """As in the structure, with "auto" decided."""
        if self.approx == "auto":
            self.approx = "exact" if len(points) <= MOST_EXACT else "vecchia"
        self.solver = self._solver(points, sites)
        self.method, self.n_dense = self.solver.method, self.solver.n_dense

    def _solver(self, points: Array, sites: Indices) -> Solver:
        structure, count = self.structure, self.structure.neighbors or NEIGHBOURS
        if self.approx == "exact":
            return DenseSolver(points, sites)
        if self.approx == "vecchia":
            return VecchiaSolver(points, sites, count)
        taper = structure.taper or structure.default_taper
        return TaperSolver(points, sites, taper, structure.taper_range, count)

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
        return self.solver.correlation(partial(self.structure.between, values=values))

    def between(self, pairs: Indices) -> Callable[[dict[str, float]], Array]:
        first, second = self.solver.points[self.sites[pairs.T]]
        return partial(self._at_distances, np.linalg.norm(first - second, axis=1))

    def _at_distances(self, distances: Array, values: dict[str, float]) -> Array:
        return self.solver.kernel(partial(self.structure.between, values=values))(distances)

    def kriging(self, values: dict[str, float], targets: Array | None) -> Kriging:
        """`targets` are the coordinates of new observations, each with a nugget of its own."""
        return self.solver.kriging(partial(self.structure.between, values=values), targets)

    def informative(self, working: Array) -> Array:
        """At a range below the points' spacing only the closest few pairs count."""
        reach = self.structure.effective_range(self.values(working))
        if self.structure.range is not None or reach >= 2 * self.spacing:
            return working
        longer = min(working[0] + np.log(2 * self.spacing / reach), self.free[0].bounds[1])
        return np.array([longer, *working[1:]])

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return {"effective_range": self.structure.effective_range(values)}
