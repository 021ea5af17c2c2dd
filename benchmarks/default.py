"""The default sgcrm, from the frame to the summary, against that of another release.

    git worktree add ../spatreg-0.1.0 ad6852e
    python benchmarks/default.py ../spatreg-0.1.0

The two take turns, each in a process of its own that a small fit has warmed.
"""

import statistics
import sys
import warnings
from pathlib import Path

from timing import SLOVENIA, apart, heading, medians, row, seconds

HERE = str(Path(__file__).parents[1])


def slovenia(family):
    import spatreg as sr

    dataset = sr.datasets.load("slovenia194")
    arguments = {"data": dataset.data, "graph": dataset.graph, "family": family}
    return medians([lambda: sr.sgcrm(SLOVENIA, **arguments).fit(seed=1).summary()], 31)[0]


def large(truth):
    import scaling

    import spatreg as sr

    def prepared(size):
        if truth == "copula":
            frame, shared = scaling.simulated(size, sr.CAR(0.9))
        else:
            frame, shared = scaling.latent_data(size)
        return lambda: sr.sgcrm("v ~ w", frame, coords=("x", "y"), **shared).fit(seed=1).summary()

    for size in (500, 6000):
        prepared(size)()
    return seconds(prepared(100_000))


def in_release(folder, function, argument):
    sys.path.insert(0, folder)
    warnings.simplefilter("ignore")
    return function(argument)


CASES = {
    "Slovenia, poisson": (slovenia, "poisson", 3),
    "Slovenia, negbinomial": (slovenia, "negbinomial", 3),
    "100,000 areas, a true CAR copula": (large, "copula", 1),
    "100,000 areas, a latent field": (large, "latent", 1),
}

if __name__ == "__main__":
    folders = str(Path(sys.argv[1]).resolve()), HERE
    heading("Data", "The other release", "This one", "Ratio")
    for name, (function, argument, repeats) in CASES.items():
        rounds = [
            [apart(in_release, f, function, argument) for f in folders] for _ in range(repeats)
        ]
        other, own = (statistics.median(times) for times in zip(*rounds, strict=True))
        row(name, f"{other:.3g} s", f"{own:.3g} s", f"{own / other:.2f}")
