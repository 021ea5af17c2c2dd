"""Latent fields against PyMC with nutpie. Arguments choose the cases whose names start so.

Both sides run four chains of 1,000 draws after their own tuning, on the same number of cores.
Building and compiling a model is left out of both times. The rate is the least bulk effective
sample size among the coefficients and the field's parameters, over the seconds.
"""

import sys

import numpy as np
import nuts
from timing import INFANT, SLOVENIA, heading, medians, row, seconds

import spatreg as sr

FORMULAS = {"slovenia194": SLOVENIA, "infant": INFANT}


def builder(name, model, **arguments):
    dataset = sr.datasets.load(name)
    return lambda: model(
        FORMULAS[name], dataset.data, graph=dataset.graph, family="poisson", **arguments
    )


def ours(build, n_jobs, seed):
    model, found = build(), []
    elapsed = seconds(lambda: found.append(model.fit(method="mcmc", seed=seed, n_jobs=n_jobs)))
    return elapsed, found[0].draws.to_numpy().reshape(4, 1000, -1)


def rate(run):
    elapsed, draws = run
    return nuts.effective(draws).min() / elapsed


def report(name, build, peer_of, is_large):
    """On a small map our two-core run uses one, which is faster. A large one has a single run."""
    peer = peer_of(build(), centred=False)
    if not is_large:
        peers = [peer, peer_of(build(), centred=True)]
        peer = max(peers, key=lambda peer: rate(nuts.sample(peer, 2, 0)))
    build().fit(method="mcmc", draws=200, seed=0)
    models = [build() for _ in range(8)]
    (laplace,) = medians([lambda: models.pop().fit()], 7)
    for cores in (1, 2):
        runs = [
            (nuts.sample(peer, cores, seed), ours(build, cores if is_large else 1, seed))
            for seed in ((1,) if is_large else (1, 2, 3))
        ]
        theirs, own = np.median([[rate(run) for run in pair] for pair in runs], axis=0)
        first, second = (np.concatenate([pair[k][1] for pair in runs]) for k in (0, 1))
        gap = np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) / first.std(axis=(0, 1))
        sampled = f"{own:,.0f} ({own / theirs:.1f}×)"
        approximate = f"{laplace:.3f} s (1/{1000 / theirs / laplace:,.0f})"
        row(name, cores, f"{theirs:,.0f}", sampled, approximate, f"{gap.max():.2f}")


def icar(model, centred):
    return nuts.compiled(model.design, nuts.icar(model.design.space.adjacency), centred)


def moran(model, centred):
    field = nuts.moran(model.fit().basis.to_numpy(), model.design.space.adjacency)
    return nuts.compiled(model.design, field, centred)


CASES = {
    "Slovenia, BYM2": lambda: (builder("slovenia194", sr.sglmm), nuts.bym2, False),
    "Slovenia, `rsr`": lambda: (builder("slovenia194", sr.rsr), moran, False),
    "Slovenia, `bsf`": lambda: (builder("slovenia194", sr.bsf), moran, False),
    "Slovenia, ICAR": lambda: (builder("slovenia194", sr.sglmm, spatial="icar"), icar, False),
    "Infant, ICAR": lambda: (builder("infant", sr.sglmm, spatial="icar"), icar, True),
}

if __name__ == "__main__":
    heading("Data", "Cores", "PyMC's rate", '`"mcmc"`', '`"laplace"`', "Largest gap")
    for name, case in CASES.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            report(name, *case())
