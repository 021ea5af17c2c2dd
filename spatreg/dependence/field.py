"""What a structure provides when it is a latent field."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from spatreg.dependence.base import Structure
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.constrained import ConstrainedCholesky
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Gamma, Prior


class Field(ABC):
    """The effects Zu at a map's sites, with u ~ N(0, Q(θ)⁻¹) given Cu = 0.

    This is all that the latent Gaussian engine knows of a structure.
    """

    structure: Structure
    parameters: tuple[Parameter, ...]
    """θ. The first scales the field."""
    loading: sparse.csr_array | Array
    """Z, with one row a site: sparse, or dense with few columns."""
    rows: Indices
    columns: Indices
    """The places of Q's entries, one of each symmetric pair."""
    pinned: Indices = np.zeros(0, dtype=np.int64)
    """Elements of u without which a singular Q is regular."""
    independent_part: bool = False
    """Whether each site has an effect that is independent of all others."""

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

    @abstractmethod
    def default_priors(self, unit: float | None) -> dict[str, Prior]:
        """A prior for each parameter. `unit` is η's spread, if η has the response's units."""

    def adapted(self, name: str, prior: Prior) -> Prior:
        """A parameter's prior, completed with whatever it needs to know of the map."""
        return prior


def precision_parameter(name: str, fixed: float | None) -> Parameter:
    """A precision, whose unit is the inverse square of η's."""
    return Parameter(name, "log", 0, np.inf, fixed, start=4.0, power=-2)


def papers_prior(unit: float | None) -> Prior:
    """The prior of a precision in Hughes (2017), for the response in units of its spread."""
    return Gamma(shape=0.5, scale=2000 / (unit or 1) ** 2)
