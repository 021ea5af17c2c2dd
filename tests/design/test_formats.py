"""Other programs' formats, and files that hold several tables."""

import gzip
import inspect
import shutil
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose

import spatreg as sr


def zipped(folder):
    return shutil.make_archive(str(folder), "zip", folder)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "data").mkdir()
    return tmp_path / "data"


@pytest.mark.parametrize("suffix", ["fgb", "gml", "tab", "gdb", "sqlite", "gpkg", "feather"])
def test_maps_plain_and_zipped(areas, folder, suffix):
    path = folder / f"map.{suffix}"
    driver = {"gdb": "OpenFileGDB", "tab": "MapInfo File", "sqlite": "SQLite"}.get(suffix)
    areas = areas.astype({"y": float})
    areas.to_feather(path) if suffix == "feather" else areas.to_file(path, driver=driver)
    for stale in folder.glob("*.xsd"):
        stale.unlink()
    before = set(folder.iterdir())
    for source in (path, zipped(folder)):
        found = sr.read(source).sort_values("x")
        expected = areas.sort_values("x")
        assert_allclose(found[["x", "y"]], expected[["x", "y"]])
        assert_allclose(found.bounds, expected.bounds, atol=0.05)  # MapInfo rounds coordinates.
        assert found.crs.to_epsg() == 32633
    assert set(folder.iterdir()) == before


@pytest.mark.parametrize(
    "name", ["new!data/map.shp", "a!/b;c!.gpkg", "a!/map.geojson", "a/(1) map.gpkg"]
)
def test_marks_in_a_path(areas, tmp_path, name):
    path = tmp_path / name
    path.parent.mkdir()
    sr.datasets.Dataset("areas", areas, None, "").to_file(path)
    for source in (path, zipped(path.parent)):
        assert sr.read(source)["y"].tolist() == areas["y"].tolist()


def test_gzipped_geojson(areas, tmp_path):
    (tmp_path / "map.geojson.gz").write_bytes(gzip.compress(areas.to_json().encode()))
    assert sr.read(tmp_path / "map.geojson.gz")["y"].tolist() == areas["y"].tolist()


def test_the_members_of_an_archive(areas, table, folder):
    table.to_csv(folder / "cases.csv", index=False)
    (folder / "README.txt").write_text("From the registry")
    assert sr.read(zipped(folder)).shape == table.shape
    areas.to_file(folder / "towns.shp")
    areas[:5].to_file(folder / "few.shp")
    areas[:3].to_file(folder / "more.gpkg", layer="three")
    areas[:4].to_file(folder / "more.gpkg", layer="four")
    archive = zipped(folder)
    with pytest.raises(sr.DataError, match=r"2 layers: 'few\.shp', 'towns\.shp'"):
        sr.read(archive)
    sizes = {"few": 5, "towns.shp": 49, "cases": 60, "more.gpkg/four": 4}
    assert {layer: len(sr.read(archive, layer=layer)) for layer in sizes} == sizes


def test_a_member_is_unpacked_only_into_the_temporary_folder(table, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(f"{tmp_path}/cases.csv", table.to_csv(index=False))
    assert len(sr.read(tmp_path / "a.zip")) == 60
    assert not (tmp_path / "cases.csv").exists()


@pytest.mark.parametrize(
    ("declared", "written", "name"),
    [(87, "cp1252", "Šid’s Doña"), (200, "cp1250", "Črnomelj"), (87, "utf-8", "Črnomelj")],
)
def test_the_code_page_that_a_dbf_declares(areas, tmp_path, declared, written, name):
    areas.assign(name=name).to_file(path := tmp_path / "map.shp", encoding=written)
    path.with_suffix(".cpg").unlink()
    content = bytearray(path.with_suffix(".dbf").read_bytes())
    content[29] = declared
    for copy in ("map.dbf", "alone.dbf"):
        (tmp_path / copy).write_bytes(content)
    assert sr.read(path)["name"][0] == name
    assert sr.read(tmp_path / "alone.dbf")["name"][0] == name


@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_value_labels_make_a_factor_only_if_complete(tmp_path, suffix):
    frame = pd.DataFrame({"sex": [2, 1, np.nan], "age": [30.0, 99, 41], "town": ["Doña", "b", "c"]})
    labels = {"sex": {1: "male", 2: "female"}, "age": {99: "or more"}}
    path = tmp_path / f"survey.{suffix}"
    getattr(pyreadstat, f"write_{suffix}")(frame, str(path), variable_value_labels=labels)
    found = sr.read(path)
    assert list(found["sex"].cat.categories) == ["male", "female"]
    assert found["sex"].cat.codes.tolist() == [1, 0, -1]
    assert found[["age", "town"]].values.tolist() == frame[["age", "town"]].values.tolist()


def test_an_opendocument_sheet(table, tmp_path):
    import pyogrio

    pyogrio.write_dataframe(table, tmp_path / "a.ods", layer="cases")
    found = sr.read(tmp_path / "a.ods", sheet="cases")
    pd.testing.assert_frame_equal(found, table, check_dtype=False)


def test_a_sheet_is_chosen_by_name(table, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "years.xlsx") as book:
        table.to_excel(book, sheet_name="2019")
        table[:30].to_excel(book, sheet_name="2020")
    assert sr.glm("y ~ x", path, sheet="2020").fit().nobs == 30
    with pytest.raises(sr.DataError, match=r"no sheet 'all'.* '2019', '2020'"):
        sr.read(path, sheet="all")
    with pytest.raises(sr.DataError, match="Name one with sheet="):
        sr.read(path, layer="2020")


def test_whatever_takes_data_takes_a_layer(areas, tmp_path):
    functions = [getattr(module, name) for module in (sr, sr.graphs) for name in module.__all__]
    for function in filter(inspect.isfunction, functions):
        parameters = inspect.signature(function).parameters
        assert "data" not in parameters or {"layer", "sheet", "encoding"} <= set(parameters)
    areas.to_file(path := tmp_path / "map.gpkg", layer="all")
    areas[:35].assign(y=areas.y * (areas.x > 0)).to_file(path, layer="south")
    assert sr.graphs.contiguity(path, layer="south").n == 35
    assert sr.hurdle("y ~ x", path, zero="~ 1", layer="south").formula == "y ~ x"
    assert sr.moran_test("y", path, layer="all").z == sr.moran_test("y", areas).z
    with pytest.raises(sr.DataError, match="layer= applies to a path"):
        sr.glm("y ~ x", areas, layer="all")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"iso","y"\n"NA",1\nNA,NA\n"ZA",3\n', ["NA", None, "ZA"]),
        ('y;iso\r\n1; "NA" \r\n2;"a;""NA"";b"\r\n3;"NA"', ["NA", 'a;"NA";b', "NA"]),
        ('"iso","y"\n"NA","1"\n"BW","NA"\n"ZA","3"\n', [None, "BW", "ZA"]),
    ],
)
def test_a_quoted_na_is_a_label_unless_numbers_have_it_too(tmp_path, text, expected):
    (tmp_path / "a.csv").write_bytes(text.encode())
    found = sr.read(tmp_path / "a.csv")
    assert [None if pd.isna(code) else code for code in found["iso"]] == expected
    assert pd.api.types.is_numeric_dtype(found["y"])


def test_frames_of_polars_and_arrow(table):
    table = table.sort_values("g", ascending=False, ignore_index=True)
    expected = sr.glm("y ~ x + g", table).fit().params
    frame = pl.from_pandas(table).cast({"g": pl.Categorical})
    for data in (frame, frame.lazy(), pa.Table.from_pandas(table)):
        pd.testing.assert_series_equal(sr.glm("y ~ x + g", data).fit().params, expected)


def test_no_format_reaches_a_server(areas, server, tmp_path):
    address, requests = server
    (tmp_path / "a.vrt").write_text(
        f'<OGRVRTDataSource><OGRVRTLayer name="a"><SrcDataSource>{address}/a.json'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(sr.DataError, match="only points to data elsewhere"):
        sr.read(tmp_path / "a.vrt")
    areas.to_file(path := tmp_path / "map.gml")
    schema = f"{address}/wfs?SERVICE=WFS&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=map"
    text = path.read_text().replace("map.xsd", schema)
    path.write_text(text.replace("ogr:FeatureCollection", "wfs:FeatureCollection"))
    path.with_suffix(".xsd").unlink()
    assert len(sr.read(path)) == 49
    assert not requests
