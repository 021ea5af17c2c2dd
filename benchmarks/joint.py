"""copCAR and the autologistic model against R, with the statsmodels loop as the yardstick.

R's times were taken on a machine where the loop of `bootstrap.py` on Slovenia took 8.3 s, and are
scaled by that loop's time here. spatreg's run from the formula and the frame to the estimates and
any intervals, on one thread. The binary data are drawn as R's were, on a 30 x 30 lattice.
"""

import numpy as np
from bootstrap import slovenia_loop
from timing import SLOVENIA, heading, medians, row

import spatreg as sr
from spatreg.studies.scenarios import square

YARDSTICK = 8.3


def cases(slovenia):
    frame, graph = square(30)
    truth = {"family": "binomial", "graph": graph, "seed": 0}
    frame["auto"] = sr.simulate("~ x + y", frame, params=[0.2, 1, 1], kappa=0.6, **truth)[0]
    frame["copula"] = sr.simulate(
        "~ x + y", frame, params=[0.2, 2, 0.5], copula=sr.CAR(0.95), **truth
    )[0]

    def binary():
        return sr.copcar("copula ~ x + y", frame, graph=graph, family="binomial")

    return {
        'copCAR, `"dt"` with 500 sandwich replicates': (
            54,
            lambda: sr.copcar(**slovenia).fit(method="dt", n_boot=500, seed=1).conf_int(),
        ),
        'copCAR, binary `"cml"`, estimates alone': (15, lambda: binary().fit(cov=None).params),
        'copCAR, `"ce"` with 1,000 jitters': (
            68,
            lambda: sr.copcar(**slovenia).fit(method="ce", seed=1).conf_int(),
        ),
        "ngspatial, sandwich from 1,000 perfect samples": (
            52,
            lambda: sr.autologistic("auto ~ x + y", frame, graph=graph).fit(seed=1).conf_int(),
        ),
    }


if __name__ == "__main__":
    dataset = sr.datasets.load("slovenia194")
    slovenia = {
        "formula": SLOVENIA,
        "data": dataset.data,
        "graph": dataset.graph,
        "family": "poisson",
    }
    loop = slovenia_loop(warm=False)
    here = np.median([loop() for _ in range(3)])
    print(f"The statsmodels loop takes {here:.1f} s.")
    heading("Fit", "R, scaled", "spatreg", "Ratio")
    for name, (theirs, fit) in cases(slovenia).items():
        theirs, (ours,) = theirs * here / YARDSTICK, medians([fit], 7)
        row(name, f"{theirs:.0f} s", f"{ours:.3f} s", f"{theirs / ours:.0f}×")
