from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import spatreg as sr


@pytest.fixture
def table():
    """Sixty clean rows."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=60),
            "z": rng.uniform(1, 3, 60),
            "k": rng.integers(1, 5, 60),
            "g": rng.choice(["a", "b", "c"], 60).astype(object),
            "E": rng.uniform(2, 9, 60),
        }
    )
    return frame.assign(y=rng.poisson(frame["E"] * np.exp(0.3 * frame["x"])))


@pytest.fixture(params=["formulaic", "patsy"])
def glm(request):
    """Fit a GLM, by default Poisson, with each formula engine in turn."""

    def fit(formula, data, family="poisson", **options):
        return sr.glm(formula, data, family=family, formula_engine=request.param, **options).fit()

    fit.engine = request.param
    return fit


@pytest.fixture
def areas():
    """Seven rows of seven squares, with counts that are alike in neighbours."""
    rng = np.random.default_rng(1)
    row, column = np.divmod(np.arange(49), 7)
    x, expected = rng.normal(size=49), rng.uniform(10, 30, 49)
    trend = 0.3 * np.sin(row / 1.5) + 0.3 * np.cos(column / 1.5)
    return gpd.GeoDataFrame(
        {
            "code": [f"{1001 + 2 * i:05}" for i in range(49)],
            "x": x,
            "E": expected,
            "y": rng.poisson(expected * np.exp(0.2 * x + 0.4 * trend)),
        },
        geometry=shapely.box(column, row, column + 1, row + 1),
        crs=32633,
    )


@pytest.fixture
def sites():
    """Sixty points in metres, with counts that are alike nearby."""
    rng = np.random.default_rng(2)
    xy, x = rng.uniform(0, 10_000, (60, 2)), rng.normal(size=60)
    distances = np.linalg.norm(xy[:, None] - xy, axis=2)
    field = np.linalg.cholesky(np.exp(-distances / 2000)) @ rng.normal(size=60)
    xy += [500_000, 5_000_000]
    counts = np.round(30 * np.exp(0.2 * x) + 5 * field).astype(int)
    return gpd.GeoDataFrame(
        {"east": xy[:, 0], "north": xy[:, 1], "x": x, "E": 30.0, "y": counts},
        geometry=shapely.points(xy),
        crs=32633,
    )


@pytest.fixture
def model():
    """Build the copula model of `areas` or `sites`."""
    return partial(sr.sgcrm, "y ~ x + offset(log(E))", family="poisson")


@pytest.fixture
def fit(model):
    """Its point estimates."""
    return lambda data, **options: model(data, **options).fit(n_boot=0)


@pytest.fixture
def assert_same():
    """Assert that two fits have the same estimates."""

    def check(result, clean):
        np.testing.assert_allclose(result.params, clean.params, rtol=1e-8)
        np.testing.assert_allclose(result.dependence, clean.dependence, rtol=1e-5)

    return check


@pytest.fixture
def text():
    """A fit's summary on one line."""
    return lambda result: " ".join(str(result.summary()).split())
