"""Surfaces on 10,000 binary observations. Needs R with mgcv.

The data are the cohort of Paciorek (2007), whose signal is weak, and a strong peak. The thin-plate
spline is timed against mgcv. The spectral model's sampler runs one chain, for most of the time that
the statsmodels loop of `bootstrap.py` takes, and all its preparation counts.
"""

import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from bootstrap import slovenia_loop
from timing import heading, medians, row, seconds

import spatreg as sr
from spatreg.studies.surfaces import RiskSurfaces

MGCV = """
suppressMessages(library(mgcv))
d <- read.csv(commandArgs(TRUE)[1])
times <- replicate(6, system.time(fit <<- gam(v ~ s(x, y, k = 30), binomial, d))[["elapsed"]])
cat(median(times[-1]), sum(fit$edf), deviance(fit))
"""


def data():
    generator = np.random.default_rng(0)
    points = 15 * generator.random((10_000, 2))
    peak = generator.random(len(points)) < RiskSurfaces.scenarios["isotropic"].truth(points)
    both = {"Cohort": RiskSurfaces.scenarios["cohort"].draw(generator), "Peak": (points, peak)}
    return {k: pd.DataFrame(s, columns=["x", "y"]).assign(v=y * 1) for k, (s, y) in both.items()}


def model(frame, basis):
    return sr.surface("v ~ 1", frame, family="binomial", basis=basis, coords=("x", "y"))


def thin_plate(name, frame):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "data.csv"))
        printed = subprocess.run(
            ["Rscript", "-e", MGCV, file], capture_output=True, check=True
        ).stdout
    theirs, edf, deviance = map(float, printed.split())
    (ours,) = medians([lambda: model(frame, "thin_plate").fit(method="gcv")], 5)
    fit = model(frame, "thin_plate").fit(method="gcv")
    figures = f"{fit.edf:.1f}, {edf:.1f}", f"{fit.deviance:.1f}, {deviance:.1f}"
    row(name, f"{ours:.2f} s", f"{theirs:.2f} s", f"{theirs / ours:.1f}×", *figures)


def spectral(name, frame, budget):
    def sample(draws, seed):
        return model(frame, "spectral").fit(method="mcmc", chains=1, draws=draws, seed=seed)

    sample(10, 0)
    fixed, longer = (seconds(lambda n=n: sample(n, 0)) for n in (10, 1010))
    draws, runs = max(int(1000 * (0.8 * budget - fixed) / (longer - fixed)), 10), []
    for seed in (1, 2, 3):
        start, fit = time.perf_counter(), sample(draws, seed)
        runs.append((time.perf_counter() - start, fit.ess.drop("Intercept").min()))
    times, sizes = np.transpose(runs)
    row(name, f"{draws:,}", f"{times.max():.1f} s", ", ".join(f"{size:.0f}" for size in sizes))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.ConvergenceWarning)
    frames = data()
    heading("Data", "spatreg", "mgcv", "Ratio", "Degrees of freedom", "Deviance")
    for item in frames.items():
        thin_plate(*item)
    loop = slovenia_loop(warm=False)
    budget = np.median([loop() for _ in range(3)])
    print(f"\nThe statsmodels loop takes {budget:.1f} s.")
    heading("Data", "Draws", "Longest time", "Least effective size, in three runs")
    for item in frames.items():
        spectral(*item, budget)
