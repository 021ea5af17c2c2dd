"""The whole fit against a loop of statsmodels fits to the same number of replicates.

spatreg's time runs from the formula and the frame to the intervals, on one thread. The loop's time
is that of the refits alone: its replicates are simulated beforehand.
"""

import warnings

import numpy as np
import statsmodels.api as sm
from timing import SLOVENIA, heading, medians, row, seconds

import spatreg as sr
from spatreg.studies.scenarios import PAPER


def loop(model, n_boot):
    design = model.design
    exog, offset, trials = design.matrix, design.encoder.offset, design.response.trials

    def refit(y):
        if design.family.name == "poisson":
            return sm.GLM(y, exog, sm.families.Poisson(), offset=offset).fit()
        if design.family.name == "binomial":
            return sm.GLM(np.c_[y, trials - y], exog, sm.families.Binomial()).fit()
        return sm.NegativeBinomial(y, exog).fit(disp=0)

    replicates = model.fit(n_boot=0).simulate(n_boot, seed=1).to_numpy(dtype=float).T.copy()
    with warnings.catch_warnings(action="ignore"):
        refit(replicates[0])
        return seconds(lambda: [refit(y).params for y in replicates])


def report(name, build, n_boot):
    def whole(calibrate):
        return lambda: build().fit(n_boot=n_boot, calibrate=calibrate, seed=1).conf_int()

    rounds = [[loop(build(), n_boot), *medians([whole(False), whole(True)], 7)] for _ in range(3)]
    peer, plain, default = np.median(rounds, axis=0)
    times = (f"{ours:.3f} s ({peer / ours:.0f}×)" for ours in (plain, default))
    row(name, f"{n_boot:,}", f"{peer:.1f} s", *times)


if __name__ == "__main__":
    heading("Data", "Replicates", "statsmodels loop", "`calibrate=False`", "Default")
    slovenia = sr.datasets.load("slovenia194")
    arguments = {"data": slovenia.data, "graph": slovenia.graph, "family": "poisson"}
    report("Slovenia", lambda: sr.sgcrm(SLOVENIA, **arguments), 4000)
    for name in "135":
        response = PAPER[name].draw(np.random.SeedSequence(0))
        report(f"Scenario {name}", lambda s=PAPER[name], y=response: s.model(y), 1000)
