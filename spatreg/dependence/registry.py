"""Dependence structures by name."""

from typing import Any

from spatreg.dependence.areal import CAR, SAR, Leroux
from spatreg.dependence.base import Structure
from spatreg.dependence.kernels import (
    Exponential,
    Matern,
    PoweredExponential,
    Spherical,
    SquaredExponential,
)
from spatreg.errors import require_choice

_KINDS = (CAR, Leroux, SAR, Exponential, Matern, PoweredExponential, SquaredExponential, Spherical)
STRUCTURES: dict[str, Any] = {kind.name: kind for kind in _KINDS}


def resolve_structure(structure: Any) -> Structure:
    """A structure from its name, its class or an instance."""
    if isinstance(structure, type):
        structure = structure()
    if isinstance(structure, Structure):
        return structure
    name = structure.lower() if isinstance(structure, str) else structure
    require_choice("copula", name, STRUCTURES)
    return STRUCTURES[name]()
