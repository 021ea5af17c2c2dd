"""Surfaces that are constant within the cells of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.field import Field, Transform, variance_parameter, variance_prior
from spatreg.dependence.intrinsic import ICAR, ICARField, Laplacian
from spatreg.dependence.kernels import Matern
from spatreg.dependence.lowrank import Basis
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Gamma, LogNormal, Prior, Uniform

_MARGIN = 0.02


@dataclass(frozen=True)
class Grid:
    """Square cells, numbered along the second coordinate first."""

    corner: Array
    step: float
    shape: tuple[int, int]

    @classmethod
    def over(cls, points: Array, side: int) -> "Grid":
        """With `side` cells along the longer side of the points' box, and a small margin."""
        sides = np.ptp(points, axis=0)
        sides = sides + 2 * _MARGIN * sides.max()
        step = sides.max() / side
        counts = np.ceil(sides / step - 1e-9).astype(int)
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        return cls(middle - counts * step / 2, step, (int(counts[0]), int(counts[1])))

    def cells(self, points: Array) -> Indices:
        """Each point's, or −1 outside the grid. On an edge, rounding does not decide."""
        places = np.floor((points - self.corner) / self.step + 1e-7)
        inside = ((places >= 0) & (places < self.shape)).all(axis=1)
        return np.where(inside, places @ [self.shape[1], 1], -1).astype(np.int64)


class GridField(ICARField):
    """The intrinsic autoregression in which a cell's neighbours are the eight around it."""

    def __init__(self, structure: Basis, grid: Grid) -> None:
        bands = (
            sparse.eye_array(n, k=-1) + sparse.eye_array(n) + sparse.eye_array(n, k=1)
            for n in grid.shape
        )
        near = sparse.kron(*bands, format="csr")
        super().__init__(
            ICAR(), Laplacian(sparse.csr_array(near - sparse.eye_array(near.shape[0])))
        )
        self.structure = structure

    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        return {"tau": Gamma(shape=1, scale=100 / (unit or 1) ** 2)}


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
        half, (places, signs) = (
            np.fft.rfft(values.reshape(self.cells), self._torus[1]),
            self._mirror,
        )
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

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        return {"effective_range": Matern().effective_range(values)}
