"""What calibration costs at the default n_boot, over five data sets of each simulated design."""

import warnings

import numpy as np
from timing import heading, medians, row

import spatreg as sr
from spatreg.studies.scenarios import BEYOND, PAPER


def report(name, models):
    fits = [[lambda m=m, c=c: m.fit(calibrate=c, seed=1) for c in (False, True)] for m in models]
    plain, calibrated = np.array([medians(pair, 3) for pair in fits]).T
    ratios = calibrated / plain
    times = (f"{np.median(each):.2f} s" for each in (plain, calibrated))
    row(name, *times, f"{np.median(ratios):.1f}", f"{ratios.max():.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", sr.ConvergenceWarning)
    heading("Data", "`calibrate=False`", "Calibrated", "Median ratio", "Largest")
    slovenia = sr.datasets.load("slovenia194")
    for family in ("poisson", "negbinomial"):
        arguments = {"data": slovenia.data, "graph": slovenia.graph, "family": family}
        report(f"Slovenia, {family}", [sr.sgcrm("O ~ SEc + offset(log(E))", **arguments)])
    for name, scenario in (PAPER | BEYOND).items():
        responses = (scenario.draw(np.random.SeedSequence(seed)) for seed in range(5))
        report(f"Scenario {name}", [scenario.model(response) for response in responses])
