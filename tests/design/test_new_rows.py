"""A new row is the place that its key or its geometry says, whatever its index."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

import spatreg as sr
from tests.contract.cases import QUICK, SIZE, each, sites, towns

FORMULA = "count ~ x + offset(log(E))"


def rearrangements(data, generator):
    """Frames that are shuffled, filtered and renumbered in each order. `row` has the old places."""
    numbered = data.assign(row=np.arange(len(data)))
    for _ in range(2):
        shuffled = numbered.sample(frac=1, random_state=generator)
        chosen = generator.permutation(len(data)) < generator.integers(2, len(data))
        yield shuffled[chosen]
        yield shuffled[chosen].reset_index(drop=True)
        yield shuffled.reset_index(drop=True)[chosen]
    yield shuffled.set_axis([7] * len(data))
    yield shuffled.set_axis(data.index)
    yield shuffled.reset_index(drop=True)[3:4]


@each(QUICK, costly=True)
def test_no_prediction_depends_on_the_other_rows_or_the_index(case):
    data = new = case.data().reset_index(drop=True)
    options = {}
    if case.model in ("sgcrm", "copcar"):  # They predict the areas that have no response.
        data[case.response] = data[case.response].mask(data.index % 7 == 3)
        new, options = data[3::7], {"missing": "drop"}
    result = case.fit(data, **options)
    conditional = case.model != "glm"
    expected = result.predict(new, conditional=conditional).to_numpy()
    assert conditional != np.allclose(expected, result.predict(new, conditional=False))
    for rows in rearrangements(new, np.random.default_rng(0)):
        found = result.predict(rows, conditional=conditional)
        assert found.index.equals(rows.index)
        assert_allclose(found, expected[rows["row"]], rtol=1e-8)


@cache
def fitted(ids=None, plain=False):
    data = towns().reset_index(drop=True)
    graph = sr.graphs.contiguity(data, ids=ids)
    data = pd.DataFrame(data.drop(columns="geometry")) if plain else data
    model = sr.sglmm(FORMULA, data, family="poisson", spatial="icar", graph=graph, ids=ids)
    return data, model.fit(method="ml")


def reversed_rows(data):
    return data[::-1].reset_index(drop=True)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.to_crs(4326),
        lambda d: d.set_geometry(d.buffer(-5)),
        lambda d: d.set_geometry(d.centroid).to_crs(3857),
        lambda d: d.set_geometry(d.centroid.translate(90, 60)),
    ],
    ids=["reprojected", "redrawn", "centroids", "points within"],
)
def test_other_shapes_for_the_same_areas(change):
    data, result = fitted()
    assert_allclose(result.predict(change(reversed_rows(data))), result.fittedvalues[::-1])


def test_a_centroid_stands_for_its_area_even_inside_another():
    data = towns().reset_index(drop=True)
    core = data.geometry[31].centroid.buffer(200)
    data.loc[31, "geometry"] -= core
    data.loc[0, "geometry"] = shapely.affinity.translate(core, 20) & core
    data.loc[31, "geometry"] |= core - data.geometry[0]
    assert data.geometry[0].contains(data.centroid[31])
    result = sr.esf(FORMULA, data, family="poisson").fit()
    assert_allclose(
        result.predict(data.set_geometry(data.centroid.translate(0.1))), result.fittedvalues
    )


def test_roughly_drawn_or_missing_polygons_need_the_index_to_agree():
    data, result = fitted()
    rough = data.set_geometry(data.buffer(-60))
    rough.loc[5, "geometry"] = None
    assert_allclose(result.predict(rough[::-1]), result.fittedvalues[::-1])
    with pytest.raises(sr.DataError, match="geometry is that of another area in rows 1, 2"):
        result.predict(data[1:3].set_geometry(rough.geometry.array[8:10]))


def test_a_polygon_that_is_not_on_the_map_is_refused():
    data, result = fitted()
    with pytest.raises(sr.DataError, match="their geometry, and the map has none for rows 0, 1"):
        result.predict(data[:2].set_geometry(data[:2].translate(1e5)))
    with pytest.raises(sr.DataError, match="has none for row 0"):
        result.predict(data[:1].set_geometry([data[:3].union_all()]))


def test_a_key_may_not_contradict_the_polygons():
    data, result = fitted("code")
    with pytest.raises(sr.DataError, match="'code', but the geometry is that of another area"):
        result.predict(data.assign(code=data["code"].to_numpy()[::-1]))
    elsewhere = data.set_geometry(data.translate(1e5))
    assert_allclose(result.predict(reversed_rows(elsewhere)), result.fittedvalues[::-1])


def test_rows_of_grouped_areas_are_found_by_their_polygons():
    data = pd.concat([towns(), towns().assign(x=0.0)], ignore_index=True)
    result = sr.sglmm(FORMULA, data, family="poisson", spatial="icar", area="code").fit(method="ml")
    new = reversed_rows(data).drop(columns="code")
    assert_allclose(result.predict(new), result.fittedvalues[::-1])


def test_without_geometry_renumbered_rows_are_right_or_refused():
    data, result = fitted(plain=True)
    refused = 0
    for rows in rearrangements(data, np.random.default_rng(1)):
        try:
            assert_allclose(result.predict(rows), result.fittedvalues[rows["row"]])
        except sr.DataError as error:
            refused += "ids=" in str(error)
    assert refused == 7


def test_changed_covariates_are_not_taken_for_renumbering():
    data, result = fitted(plain=True)
    mapped, on_map = fitted()
    new = data.loc[10:20, ["x", "E"]]
    for x in (data["x"].max(), new["x"].to_numpy()[::-1], new["x"] + 1):
        expected = on_map.predict(mapped.loc[new.index].assign(x=x))
        assert_allclose(result.predict(new.assign(x=x)), expected)


@pytest.mark.parametrize("model", [sr.sglmm, sr.sgcrm])
def test_points_far_outside_the_data_are_warned_of(model):
    data = pd.DataFrame(sites().drop(columns="geometry"))
    settings = {"method": "ml"} if model is sr.sglmm else {"n_boot": 0}
    result = model("level ~ x", data, coords=("east", "north")).fit(**settings)
    result.predict(data.assign(east=data["east"] + 5000), conditional=True)
    with pytest.warns(sr.InputWarning, match=f"far outside.* and {SIZE - 5} more.*their units"):
        result.predict(data.assign(north=data["north"] / 1000), conditional=True)


@pytest.mark.parametrize("terms", ["east + north", "km + I(km^2)", "square", "latitude"])
def test_a_surface_follows_covariates_that_are_coordinates(terms):
    def with_coordinates(data):
        east, north = data.geometry.x, data.geometry.y
        km, latitude = east / 1000 - 500, data.to_crs(4326).geometry.y
        return data.assign(east=east, north=north, km=km, square=km**2, latitude=latitude)

    data = with_coordinates(sites())
    data["level"] += data["km"] + 100 * data["latitude"]
    result = sr.sglmm(f"level ~ {terms} + x", data).fit(method="reml")
    surface = result.surface(grid=6)
    expected = result.predict(with_coordinates(surface).assign(x=data["x"].mean()))
    assert_allclose(surface["mean"], expected, atol=0.02, rtol=0)
