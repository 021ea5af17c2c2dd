"""What a structure provides when it is a latent field."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.base import Structure
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.constrained import ConstrainedCholesky
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Gamma, PCVariance, Prior


class Term(ABC):
    """The spatial term of a linear predictor, with the parameters θ.

    A *state* is what is kept of one draw of it. A block of states has one a row.
    """

    structure: Structure
    parameters: tuple[Parameter, ...]
    """θ. The first scales the term."""
    n_sites: int
    independent_part: bool = False
    """Whether each site has an effect that is independent of all others."""
    ridged: bool = False
    """Whether the data tie θ's elements together, as they do a variance and a range."""
    flat: Indices = np.zeros(0, dtype=np.int64)
    """The columns of a dense loading that have no prior, and so act as coefficients."""
    width: int = 0
    """About how many weights krige one new point; none if the term is a function of location."""

    @abstractmethod
    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        """A prior for each parameter. `unit` is η's spread, if η has the response's units."""

    def adapted(self, name: str, prior: Prior) -> Prior:
        """A parameter's prior, completed with whatever it needs to know of the map."""
        return prior

    def scans(self) -> dict[str, Array]:
        """For parameters whose start may be far off, the shifts of their logarithms to try."""
        return {}

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        """Quantities that are reported beside the parameters."""
        return {}

    def at_sites(self, states: Array, sites: Indices) -> Array:
        """The effects, sites × states."""
        return states[:, sites].T.astype(float)

    def at_points(
        self, values: dict[str, float], states: Array, points: Array
    ) -> tuple[Array, Array]:
        """Given each state, the effects' means at new points; and the variances that remain."""
        raise NotImplementedError

    def draw_at(
        self, values: dict[str, float], states: Array, points: Array, generator: np.random.Generator
    ) -> Array:
        """One joint draw of the effects at new points for each state."""
        return self.at_points(values, states, points)[0]


class Transform(ABC):
    """A loading Z that is too large to form, and of whose ZᵀWZ only a part is worth factorising.

    That part is the block of the first `coupled` columns, and the diagonal.
    """

    shape: tuple[int, int]
    coupled: int

    @cached_property
    def pattern(self) -> tuple[Indices, Indices]:
        """The block's upper triangle, and then the rest of the diagonal."""
        rest = np.arange(self.coupled, self.shape[1])
        first, second = np.triu_indices(self.coupled)
        return np.r_[first, rest], np.r_[second, rest]

    def __matmul__(self, block: Array) -> Array:
        if block.ndim == 1:
            return self.times(block)
        return np.reshape([self.times(u) for u in block.T], (-1, self.shape[0])).T

    @abstractmethod
    def times(self, u: Array) -> Array:
        """Zu."""

    @abstractmethod
    def transposed(self, values: Array) -> Array:
        """Zᵀ times a vector."""

    @abstractmethod
    def information(self, weights: Array) -> Array:
        """ZᵀWZ at the `pattern`."""

    @abstractmethod
    def variances(self, covariances: Array) -> Array:
        """The diagonal of ZΣZᵀ, from Σ at the `pattern`."""

    @abstractmethod
    def coupling(self, count: int) -> "Transform":
        """The same Z with another number `coupled`."""


class Field(Term):
    """The effects Zu at a map's sites, with u ~ N(0, Q(θ)⁻¹) given Cu = 0.

    This is all that the latent Gaussian engine knows of a structure.
    """

    loading: Any
    """Z, with one row a site: sparse; dense with few columns; or a `Transform`, with Q diagonal."""
    rows: Indices
    columns: Indices
    """The places of Q's entries, one of each symmetric pair."""
    pinned: Indices = np.zeros(0, dtype=np.int64)
    """Elements of u without which a singular Q is regular."""

    @property
    def n_sites(self) -> int:  # type: ignore[override]
        return self.loading.shape[0]

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """C."""
        return sparse.csr_array((0, self.loading.shape[1]))

    @cached_property
    def cholesky(self) -> ConstrainedCholesky:
        """Factorises Q."""
        return ConstrainedCholesky(self.rows, self.columns, self.constraints, self.pinned)

    @abstractmethod
    def precision(self, values: dict[str, float]) -> Array:
        """Q's entries."""

    def log_det(self, values: dict[str, float]) -> float:
        """log |Q| where Cu = 0, as `ConstrainedNormal.log_det` measures it."""
        return self.cholesky.factor(self.precision(values)).log_det

    def states(self, block: Array) -> Array:
        """From a block of u, one a column: u itself if Z is dense, and otherwise Zu."""
        return (block if isinstance(self.loading, np.ndarray) else self.loading @ block).T

    def at_sites(self, states: Array, sites: Indices) -> Array:
        if isinstance(self.loading, np.ndarray):
            return self.loading[sites] @ states.T
        return super().at_sites(states, sites)

    def extend(self, values: dict[str, float], points: Array) -> tuple[Any, Array]:
        """Z's rows at new points, and the variances that u leaves open. The state must be u."""
        raise NotImplementedError

    def at_points(
        self, values: dict[str, float], states: Array, points: Array
    ) -> tuple[Array, Array]:
        rows, variances = self.extend(values, points)
        return rows @ states.T.astype(float), variances


def variance_parameter(name: str, fixed: float | None, start: float = 0.5) -> Parameter:
    """A variance, whose unit is the square of η's."""
    return Parameter(name, "log", 0, np.inf, fixed, start=start, power=2)


def variance_prior(unit: float | None) -> Prior:
    """A standard deviation above three, in units of the response's spread, is unlikely."""
    return PCVariance(sd=3 * (unit or 1))


def precision_parameter(name: str, fixed: float | None) -> Parameter:
    """A precision, whose unit is the inverse square of η's."""
    return Parameter(name, "log", 0, np.inf, fixed, start=4.0, power=-2)


def papers_prior(unit: float | None) -> Prior:
    """The prior of a precision in Hughes (2017), for the response in units of its spread."""
    return Gamma(shape=0.5, scale=2000 / (unit or 1) ** 2)
