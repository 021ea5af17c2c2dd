"""Array types, the compiler's settings and the memory limit."""

import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

from spatreg.errors import SizeError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

MEMORY_LIMIT = 2e9
"""Bytes that one dense matrix with its workspace, or one store of draws, may take."""

_COMPILING = (
    "spatreg is compiling its numerical code. That takes a few seconds, the first time that a kind "
    "of model is used."
)


class _Announcer(event.Listener):
    """Says once in a process that our code is being compiled. Loading it from disk is no event."""

    has_spoken = False

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("spatreg.") and not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("spatreg").warning(_COMPILING)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    """
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    options["no_cfunc_wrapper"] = True  # Nothing calls these from C.
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `compiled`, for a function that makes no array. It compiles and runs the faster for it."""
    return compiled(function, _nrt=False)


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, work that needs too many 8-byte numbers."""
    if 8 * floats > MEMORY_LIMIT:
        raise SizeError(
            f"{what} would need about {8 * floats / 1e9:,.1f} GB, and the limit is "
            f"{MEMORY_LIMIT / 1e9:g} GB. {remedy}"
        )
