"""What each data set holds, and writing it out."""

import geopandas as gpd
import pytest
from numpy.testing import assert_allclose

import spatreg as sr

CONTENTS = {
    "nc_sids": (100, "SID74 BIR74 NWBIR74", "Cressie"),
    "slovenia194": (194, "O E SE SEc X1 X2", "Zadnik"),
    "slovenia": (192, "O E SE SEc", "Zadnik"),
    "scotland": (56, "O E AFF", "Breslow"),
    "infant": (3071, "cofips deaths births", "Haran"),
    "moss": (365, "log_Zn log_dist2road", "Neitlich"),
    "moose": (218, "presence count elev", "Alaska Department"),
    "weed": (270, "weedcount dummy", "Waagepetersen"),
    "satellite": (150_000, "MaskTemp TrueTemp", "Heaton"),
}


def test_names():
    assert sr.datasets.names() == list(CONTENTS)
    with pytest.raises(sr.DatasetError, match="Did you mean 'scotland'"):
        sr.datasets.load("scottland")


@pytest.mark.parametrize("name", CONTENTS)
def test_rows_columns_and_credit(dataset, name):
    size, columns, credit = CONTENTS[name]
    loaded = dataset(name)
    assert list(loaded.data.index) == list(range(size))
    assert set(columns.split()) <= set(loaded.data.columns)
    assert credit in loaded.description
    assert (loaded.graph is not None) == (name in ("slovenia194", "scotland", "infant"))
    assert isinstance(loaded.data, gpd.GeoDataFrame) == (name != "infant")


@pytest.mark.parametrize(
    ("name", "edges", "islands"),
    [("slovenia194", 503, 0), ("slovenia", 499, 0), ("scotland", 132, 0), ("infant", 9016, 3)],
)
def test_graphs(dataset, name, edges, islands):
    loaded = dataset(name)
    report = sr.graphs.report(loaded.graph or sr.graphs.contiguity(loaded.data))
    assert (report.n_edges, len(report.islands), report.symmetric) == (edges, islands, True)


def test_particulars(dataset):
    assert "Črnomelj" in set(dataset("slovenia").data["OB_IME"].str.title())
    assert dataset("moss").data.geometry.duplicated().any()
    assert dataset("weed").data["dummy"].sum() == 70
    pixels = dataset("satellite").data
    assert pixels["MaskTemp"].count() == 105_569
    assert pixels["TrueTemp"][pixels["MaskTemp"].isna()].count() == 42_740


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson", "parquet"])
@pytest.mark.parametrize("name", ["slovenia", "slovenia194", "scotland"])
def test_a_written_file_gives_the_same_fit(dataset, tmp_path, name, suffix):
    loaded = dataset(name)
    path = loaded.to_file(tmp_path / f"map.{suffix}")
    gal = None if loaded.graph is None else path.with_suffix(".gal")
    result, expected = (
        sr.sgcrm("O ~ offset(log(E))", data, family="poisson", graph=graph).fit(n_boot=0)
        for data, graph in ((path, gal), (loaded.data, loaded.graph))
    )
    assert_allclose(result.params, expected.params, atol=1e-10)
    assert_allclose(result.dependence, expected.dependence, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "file", "message"),
    [
        ("infant", "a.gpkg", r"no geometry\. Use \.data\.to_csv"),
        ("moss", "a.shp", "would cut the names 'log_dist2road'"),
        ("nc_sids", "a.kml", r"use one of '\.gpkg'"),
        ("nc_sids", "absent/a.gpkg", "there is no folder"),
    ],
)
def test_what_cannot_be_written(dataset, tmp_path, name, file, message):
    with pytest.raises(sr.DataError, match=message):
        dataset(name).to_file(tmp_path / file)
    assert not list(tmp_path.iterdir())
