"""The number of threads that the dense linear algebra library, BLAS, may use."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found.)
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits: list[Any] = []
"""An item for each open `single_blas_thread`: the first is the limit itself, and the rest None."""


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Keep BLAS on one thread, so that rounding does not depend on the number of cores.

    The limit is process-wide: the first thread to enter sets it, and the last to leave lifts it.
    """
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if limit is not None:
                limit.restore_original_limits()
