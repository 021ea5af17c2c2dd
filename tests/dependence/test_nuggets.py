"""Nuggets on graphs, and rows that share an area or a location, against dense matrices."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import spatreg as sr
from spatreg.linalg.sparse import SparseFactor
from spatreg.studies.scenarios import irregular
from tests.simulated import (
    XY,
    areal_correlation,
    assert_noisy_matches,
    implied_correlation,
    point_correlation,
    sample,
)

SIZE = 40
ISLAND = 17


def with_nugget(among_sites, sites, nugget):
    return (1 - nugget) * among_sites[np.ix_(sites, sites)] + nugget * np.eye(len(sites))


def rows_at(sites):
    """A frame with a row at each of these sites, in the column a; and a graph with an island."""
    frame, graph = irregular(SIZE)
    cut = sparse.diags_array((np.arange(SIZE) != ISLAND).astype(float))
    frame = frame.iloc[sites].assign(a=sites).reset_index(drop=True)
    frame["v"], frame["w"] = np.random.default_rng(0).normal(size=(2, len(sites)))
    return frame, sparse.csr_array(cut @ graph @ cut)


def chosen_sites(repeated, n_hidden):
    generator = np.random.default_rng(1)
    counts = generator.integers(1, 5 if repeated else 2, SIZE - n_hidden)
    return generator.permutation(np.repeat(np.arange(n_hidden, SIZE), counts))


def assert_matches(copula, values, expected, targets, with_targets):
    """Every operation of the copula, given the dense matrix and the targets' correlations."""
    size = len(expected)
    generator = np.random.default_rng(2)
    block = generator.normal(size=(size, 3))
    solved = np.linalg.solve(expected, block)
    correlation = copula.correlation(values)
    assert_allclose(correlation.log_det, np.linalg.slogdet(expected)[1], rtol=1e-9)
    assert_allclose(correlation.quadratic(block), (block * solved).sum(axis=0), rtol=1e-9)
    assert_allclose(correlation.solve(block), solved, atol=1e-8 * np.abs(solved).max())
    assert_allclose(implied_correlation(correlation), expected, atol=1e-10)
    pairs = np.column_stack(np.triu_indices(size, 1))[::7]
    assert_allclose(copula.between(pairs)(values), expected[tuple(pairs.T)], atol=1e-10)

    seen = block[:, 0]
    noise = np.exp(generator.uniform(-6, 3, size))
    inverse = np.linalg.inv(expected + np.diag(noise))
    mean, variance = copula.kriging(values, targets)(seen, noise)
    assert_allclose(mean, with_targets @ inverse @ seen, atol=1e-8)
    assert_allclose(variance, 1 - (with_targets @ inverse * with_targets).sum(axis=1), atol=1e-8)
    mean, variance = copula.kriging(values, None)(seen, noise)
    assert_allclose(mean, seen - inverse @ seen / inverse.diagonal(), atol=1e-8)
    assert_allclose(variance, 1 / inverse.diagonal() - noise, atol=1e-8)


@pytest.mark.parametrize("kind", [sr.CAR, sr.Leroux, sr.SAR])
@pytest.mark.parametrize("n_hidden", [0, 6])
@pytest.mark.parametrize(
    ("repeated", "nugget"),
    [(False, 0), (False, 1e-14), (False, 0.3), (False, 0.99), (True, 1e-4), (True, 0.3)],
)
def test_areal_nuggets(kind, n_hidden, repeated, nugget):
    sites = chosen_sites(repeated, n_hidden)
    frame, graph = rows_at(sites)
    copula = sr.sgcrm("v ~ w", frame, graph=graph, area="a", copula=kind(nugget=True)).copula
    values = {copula.parameters[0].name: 0.9, "nugget": nugget}
    whole = areal_correlation(kind.name, graph, 0.9)
    targets = np.array([0, 3, ISLAND, 30])
    with_targets = (1 - nugget) * whole[np.ix_(targets, sites)]
    assert_matches(copula, values, with_nugget(whole, sites, nugget), targets, with_targets)
    assert_noisy_matches(copula, values, with_nugget(whole, sites, nugget))


@pytest.mark.parametrize(("kind", "value"), [(sr.CAR, 1 - 1e-6), (sr.SAR, 1 - 1e-4)])
def test_the_quadratic_keeps_its_digits_under_the_strongest_dependence(kind, value):
    frame, graph = rows_at(np.arange(SIZE))
    copula = sr.sgcrm("v ~ w", frame, graph=graph, copula=kind(value, nugget=0.9)).copula
    expected = with_nugget(areal_correlation(kind.name, graph, value), np.arange(SIZE), 0.9)
    column = frame[["v"]].to_numpy()
    found = copula.correlation({"rho": value, "nugget": 0.9}).quadratic(column)
    assert_allclose(found, (column * np.linalg.solve(expected, column)).sum(), rtol=1e-9)


@pytest.mark.parametrize("approx", ["auto", "exact", "vecchia", "auto on many"])
@pytest.mark.parametrize("nugget", [1e-4, 0.3])
def test_repeated_locations(approx, nugget, monkeypatch):
    sites = chosen_sites(True, 6)
    frame, _ = rows_at(sites)
    options = {"approx": approx.split()[0]}
    if approx in ("vecchia", "auto on many"):
        options["neighbors"] = len(sites)  # With every neighbour it is exact.
        monkeypatch.setattr("spatreg.dependence.points.MOST_EXACT", 10)
    copula = sr.sgcrm("v ~ w", frame, coords=XY, copula=sr.Exponential(**options)).copula
    assert len(copula.solver.points) == (len(sites) if approx == "vecchia" else SIZE - 6)
    points = irregular(SIZE)[0][list(XY)].to_numpy()
    whole = point_correlation("exponential", points, 0.2)
    targets = np.array([0, 3, 30])
    with_targets = (1 - nugget) * whole[np.ix_(targets, sites)]
    values = {"range": 0.2, "nugget": nugget}
    assert_noisy_matches(copula, values, with_nugget(whole, sites, nugget))
    if approx in ("vecchia", "auto on many"):
        copula.solver.count += 1  # A new point has one more possible neighbour.
    assert_matches(copula, values, with_nugget(whole, sites, nugget), points[targets], with_targets)


@pytest.mark.parametrize("approx", ["auto", "exact"])
def test_many_rows_at_few_locations_are_fitted_exactly(approx):
    frame, _ = rows_at(np.arange(12_000) % SIZE)
    model = sr.sgcrm("v ~ w", frame, coords=XY, copula=sr.Exponential(approx=approx))
    assert model.copula.n_dense == SIZE**2
    assert "exact, dense" in str(model.fit(n_boot=0).summary())


def test_a_change_of_the_nugget_alone_repeats_no_selected_inverse(monkeypatch):
    frame, graph = sample("gaussian", size=SIZE)
    copula = sr.sgcrm("v ~ w", frame, graph=graph, copula=sr.CAR(nugget=True)).copula
    calls = []
    original = SparseFactor.inverse_diagonal
    monkeypatch.setattr(
        SparseFactor, "inverse_diagonal", lambda factor: calls.append(1) or original(factor)
    )
    for rho, nugget in [(0.5, 0.1), (0.5, 0.2), (0.6, 0.2), (0.5, 0.3)]:
        copula.correlation({"rho": rho, "nugget": nugget})
    assert len(calls) == 2


def test_a_copula_can_be_shared_by_threads_and_pickled():
    frame, graph = sample("gaussian", size=SIZE)
    copula = sr.sgcrm("v ~ w", frame, graph=graph, copula=sr.CAR(nugget=True)).copula
    grid = [{"rho": rho, "nugget": g} for g in (0, 0.2, 0.7) * 10 for rho in (0.1, 0.5, 0.9)]
    with ThreadPoolExecutor(4) as pool:
        threaded = list(pool.map(lambda values: copula.correlation(values).log_det, grid))
    restored = pickle.loads(pickle.dumps(copula))
    assert_array_equal(threaded, [restored.correlation(values).log_det for values in grid])


@pytest.mark.parametrize("nugget", [None, False, 0.0, np.False_])
def test_no_nugget_is_the_default(nugget):
    frame, graph = sample("gaussian", sr.CAR(0.9), size=SIZE)
    plain, asked = (
        sr.sgcrm("v ~ w", frame, graph=graph, copula=copula).fit(n_boot=0)
        for copula in ("car", sr.CAR(nugget=nugget))
    )
    assert list(asked.dependence.index) == ["rho"]
    assert_array_equal(asked.simulate(2, seed=1), plain.simulate(2, seed=1))


@pytest.mark.parametrize("nugget", [1, -0.1, np.nan, "yes"])
def test_a_nugget_is_a_share(nugget):
    with pytest.raises(sr.SpatregError, match=r"nugget, which is a share, must be .* \[0, 1\)"):
        sr.Leroux(nugget=nugget)


@pytest.mark.parametrize("model", [sr.sglmm, sr.spock, sr.spatial_plus, sr.hurdle])
def test_a_latent_field_refuses_a_nugget(model):
    frame, graph = sample("poisson", size=SIZE, level=0.3)
    with pytest.raises(sr.SpatregError, match=r"takes no nugget.*spatial='bym2'"):
        model("v ~ w", frame, graph=graph, coords=XY, family="poisson", spatial=sr.CAR(nugget=True))


def test_calibration_covers_a_graph_copula_with_a_nugget():
    frame, graph = sample("poisson", sr.CAR(0.99, nugget=0.4), size=600, level=2)
    model = sr.sgcrm("v ~ w", frame, graph=graph, family="poisson", copula=sr.CAR(nugget=True))
    limits = model.fit(n_boot=20, calibrate=True, seed=1).dependence_conf_int(0.01)
    assert 0.5 < limits.loc["rho", 0] < 0.99 < limits.loc["rho", 1]
    assert 0 < limits.loc["nugget", 0] < 0.4 < limits.loc["nugget", 1] < 0.9
