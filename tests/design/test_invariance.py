"""What must not change a fit, and what a fit must not change."""

import copy

import libpysal
import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal
from numpy.testing import assert_allclose
from scipy import sparse

import spatreg as sr

SEEDS = [0, 1, 2]
QUICK = {"n_boot": 50, "seed": 1, "calibrate": False}


def assert_same_bootstrap(result, clean):
    assert_allclose(result.params, clean.params, rtol=1e-8)
    assert_allclose(result.dependence, clean.dependence, rtol=1e-5)
    assert_allclose(result.bootstrap_params, clean.bootstrap_params, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["areas", "sites"])
def test_row_order(request, model, name, seed):
    data = request.getfixturevalue(name)
    data.loc[[3, 20], "x"] = np.nan
    shuffled = data.sample(frac=1, random_state=seed)
    clean, result = (model(d, missing="drop").fit(**QUICK) for d in (data, shuffled))
    assert_same_bootstrap(result, clean)
    pd.testing.assert_series_equal(result.fittedvalues.sort_index(), clean.fittedvalues)


@pytest.mark.parametrize("name", ["areas", "sites"])
def test_row_order_with_calibration(request, model, name):
    data = request.getfixturevalue(name)
    clean, result = (model(d).fit(n_boot=50, seed=1, calibrate=True) for d in (data, data[::-1]))
    assert_same_bootstrap(result, clean)
    assert_allclose(result.conf_int(), clean.conf_int(), rtol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_when_most_rows_tie(counties, seed):
    frames = counties, counties.sample(frac=1, random_state=seed)
    clean, result = (sr.sgcrm("SID74 > 4 ~ 1", d, family="binomial").fit(**QUICK) for d in frames)
    assert_same_bootstrap(result, clean)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"area {i}" for i in range(49)]),
        pd.Index(np.random.default_rng(0).permutation(49)),
        pd.Index(np.arange(49) / 2),
        pd.Index(np.arange(49) % 5),
        pd.date_range("2020", periods=49),
        pd.CategoricalIndex([f"c{i}" for i in range(49)]),
        pd.MultiIndex.from_product([list("abcdefg"), range(7)]),
    ],
    ids=["text", "shuffled", "float", "repeated", "dates", "categorical", "multi"],
)
def test_index_type(areas, model, index):
    clean, data = model(areas).fit(**QUICK), areas.set_axis(index)
    for graph in (None, sr.graphs.contiguity(data)):
        result = model(data, graph=graph).fit(**QUICK)
        assert_same_bootstrap(result, clean)
        for output in (result.resid_deviance, result.predict(data), result.augment()):
            assert output.index.equals(index)


def written(graph, path):
    sr.graphs.write(graph, path)
    return path


CONTAINERS = {
    "Graph": lambda w, folder: libpysal.graph.Graph.from_W(w),
    "W": lambda w, folder: w,
    "csr_matrix": lambda w, folder: sparse.csr_matrix(w.sparse),
    "coo_array": lambda w, folder: sparse.coo_array(w.sparse, dtype=np.int8),
    "dense": lambda w, folder: w.full()[0],
    "boolean": lambda w, folder: w.full()[0] > 0,
    "lists": lambda w, folder: w.full()[0].tolist(),
    "DataFrame": lambda w, folder: pd.DataFrame(w.full()[0]).sample(frac=1, random_state=0),
    "gal": lambda w, folder: written(w, folder / "map.gal"),
    "gwt": lambda w, folder: str(written(w, folder / "map.gwt")),
    "inla": lambda w, folder: written(w, folder / "map.graph"),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_graph_container(areas, model, tmp_path, container):
    graph = CONTAINERS[container](libpysal.weights.lat2W(7, 7, rook=False), tmp_path)
    assert_same_bootstrap(model(areas, graph=graph).fit(**QUICK), model(areas).fit(**QUICK))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("copula", ["exponential", sr.Matern(smoothness=1.5, nugget=True)])
def test_units_and_origin_of_coordinates(sites, model, copula, seed):
    rng = np.random.default_rng(seed)
    unit, origin = 10 ** rng.uniform(-3, 3), rng.uniform(-1e6, 1e6, 2)
    moved = sites.assign(east=unit * sites.east + origin[0], north=unit * sites.north + origin[1])
    clean = model(sites, copula=copula).fit(**QUICK)
    result = model(moved, copula=copula, coords=("east", "north")).fit(**QUICK)
    scales = np.where(clean.dependence.index.str.endswith("range"), unit, 1)
    assert_allclose(result.dependence / scales, clean.dependence, rtol=1e-4)
    assert_allclose(result.conf_int(), clean.conf_int(), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-9, 1e-3, 1e4, 1e12])
def test_units_of_a_covariate(areas, model, unit):
    clean, result = (model(d).fit(**QUICK) for d in (areas, areas.assign(x=unit * areas.x)))
    assert_allclose(result.dependence, clean.dependence, rtol=1e-5)
    assert_allclose(result.params * [1, unit], clean.params, rtol=1e-8)
    assert_allclose(result.conf_int().mul([1, unit], axis=0), clean.conf_int(), rtol=1e-5)


def test_formula_engine(areas):
    data, formula = areas.assign(g=list("abcabca") * 7), "y ~ x + g + offset(log(E))"
    first, second = (
        sr.sgcrm(formula, data, family="poisson", formula_engine=engine).fit(**QUICK).conf_int()
        for engine in ("formulaic", "patsy")
    )
    pd.testing.assert_frame_equal(first, second, check_like=True)


def test_inputs_are_left_untouched(areas, model):
    areas.loc[3, "x"] = np.nan
    areas[7] = "a column whose name is a number"
    weights = libpysal.weights.lat2W(7, 7, rook=False)
    weights.transform = "r"
    graph, matrix = libpysal.graph.Graph.from_W(weights), sparse.csr_array(weights.sparse).copy()
    matrix.setdiag(0)
    before = copy.deepcopy((areas, weights.weights, graph.adjacency, matrix))
    for supplied in (None, weights, graph, matrix):
        result = model(areas, graph=supplied, missing="drop").fit(**QUICK)
        result.predict(areas), result.augment(), result.summary()
    assert_geodataframe_equal(areas, before[0])
    assert (weights.transform, weights.weights) == ("R", before[1])
    pd.testing.assert_series_equal(graph.adjacency, before[2])
    np.testing.assert_array_equal(matrix.data, before[3].data)


def test_changing_the_frame_later_does_not_change_the_model(areas, model, assert_same):
    clean, built = model(areas).fit(n_boot=0), model(areas)
    areas.loc[:10, ["x", "y"]] = 0
    assert_same(built.fit(n_boot=0), clean)
