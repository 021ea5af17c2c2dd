"""Turning a map about the pole changes no graph, centroid or fit."""

import json
from contextlib import nullcontext
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose, assert_array_equal

import spatreg as sr
from spatreg.dependence.solver import distinct_points
from spatreg.design.coordinates import locate
from tests.contract.cases import QUICK, assert_same, each
from tests.globe import in_degrees, turned

SAVED = Path(__file__).parents[1] / "saving" / "flat_globe"
TURNS = [175.5, 176, -123.4, *np.random.default_rng(0).uniform(171, 180, 2)]


def centres(data):
    return data.set_geometry(shapely.centroid(data.geometry.array))


def links(graph):
    return graph.sparse.toarray()


@each(QUICK, costly=True)
def test_no_fit_changes(case):
    data = in_degrees() if case.place == "areas" else centres(in_degrees())
    assert_same(case.fit(turned(data, 175.3)), case.fit(data))


@pytest.mark.parametrize(
    "fit",
    [
        lambda d, kernel: sr.sglmm("level ~ x", d, spatial=kernel).fit(method="ml"),
        lambda d, kernel: sr.sgcrm("level ~ x", d, copula=kernel).fit(
            n_boot=20, calibrate=False, seed=1
        ),
    ],
)
def test_nor_does_vecchias_order_or_its_choice_among_equal_distances(fit):
    data, kernel = in_degrees(regular=True), sr.Exponential(approx="vecchia", neighbors=3)
    result, clean = fit(turned(data, 175.3), kernel), fit(data, kernel)
    assert_same(result, clean)
    assert_allclose(
        result.predict(turned(data, 175.6)[:9], conditional=True),
        clean.predict(turned(data, 0.3)[:9], conditional=True),
    )


def test_nor_do_the_default_intervals_which_use_the_areas_centroids():
    def fit(data):
        return sr.sgcrm("level ~ x", data).fit(n_boot=50, seed=1)

    data = in_degrees(regular=True)
    assert_same(fit(turned(data, 175.3)), fit(data))


def test_a_map_across_the_meridian_is_drawn_in_one_piece():
    ax = sr.glm("level ~ x", turned(in_degrees(), 175.3)).fit().plot_graph()
    assert 174 < ax.get_xlim()[0] < ax.get_xlim()[1] < 186


@pytest.mark.parametrize("split", [True, False])
@pytest.mark.parametrize("regular", [True, False])
def test_no_graph_or_centroid_changes(regular, split):
    data = in_degrees(regular)

    def graphs(d):
        contiguous = [
            sr.graphs.contiguity(d, rook=rook, snap=snap) for rook in (0, 1) for snap in (0, 1e-4)
        ]
        return [links(graph) for graph in (*contiguous, sr.graphs.knn(d, 3))]

    expected, points = graphs(data), locate(data, None).points
    assert [matrix.sum() for matrix in expected] == [412, 412, 220, 220, 189]
    for degrees in TURNS:
        other = turned(data, degrees, split)
        assert_array_equal(graphs(other), expected)
        located = locate(other, None, main_part=True).points
        assert_allclose(located, points, rtol=0, atol=1e-7)
        assert_array_equal(distinct_points(located)[1], distinct_points(points)[1])


def test_a_map_that_stops_just_short_of_the_meridian_is_closed():
    data = turned(in_degrees(regular=True), 176)
    short = data.geometry.transform(lambda xy: xy.clip(-179.99999999999994, 179.9999999999999))
    assert links(sr.graphs.contiguity(short)).sum() == 412


def test_a_right_graph_does_not_look_out_of_order():
    data = in_degrees()
    data = data[data.bounds.minx.between(3.5, 5.5)]
    sr.glm("level ~ x", turned(data, 175.5), graph=sr.graphs.contiguity(data)).fit().check()


def test_an_island_is_linked_across_the_meridian():
    west = [170, 171, 178.5, -179.9, -178.9]
    data = gpd.GeoSeries(shapely.box(west, 0, np.add(west, 1), 1), crs=4326)
    graph = sr.graphs.connect_islands(sr.graphs.contiguity(data, snap=1e-9), data)
    assert graph.neighbors[2] == (3,)


def test_a_polar_cap_has_its_centre_near_the_pole():
    def cap(degrees):
        longitudes = np.arange(-180, 181.0)
        coast = np.c_[longitudes, -70 + 4 * np.cos(np.radians(longitudes - degrees))]
        return shapely.Polygon([*coast, (180, -90), (-180, -90)])

    ring = shapely.Polygon(shapely.get_coordinates(cap(40))[:360])
    xy = locate(gpd.GeoDataFrame(geometry=[cap(0), cap(130), ring], crs=4326), None).xy
    # The centroid of the curve r = a + b cos θ is b (4a² + b²) / (4a² + 2b²) from the origin.
    latitude = -90 + 4 * 1616 / 1632
    assert_allclose(xy, [[0, latitude], [130, latitude], [40, latitude]], atol=1e-3)


def test_an_areas_rows_may_lie_on_both_sides():
    data = centres(in_degrees()).assign(area=np.arange(63) // 3)
    graph = sr.graphs.lattice(7, 3)

    def fit(d):
        d = d.assign(east=d.geometry.x, north=d.geometry.y)
        return [
            sr.spock(
                "level ~ x", d, area="area", graph=graph, coords=coords
            ).bound.projection.points
            for coords in (None, ("east", "north"))
        ]

    assert_allclose(fit(turned(data, 175.3)), fit(data), atol=1e-6)


@pytest.mark.parametrize("name", ["centroids", "spock", "whole"])
def test_a_fit_saved_by_the_first_release_keeps_its_numbers(name, tmp_path):
    expected = json.loads((SAVED / "predictions.json").read_text())[name]
    new = turned(in_degrees(), expected["turn"])[:9]
    for file in (SAVED / f"{name}.spatreg", tmp_path / "again"):
        torn = pytest.warns(sr.SpatregWarning, match="cut open at the 180th meridian")
        with nullcontext() if name == "whole" else torn:
            loaded = sr.load(file)
        assert_allclose(loaded.predict(new, conditional=True), expected["predicted"], rtol=1e-6)
        loaded.save(tmp_path / "again")


def test_a_new_fit_across_the_meridian_is_saved_whole(tmp_path):
    data = turned(in_degrees(), 175.5)
    result = sr.surface("level ~ x", data, basis="thin_plate", size=12).fit(method="ml")
    result.save(tmp_path / "fit")
    pd.testing.assert_series_equal(sr.load(tmp_path / "fit").predict(data), result.predict(data))
