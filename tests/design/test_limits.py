"""Work that is too large is refused before it starts."""

import tracemalloc

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from scipy import sparse

import spatreg as sr


def refusal(work):
    """The message, and the most bytes that were held on the way to it."""
    tracemalloc.start()
    try:
        with pytest.raises(sr.SizeError) as caught:
            work()
        return str(caught.value), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.fixture
def large():
    values = np.random.default_rng(0).uniform(0, 1e5, (200_000, 4))
    return pd.DataFrame(values, columns=["east", "north", "x", "y"])


def test_an_exact_fit_on_200_000_points(large):
    build, exact = sr.sgcrm, sr.Exponential(approx="exact")
    message, peak = refusal(
        lambda: build("y ~ x", large, coords=("east", "north"), copula=exact).fit()
    )
    assert "200,000 points" in message
    assert "GB, and the limit is 2 GB" in message
    assert "approx='vecchia'" in message
    assert peak < 100e6


def test_a_factor_with_too_many_levels(large, glm):
    data = large.assign(town=pd.Categorical(large.index % 5000))
    message, peak = refusal(lambda: glm("y ~ town", data, "gaussian"))
    assert "8.0 GB" in message
    assert "fewer levels" in message
    assert peak < 100e6


def test_a_numeric_factor_with_too_many_levels(large, glm):
    message, peak = refusal(lambda: glm("y ~ factor(round(x / 20))", large, "gaussian"))
    assert "fewer levels" in message
    assert peak < 100e6


def test_too_many_replicates(areas, model):
    built = model(areas)
    message, peak = refusal(lambda: built.fit(n_boot=10**9))
    assert "Lower n_boot" in message
    assert peak < 1e6


def test_too_many_simulations(areas, fit):
    result = fit(areas)
    message, peak = refusal(lambda: result.simulate(10**8))
    assert "the limit is 2 GB" in message
    assert peak < 10e6


XY = {"coords": ("east", "north")}


def squares(side):
    row, column = np.divmod(np.arange(side**2), side)
    return gpd.GeoSeries(shapely.box(column, row, column + 1, row + 1))


def star(size):
    """A graph in which the first area is the neighbour of all."""
    spokes = sparse.coo_array((np.ones(size - 1), ([0] * (size - 1), range(1, size))), (size, size))
    return spokes + spokes.T


@pytest.mark.parametrize(
    ("work", "remedy"),
    [
        (lambda d: sr.graphs.knn(d, k=len(d) - 1, **XY), "Lower k"),
        (lambda d: sr.graphs.lattice(100_000), "lengths of its sides"),
        (lambda d: sr.graphs.lattice(np.int32(100_000)), "lengths of its sides"),
        (lambda d: sr.graphs.contiguity(squares(70), snap=1e9), "just wider than the gaps"),
        (lambda d: sr.moran_test("x", d, permutations=10**10, **XY), "With 9,999"),
        (lambda d: sr.confounding_test("~ x", d, permutations=10**10, **XY), "With 9,999"),
        (lambda d: sr.variogram("y ~ x", d, bins=10**10, **XY), "Lower bins"),
        (lambda d: sr.graphs.spock("~ x", d, graph=star(len(d)), **XY), "'delaunay'"),
        (
            lambda d: sr.sgcrm(
                "y ~ x", d, copula=sr.Exponential(approx="taper", neighbors=10**6), **XY
            ),
            "fewer neighbors",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:The graph's order looks wrong")
def test_oversized_graphs_and_tests(large, work, remedy):
    message, peak = refusal(lambda: work(large[:10_000]))
    assert remedy in message
    assert peak < 100e6


def test_a_long_snap_links_what_lies_within_it():
    shapes = squares(6)
    within = shapely.distance(*np.meshgrid(shapes.array, shapes.array)) <= 3.5
    graph = sr.graphs.contiguity(shapes, snap=3.5)
    np.testing.assert_array_equal(graph.sparse.toarray(), within & ~np.eye(36, dtype=bool))


@pytest.mark.parametrize("terms", ["town", "factor(k) * x", "factor(k %% 100):factor(k %/% 100)"])
def test_a_matrix_that_would_fit_but_for_its_workspace(large, glm, terms):
    k = np.arange(20_000) % 4000
    data = large[:20_000].assign(k=k, town=pd.Categorical(k))
    message, peak = refusal(lambda: glm(f"y ~ {terms}", data, "gaussian"))
    assert "with its workspace" in message
    assert peak < 20e6


@pytest.mark.parametrize(("columns", "cause"), [(14, "3,473 columns"), (60, "5,000 interactions")])
def test_too_many_interactions(glm, columns, cause):
    values = np.random.default_rng(0).normal(size=(20_000, columns + 1))
    data = pd.DataFrame(values).add_prefix("x")
    message, peak = refusal(lambda: glm("x0 ~ (.)^5", data, "gaussian"))
    assert cause in message
    assert peak < 100e6
