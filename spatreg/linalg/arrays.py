"""Array types, the compiler's settings and the memory limit."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from spatreg.errors import SizeError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

MEMORY_LIMIT = 2e9
"""Bytes that one dense matrix with its workspace, or one store of draws, may take."""


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    """
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)  # type: ignore[call-overload]
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return numba.njit(**options)(function)  # type: ignore[call-overload]


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, work that needs too many 8-byte numbers."""
    if 8 * floats > MEMORY_LIMIT:
        raise SizeError(
            f"{what} would need about {8 * floats / 1e9:,.1f} GB, and the limit is "
            f"{MEMORY_LIMIT / 1e9:g} GB. {remedy}"
        )
