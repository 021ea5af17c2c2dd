"""A Matérn process on a grid, as a sum of waves."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatreg.dependence.field import Field, Transform, variance_parameter, variance_prior
from spatreg.dependence.gridded import Grid
from spatreg.dependence.kernels import Matern
from spatreg.dependence.lowrank import Basis
from spatreg.dependence.process import FLOOR
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.parameter import Parameter
from spatreg.priors import LogNormal, Prior, Uniform

MOST_OCCUPIED = 400
"""Up to this many cells with data, their dense covariance is cheaper than the waves, and exact."""


@dataclass(frozen=True)
class Waves(Transform):
    """The functions cos(k·s) + sin(k·s) of a torus twice the grid's size, longest waves first.

    The product of two is cos((k − l)·s) + sin((k + l)·s), so ZᵀWZ is read off the transform of W.
    """

    cells: tuple[int, int]
    coupled: int

    @cached_property
    def _torus(self) -> tuple[int, int]:
        return 2 * self.cells[0], 2 * self.cells[1]

    @cached_property
    def _spectrum(self) -> tuple[Indices, Array]:
        first, second = (2 * np.pi * np.fft.fftfreq(n) for n in self._torus)
        squares = np.add.outer(first**2, second**2).ravel()
        order = np.argsort(squares, kind="stable")
        return order, squares[order]

    @property
    def squares(self) -> Array:
        """Each |k|², with k in radians a cell."""
        return self._spectrum[1]

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.cells[0] * self.cells[1], len(self.squares)

    @cached_property
    def _beats(self) -> list[Indices]:
        """Where k − l and k + l lie on the torus, for each place of the pattern."""
        order = self._spectrum[0]
        one, other = (np.array(np.unravel_index(order[s], self._torus)) for s in self.pattern)
        both = (tuple(one + sign * other) for sign in (-1, 1))
        return [np.ravel_multi_index(places, self._torus, mode="wrap") for places in both]

    @cached_property
    def _mirror(self) -> tuple[Indices, Array]:
        """Where each wave lies in a real transform; and −1 if it is there as its conjugate."""
        first, second = np.divmod(np.arange(self.shape[1]), self._torus[1])
        signs = np.where(second > self.cells[1], -1, 1)
        first, second = signs * first % self._torus[0], signs * second % self._torus[1]
        return first * (self.cells[1] + 1) + second, signs.astype(float)

    def coupling(self, count: int) -> "Waves":
        return replace(self, coupled=min(count, self.shape[1]))

    def _on_cells(self, spectrum: Array) -> Any:
        half = np.fft.rfft(spectrum.reshape(self._torus))[:, : self.cells[1]]
        return np.fft.fft(half, axis=0)[: self.cells[0]].ravel()

    def _on_torus(self, values: Array) -> tuple[Array, Array]:
        """The sums of the values times each cosine, and times each sine."""
        half = np.fft.rfft(values.reshape(self.cells), self._torus[1])
        places, signs = self._mirror
        image = np.fft.fft(half, self._torus[0], axis=0).ravel()[places]
        return image.real, -signs * image.imag

    def times(self, u: Array) -> Array:
        spectrum = np.empty(len(u))
        spectrum[self._spectrum[0]] = u
        image = self._on_cells(spectrum)
        return image.real - image.imag

    def transposed(self, values: Array) -> Array:
        return np.add(*self._on_torus(values))[self._spectrum[0]]

    def information(self, weights: Array) -> Array:
        cosines, sines = self._on_torus(weights)
        return cosines[self._beats[0]] + sines[self._beats[1]]

    def variances(self, covariances: Array) -> Array:
        counted = covariances * np.where(np.equal(*self.pattern), 1, 2)
        cosines, sines = (
            self._on_cells(np.bincount(beats, counted, self.shape[1]).astype(float))
            for beats in self._beats
        )
        return cosines.real - sines.imag


class SpectralField(Field):
    """Independent waves whose variances follow the Matérn spectrum and add up to `variance`."""

    ridged = True

    def __init__(self, structure: Basis, grid: Grid, kernel: Matern) -> None:
        self.structure, self._step, self._side = structure, grid.step, grid.step * max(grid.shape)
        self.grid = grid
        self.kernel = kernel
        self.loading = Waves(grid.shape, 0).coupling(80)
        self._squares, self._ring = np.unique(self.loading.squares, return_inverse=True)
        self.rows = self.columns = np.arange(self.loading.shape[1])
        self.parameters = (
            variance_parameter("variance", kernel.variance, 0.2),
            Parameter("range", "log", 0, np.inf, kernel.range, self._side / 15),
            Parameter("smoothness", "log", 0.5, 30, kernel.smoothness, 5, limited=True),
        )

    def precision(self, values: dict[str, float]) -> Array:
        scaled = self._squares * (values["range"] / self._step) ** 2
        # A wave with a still smaller share of the variance could not be told from none.
        density = np.exp(np.maximum(-(values["smoothness"] + 1) * np.log1p(scaled), -40))[
            self._ring
        ]
        return density.sum() / values["variance"] / density

    def log_det(self, values: dict[str, float]) -> float:
        return float(np.log(self.precision(values)).sum())

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {
            "variance": variance_prior(unit),
            "range": LogNormal(float(np.log(self._side / 15)), 1),
            "smoothness": Uniform(0.5, 30),
        }

    def scans(self) -> dict[str, Array]:
        return {"range": np.arange(-2.0, 2)}

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return {"effective_range": Matern().effective_range(values)}


class OccupiedCells(Field):
    """The same model on the cells that hold data, from which the others are kriged."""

    ridged = True

    def __init__(self, whole: SpectralField, occupied: Indices) -> None:
        self.whole = whole
        self.grid = whole.grid
        self.occupied = occupied
        self.floor = FLOOR
        """The share of the variance that is independent."""
        self.structure = whole.structure
        self.parameters = whole.parameters
        self.width = len(occupied)
        self.loading = sparse.csr_array(sparse.eye_array(len(occupied)))
        self.rows, self.columns = np.triu_indices(len(occupied))
        self._own = self._lags(occupied, occupied)
        self._last: tuple[object, Array, float] = (None, np.zeros(0), 0)

    def find(self, points: Array) -> Indices:
        """Each point's site, or −1."""
        cells = self.grid.cells(points)
        return np.where(np.isin(cells, self.occupied), np.searchsorted(self.occupied, cells), -1)

    def _lags(self, first: Indices, second: Indices) -> Indices:
        """For each pair, the cell that lies as far from the corner as they do from each other."""
        pairs = zip(
            *(np.divmod(cells, self.grid.shape[1]) for cells in (first, second)), strict=True
        )
        along, across = (np.abs(np.subtract.outer(*pair)) for pair in pairs)
        return along * self.grid.shape[1] + across

    def _correlations(self, values: dict[str, float]) -> Array:
        """By lag."""
        shares = 1 / self.whole.precision(values | {"variance": 1})
        result = (1 - self.floor) * self.whole.loading.times(shares)
        result[0] = 1
        return result

    def _unit(self, values: dict[str, float]) -> tuple[Array, float]:
        """The inverse of the occupied cells' correlation matrix, and its log determinant."""
        last = self._last
        if (shape := (values["range"], values["smoothness"])) != last[0]:
            upper = linalg.cholesky(self._correlations(values)[self._own], check_finite=False)
            inverse = linalg.lapack.dpotri(upper)[0]
            last = self._last = (
                shape,
                inverse + np.triu(inverse, 1).T,
                -2 * np.log(upper.diagonal()).sum(),
            )
        return last[1:]

    def precision(self, values: dict[str, float]) -> Array:
        return self._unit(values)[0][self.rows, self.columns] / values["variance"]

    def log_det(self, values: dict[str, float]) -> float:
        return self._unit(values)[1] - self.n_sites * np.log(values["variance"])

    def extend(self, values: dict[str, float], points: Array) -> tuple[Array, Array]:
        cells, which = np.unique(self.grid.cells(points), return_inverse=True)
        cross = self._correlations(values)[self._lags(cells, self.occupied)]
        weights = cross @ self._unit(values)[0]
        rest = values["variance"] * np.maximum(1 - (weights * cross).sum(axis=1), 0)
        return weights[which], rest[which]

    def draw_at(
        self, values: dict[str, float], states: Array, points: Array, generator: np.random.Generator
    ) -> Array:
        spreads = self.whole.precision(values)[:, None] ** -0.5
        prior = self.whole.loading @ (
            spreads * generator.standard_normal((len(spreads), len(states)))
        )
        prior += np.sqrt(self.floor * values["variance"]) * generator.standard_normal(prior.shape)
        gaps = states.T - prior[self.occupied]
        return prior[self.grid.cells(points)] + self.extend(values, points)[0] @ gaps

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return self.whole.default_priors(unit)

    def scans(self) -> dict[str, Array]:
        return self.whole.scans()

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return self.whole.derived(values)
