"""What copCAR, the automodels and the filter do differently on a large map."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

import spatreg as sr
from spatreg.inference import workers
from spatreg.inference.auto.samplers import ColouredGibbsSampler
from spatreg.inference.copula.joint.local import neighbourhoods
from spatreg.inference.copula.joint.tabulated import TabulatedCorrelations
from spatreg.inference.spread import local_sandwich
from spatreg.studies.scenarios import irregular, square
from tests.simulated import areal_correlation

SIZE = 2100
CASES = {
    "counts": (sr.copcar, {"family": "poisson", "copula": sr.CAR(0.7)}),
    "binary": (sr.copcar, {"family": "binomial", "copula": sr.CAR(0.7)}),
    "autologistic": (sr.autologistic, {"family": "binomial", "kappa": 0.5}),
    "autopoisson": (sr.autopoisson, {"family": "poisson", "kappa": -0.2, "limit": 20}),
}


def data(size=SIZE, **truth):
    frame, graph = irregular(size)
    frame["v"] = sr.simulate("~ w", frame, params=[0.2, 0.4], graph=graph, seed=0, **truth)[0]
    return frame, sparse.csr_array(graph)


def model_of(case, order=slice(None)):
    build, truth = CASES[case]
    frame, graph = data(**truth)
    return build("v ~ w", frame.iloc[order], family=truth["family"], graph=graph[order][:, order])


def pairs_of(graph):
    return np.column_stack(sparse.triu(graph).nonzero()).astype(np.int64)


@pytest.mark.parametrize(
    "case", [*list(CASES)[:3], pytest.param("autopoisson", marks=pytest.mark.slow)]
)
def test_the_local_sandwich_agrees_with_the_whole_one(case):
    model = model_of(case)
    local, whole = model.fit(seed=1), model.fit(seed=2, n_boot=1000)
    assert "local sandwich" in str(local.summary())
    assert "sandwich, 1,000 replicates" in str(whole.summary())
    assert_array_equal(local.params, whole.params)
    # The ratio of two standard errors has a Monte Carlo error of at most 3.9%.
    ratios = local.state.spread.covariance.diagonal() / whole.state.spread.covariance.diagonal()
    assert_allclose(np.sqrt(ratios), 1, atol=0.12)


@pytest.mark.parametrize("case", ["counts", "autopoisson"])
def test_a_seed_fixes_it_for_any_workers_and_row_order_and_it_is_saved(case, tmp_path):
    result = model_of(case).fit(seed=1)
    assert_array_equal(model_of(case).fit(seed=1, n_jobs=2).bse, result.bse)
    order = np.random.default_rng(0).permutation(SIZE)
    assert_allclose(model_of(case, order).fit(seed=1).bse, result.bse, rtol=1e-4)
    result.save(tmp_path / "fit.spatreg")
    for copy in (sr.load(tmp_path / "fit.spatreg"), pickle.loads(pickle.dumps(result))):
        assert str(copy.summary()) == str(result.summary())


@pytest.mark.parametrize("centered", [True, False])
def test_neighbours_products_have_the_scores_variance_over_all_binary_maps(centered):
    frame, graph = square(3)
    weights = sparse.triu(graph).multiply(np.random.default_rng(0).uniform(0.5, 2, (9, 9)))
    graph = sparse.csr_array(weights + weights.T)
    frame["v"] = [0, 1, 1, 0, 1, 0, 0, 1, 1]
    model, _ = sr.autologistic("v ~ x", frame, graph=graph, centered=centered)._parts
    point = np.array([0.4, -0.7, 0.6])
    maps = np.array(list(itertools.product([0.0, 1], repeat=9))).T
    chances = special.softmax(model.base(point) @ maps + 0.3 * (maps * (graph @ maps)).sum(axis=0))
    scores = model.scores(point, maps)
    mean = np.tensordot(chances, model.score_products(point, maps), 1)
    assert_allclose(mean, (scores * chances) @ scores.T, atol=1e-12)


def test_maps_are_added_until_the_precision_is_reached():
    def spread(freedom):
        def products(generator, width):
            return generator.chisquare(freedom, (1, width)) / freedom

        one = np.ones((1, 1))
        with workers.pool(1, False, "", None) as pool:
            seed = workers.seed_sequence(0)
            return local_sandwich(np.zeros(1), one, products, one, SIZE, 1000, seed, pool)

    assert spread(10_000).n_simulated == 8
    assert 60 < spread(10).n_simulated < 170  # 100 such maps are worth 1,000 replicates.
    assert spread(1) is None


@pytest.mark.parametrize(
    ("kappa", "limit", "level"), [(-0.4, 9, 1), (0.3, 3, 0), (-0.003, 90, 4.3)]
)
def test_the_coloured_sampler_has_the_exact_frequencies(kappa, limit, level):
    """On separate triangles: a count given its neighbours, and products against the plain one's."""
    base = level + np.array([0, -0.2, 0.1])
    graph = sparse.csr_array(sparse.block_diag([1 - np.eye(3)] * 300))
    sampler = ColouredGibbsSampler(graph, np.arange(900), limit, np.zeros(900))
    draws = sampler(np.tile(base, 300), kappa, np.random.default_rng(0), 40)
    assert draws.max() <= limit
    total = graph @ draws
    means = np.exp(np.tile(base, 300)[:, None] + kappa * total)[2::3].ravel()
    counts = draws[2::3].ravel()  # The last of each triangle to be drawn.
    uniform = np.random.default_rng(1).random(len(counts))
    below = stats.poisson.cdf(counts - 1, means)
    above = np.where(counts < limit, stats.poisson.cdf(counts, means), 1)
    assert stats.kstest(below + uniform * (above - below), "uniform").pvalue > 0.001
    plain = sr.simulate(
        "~ 0 + offset(base)",
        pd.DataFrame({"base": np.tile(base, 300)}),
        params=[],
        graph=graph,
        family="poisson",
        kappa=kappa,
        limit=limit,
        centered=False,
        n=40,
        seed=0,
    ).to_numpy()
    for first, second in ((0, 1), (1, 2)):
        products = [(each[first::3] * each[second::3]).ravel() for each in (draws, plain)]
        assert stats.ttest_ind(*products).pvalue > 0.001


@pytest.mark.parametrize("rho", [0.5, 0.85])
def test_neighbourhoods_hold_nearly_all_of_the_dense_correlation(rho):
    frame, graph = data(family="poisson", copula=sr.CAR(rho))
    copula = sr.copcar("v ~ w", frame, family="poisson", graph=graph).copula
    found = neighbourhoods(copula, {"rho": rho}, pairs_of(graph))
    near = (found.members.T @ found.near @ found.members).toarray()
    dense = areal_correlation("car", graph, rho)
    assert_array_equal(near, near.T)
    assert near.max() == 1
    assert near.mean() < 0.25
    assert (dense * near).sum() > 0.99 * dense.sum()


def test_dependence_that_spans_the_map_gets_the_whole_sandwich():
    frame, graph = data(family="binomial", copula=sr.CAR(0.999))
    model = sr.copcar("v ~ w", frame, family="binomial", graph=graph)
    result = model.fit(seed=1)
    assert "sandwich, 500 replicates" in str(result.summary())
    assert_array_equal(result.bse, model.fit(seed=1, n_boot=500).bse)


@pytest.mark.parametrize(
    ("kind", "name"), [(sr.CAR, "rho"), (sr.SAR, "rho"), (sr.Leroux, "lambda")]
)
def test_interpolated_correlations_against_dense_ones(kind, name):
    frame, graph = data(200, family="poisson", copula=sr.CAR(0.5))
    copula = sr.copcar("v ~ w", frame, family="poisson", graph=graph, copula=kind()).copula
    pairs = pairs_of(graph)
    table = TabulatedCorrelations(copula, copula.between(pairs))
    for value in (0, 0.05, 0.12, 0.43, 0.9, 0.9993):
        dense = areal_correlation(kind.name, graph, value)[tuple(pairs.T)]
        assert_allclose(table({name: value}), dense, atol=5e-8)
        assert_allclose(table({name: value, "nugget": 0.3}), 0.7 * dense, atol=5e-8)
    working = table.working_at_mean(table({name: 0.8}).mean())
    assert copula.values([working])[name] == pytest.approx(0.8, abs=0.01)


@pytest.mark.parametrize("rho", [0.0, 0.9])
def test_the_maximum_is_that_of_the_exact_correlations(rho, monkeypatch):
    frame, graph = data(family="poisson", copula=sr.CAR(rho))
    model = sr.copcar("v ~ w", frame, family="poisson", graph=graph)
    quick = model.fit(cov=None)
    monkeypatch.setattr("spatreg.inference.copula.joint.objectives.LARGE_MAP", SIZE)
    exact = model.fit(cov=None)
    assert quick.converged
    assert_allclose(quick.params, exact.params, atol=1e-6)
    assert_allclose(quick.dependence, exact.dependence, atol=1e-5)
    assert quick.objective == pytest.approx(exact.objective, abs=1e-5)


def test_a_filter_on_a_map_too_large_for_its_spectrum_has_300_candidates():
    frame, graph = data(8000, family="poisson", copula=sr.CAR(0.5))
    result = sr.esf("v ~ w", frame, graph=graph).fit()
    assert "of 300" in str(result.summary())
    assert "too large for Chun's count" in str(result.summary())
