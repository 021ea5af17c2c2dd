"""The searches that sgcrm shortens, against the full ones."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse import csgraph

import spatreg as sr
from spatreg.dependence import bumps, markov
from spatreg.inference.copula.robust import mixture
from spatreg.studies.scenarios import irregular, square


def counts(size, truth):
    frame, graph = irregular(size)
    generator = np.random.default_rng(1)
    frame["E"] = generator.lognormal(1, 0.8, size)
    if isinstance(truth, str):
        scale, strength = {"weak and long": (6, 0.05), "two scales": (60, 0.3)}[truth]
        field = strength * (np.sin(scale * frame.x) * np.cos(scale * frame.y) + np.sin(9 * frame.x))
        frame["v"] = generator.poisson(frame.E * np.exp(0.3 * frame.w + field))
    else:
        known = {"params": [0, 0.3], "family": "poisson", "graph": graph, "copula": truth}
        frame["v"] = sr.simulate("~ w + offset(log(E))", frame, seed=1, **known)[0]
    return frame, graph


def both_ways(monkeypatch, size, truth, **options):
    frame, graph = counts(size, truth)
    copula = options.pop("copula", "car")
    for large in (0, np.inf):
        monkeypatch.setattr(markov, "_LARGE", large)
        if large:
            monkeypatch.setattr(mixture, "climb", lambda _, grid, *ends: grid)
            monkeypatch.setattr(mixture, "_CLOSE_ENOUGH", 0)
            monkeypatch.setattr(mixture, "_FAR_BEHIND", np.inf)
        model = sr.sgcrm(
            "v ~ w + offset(log(E))", frame, graph=graph, family="poisson", copula=copula
        )
        yield model.fit(seed=1, **options)


@pytest.mark.parametrize("copula", ["car", "leroux", "sar"])
@pytest.mark.parametrize("truth", [None, sr.CAR(0.3), sr.CAR(0.9), sr.CAR(0.9999), "two scales"])
def test_going_downhill_finds_the_scans_minimum(monkeypatch, truth, copula):
    quick, exact = both_ways(monkeypatch, 400, truth, n_boot=0, copula=copula)
    assert_allclose(quick.state.stage.working, exact.state.stage.working, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("truth", [None, sr.CAR(0.9), sr.CAR(0.999), "weak and long", "two scales"])
def test_climbing_the_reaches_gives_the_grids_errors(monkeypatch, truth):
    quick, exact = both_ways(monkeypatch, 12_000, truth, n_boot=20_000)
    assert_allclose(quick.bse, exact.bse, rtol=0.05)


def test_steps_across_a_map_are_its_shortest_paths():
    graph = sparse.block_diag([irregular(150)[1], square(5)[1], [[0]]], "csr")
    for area in (0, 77, 160, 175):
        expected = csgraph.dijkstra(graph, indices=area, unweighted=True)
        assert_array_equal(bumps.steps_from(graph, area), expected)
