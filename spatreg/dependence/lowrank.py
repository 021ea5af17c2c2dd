"""Surfaces that are sums of a few basis functions of the coordinates."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, spatial

from spatreg.dependence.base import Structure
from spatreg.dependence.field import Field, variance_parameter, variance_prior
from spatreg.dependence.kernels import PointStructure
from spatreg.dependence.local import Between
from spatreg.dependence.process import Process
from spatreg.dependence.solver import extent_of
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array, Indices, require_memory
from spatreg.linalg.eigen import dominant_eigenpairs, orthonormal, spans_constant
from spatreg.priors import Prior

MOST_CENTRES = 1000
"""On more points than this, eigenvectors are those of a fixed sample of them."""


@dataclass(frozen=True)
class Basis(Structure):
    """A representation of a surface, as `spatreg.surface` names it."""

    basis: str
    size: int

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.basis


@dataclass(frozen=True)
class Radial:
    """The functions Σⱼ weightsⱼ · kernel(|s − centreⱼ|), one for each column of weights."""

    kernel: Between
    centres: Array
    weights: Array

    def __call__(self, points: Array) -> Array:
        parts = np.array_split(points, len(points) * len(self.centres) // 50_000 + 1)
        return np.vstack(
            [self.kernel(spatial.distance.cdist(p, self.centres)) @ self.weights for p in parts]
        )


@dataclass(frozen=True)
class ThinPlate:
    """The generalized covariance d² log d, with d in this `unit`."""

    unit: float

    def __call__(self, distances: Array) -> Array:
        scaled = distances * (1 / self.unit)
        return scaled * scaled * np.log(scaled + 1e-150)


@dataclass(frozen=True)
class FixedKernel:
    """The correlation function of a structure that gives its range and any smoothness."""

    structure: PointStructure

    @property
    def values(self) -> dict[str, Any]:
        """None for a parameter that the structure leaves open."""
        shapes = {p.name: p.fixed for p in self.structure.shape_parameters}
        return shapes | {"range": self.structure.range}

    def __call__(self, distances: Array) -> Array:
        return self.structure.between(distances, self.values)


def _among(kernel: Between, points: Array) -> Array:
    matrix = spatial.distance.squareform(kernel(spatial.distance.pdist(points)))
    np.fill_diagonal(matrix, kernel(np.zeros(1)))
    return matrix


def _sample(points: Array, rank: int) -> Array:
    size = max(MOST_CENTRES, 4 * rank)
    require_memory(3 * min(size, len(points)) ** 2 + 6 * rank * len(points), *_too_large(rank))
    return points[np.sort(np.random.RandomState(0).permutation(len(points))[:size])]


def _too_large(rank: int) -> tuple[str, str]:
    return f"A basis of {rank:,} functions", "Use fewer."


def _white(kernel: Between, centres: Array, span: Array, penalty: Array) -> Radial:
    """The functions in the `span`, recombined so that their penalty is the identity."""
    sizes, axes = np.linalg.eigh(penalty)
    kept = np.abs(sizes) > 1e-11 * np.abs(sizes).max()
    return Radial(kernel, centres, span @ (axes[:, kept] / np.sqrt(np.abs(sizes[kept]))))


def regression_spline(points: Array, rank: int) -> Radial:
    """The wiggly part of the thin-plate regression spline of Wood (2003).

    Its weights lie among the `rank` dominant eigenvectors of the kernel's matrix, and are
    orthogonal to planes.
    """
    kernel = ThinPlate(extent_of(points))
    centres = _sample(points, rank)
    values, vectors = dominant_eigenpairs(_among(kernel, centres), rank)
    planes = orthonormal(np.column_stack([np.ones(len(centres)), centres - centres.mean(axis=0)]))
    allowed = linalg.null_space(planes.T @ vectors)
    return _white(kernel, centres, vectors @ allowed, allowed.T * values @ allowed)


def knot_functions(points: Array, side: int, kernel: Between) -> Radial:
    """ΨΩ^(−1/2) of Kammann and Wand (2003), for knots at the centres of a grid over the points."""
    require_memory(3 * side**4 + 6 * side**2 * len(points), *_too_large(side**2))
    steps = (np.arange(side) + 0.5) / side
    shares = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    knots = points.min(axis=0) + shares * np.ptp(points, axis=0)
    return _white(kernel, knots, np.eye(len(knots)), _among(kernel, knots))


class _FunctionField(Field):
    """Z holds some functions at the sites."""

    @abstractmethod
    def functions(self, points: Array) -> Array:
        """One row a point."""

    def extend(self, values: dict[str, float], points: Array) -> tuple[Array, Array]:
        return self.functions(points), np.zeros(len(points))


class SplineField(_FunctionField):
    """Radial functions with independent coefficients and, if `planar`, a plane without a prior.

    The functions are scaled so that `variance` is the mean variance of the surface at the rows,
    about any plane.

    Parameters
    ----------
    sites, matrix
        The point of each row, and the covariates there. What they span of a plane is left to them,
        and if that includes a constant, the surface averages zero over the rows.
    scaled
        Whether the functions are those of another `SplineField`, and so keep their scale.
    """

    def __init__(
        self,
        structure: Basis,
        radial: Radial,
        planar: bool,
        points: Array,
        sites: Indices,
        matrix: Array,
        scaled: bool = False,
    ) -> None:
        self.structure, self.parameters = structure, (variance_parameter("variance", None),)
        self._origin, self._unit = points.mean(axis=0), extent_of(points)
        wiggly, plane, taken = radial(points), self._plane(points)[sites], orthonormal(matrix)
        self._free: list[int] = []
        for j in range(3 * planar):
            rest = plane[:, j] - taken @ (taken.T @ plane[:, j])
            if np.linalg.norm(rest) > 1e-7 * np.sqrt(len(rest)):
                self._free.append(j)
                taken = np.column_stack([taken, rest / np.linalg.norm(rest)])
        size = 1.0 if scaled else _spread_about(wiggly[sites], plane[:, : 3 if planar else 1])
        self.radial = replace(radial, weights=radial.weights / size)
        whole = np.hstack([wiggly / size, self._plane(points)[:, self._free]])
        centred = spans_constant(matrix)
        self._level = whole[sites].mean(axis=0) * centred
        self.loading = whole - self._level
        self.rows = self.columns = np.arange(wiggly.shape[1])
        self.flat = np.arange(wiggly.shape[1], whole.shape[1])

    def _plane(self, points: Array) -> Array:
        return np.column_stack([np.ones(len(points)), (points - self._origin) / self._unit])

    def functions(self, points: Array) -> Array:
        return np.hstack([self.radial(points), self._plane(points)[:, self._free]]) - self._level

    def precision(self, values: dict[str, float]) -> Array:
        return np.full(len(self.rows), 1 / values["variance"])

    def log_det(self, values: dict[str, float]) -> float:
        return -len(self.rows) * np.log(values["variance"])

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {"variance": variance_prior(unit)}


def _spread_about(functions: Array, columns: Array) -> float:
    """The root mean square, over the rows, of what the `columns` leave of the functions."""
    flat = orthonormal(columns)
    size = np.linalg.norm(functions - flat @ (flat.T @ functions)) / np.sqrt(len(functions))
    if not size > 1e-12:
        raise DataError("No knot's function reaches the points. Give the kernel a longer range.")
    return float(size)


@dataclass(frozen=True)
class Patterns:
    """The leading eigenvectors of a kernel's matrix among some centres."""

    centres: Array
    values: dict[str, float]
    """The kernel's parameters."""
    floor: float
    """As in `Process`."""
    eigenvalues: Array
    vectors: Array
    """Centres × patterns."""


def leading_patterns(
    structure: PointStructure, rank: int, points: Array, centred: bool
) -> Patterns:
    """At the kernel's starting parameters, by a random projection."""
    centres = _sample(points, rank)
    process = Process(replace(structure, approx="exact"), centres)
    start = {p.name: p.fixed or p.start or 1 for p in process.parameters}
    matrix = _among(process.between(start), centres @ process.stretch(start))
    means = matrix.mean(axis=0) * centred
    values, vectors = dominant_eigenpairs(matrix - means - means[:, None] + means.mean(), rank)
    kept = values > 1e-9 * values[0]
    return Patterns(
        centres=centres,
        values=start,
        floor=process.floor,
        eigenvalues=values[kept],
        vectors=vectors[:, kept],
    )


class ProjectedField(_FunctionField):
    """A Gaussian process within some `Patterns` U, which stay fixed.

    The parameters act through the coefficients' covariance UᵀKU. Nyström's formula carries U to any
    point.

    Parameters
    ----------
    points, sites
        The distinct points, and that of each row. Each row is a site of the field.
    excluded
        Columns by row to which the functions are made orthogonal. A new point needs their values
        after its coordinates.
    centred
        Whether an intercept takes the field's level.
    """

    ridged = True

    def __init__(
        self,
        structure: PointStructure,
        patterns: Patterns,
        points: Array,
        sites: Indices,
        excluded: Array,
        centred: bool,
    ) -> None:
        self._process = process = Process(replace(structure, approx="exact"), patterns.centres)
        process.floor = patterns.floor
        self.structure = structure
        self.parameters = process.parameters
        self.patterns = patterns
        self._stretch = process.stretch(patterns.values)
        self._radial = Radial(
            kernel=process.between(patterns.values),
            centres=patterns.centres @ self._stretch,
            weights=patterns.vectors / patterns.eigenvalues,
        )
        plain = self._radial(points @ self._stretch)[sites]
        self._level = plain.mean(axis=0) * centred
        lengths = np.linalg.norm(excluded, axis=0)
        self._slopes = linalg.lstsq(excluded / lengths, plain - self._level)[0] / lengths[:, None]
        self.loading = plain - self._level - excluded @ self._slopes
        self.rows, self.columns = np.triu_indices(len(patterns.eigenvalues))
        self._last: tuple[object, Array, float] = (None, np.zeros(0), 0)

    def functions(self, points: Array) -> Array:
        place, excluded = np.split(points, [len(self._stretch)], axis=1)
        return self._radial(place @ self._stretch) - self._level - excluded @ self._slopes

    def _unit(self, values: dict[str, float]) -> tuple[Array, float]:
        process, last = self._process, self._last
        if (shape := process.shape(values)) != last[0]:
            matrix = _among(process.between(values), process.points @ process.stretch(values))
            np.fill_diagonal(matrix, 1)
            factor = linalg.cho_factor(self.patterns.vectors.T @ matrix @ self.patterns.vectors)
            entries = linalg.cho_solve(factor, np.eye(len(factor[0])))[self.rows, self.columns]
            last = self._last = shape, entries, -2 * np.log(factor[0].diagonal()).sum()
        return last[1:]

    def precision(self, values: dict[str, float]) -> Array:
        return self._unit(values)[0] / values["variance"]

    def log_det(self, values: dict[str, float]) -> float:
        return self._unit(values)[1] - self.loading.shape[1] * np.log(values["variance"])

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return self._process.default_priors(unit)

    def scans(self) -> dict[str, Array]:
        return self._process.scans()

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return self._process.derived(values)
