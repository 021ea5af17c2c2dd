"""copCAR's full likelihood against gcKrig; and on large maps, unless the argument is `small`.

spatreg's time runs from the formula and the frame to the default intervals, on one thread. gcKrig's
were taken on a machine where the loop of `bootstrap.py` on Slovenia took 8.3 s, and are scaled by
that loop's time here.
"""

import sys
from functools import partial

import numpy as np
from bootstrap import slovenia_loop
from joint import YARDSTICK
from scaling import simulated
from timing import heading, medians, row, scaling

import spatreg as sr

# Each data set's formula and copula, and the seconds that gcKrig::mlegc took.
SMALL = {
    "fish": ("ABUND ~ ORDER + DISTOT + HAB", sr.Exponential(nugget=True), 27.2),
    "lansing": ("maple ~ hickory", sr.Exponential(), 31.9),
}


def intervals(formula, frame, **arguments):
    return sr.copcar(formula, frame, **arguments).fit(method="ep").conf_int()


def on_areas(size):
    frame, shared = simulated(size, sr.CAR(0.9))
    return partial(intervals, "v ~ w", frame, **shared)


def against_gckrig():
    loop = slovenia_loop(warm=False)
    here = np.median([loop() for _ in range(3)])
    print(f"The statsmodels loop takes {here:.1f} s.")
    heading("Data", "gcKrig, scaled", "spatreg", "Ratio", "Share of the loop")
    for name, (formula, copula, theirs) in SMALL.items():
        frame = sr.datasets.load(name).data
        fit = partial(intervals, formula, frame, family="negbinomial", copula=copula)
        (ours,) = medians([fit], 7)
        scaled = theirs * here / YARDSTICK
        cells = f"{scaled:.0f} s", f"{ours:.2f} s", f"{scaled / ours:.0f}×", f"{ours / here:.3f}"
        row(f"`{name}`", *cells)


if __name__ == "__main__":
    against_gckrig()
    if sys.argv[1:] != ["small"]:
        print()
        heading("Fit", "10,000", "100,000", "Ratio", "Peak at 100,000")
        scaling("Poisson, CAR 0.9", on_areas)
