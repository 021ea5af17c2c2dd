"""The whole fit against a loop of statsmodels fits to the same number of replicates.

spatreg's time runs from the formula and the frame to the intervals. The loop's time is that of the
refits alone: its replicates are simulated beforehand, and each refit starts from the estimate.
"""

import warnings
from functools import partial

import numpy as np
import statsmodels.api as sm
from timing import SLOVENIA, heading, medians, row, seconds

import spatreg as sr
from spatreg.studies.scenarios import PAPER


def statsmodels_loop(model, n_boot, warm=True):
    """A function that runs the loop, and gives its seconds."""
    design = model.design
    exog, offset, trials = design.matrix, design.encoder.offset, design.response.trials

    def refit(y, start=None):
        if design.family.name == "poisson":
            return sm.GLM(y, exog, sm.families.Poisson(), offset=offset).fit(start)
        if design.family.name == "binomial":
            return sm.GLM(np.c_[y, trials - y], exog, sm.families.Binomial()).fit(start)
        return sm.NegativeBinomial(y, exog).fit(start, disp=0)

    replicates = model.fit(n_boot=0).simulate(n_boot, seed=1).to_numpy(dtype=float).T.copy()

    def run():
        with warnings.catch_warnings(action="ignore"):
            estimate = refit(design.response.y).params
            start = estimate if warm else None
            return seconds(lambda: [refit(y, start).params for y in replicates])

    return run


def slovenia():
    """A function that builds the paper's model."""
    towns = sr.datasets.load("slovenia194")
    return partial(sr.sgcrm, SLOVENIA, towns.data, graph=towns.graph, family="poisson")


def scenario(name):
    """A function that builds the model of one of the paper's scenarios, from a frame at hand."""
    truth = PAPER[name]
    frame, graph = truth.map()
    frame["response"] = truth.draw(np.random.SeedSequence(0))
    where = {"coords": ("x", "y")} if truth.fitted == "matern" else {"graph": graph}
    known = {"family": truth.family.name, "trials": truth.trials, "copula": truth.fitted}
    return partial(sr.sgcrm, f"response ~ {truth.terms}", frame, **known, **where)


def slovenia_loop(warm=True):
    """The yardstick of the other benchmarks."""
    return statsmodels_loop(slovenia()(), 4000, warm)


def report(name, build, n_boot):
    def whole(calibrate):
        return lambda: build().fit(n_boot=n_boot, calibrate=calibrate, seed=1).conf_int()

    loop = statsmodels_loop(build(), n_boot)
    rounds = [[loop(), *medians([whole(True), whole(False)], 7)] for _ in range(3)]
    peer, *ours = np.median(rounds, axis=0)
    row(name, f"{n_boot:,}", f"{peer:.1f} s", *(f"{t:.3f} s ({peer / t:.0f}×)" for t in ours))


if __name__ == "__main__":
    heading("Data", "Replicates", "statsmodels loop", "Default", "`calibrate=False`")
    report("Slovenia", slovenia(), 4000)
    for name in "135":
        report(f"Scenario {name}", scenario(name), 1000)
