"""The graph tools, against libpysal and brute force."""

from pathlib import Path

import geopandas as gpd
import libpysal
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from libpysal.graph import Graph
from numpy.testing import assert_array_equal

import spatreg as sr

EXAMPLES = Path(libpysal.__file__).parent / "examples"


def links(graph):
    """The non-zero weights by pair of labels, as text."""
    if not isinstance(graph, Graph):
        return {(str(i), str(j)): w for i in graph.neighbors for j, w in graph[i].items()}
    return {(str(i), str(j)): w for (i, j), w in graph.adjacency.items() if w}


def read_with_libpysal(path):
    file = libpysal.io.open(str(path))
    try:
        return file.read()
    finally:
        file.close()


@pytest.fixture
def points():
    xy = np.random.default_rng(0).uniform(0, 1000, (40, 2))
    return gpd.GeoDataFrame({"x": xy[:, 0], "y": xy[:, 1]}, geometry=shapely.points(xy))


@pytest.fixture
def squares():
    row, column = np.divmod(np.arange(12), 4)
    return gpd.GeoSeries(shapely.box(column, row, column + 1, row + 1))


@pytest.mark.parametrize("rook", [False, True])
@pytest.mark.parametrize("name", ["sids2/sids2.shp", "columbus/columbus.shp", "us_income/us48.shp"])
def test_contiguity(name, rook):
    expected = Graph.build_contiguity(gpd.read_file(EXAMPLES / name), rook=rook)
    assert links(sr.graphs.contiguity(EXAMPLES / name, rook=rook)) == links(expected)


def test_contiguity_is_labelled_by_ids(counties):
    expected = Graph.build_contiguity(counties.set_index("NAME"), rook=False)
    graph = sr.graphs.contiguity(counties, ids="NAME")
    assert links(graph) == links(expected)
    assert list(graph.unique_ids) == list(counties["NAME"])
    assert_array_equal(graph.sparse.toarray(), expected.sparse.toarray())
    assert links(graph.transform("r")) == links(expected.transform("r"))


def test_polygons_need_not_share_vertices():
    bricks = gpd.GeoSeries([shapely.box(0, 0, 4, 1), shapely.box(1, 1, 3, 2)])
    assert sr.graphs.contiguity(bricks, rook=True).neighbors == {0: (1,), 1: (0,)}


@pytest.mark.parametrize("rook", [False, True])
def test_snapping_closes_gaps(squares, rook):
    apart = squares.buffer(-0.002, join_style="mitre")
    assert not links(sr.graphs.contiguity(apart, rook=rook, snap=0.003))
    snapped = sr.graphs.contiguity(apart, rook=rook, snap=0.01)
    assert links(snapped) == links(libpysal.weights.lat2W(3, 4, rook=rook))


@pytest.mark.parametrize("rook", [False, True])
@pytest.mark.parametrize("shape", [(3, 5), (1, 4), (4, 4)])
def test_lattice(shape, rook):
    expected = libpysal.weights.lat2W(*shape, rook=rook)
    assert links(sr.graphs.lattice(*shape, rook=rook)) == links(expected)


def test_knn(points):
    expected = links(Graph.build_knn(points, k=3))
    assert links(sr.graphs.knn(points, 3)) == expected
    assert links(sr.graphs.knn(pd.DataFrame(points[["x", "y"]]), 3, coords=("x", "y"))) == expected


def test_knn_in_degrees_goes_by_distance_on_the_globe():
    longitude, latitude = np.random.default_rng(0).uniform([-180, 60], [180, 85], (30, 2)).T
    pairs = np.broadcast_arrays(longitude[:, None], latitude[:, None], longitude, latitude)
    distances = pyproj.Geod(a=1, b=1).inv(*pairs)[2]
    graph = sr.graphs.knn(gpd.GeoSeries.from_xy(longitude, latitude, crs=4326), 2)
    assert list(graph.neighbors.values()) == [tuple(sorted(d.argsort()[1:3])) for d in distances]


def test_knn_among_coincident_points_has_no_loops():
    matrix = sr.graphs.knn(gpd.GeoSeries.from_xy([0] * 6, [0] * 6), 2).sparse.toarray()
    assert_array_equal(matrix.sum(axis=1), 2)
    assert not matrix.diagonal().any()


@pytest.mark.parametrize(
    ("how", "combine"),
    [("union", np.maximum), ("intersection", np.minimum), ("mean", lambda a, b: (a + b) / 2)],
)
def test_symmetrize(points, how, combine):
    graph = Graph.build_knn(points.set_axis([f"p{i}" for i in range(40)]), k=2)
    matrix, result = graph.sparse.toarray(), sr.graphs.symmetrize(graph, how=how)
    assert_array_equal(result.sparse.toarray(), combine(matrix, matrix.T))
    assert list(result.unique_ids) == list(graph.unique_ids)


def test_islands_are_linked_across_the_shortest_gap(counties):
    districts = counties[::3].to_crs(32119).set_index("NAME")
    graph = Graph.build_contiguity(districts, rook=False)
    expected = links(graph)
    for island in graph.isolates:
        nearest = districts.drop(island).distance(districts.geometry[island]).idxmin()
        expected |= {(island, nearest): 1, (nearest, island): 1}
    assert len(graph.isolates) > 0
    assert links(sr.graphs.connect_islands(graph, districts)) == expected
    assert links(sr.graphs.connect_islands(graph, districts.to_crs(4267)[::-1])) == expected


def test_isolated_points_are_linked_to_the_nearest(points):
    distances = np.linalg.norm(
        points[["x", "y"]].values[:, None] - points[["x", "y"]].values, axis=2
    )
    matrix = 2.0 * ((distances > 0) & (distances < 100))
    expected, islands = matrix.copy(), np.flatnonzero(~matrix.any(axis=1))
    nearest = distances[islands].argsort(axis=1)[:, 1]
    expected[islands, nearest] = expected[nearest, islands] = 2
    assert len(islands) > 0
    assert_array_equal(sr.graphs.connect_islands(matrix, points).sparse.toarray(), expected)


def test_report(points):
    graph = Graph.build_distance_band(points, 120)
    report = sr.graphs.report(graph)
    assert report.degrees.to_dict() == graph.cardinalities.to_dict()
    assert report.islands == list(graph.isolates)
    assert (report.n_edges, report.n_components) == (graph.n_edges // 2, graph.n_components)
    assert (
        len(set(zip(report.components, graph.component_labels, strict=True))) == graph.n_components
    )
    assert report.components.value_counts().sort_index().is_monotonic_decreasing
    assert f"40 areas and {report.n_edges} edges" in repr(report)
    assert report.symmetric
    assert not sr.graphs.report(Graph.build_knn(points, k=2)).symmetric


@pytest.mark.filterwarnings("ignore::UserWarning:libpysal", "ignore::RuntimeWarning:libpysal")
@pytest.mark.parametrize("path", sorted(EXAMPLES.rglob("*.g[aw][lt]")), ids=lambda path: path.name)
def test_reading_libpysals_files(path):
    assert links(sr.graphs.read(path)) == links(read_with_libpysal(path))


@pytest.fixture
def with_island(squares):
    data = squares.drop([1, 4, 5]).set_axis([f"0{i}" for i in range(9, 0, -1)])
    return Graph.build_contiguity(data, rook=False)


@pytest.mark.filterwarnings("ignore::UserWarning:libpysal", "ignore::RuntimeWarning:libpysal")
@pytest.mark.parametrize("suffix", ["gal", "gwt"])
def test_round_trip_keeps_labels_and_islands(with_island, tmp_path, suffix):
    sr.graphs.write(with_island, path := tmp_path / f"map.{suffix}", ids="code")
    again = sr.graphs.read(path)
    assert (list(again.unique_ids), list(again.isolates)) == (list(with_island.unique_ids), ["09"])
    assert links(again) == links(with_island)
    assert {k: w for k, w in links(read_with_libpysal(path)).items() if w} == links(with_island)


def test_round_trip_through_inla_keeps_positions(with_island, tmp_path):
    sr.graphs.write(with_island, path := tmp_path / "map.graph")
    assert path.read_text().split()[:3] == ["9", "1", "0"]
    assert_array_equal(sr.graphs.read(path).sparse.toarray(), with_island.sparse.toarray())


def test_only_gwt_holds_weights(with_island, tmp_path):
    weighted = with_island.transform("r")
    sr.graphs.write(weighted, tmp_path / "map.gwt")
    assert links(sr.graphs.read(tmp_path / "map.gwt")) == links(weighted)
    with pytest.raises(sr.GraphError, match=r"no weights.* Write a \.gwt file"):
        sr.graphs.write(weighted, tmp_path / "map.gal")


def test_labels_with_spaces_cannot_be_written(counties, tmp_path):
    with pytest.raises(sr.GraphError, match="'New Hanover'"):
        sr.graphs.write(sr.graphs.contiguity(counties, ids="NAME"), tmp_path / "map.gal")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: sr.graphs.knn(d, 40), "needs more than 40 rows"),
        (lambda d: sr.graphs.knn(d, 0), "k must be a whole number"),
        (lambda d: sr.graphs.contiguity(d), "need polygons"),
        (lambda d: sr.graphs.contiguity(d, snap=-1), "snap must be"),
        (lambda d: sr.graphs.lattice(0), "n_rows must be"),
        (lambda d: sr.graphs.symmetrize(np.eye(2), how="both"), "'union'"),
        (lambda d: sr.graphs.write(np.eye(2), "map.txt"), "'gal', 'gwt', 'inla'"),
    ],
)
def test_wrong_arguments(points, call, message):
    with pytest.raises(sr.SpatregError, match=message):
        call(points)
