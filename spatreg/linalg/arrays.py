"""Array types, the compiler's settings and the memory limit."""

import gc
import logging
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from spatreg.errors import SizeError

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]

MEMORY_LIMIT = 2e9
"""Bytes that one dense matrix with its workspace, or one store of draws, may take."""

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,  # Nothing calls these functions from C.
}
_COMPILING = (
    "spatreg is compiling its numerical code. That takes a few seconds, the first time that a kind "
    "of model is used."
)


class _Watcher(event.Listener):
    """Says once in a process that our code is being compiled. Loading it from disk is no event.

    Meanwhile it pauses the garbage collector, which would add a quarter to the time.
    """

    has_spoken = False
    paused_for: Any = None

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if not module.startswith("spatreg."):
            return
        if not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("spatreg").warning(_COMPILING)
        if gc.isenabled():
            self.paused_for = started.data
            gc.disable()

    def on_end(self, ended: Any) -> None:
        if ended.data is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _Watcher())


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, keep the result on disk, and run without the GIL.

    Sums may be reordered, so that they vectorise; NaN and infinity keep their meaning.
    """
    options |= _OPTIONS
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return numba.njit(**options)(function)


def compiled_in_place(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `compiled`, for a function that makes no array. It compiles and runs the faster for it."""
    return compiled(function, _nrt=False)


def compiled_inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `compiled_in_place`, for a function that only compiled code calls.

    It is compiled once for each type of its arguments, and not for each constant that it is given.
    """
    return register_jitable(_nrt=False, **_OPTIONS)(function)


def keep_freed_memory() -> None:
    """Let the arrays of one step of a search take the memory that those of the last step had.

    glibc gives a freed array back to the system, unless it has already freed a larger one of at
    most 32 MB. Fetching the pages again takes as long as a factorisation does to fill them.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def require_memory(floats: float, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, work that needs too many 8-byte numbers."""
    if 8 * floats > MEMORY_LIMIT:
        raise SizeError(
            f"{what} would need about {8 * floats / 1e9:,.1f} GB, and the limit is "
            f"{MEMORY_LIMIT / 1e9:g} GB. {remedy}"
        )
