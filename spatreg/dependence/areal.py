"""Markov random fields on a graph with symmetric weights A and weighted degrees D."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatreg.dependence.base import Structure
from spatreg.errors import require_between
from spatreg.linalg.parameter import Parameter


@dataclass(frozen=True)
class ArealStructure(Structure, ABC):
    """A sparse precision matrix Q: a sum of fixed matrices, weighted by one parameter."""

    def __post_init__(self) -> None:
        if self.parameter.fixed is not None:
            require_between(self.parameter.name, self.parameter.fixed, 0, 1, "[)")

    @property
    @abstractmethod
    def parameter(self) -> Parameter:
        """The dependence parameter, zero for independence."""

    @abstractmethod
    def terms(self, adjacency: sparse.csr_array) -> list[sparse.sparray]:
        """The matrices M₀, M₁, … of Q = Σ valueᵏ Mₖ. An island is independent of the rest."""


def _degrees(adjacency: sparse.csr_array) -> np.ndarray:
    degrees = adjacency.sum(axis=1)
    return np.where(degrees > 0, degrees, 1.0)


@dataclass(frozen=True)
class CAR(ArealStructure):
    """The proper conditional autoregression, Q = D − ρA.

    Parameters
    ----------
    rho : float in [0, 1), optional
    """

    rho: float | None = None

    name = "car"
    title = "CAR"

    @property
    def parameter(self) -> Parameter:
        return Parameter("rho", "near_one", 0, 1 - 1e-6, self.rho)

    def terms(self, adjacency: sparse.csr_array) -> list[sparse.sparray]:
        return [sparse.diags_array(_degrees(adjacency)), -adjacency]


@dataclass(frozen=True)
class Leroux(ArealStructure):
    """Leroux's mixture of independence and the intrinsic CAR, Q = (1 − λ)I + λ(D − A).

    Parameters
    ----------
    lambda_ : float in [0, 1), optional
        Reported as ``"lambda"``, which Python does not allow as an argument's name.
    """

    lambda_: float | None = None

    name = "leroux"
    title = "Leroux"

    @property
    def parameter(self) -> Parameter:
        return Parameter("lambda", "near_one", 0, 1 - 1e-6, self.lambda_)

    def terms(self, adjacency: sparse.csr_array) -> list[sparse.sparray]:
        identity = sparse.eye_array(adjacency.shape[0])
        return [identity, sparse.diags_array(_degrees(adjacency) - 1) - adjacency]


@dataclass(frozen=True)
class SAR(ArealStructure):
    """The simultaneous autoregression, Q = (I − ρW)ᵀ(I − ρW) with W = D⁻¹A.

    Parameters
    ----------
    rho : float in [0, 1), optional
    """

    rho: float | None = None

    name = "sar"
    title = "SAR"

    @property
    def parameter(self) -> Parameter:
        # Q's condition number grows as (1 − ρ)⁻², so the search stops sooner than the CAR's.
        return Parameter("rho", "near_one", 0, 1 - 1e-4, self.rho)

    def terms(self, adjacency: sparse.csr_array) -> list[sparse.sparray]:
        weights = sparse.diags_array(1 / _degrees(adjacency)) @ adjacency
        return [sparse.eye_array(adjacency.shape[0]), -(weights + weights.T), weights.T @ weights]
