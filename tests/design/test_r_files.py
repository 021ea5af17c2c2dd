"""R's files, as r_files/make.R wrote them."""

from pathlib import Path

import pandas as pd
import pytest
import shapely

import spatreg as sr
from spatreg.datasets.sources import fetch

FOLDER = Path(__file__).parent / "r_files"
WORKSPACE = FOLDER / "workspace.RData"


def test_each_kind_of_column():
    table = sr.read(FOLDER / "table.rds")
    assert table.loc["a"].to_dict() == {
        "count": 3,
        "x": 0.5,
        "code": "NA",
        "level": "low",
        "flag": True,
        "day": pd.Timestamp("2020-03-01"),
        "time": pd.Timestamp("2020-03-01 11:00", tz="UTC"),
        "row": 1,
        "latin": "Ávila",
        "scaled": -1,
        "pair.s": 1,
        "pair.f": 4,
        "sex": "female",
    }
    assert table.loc["b"].isna().tolist() == [True] * 6 + [False] * 7
    assert table.loc["c", "code"] == "Doña"
    assert table["level"].dtype == pd.CategoricalDtype(["low", "high"], ordered=True)
    assert list(table["sex"].cat.categories) == ["male", "female"]


@pytest.mark.parametrize("layer", ["areas", "sp_areas"])
def test_polygons_keep_their_holes_and_crs(layer):
    areas = sr.read(WORKSPACE, layer=layer)
    with_hole = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2)
    assert areas.geometry.iloc[0].equals(with_hole | shapely.box(10, 10, 12, 12))
    assert areas.geometry.iloc[1].equals(shapely.box(4, 4, 6, 6))
    assert areas["y"].tolist() == [7, 8]
    assert areas.crs == "EPSG:32633"


def test_a_measure_is_not_a_height():
    points = sr.read(WORKSPACE, layer="points")
    assert points.geometry.to_wkt().tolist() == ["POINT (1 2)", "POINT EMPTY"]
    assert points.crs is None


@pytest.mark.parametrize(("layer", "crs"), [("sp_points", "EPSG:4326"), ("grid", None)])
def test_sp_points_and_grids_lie_where_r_says(layer, crs):
    points = sr.read(WORKSPACE, layer=layer)
    assert points.get_coordinates().values.tolist() == points[["east", "north"]].values.tolist()
    assert points.crs == crs


def test_a_table_in_a_list_is_numbered_afresh():
    assert sr.read(WORKSPACE, layer="study$cases")["y"].to_dict() == {0: 4, 1: 2}


def test_a_column_of_lists_is_left_out_with_a_warning():
    with pytest.warns(sr.InputWarning, match="'parts' was left out"):
        assert list(sr.read(WORKSPACE, layer="listed")) == ["y"]


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (None, "7 layers: 'areas', 'sp_areas'.* layer="),
        ("area", "Did you mean 'areas'"),
        ("helper", "No data frame.* 'helper'.* saveRDS"),
        ("neighbours", "give this file as graph="),
    ],
)
def test_the_choice_of_object_is_explained(layer, message):
    with pytest.raises(sr.DataError, match=message):
        sr.read(WORKSPACE, layer=layer)


def test_text_in_another_encoding_than_it_declares():
    with pytest.warns(sr.InputWarning, match="Windows-1252 was assumed"):
        sr.read(FOLDER / "mislabelled.rda")
    assert sr.read(FOLDER / "mislabelled.rda", encoding="cp1250")["name"][0] == "Črnomelj"


def test_neighbours_are_a_graph():
    assert sr.graphs.read(WORKSPACE).neighbors == {0: (1,), 1: (0, 2), 2: (1,), 3: ()}
    with pytest.raises(sr.GraphError, match="no nb object and no square matrix"):
        sr.graphs.read(FOLDER / "table.rds")


def test_a_published_file_opens_by_its_path(dataset):
    moss = dataset("moss").data
    result = sr.glm("log_Zn ~ log_dist2road", fetch("moss.rda")).fit()
    assert result.params.equals(sr.glm("log_Zn ~ log_dist2road", moss).fit().params)
    assert result.augment().crs == "EPSG:3338"
