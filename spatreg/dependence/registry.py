"""Dependence structures by name."""

from typing import Any

from spatreg.dependence.areal import CAR, SAR, Leroux
from spatreg.dependence.base import Structure
from spatreg.dependence.intrinsic import BYM, BYM2, ICAR
from spatreg.dependence.kernels import (
    Exponential,
    Matern,
    PoweredExponential,
    Spherical,
    SquaredExponential,
)
from spatreg.errors import SpatregError, require_choice

_KERNELS = (Exponential, Matern, PoweredExponential, SquaredExponential, Spherical)
STRUCTURES: dict[str, tuple[Any, ...]] = {
    "copula": (CAR, Leroux, SAR, *_KERNELS),
    "spatial": (ICAR, CAR, Leroux, SAR, BYM, BYM2, *_KERNELS),
}


def resolve_structure(structure: Any, argument: str = "copula") -> Structure:
    """A structure from its name, its class or an instance, given as `copula` or `spatial`."""
    if isinstance(structure, type):
        structure = structure()
    name = structure.name if isinstance(structure, Structure) else structure
    name = name.lower() if isinstance(name, str) else name
    allowed = {kind.name: kind for kind in STRUCTURES[argument]}
    if isinstance(name, str) and name in (ICAR.name, BYM.name, BYM2.name) and name not in allowed:
        raise SpatregError(
            f"{name!r} is a latent field and has no copula. Use copula='car', or fit "
            f"sr.sglmm(..., spatial={name!r})."
        )
    require_choice(argument, name, allowed)
    return structure if isinstance(structure, Structure) else allowed[name]()
