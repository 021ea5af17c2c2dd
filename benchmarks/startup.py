"""Importing the package, and the first fit, each in a new process, against another release.

    git worktree add ../spatreg-0.1.0 ad6852e
    python benchmarks/startup.py ../spatreg-0.1.0

An empty compiler cache stands for a new install. The two take turns, five times.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import heading, row

FIT = (
    "import spatreg as sr; counties = sr.datasets.load('nc_sids').data; "
    "sr.sgcrm('SID74 ~ I(NWBIR74 / BIR74) + offset(log(BIR74))', counties, family='poisson')"
    ".fit(seed=1).summary()"
)


STEPS = {
    "`import spatreg`": "import spatreg",
    "Imports, `nc_sids`, fit and summary, in a new install": FIT,
    "The same, once compiled": FIT,
}


def in_new_process(code, folder, cache):
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(folder)}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    timed = f"from time import perf_counter as now; start = now(); {code}; print(now() - start)"
    command = [sys.executable, "-c", timed]
    done = subprocess.run(command, env=environment, cwd=folder, capture_output=True, check=True)
    return float(done.stdout)


def after_installing(folder):
    with tempfile.TemporaryDirectory() as cache:
        return [in_new_process(code, folder, cache) for code in STEPS.values()]


if __name__ == "__main__":
    folders = Path(sys.argv[1]).resolve(), Path(__file__).resolve().parents[1]
    theirs, ours = np.median([[after_installing(each) for each in folders] for _ in range(5)], 0)
    heading("In a new process", "Release 0.1.0", "This one", "Ratio")
    for name, other, own in zip(STEPS, theirs, ours, strict=True):
        row(name, f"{other:.3f} s", f"{own:.3f} s", f"{own / other:.2f}")
