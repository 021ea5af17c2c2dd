"""Graphs that come from polygons."""

import re

import libpysal
import numpy as np
import pandas as pd
import pytest
import shapely

import spatreg as sr


def test_queen_is_the_default(areas, fit, assert_same):
    queen, rook = fit(areas), fit(areas, graph="rook")
    assert_same(queen, fit(areas, graph=libpysal.weights.lat2W(7, 7, rook=False)))
    assert_same(rook, fit(areas, graph=libpysal.weights.lat2W(7, 7, rook=True)))
    assert abs(queen.dependence["rho"] - rook.dependence["rho"]) > 1e-3


def test_a_map_merged_into_a_table_is_still_a_map(areas, fit, assert_same):
    merged = pd.DataFrame(areas.drop(columns="geometry")).merge(areas[["code", "geometry"]])
    assert_same(fit(merged), fit(areas))
    assert_same(fit(areas.rename_geometry("outline")), fit(areas))


@pytest.mark.parametrize("copula", ["car", "leroux", "sar"])
def test_an_island_is_independent_with_unit_variance(areas, model, text, copula):
    areas.loc[48, "geometry"] = shapely.box(20, 20, 21, 21)
    built = model(areas, copula=copula)
    result = built.fit(n_boot=0)
    assert "1 island (row 48)" in text(result)
    root = built.copula.correlation(result.dependence.to_dict()).colorize(np.eye(49))
    np.testing.assert_allclose((root @ root.T)[48], np.eye(49)[48], atol=1e-12)


def test_components_are_noted(areas, fit, text):
    assert "falls into 2 components" in text(fit(areas.drop(range(21, 28))))


def test_a_sliver_is_reported_with_the_snap_that_closes_it(areas, fit, assert_same):
    clean = fit(areas)
    areas.loc[24, "geometry"] = areas.geometry[24].buffer(-1e-9, join_style="mitre")
    with pytest.warns(sr.InputWarning, match=r"nearly touch one \(24;") as caught:
        fit(areas)
    snap = float(re.search(r"contiguity\(data, snap=(.*)\)", str(caught[0].message))[1])
    assert_same(fit(areas, graph=sr.graphs.contiguity(areas, snap=snap)), clean)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "missing or empty in row 5"),
        (shapely.Polygon(), "missing or empty in row 5"),
        (shapely.Point(5.5, 0.5), "no area in row 5"),
        (shapely.box(0, 0, 1, 1), "same polygon: rows 0, 5. This model takes one row an area"),
    ],
)
def test_unusable_geometry_names_the_rows(areas, fit, shape, message):
    areas.loc[5, "geometry"] = shape
    with pytest.raises(sr.SpatregError, match=message):
        fit(areas)


def test_an_invalid_polygon_is_repaired_for_the_graph_only(areas, fit, assert_same, text):
    clean = fit(areas)
    areas.loc[8, "geometry"] = shapely.Polygon([(1, 1), (2, 2), (2, 1), (1, 2)])
    result = fit(areas)
    assert_same(result, clean)
    assert "repaired for the graph: row 8" in text(result)
    assert not result.augment().geometry[8].is_valid


def test_points_have_no_contiguity(sites, fit):
    with pytest.raises(sr.GraphError, match=r"need polygons.*sr\.graphs\.knn"):
        fit(sites, copula="car")
