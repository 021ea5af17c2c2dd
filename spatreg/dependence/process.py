"""A Gaussian process at points, as the spatial term of a mixed model."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy import linalg, sparse, spatial

from spatreg.dependence.dense import DenseSolver
from spatreg.dependence.field import Field, Term, variance_parameter, variance_prior
from spatreg.dependence.kernels import PointStructure
from spatreg.dependence.local import Between
from spatreg.dependence.solver import NEIGHBOURS, distinct_points, extent_of
from spatreg.dependence.vecchia import VecchiaSolver
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.normal import standard_normal
from spatreg.linalg.parameter import Parameter
from spatreg.priors import LogNormal, PCRange, Prior, Uniform

FLOOR = 1e-6
"""The share of a smooth kernel's variance that is independent, which keeps its matrix regular."""
_ASPECTS = ("aspect", "diagonal_aspect")


class Process(Term):
    """The covariance `variance` · K(d / `range`), with `nugget` added to each point's variance.

    The points are distinct. Under anisotropy d is measured after a stretch that keeps areas. Its
    two parameters are the range east–west over that north–south, and the same for the diagonals.
    Unlike an angle, they have no seam, and stay meaningful at isotropy.
    """

    structure: PointStructure
    ridged = True
    most_exact = 1000
    """Above this many points, approx="auto" is Vecchia's approximation."""
    neighbours = NEIGHBOURS

    def __init__(self, structure: PointStructure, points: Array) -> None:
        self.structure, self.points, self.extent = structure, points, extent_of(points)
        self.floor = FLOOR * structure.smooth
        """The share of the variance that is independent."""
        size, order = len(points), np.arange(len(points))
        self.approx = structure.approx
        """As in the structure, with "auto" decided."""
        if self.approx == "auto":
            self.approx = "exact" if size <= self.most_exact else "vecchia"
        self.solver: DenseSolver | VecchiaSolver = (
            DenseSolver(points, order)
            if self.approx == "exact"
            else VecchiaSolver(points, order, structure.neighbors or self.neighbours)
        )
        self.width = size if self.approx == "exact" else 4 * self.solver.count
        shapes = [replace(p, limited=True) for p in structure.shape_parameters]
        typical = {p.name: p.fixed or p.start or 1 for p in shapes}
        self._reach = structure.effective_range({"range": 1, **typical})
        gaps = spatial.KDTree(points).query(points, k=2)[0][:, 1]
        self._near = min(3 * float(np.median(gaps)), self.extent / 10)
        """About the shortest effective range that the points can show."""
        start, longest = self.extent / 4 / self._reach, 20 * self.extent
        self.parameters = (
            variance_parameter("variance", structure.variance),
            Parameter("range", "log", 0, longest, structure.range, start, limited=True),
            *shapes,
            *self._aspects(),
        )

    def _aspects(self) -> list[Parameter]:
        given = self.structure.anisotropy
        fixed: list[Any] = [None, None] if given else []
        if not isinstance(given, bool):
            turn = np.radians(2 * given[1])
            fixed = [given[0] ** np.cos(turn), given[0] ** np.sin(turn)]
        return [Parameter(n, "log", 0, np.inf, f) for n, f in zip(_ASPECTS, fixed, strict=False)]

    def _nugget(self, default: float | None = None) -> Parameter:
        given = self.structure.nugget
        fixed = default if given is None or given is True else float(given)
        return variance_parameter("nugget", fixed, 0.1)

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {
            **dict.fromkeys(("variance", "nugget"), variance_prior(unit)),
            **dict.fromkeys(_ASPECTS, LogNormal(0, 1)),
            **{p.name: Uniform(p.lower, p.upper) for p in self.structure.shape_parameters},
            "range": PCRange(self._near / self._reach),
        }

    def scans(self) -> dict[str, Array]:
        lowest = np.log(2 * self._near / self.extent)
        return {"range": np.arange(1.5, lowest, -0.25 if self.structure.multimodal else -1)}

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        result = {"effective_range": self.structure.effective_range(values)}
        if self.structure.anisotropy:
            a, b = (np.log(values[name]) for name in _ASPECTS)
            angle = np.round(np.degrees(np.arctan2(b, a)) / 2, 9) % 180
            result |= {"anisotropy": float(np.exp(np.hypot(a, b))), "angle": float(angle)}
        return result

    @staticmethod
    def total(values: dict[str, float]) -> float:
        """Each point's variance."""
        return values["variance"] + values.get("nugget", 0)

    def shape(self, values: dict[str, float]) -> tuple[tuple[str, float], ...]:
        """What the correlations depend on, with the nugget as a share. It can be a key."""
        own = {p.name: values[p.name] for p in self.parameters[1:]}
        share = values.get("nugget", 0) / self.total(values)
        share = self.floor + (1 - self.floor) * share
        # Rounded, so that scaling both variances leaves it as it was.
        return tuple((own | {"nugget": float(f"{share:.12g}")}).items())

    def stretch(self, values: dict[str, float]) -> Array:
        """Turns coordinates into those in which the process is isotropic."""
        if not self.structure.anisotropy:
            return np.eye(self.points.shape[1])
        a, b = (np.log(values[name]) for name in _ASPECTS)
        return linalg.expm(np.array([[a, b], [b, -a]]) / -2)

    def between(self, values: dict[str, float]) -> Between:
        return partial(self.structure.between, values=dict(self.shape(values)))

    def _solver(self, values: dict[str, float]) -> DenseSolver | VecchiaSolver:
        anisotropic = self.structure.anisotropy
        return self.solver.stretched(self.stretch(values)) if anisotropic else self.solver

    def _relief(self, values: dict[str, float]) -> Array:
        """What each point's datum adds to the correlation matrix's diagonal."""
        return np.zeros(len(self.points))

    def regression(self, values: dict[str, float], targets: Array | None) -> tuple[Any, Array]:
        """As `DenseSolver.regression`. The variances include the nugget."""
        targets = None if targets is None else targets @ self.stretch(values)
        solver, relief = self._solver(values), self._relief(values)
        weights, shares = solver.regression(self.between(values), relief, targets)
        return weights, self.total(values) * np.maximum(shares, 0)

    def _simulate(
        self, values: dict[str, float], targets: Array, size: int, generator: np.random.Generator
    ) -> list[Array]:
        """Joint draws from the prior, one a column: at the process's points, and at `targets`."""
        places, which = distinct_points(np.vstack([self.points, targets]))
        approx = "exact" if len(places) <= 2000 else "vecchia"
        whole = Process(replace(self.structure, approx=approx, neighbors=None), places)
        correlation = whole._solver(values).correlation(self.between(values))
        draws = correlation.draw(generator, size) * np.sqrt(self.total(values))
        return np.split(draws[which], [len(self.points)])

    def _conditioned(
        self, values: dict[str, float], targets: Array, draws: Array, gaps: Array
    ) -> Array:
        """Prior `draws`, plus the kriging of the `gaps` between the data and their own draws."""
        for rows in np.array_split(np.arange(len(draws)), len(draws) * self.width // 2_000_000 + 1):
            draws[rows] += self.regression(values, targets[rows])[0] @ gaps
        return draws


class NoisyProcess(Process):
    """For a Gaussian response, whose noise is the nugget. A point's datum is its rows' mean.

    Parameters
    ----------
    counts
        The rows at each point.
    scale
        The nugget, if the family fixes it.
    """

    def __init__(
        self, structure: PointStructure, points: Array, counts: Indices, scale: float | None
    ) -> None:
        super().__init__(structure, points)
        self.n_sites, self.counts, self.noise = len(points), counts, self._nugget(scale)

    def scans(self) -> dict[str, Array]:
        return super().scans() | {"nugget": np.array([-2.0, 0, 2])}

    def _relief(self, values: dict[str, float]) -> Array:
        return self.noise_share(values) * (1 / self.counts - 1)

    def noise_share(self, values: dict[str, float]) -> float:
        return values["nugget"] / self.total(values) * (1 - self.floor)

    def whitened(self, values: dict[str, float], block: Array, stride: int) -> tuple[float, Array]:
        """As the solvers' own. Raises LinAlgError if the matrix is numerically singular."""
        solver = self._solver(values)
        return solver.whitened(self.between(values), self._relief(values), block, stride)

    def draw_at(
        self, values: dict[str, float], states: Array, points: Array, generator: np.random.Generator
    ) -> Array:
        """A state is the points' mean responses less their regression."""
        own, new = self._simulate(values | {"nugget": 0}, points, len(states), generator)
        spreads = np.sqrt(values["nugget"] / self.counts)[:, None]
        gaps = states.T - own - spreads * standard_normal(generator, *own.shape)
        return self._conditioned(values, points, new, gaps)


class ProcessField(Process, Field):
    """Any nugget is part of the field, and so shared by a point's rows."""

    most_exact = 500
    neighbours = 15

    def __init__(self, structure: PointStructure, points: Array) -> None:
        super().__init__(structure, points)
        self.parameters += (self._nugget(),) if structure.nugget else ()
        self.loading = sparse.csr_array(sparse.eye_array(len(points)))
        self.rows, self.columns = self.solver.pattern

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_recent"}

    @cached_property
    def _recent(self) -> Callable[[Any], tuple[Array, float]]:
        return lru_cache(int(np.clip(4_000_000 // len(self.rows), 2, 256)))(self._unit)

    def _unit(self, shape: tuple[tuple[str, float], ...]) -> tuple[Array, float]:
        """The precision's entries and log determinant when each point's variance is one."""
        values = dict(shape)
        between = partial(self.structure.between, values=values)
        correlation: Any = self._solver(values).correlation(between)
        return self.solver.precision(correlation), -correlation.log_det

    def precision(self, values: dict[str, float]) -> Array:
        return self._recent(self.shape(values))[0] / self.total(values)

    def log_det(self, values: dict[str, float]) -> float:
        return self._recent(self.shape(values))[1] - self.n_sites * np.log(self.total(values))

    def extend(self, values: dict[str, float], points: Array) -> tuple[Any, Array]:
        return self.regression(values, points)

    def draw_at(
        self, values: dict[str, float], states: Array, points: Array, generator: np.random.Generator
    ) -> Array:
        own, new = self._simulate(values, points, len(states), generator)
        return self._conditioned(values, points, new, states.T - own)
