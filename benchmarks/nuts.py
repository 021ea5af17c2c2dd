"""The peer of the latent Gaussian fits: the same model and priors in PyMC, sampled by nutpie.

Needs the ``benchmark`` extra. NUTS is given its best chance: the covariates are orthogonalised, the
constraints are exact, and on small maps the better of a centred and a non-centred field is used.
"""

import time
import warnings

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

with warnings.catch_warnings(action="ignore"):
    import arviz
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt


def icar(graph):
    """A field of unit precision that sums to zero, with independent islands; and its rank."""
    left, right = sparse.triu(graph).nonzero()
    islands = np.flatnonzero(graph.sum(axis=1) == 0)
    linked = np.flatnonzero(graph.sum(axis=1) > 0)
    assert csgraph.connected_components(graph)[0] == len(islands) + 1

    def build():
        zero_sum = pm.distributions.transforms.ZeroSumTransform([-1])
        field = pm.Flat("linked", shape=len(linked), default_transform=zero_sum)
        if len(islands):
            alone = pm.Flat("islands", shape=len(islands))
            field = pt.concatenate([field, alone])[np.argsort(np.r_[linked, islands])]
        energy = pt.sum((field[left] - field[right]) ** 2)
        return field, energy + (pt.sum(alone**2) if len(islands) else 0), graph.shape[0] - 1

    return build


def moran(basis, graph):
    """The field Mη, with η ~ N(0, (MᵀQM)⁻¹) written through independent coordinates."""
    laplacian = sparse.diags_array(graph.sum(axis=1)) - graph
    sizes, axes = np.linalg.eigh(basis.T @ (laplacian @ basis))
    loading = basis @ axes / np.sqrt(sizes)

    def build():
        white = pm.Flat("white", shape=len(sizes))
        return loading @ white, pt.sum(white**2), len(sizes)

    return build


def _coefficients(design):
    """Add β ~ N(0, 1000²) to the open model, in orthogonal coordinates. Gives offset + Xβ."""
    basis, triangle = np.linalg.qr(design.matrix)
    basis, triangle = basis * np.sqrt(len(basis)), triangle / np.sqrt(len(basis))
    level = np.log(design.response.y.sum() / np.exp(design.encoder.offset).sum())
    coordinates = pm.Flat("coordinates", shape=len(triangle)) + level * basis.mean(axis=0)
    beta = pm.Deterministic("beta", np.linalg.inv(triangle) @ coordinates)
    pm.Potential("beta's prior", -pt.sum(beta**2) / 2e6)
    return design.encoder.offset + basis @ coordinates


def compiled(design, build, centred):
    """A Poisson model with τ ~ Gamma(shape 0.5, scale 2000)."""
    with pm.Model() as model:
        fixed = _coefficients(design)
        tau = pm.Gamma("tau", alpha=0.5, beta=1 / 2000, initval=10)
        field, energy, rank = build()
        prior = (rank * pt.log(tau) - tau * energy) / 2 if centred else -energy / 2
        pm.Potential("prior", prior)
        eta = fixed + field / (1 if centred else pt.sqrt(tau))
        pm.Poisson("y", pt.exp(eta), observed=design.response.y)
    return nutpie.compile_pymc_model(model, var_names=["beta", "tau"])


def bym2(model, centred):
    """A Poisson model with spatreg's default field, and its penalised-complexity priors.

    Non-centred, both parts are standardized. Centred, the spatial part has its own scale, and the
    whole effect is normal around it.
    """
    design = model.design
    graph = design.space.adjacency
    is_linked = graph.sum(axis=1) > 0
    laplacian = csgraph.laplacian(graph[is_linked][:, is_linked].astype(float)).toarray()
    variances = np.linalg.inv(laplacian + 1 / len(laplacian)).diagonal() - 1 / len(laplacian)
    scales = np.where(is_linked, np.exp(-np.log(variances).mean() / 2), 1)
    logits = np.linspace(-12, 12, 961)
    table = pt.as_tensor(model.priors["mix"].log_density(special.expit(logits)))
    with pm.Model() as peer:
        fixed = _coefficients(design)
        sd = pm.Exponential("sd", -np.log(0.01), initval=0.3)
        pm.Deterministic("tau", sd**-2)
        mix = pm.Uniform("mix", 0, 1)
        place = pt.clip((pm.math.logit(mix) + 12) * 40, 0, 959.99)
        k = pt.floor(place).astype("int64")
        pm.Potential("mix's prior", table[k] + (place - k) * (table[k + 1] - table[k]))
        field, energy, rank = icar(graph)()
        spatial, independent = sd * pt.sqrt(mix), sd * pt.sqrt(1 - mix)
        if centred:
            pm.Potential("prior", -rank * pt.log(spatial) - energy / spatial**2 / 2)
            effects = pm.Normal("effects", scales * field, independent)
        else:
            pm.Potential("prior", -energy / 2)
            effects = spatial * scales * field + independent * pm.Normal("white", shape=len(scales))
        pm.Poisson("y", pt.exp(fixed + effects), observed=design.response.y)
    return nutpie.compile_pymc_model(peer, var_names=["beta", "tau", "mix"])


def space_time(design, times, centred):
    """Rushworth, Lee and Mitchell's Poisson model: a Leroux field that is an AR(1) in time.

    τ ~ Gamma(shape 1, scale 100), and both correlations are uniform on (0, 1). The non-centred
    field is made from white noise through the Laplacian's eigenvectors.
    """
    graph = design.space.areas.adjacency
    left, right = sparse.triu(graph).nonzero()
    sizes, axes = np.linalg.eigh(csgraph.laplacian(graph.astype(float)).toarray())
    n_times = times.max() + 1
    lags = np.subtract.outer(np.arange(n_times), np.arange(n_times))
    with pm.Model() as model:
        fixed = _coefficients(design)
        tau = pm.Gamma("tau", alpha=1, beta=1 / 100, initval=10)
        share = pm.Uniform("lambda", 0, 1)
        rho = pm.Uniform("time_rho", 0, 1)
        precisions = tau * (1 - share + share * sizes)
        if centred:
            field = pm.Flat("field", shape=(n_times, len(sizes)))
            steps = pt.concatenate([field[:1], field[1:] - rho * field[:-1]])
            rough = pt.sum((steps[:, left] - steps[:, right]) ** 2)
            energy = tau * ((1 - share) * pt.sum(steps**2) + share * rough)
            pm.Potential("field's prior", (n_times * pt.sum(pt.log(precisions)) - energy) / 2)
        else:
            white = pm.Normal("white", shape=(n_times, len(sizes)))
            field = (rho ** np.abs(lags) * (lags >= 0)) @ (white / pt.sqrt(precisions)) @ axes.T
        pm.Poisson("y", pt.exp(fixed + field[times, design.row_areas]), observed=design.response.y)
    return nutpie.compile_pymc_model(model, var_names=["beta", "tau", "lambda", "time_rho"])


def effective(draws):
    """Bulk effective sample sizes of an array of chains × draws × quantities."""
    return np.array([arviz.ess(draws[..., j]) for j in range(draws.shape[2])])


def sample(model, cores, seed, draws=1000):
    """Seconds, and the draws of β and θ from four chains after nutpie's own tuning."""
    start = time.perf_counter()
    trace = nutpie.sample(
        model, draws=draws, chains=4, cores=cores, seed=seed, progress_bar=False, save_warmup=False
    )
    elapsed = time.perf_counter() - start
    names = [
        name for name in ("beta", "tau", "mix", "lambda", "time_rho") if name in trace.posterior
    ]
    return elapsed, np.dstack([trace.posterior[name].values for name in names])
