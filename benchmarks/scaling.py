"""Time and peak memory at 10,000 and 100,000 rows, each fit in a process of its own.

The fit is Poisson, with 1,000 replicates on one thread, from the frame to the summary. The areas
are Voronoi cells of random points. Memory is the whole process's. Needs Linux or macOS.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from timing import heading, row, seconds

import spatreg as sr
from spatreg.studies.scenarios import irregular


def prepared(kind, size, calibrate):
    frame, graph = irregular(size)
    if kind == "CAR":
        truth, copula, place = sr.CAR(0.9), "car", {"graph": graph}
    else:
        truth, copula = (sr.Exponential(value, approx="vecchia") for value in (0.02, None))
        place = {"coords": ("x", "y")}
    shared = {"family": "poisson", **place}
    frame["v"] = sr.simulate("~ w", frame, params=[1, 0.3], copula=truth, seed=0, **shared)[0]
    options = {"n_boot": 1000, "calibrate": calibrate, "seed": 1}
    return lambda: sr.sgcrm("v ~ w", frame, copula=copula, **shared).fit(**options).summary()


def measure(kind, size, calibrate):
    prepared(kind, 500, calibrate)()
    elapsed = seconds(prepared(kind, size, calibrate))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return elapsed, peak * (1 if sys.platform == "darwin" else 1024) / 1e9


if __name__ == "__main__":
    heading("Fit", "10,000", "100,000", "Ratio", "Peak at 100,000")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for kind in ("CAR", "Vecchia"):
            for calibrate in (True, False):
                (small, _), (large, peak) = (
                    pool.submit(measure, kind, size, calibrate).result()
                    for size in (10_000, 100_000)
                )
                name = f"{kind}, {'calibrated' if calibrate else '`calibrate=False`'}"
                row(
                    name,
                    f"{small:.1f} s",
                    f"{large:.1f} s",
                    f"{large / small:.1f}",
                    f"{peak:.2f} GB",
                )
