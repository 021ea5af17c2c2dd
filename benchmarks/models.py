"""Every model's default fit and summary on 20,000 areas, as a share of the statsmodels loop.

Arguments choose the fits whose names start so. The areas are Voronoi cells of random points. Each
time is the median of five, from the frame to the summary, once a small fit has compiled the code.
The loop is that of `bootstrap.py` on Slovenia, and takes turns with the fits.
"""

import gc
import statistics
import sys
from functools import partial

from bootstrap import slovenia_loop
from scaling import latent_data, simulated
from timing import heading, row, seconds

import spatreg as sr
from spatreg.studies.scenarios import irregular

SIZE = 20_000
POINTS = {"coords": ("x", "y")}


def copula_counts(size):
    return simulated(size, sr.CAR(0.9))


def copula_binary(size):
    frame, graph = irregular(size)
    shared = {"family": "binomial", "graph": graph}
    frame["v"] = sr.simulate("~ w", frame, params=[0, 0.5], copula=sr.CAR(0.9), seed=0, **shared)[0]
    return frame, shared


def many_zeros(size):
    """The counts of `latent_data`, of which a second field takes about a third away."""
    frame, shared = latent_data(size)
    truth = {"params": [0.7, 0.5], "family": "binomial", "graph": shared["graph"], "seed": 3}
    frame["v"] *= sr.simulate("~ w", frame, copula=sr.CAR(0.99), **truth)[0]
    return frame, shared


def automodel(size, family, **truth):
    frame, graph = irregular(size)
    frame["v"] = sr.simulate("~ w", frame, graph=graph, family=family, seed=0, **truth)[0]
    return frame, {"graph": graph}


def with_points(size):
    frame, shared = latent_data(size)
    return frame, shared | POINTS


def points_alone(size):
    return latent_data(size)[0], {"family": "poisson", **POINTS}


def without_map(size):
    return latent_data(size)[0], {"family": "poisson"}


FITS = {
    "glm": (sr.glm, without_map),
    "sgcrm": (sr.sgcrm, copula_counts),
    "sgcrm, a latent field": (sr.sgcrm, latent_data),
    "sglmm (BYM2)": (sr.sglmm, latent_data),
    "hurdle": (sr.hurdle, many_zeros),
    "copcar": (sr.copcar, copula_counts),
    "copcar, binary": (sr.copcar, copula_binary),
    "autologistic": (
        sr.autologistic,
        partial(automodel, family="binomial", params=[0.2, 0.5], kappa=0.4),
    ),
    "autopoisson": (
        sr.autopoisson,
        partial(automodel, family="poisson", params=[1, 0.3], kappa=0.02, limit=20),
    ),
    "rsr": (sr.rsr, latent_data),
    "bsf": (sr.bsf, latent_data),
    "esf": (sr.esf, latent_data),
    "spock": (sr.spock, with_points),
    "spatial_plus": (sr.spatial_plus, latent_data),
    "surface": (sr.surface, points_alone),
}


def prepared(name, size):
    """The call to time."""
    model, data = FITS[name]
    frame, arguments = data(size)
    return lambda: model("v ~ w", frame, **arguments).fit().summary()


def afresh(fit):
    """Its seconds, once earlier fits are gone, whose order of elimination it could share."""
    gc.collect()
    return seconds(fit)


if __name__ == "__main__":
    loop = slovenia_loop()
    heading("Model", "Time", "The loop", "Share")
    for name in FITS:
        if name.startswith(tuple(sys.argv[1:]) or ""):
            prepared(name, 500)()
            fit = prepared(name, SIZE)
            rounds = [(afresh(fit), loop()) for _ in range(5)]
            ours, theirs = map(statistics.median, zip(*rounds, strict=True))
            row(name, f"{ours:.2f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}")
