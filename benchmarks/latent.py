"""Latent fields against PyMC with nutpie. Arguments choose the cases whose names start so.

Both sides run four chains of 1,000 draws after their own tuning, on the same number of cores.
Building and compiling a model is left out of both times. The rate is the least bulk effective
sample size among the coefficients and tau, over the seconds.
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


def report(name, build, field, repeats, threads):
    """With `threads`, our two-core run uses two; on a small map it is faster on one."""
    design = build().design
    peers = [nuts.compiled(design, field(build()), centred) for centred in (False, True)[:repeats]]
    peer = max(peers, key=lambda peer: rate(nuts.sample(peer, 2, 0))) if repeats > 1 else peers[0]
    build().fit(method="mcmc", draws=200, seed=0)
    models = [build() for _ in range(8)]
    (laplace,) = medians([lambda: models.pop().fit()], 7)
    for cores in (1, 2):
        runs = [
            (nuts.sample(peer, cores, seed), ours(build, cores if threads else 1, seed))
            for seed in range(1, repeats + 1)
        ]
        theirs, own = np.median([[rate(run) for run in pair] for pair in runs], axis=0)
        first, second = (np.concatenate([pair[k][1] for pair in runs]) for k in (0, 1))
        gap = np.abs(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1))) / first.std(axis=(0, 1))
        sampled = f"{own:,.0f} ({own / theirs:.1f}×)"
        approximate = f"{laplace:.3f} s (1/{1000 / theirs / laplace:,.0f})"
        row(name, cores, f"{theirs:,.0f}", sampled, approximate, f"{gap.max():.2f}")


def icar(model):
    return nuts.icar(model.design.space.adjacency)


def moran(model):
    return nuts.moran(model.fit().basis.to_numpy(), model.design.space.adjacency)


CASES = {
    "Slovenia, `rsr`": lambda: (builder("slovenia194", sr.rsr), moran, 5, False),
    "Slovenia, `bsf`": lambda: (builder("slovenia194", sr.bsf), moran, 5, False),
    "Slovenia, ICAR": lambda: (builder("slovenia194", sr.sglmm, spatial="icar"), icar, 5, False),
    "Infant, ICAR": lambda: (builder("infant", sr.sglmm, spatial="icar"), icar, 1, True),
}

if __name__ == "__main__":
    heading("Data", "Cores", "PyMC's rate", '`"mcmc"`', '`"laplace"`', "Largest gap")
    for name, case in CASES.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            report(name, *case())
