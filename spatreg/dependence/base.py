"""What every dependence structure provides.

A `Structure` is what the user names. Bound to a map it is a `Copula`, a family of correlation
matrices; at given parameter values that is one `Correlation`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from spatreg.dependence.noisy import WithNoise
from spatreg.dependence.timeline import Timeline
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.normal import standard_normal
from spatreg.linalg.parameter import Parameter

Kriging = Callable[[Array, Array], tuple[Array, Array]]
"""From noisy observations of Z and their noise's variances, Z's mean and variance elsewhere."""


@dataclass(frozen=True, repr=False)
class Structure:
    """A kind of spatial dependence. A parameter given is fixed; one omitted is estimated."""

    name: ClassVar[str]
    title: ClassVar[str]

    @property
    def independent_part(self) -> bool:
        """Whether, as a field, it gives each site an effect that is independent of all others."""
        return False

    def __repr__(self) -> str:
        values = ((field, getattr(self, field.name)) for field in fields(self))
        given = (f"{field.name}={v!r}" for field, v in values if repr(v) != repr(field.default))
        return f"{type(self).__name__}({', '.join(given)})"


class Correlation(ABC):
    """The correlation matrix Ω of the observed rows, known by what can be done with it."""

    log_det: float
    """log |Ω|."""
    n_sites: int
    """How many independent normal numbers one draw takes."""

    @abstractmethod
    def quadratic(self, block: Array) -> Array:
        """rᵀΩ⁻¹r for each column r."""

    @abstractmethod
    def solve(self, block: Array) -> Array:
        """Ω⁻¹r for each column r."""

    @abstractmethod
    def colorize(self, white: Array) -> Array:
        """Turn `n_sites` rows of independent standard normal numbers into draws from N(0, Ω)."""

    def products(self, block: Array) -> Array:
        """BᵀΩ⁻¹B for the whole block B, which may be less precise than `quadratic`."""
        return block.T @ self.solve(block)

    def draw(self, generator: np.random.Generator, size: int) -> Array:
        """A block of draws from N(0, Ω)."""
        return self.colorize(standard_normal(generator, self.n_sites, size))

    def objective(self, block: Array) -> Array:
        """log |Ω| + rᵀΩ⁻¹r, which the second stage minimises, for each column r."""
        return self.log_det + self.quadratic(block)


class Copula(ABC):
    """A structure on a given map."""

    structure: Structure
    parameters: tuple[Parameter, ...]
    method: str
    """How the matrices are handled, for the summary."""
    sites: Indices
    """Each observed row's place, in an order that does not depend on the rows'."""
    ranks: Indices
    """Each observed row's number in such an order. Unlike `sites`, these never repeat."""
    n_repeated: int
    """How many rows share their area or location, and any time, with another."""
    timeline: Timeline | None = None
    """In a panel, the rows' times. The correlation in space is multiplied by that in time."""
    n_dense: int = 0
    """How many numbers one correlation holds in a dense matrix."""
    n_starts: int = 6
    """How many values of the first parameter to try before refining the best."""
    downhill_from: float | None = None
    """A working value of the first parameter that replaces those, where each is costly."""

    @abstractmethod
    def correlation(self, values: dict[str, float]) -> Correlation:
        """The correlation at these values; raises LinAlgError if it is numerically singular."""

    @abstractmethod
    def with_noise(self, values: dict[str, float]) -> WithNoise:
        """The matrix of `correlation`, prepared for many additions to its diagonal."""

    @abstractmethod
    def between(self, pairs: Indices) -> Callable[[dict[str, float]], Array]:
        """From the parameters to the correlations of pairs of distinct rows."""

    @abstractmethod
    def kriging(self, values: dict[str, float], targets: Any) -> Kriging:
        """Kriging to unobserved places or, with None, to each observed row from the others."""

    def informative(self, working: Array) -> Array:
        """These free parameters, or the nearest at which the objective feels every site."""
        return working

    def derived(self, values: dict[str, float]) -> dict[str, float]:
        """Quantities that are reported beside the parameters."""
        return {}

    @property
    def _time_parameters(self) -> tuple[Parameter, ...]:
        """These come after the structure's own, and before the nugget."""
        return () if self.timeline is None else (self.timeline.parameter,)

    @property
    def free(self) -> list[Parameter]:
        """The parameters to be estimated."""
        return [parameter for parameter in self.parameters if parameter.fixed is None]

    def values(self, working: Array) -> dict[str, float]:
        """Every parameter's value, from the free ones on their working scales."""
        free = iter(working)
        return {
            p.name: float(p.natural(next(free)) if p.fixed is None else p.fixed)
            for p in self.parameters
        }
