"""Time and peak memory at 10,000 and 100,000 rows. Arguments choose the fits whose names start so.

Each is the default call for Poisson or binary data, from the frame to the summary. The areas are
Voronoi cells of random points. Memory is the whole process's.
"""

import sys

from timing import heading, scaling

import spatreg as sr
from spatreg.studies.scenarios import irregular, square


def simulated(size, truth):
    frame, graph = irregular(size)
    place = {"graph": graph} if isinstance(truth, sr.CAR) else {"coords": ("x", "y")}
    shared = {"family": "poisson", **place}
    frame["v"] = sr.simulate("~ w", frame, params=[1, 0.3], copula=truth, seed=0, **shared)[0]
    return frame, shared


def copula(size, model, truth):
    frame, shared = simulated(size, truth)
    return lambda: getattr(sr, model)("v ~ w", frame, **shared).fit().summary()


def latent_data(size):
    """Counts of about eight, under a field that is two thirds spatial."""
    frame, graph = irregular(size)
    normal = {"params": [0], "family": sr.families.Gaussian(scale=1), "graph": graph}
    frame["field"] = 0.4 * sr.simulate("~ 1", frame, copula=sr.CAR(0.999), seed=0, **normal)[0]
    frame["field"] += 0.28 * sr.simulate("~ 1", frame, seed=1, **normal)[0]
    truth = {"params": [2, 0.3], "family": "poisson", "seed": 2}
    frame["v"] = sr.simulate("~ w + offset(field)", frame, **truth)[0]
    return frame, {"family": "poisson", "graph": graph}


def latent(size, model, options):
    frame, shared = latent_data(size)
    return lambda: getattr(sr, model)("v ~ w", frame, **shared, **options).fit().summary()


def on_lattice(size):
    """A square's eigenvalues come in close pairs, which is the hard case for an eigensolver."""
    frame, graph = square(round(size**0.5))
    frame["v"] = sr.simulate(
        "~ x + sin(9 * y)", frame, params=[1, 1, 0.5], family="poisson", seed=0
    )[0]
    return lambda: sr.rsr("v ~ x", frame, graph=graph, family="poisson").fit().summary()


def automodel(size):
    frame, graph = irregular(size)
    truth = {"params": [0.2, 0.5], "kappa": 0.4, "family": "binomial", "seed": 0}
    frame["v"] = sr.simulate("~ w", frame, graph=graph, **truth)[0]
    return lambda: sr.autologistic("v ~ w", frame, graph=graph).fit().summary()


FITS = {
    "`sgcrm` on areas": (copula, "sgcrm", sr.CAR(0.9)),
    "`sgcrm` at points": (copula, "sgcrm", sr.Exponential(range=0.02, approx="vecchia")),
    "`sglmm`": (latent, "sglmm", {}),
    "`rsr`": (latent, "rsr", {}),
    "`rsr` on a lattice": (on_lattice,),
    "`spock`": (latent, "spock", {"coords": ("x", "y")}),
    "`copcar`": (copula, "copcar", sr.CAR(0.9)),
    "`autologistic`": (automodel,),
}

if __name__ == "__main__":
    heading("Fit", "10,000", "100,000", "Ratio", "Peak at 100,000")
    for name, fit in FITS.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            scaling(name, *fit)
