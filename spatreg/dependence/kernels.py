"""Correlation functions of the distance d between points, each in terms of d / `range`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from inspect import cleandoc
from typing import ClassVar

import numpy as np
from scipy import optimize, special

from spatreg.dependence.base import Structure
from spatreg.dependence.taper import TAPERS
from spatreg.errors import SpatregError, require_between, require_choice, require_count
from spatreg.linalg.arrays import Array
from spatreg.linalg.functions import exp
from spatreg.linalg.interpolate import tabulated
from spatreg.linalg.parameter import Parameter


@dataclass(frozen=True, repr=False, kw_only=True)
class PointStructure(Structure, ABC):
    """Two observations a distance d apart have the correlation (1 − nugget) K(d / range).

    Parameters
    ----------
    range : float, optional
        In the coordinates' unit; in km for longitude and latitude.
    nugget : bool or float, optional
        True estimates it, and False leaves it out. In a copula it is the share of the variance that
        is not spatial, and by default is estimated only when locations repeat. In a latent field it
        is a variance, and by default is estimated only for a Gaussian response.
    variance : float, optional
        Of a latent field, whose covariance is `variance` · K.
    anisotropy : bool or (ratio, angle), optional
        For a latent field. True estimates how the range varies with direction. A pair fixes the
        longest range over the shortest, and the longest's angle in degrees anticlockwise from
        east. `range` is then their geometric mean.
    approx : {"auto", "exact", "vecchia", "spde", "taper"}
        ``"auto"`` is exact on few points, and Vecchia's approximation on many; rows that share a
        location count once. ``"spde"`` is a latent `Matern` field on a mesh, and the quickest for
        many points under a non-Gaussian response. Tapers are for copulas.
    neighbors : int, optional
        How many earlier points each point is conditioned on, or how many a taper of the default
        length reaches. By default 30, and 15 for the latent field of a non-Gaussian response.
    taper : {"spherical", "wendland", "wendland2"}, optional
        By default spherical for the exponential and spherical kernels, and otherwise Wendland's.
    taper_range : float, optional
        The distance beyond which the tapered correlation is zero, in the unit of `range`.
    """

    range: float | None = None
    nugget: bool | float | None = None
    variance: float | None = None
    anisotropy: bool | tuple[float, float] = False
    approx: str = "auto"
    neighbors: int | None = None
    taper: str | None = None
    taper_range: float | None = None

    def __init_subclass__(cls) -> None:
        """Each kernel's help has the parameters that they share."""
        cls.__doc__ = "\n\n".join(cleandoc(kind.__doc__ or "") for kind in (cls, PointStructure))

    default_taper: ClassVar[str] = "wendland"
    multimodal: ClassVar[bool] = False
    has_mesh: ClassVar[bool] = False
    smooth: ClassVar[bool] = True
    """Whether K can be so flat at zero that its matrices are numerically singular."""

    def __post_init__(self) -> None:
        for name in ("nugget", "anisotropy"):
            if isinstance(value := getattr(self, name), np.bool_):
                object.__setattr__(self, name, bool(value))
        if self.range is not None:
            require_between("range", self.range, 0, np.inf)
        if not (self.nugget is None or isinstance(self.nugget, bool)):
            require_between("nugget", self.nugget, 0, np.inf, "[)")
        if self.variance is not None:
            require_between("variance", self.variance, 0, np.inf)
        if not isinstance(self.anisotropy, bool):
            if not isinstance(self.anisotropy, tuple | list) or len(self.anisotropy) != 2:
                raise SpatregError(
                    f"anisotropy is True, False or a pair (ratio, angle), not {self.anisotropy!r}."
                )
            require_between("The anisotropy's ratio", self.anisotropy[0], 1, np.inf, "[)")
            require_between("The anisotropy's angle", self.anisotropy[1], -360, 360, "[]")
        require_choice("approx", self.approx, ("auto", "exact", "vecchia", "spde", "taper"))
        if self.approx == "spde" and not self.has_mesh:
            raise SpatregError(
                f"approx='spde' is a Matérn field of smoothness 1, and not a {self.title} one. Use "
                "sr.Matern(approx='spde')."
            )
        if self.neighbors is not None:
            require_count("neighbors", self.neighbors, 1)
        if self.taper is not None:
            require_choice("taper", self.taper, TAPERS)
        if self.taper_range is not None:
            require_between("taper_range", self.taper_range, 0, np.inf)
        if (self.taper or self.taper_range) and self.approx != "taper":
            raise SpatregError("taper and taper_range need approx='taper'. Add that.")
        if self.neighbors and (self.approx in ("exact", "spde") or self.taper_range):
            other = "taper_range" if self.taper_range else f"approx={self.approx!r}"
            raise SpatregError(f"neighbors has no effect with {other}. Leave one of them out.")

    @property
    def shape_parameters(self) -> tuple[Parameter, ...]:
        """The parameters of K itself."""
        return ()

    def kernel_parameters(
        self, extent: float, shortest: float = 0, start: float | None = None
    ) -> tuple[Parameter, ...]:
        """The range and then the `shape_parameters`, for a copula or a field on a map this wide."""
        longest = 20 * extent  # Beyond this, the data cannot tell one range from another.
        distance = Parameter("range", "log", shortest, longest, self.range, start)
        return tuple(replace(p, limited=True) for p in (distance, *self.shape_parameters))

    def approximation(self, n_points: int, most_exact: int) -> str:
        """`approx`, with ``"auto"`` decided for this many distinct points."""
        if self.approx != "auto":
            return self.approx
        return "exact" if n_points <= most_exact else "vecchia"

    @abstractmethod
    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        """K at distances already divided by the range."""

    def between(self, distances: Array, values: dict[str, float]) -> Array:
        """The correlation between distinct observations."""
        result = self.kernel(distances * (1 / values["range"]), values)
        result = np.asarray(result, dtype=float, order="C")
        if nugget := values.get("nugget"):
            result *= 1 - nugget
        # Products of negligible correlations would be subnormal numbers, on which processors crawl.
        if not result.min(initial=1) > 1e-30:
            result[result <= 1e-30] = 0
        return result

    def effective_range(self, values: dict[str, float]) -> float:
        """The distance at which K has fallen to 0.05."""
        root = optimize.brentq(lambda u: self.kernel(np.exp([u]), values)[0] - 0.05, -200, 200)
        return float(np.exp(root) * values["range"])


@dataclass(frozen=True, repr=False, kw_only=True)
class Exponential(PointStructure):
    """K(x) = exp(−x)."""

    name = "exponential"
    title = "exponential"
    default_taper = "spherical"
    smooth = False

    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        return exp(-scaled)


@dataclass(frozen=True, repr=False, kw_only=True)
class SquaredExponential(PointStructure):
    """K(x) = exp(−x²)."""

    name = "squared_exponential"
    title = "squared exponential"

    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        return exp(-(scaled**2))


@dataclass(frozen=True, repr=False, kw_only=True)
class Spherical(PointStructure):
    """K(x) = (1 − x)² (1 + x / 2) up to x = 1, then zero."""

    name = "spherical"
    title = "spherical"
    default_taper = "spherical"
    smooth = False
    multimodal = True

    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        return TAPERS["spherical"](np.minimum(scaled, 1))


@dataclass(frozen=True, repr=False, kw_only=True)
class PoweredExponential(PointStructure):
    """K(x) = exp(−x^ν), with `smoothness` ν in (0, 2]."""

    smoothness: float | None = None

    name = "powered_exponential"
    title = "powered exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smoothness is not None:
            require_between("smoothness", self.smoothness, 0, 2, "(]")

    @property
    def shape_parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("smoothness", "log", 0.1, 2, self.smoothness, start=1),)

    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        return exp(-exp(values["smoothness"] * np.log(np.maximum(scaled, 1e-300))))


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(PointStructure):
    """K(x) = 2^(1−ν) x^ν K_ν(x) / Γ(ν), with `smoothness` ν in (0, 20].

    Smoothness 0.5 is the exponential. Under ``approx="spde"`` it is 1, and `mesh` is the length of
    the triangles' edges near the data, in the unit of `range`; by default the points decide it.
    """

    smoothness: float | None = None
    mesh: float | None = None

    name = "matern"
    title = "Matérn"
    has_mesh = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.smoothness is not None:
            require_between("smoothness", self.smoothness, 0, 20, "(]")
        if self.mesh is not None:
            require_between("mesh", self.mesh, 0, np.inf)
            if self.approx != "spde":
                raise SpatregError("mesh needs approx='spde'. Add that.")
        if self.approx == "spde":
            if self.smoothness not in (None, 1):
                raise SpatregError(
                    f"approx='spde' has the smoothness 1, and not {self.smoothness:g}. Leave "
                    "smoothness out, or use approx='vecchia'."
                )
            object.__setattr__(self, "smoothness", self.smoothness or 1)

    @property
    def shape_parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("smoothness", "log", 0.1, 5, self.smoothness, start=0.5),)

    def kernel(self, scaled: Array, values: dict[str, float]) -> Array:
        order = values["smoothness"]

        def of_log(u: Array) -> Array:
            x = np.exp(u)
            constant = (1 - order) * np.log(2) - special.gammaln(order)
            return np.exp(constant + order * u - x) * special.kve(order, x)

        least = max(1e-13, 10 ** (-200 / order))  # Below it K is one, and its factors overflow.
        result = tabulated(of_log, np.log(np.clip(scaled, least, 200)))
        result[scaled == 0] = 1
        return result
