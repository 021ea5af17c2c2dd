"""Importing the package, and the first fit, each in a new process.

An empty compiler cache stands for a new install.
"""

import os
import statistics
import subprocess
import sys
import tempfile

from timing import heading, row

FIT = (
    "import spatreg as sr; counties = sr.datasets.load('nc_sids').data; "
    "sr.sgcrm('SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))', counties, family='poisson')"
    ".fit(seed=1).summary()"
)


def in_new_process(code, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    timed = f"from time import perf_counter as now; start = now(); {code}; print(now() - start)"
    return float(subprocess.check_output([sys.executable, "-c", timed], env=environment))


if __name__ == "__main__":
    heading("In a new process", "Time")
    with tempfile.TemporaryDirectory() as cache:
        for name, code, repeats in [
            ("`import pandas`", "import pandas", 7),
            ("`import spatreg`", "import spatreg", 7),
            ("Imports, `nc_sids`, fit and summary, in a new install", FIT, 1),
            ("The same, once compiled", FIT, 5),
        ]:
            elapsed = statistics.median(in_new_process(code, cache) for _ in range(repeats))
            row(name, f"{elapsed:.3f} s")
