"""Seeds, worker threads and progress bars.

Results do not depend on the number of workers: each task has a random stream of its own, named by
its place in the work, and does its linear algebra (BLAS) on one thread.
"""

import sys
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np
from tqdm import tqdm

from spatreg.errors import SpatregError, require_count
from spatreg.linalg.threads import single_blas_thread

Seed = int | np.random.Generator | np.random.SeedSequence | None
Result = TypeVar("Result")

_TASKS_A_ROUND = 8

_abandoned: set[uuid.UUID] = set()
"""The keys of the pools that were left by Ctrl-C or an error."""
_thread = threading.local()
"""Its `key` is that of the pool whose task this thread is running."""


def seed_sequence(seed: Seed) -> np.random.SeedSequence:
    """The root from which every block's generator descends."""
    if isinstance(seed, np.random.SeedSequence):
        return seed
    if isinstance(seed, np.random.Generator):
        return np.random.SeedSequence(seed.integers(2**63, size=2).tolist())
    if seed is not None:
        require_count("seed", seed, 0)
    return np.random.SeedSequence(seed)


def child(root: np.random.SeedSequence, *path: int) -> np.random.SeedSequence:
    """A descendant that depends on `path` alone, not on what was spawned before."""
    return np.random.SeedSequence(root.entropy, spawn_key=(*root.spawn_key, *path))


def generator(root: np.random.SeedSequence, *path: int) -> np.random.Generator:
    """The generator of a descendant."""
    return np.random.Generator(np.random.SFC64(child(root, *path)))


def require_jobs(n_jobs: int | None) -> None:
    """Raise unless joblib can use `n_jobs`."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise SpatregError(
            f"n_jobs must be a number of workers, or -1 for every core, not {n_jobs!r}."
        )


@dataclass(frozen=True)
class Pool:
    """Runs tasks on joblib's active backend, and shows how far they have come."""

    n_jobs: int | None
    prefer: str
    """joblib's hint: ``"threads"`` or ``"processes"``."""
    bar: Any
    """A tqdm progress bar, or None."""
    key: uuid.UUID = field(default_factory=uuid.uuid4)

    def map(self, function: Callable[[Any], Result], tasks: Sequence[Any]) -> Iterator[Result]:
        """Yield `function` of each task, in order."""
        if len(tasks) == 1:  # Starting a worker would cost more than it could save.
            return iter([_run(function, tasks[0], self.key)])
        backend = joblib.parallel.get_active_backend(prefer=self.prefer)[0]
        if not backend.supports_return_generator:
            return self._map_in_rounds(function, tasks)
        calls = (joblib.delayed(_run)(function, task, self.key) for task in tasks)
        return joblib.Parallel(self.n_jobs, prefer=self.prefer, return_as="generator")(calls)

    def _map_in_rounds(
        self, function: Callable[[Any], Result], tasks: Sequence[Any]
    ) -> Iterator[Result]:
        """For a backend, such as multiprocessing, that returns only whole lists of results.

        A few tasks a worker go at a time, so that the progress bar and a checkpoint keep up.
        """
        size = _TASKS_A_ROUND * joblib.effective_n_jobs(self.n_jobs)
        portable = joblib.wrap_non_picklable_objects(function, keep_wrapper=False)
        with joblib.Parallel(self.n_jobs, prefer=self.prefer) as parallel:
            for start in range(0, len(tasks), size):
                chosen = tasks[start : start + size]
                yield from parallel(joblib.delayed(_run)(portable, t, self.key) for t in chosen)

    def advance(self, done: int) -> None:
        """Show that this many more units are done."""
        if self.bar is not None:
            self.bar.update(done)

    def advance_to(self, share: float) -> None:
        """Show that this share of the total is done."""
        if self.bar is not None:
            self.bar.update(round(share * self.bar.total) - self.bar.n)


@contextmanager
def pool(
    n_jobs: int | None,
    progress: bool | None,
    label: str,
    total: int | None,
    unit: str = "replicates",
    prefer: str = "threads",
) -> Iterator[Pool]:
    """With `progress` None, a bar appears after two seconds, and only in a terminal or notebook."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    with ExitStack() as stack:
        bar = None
        if progress or (progress is None and watched):
            style = {"unit": f" {unit}", "delay": 0 if progress else 2, "leave": bool(progress)}
            bar = stack.enter_context(tqdm(desc=label, total=total, **style))
        running = Pool(n_jobs, prefer, bar)
        try:
            yield running
        except BaseException:
            _abandoned.add(running.key)
            raise


def stop_if_abandoned() -> None:
    """End this task if its pool was left by Ctrl-C or an error. Threads cannot be killed."""
    if getattr(_thread, "key", None) in _abandoned:
        raise CancelledError


def _run(function: Callable[[Any], Result], task: Any, key: uuid.UUID) -> Result:
    """Run one task, with the thread marked as working for the pool `key`. Pools may be nested."""
    outer = getattr(_thread, "key", None)
    _thread.key = key
    try:
        with single_blas_thread():
            return function(task)
    finally:
        _thread.key = outer
