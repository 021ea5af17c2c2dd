"""What the benchmarks share."""

import os
import platform
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

SLOVENIA = "O ~ SEc + offset(log(E))"
INFANT = (
    "deaths ~ I(low_weight / births) + black + hispanic + gini + affluence + stability"
    " + offset(log(births))"
)


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(functions, repeats):
    """Each function's median time once warm. They take turns, so that drift affects all alike."""
    for function in functions:
        function()
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def peak_memory():
    """Of this process, in GB. Needs Linux or macOS."""
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9


def apart(function, *arguments):
    """Call it in a process of its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _measure(prepare, arguments, size):
    prepare(500, *arguments)()
    return seconds(prepare(size, *arguments)), peak_memory()


def scaling(name, prepare, *arguments):
    """Print the times of `prepare(size, *arguments)()` at two sizes, and the larger's peak memory.

    Each runs apart, after a small fit has warmed its process.
    """
    (small, _), (large, peak) = (apart(_measure, prepare, arguments, n) for n in (10_000, 100_000))
    row(name, f"{small:.1f} s", f"{large:.1f} s", f"{large / small:.1f}", f"{peak:.2f} GB")


def heading(*columns):
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    row(*columns)
    print("|---" * len(columns) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
