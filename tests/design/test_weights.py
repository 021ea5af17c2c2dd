"""Supplied graphs: matching them to the rows, and checking their weights."""

import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph

import spatreg as sr


@pytest.fixture
def matrix():
    return libpysal.weights.lat2W(7, 7, rook=False).full()[0]


@pytest.fixture
def plain(areas):
    """The areas' table alone, in which no geometry can reveal a wrong order."""
    return pd.DataFrame(areas.drop(columns="geometry"))


@pytest.fixture
def coded(areas):
    return Graph.build_contiguity(areas.set_index("code"), rook=False)


def test_a_labelled_graph_is_aligned(areas, plain, coded, fit, assert_same):
    shuffled = plain.sample(frac=1, random_state=0)
    assert_same(fit(shuffled, graph=coded, ids="code"), fit(areas))
    assert_same(fit(shuffled.set_index("code"), graph=coded.to_W()), fit(areas))


def test_unmatched_labels_are_listed_from_both_sides(plain, coded, fit):
    plain.loc[0, "code"] = "X9"
    with pytest.raises(sr.GraphError, match=r"in the data: 'X9'\. Only in the graph: '01001'"):
        fit(plain, graph=coded, ids="code")


def test_the_column_that_matches_is_suggested(plain, coded, fit):
    with pytest.raises(sr.GraphError, match="pass ids='code'"):
        fit(plain, graph=coded)


def test_a_subset_of_the_rows_needs_a_decision(plain, coded, matrix, fit):
    with pytest.raises(sr.GraphError, match=r"Only in the graph: '01001'\. Keep a row for every"):
        fit(plain[1:], graph=coded, ids="code")
    with pytest.raises(sr.GraphError, match="49 areas and the data have 48 rows"):
        fit(plain[1:], graph=matrix)


def test_a_bare_matrix_goes_by_position(areas, plain, matrix, fit, assert_same):
    order = np.random.default_rng(0).permutation(49)
    assert_same(fit(plain.iloc[order], graph=matrix[order][:, order]), fit(areas))


def test_a_wrong_order_is_noticed_on_the_map(areas, matrix, fit, text):
    with pytest.warns(sr.InputWarning, match="order looks wrong"):
        result = fit(areas.sample(frac=1, random_state=0), graph=matrix)
    assert "order looks wrong" in text(result)


@pytest.mark.parametrize("kind", [str, int, float])
@pytest.mark.parametrize("suffix", ["gal", "gwt"])
def test_ids_are_matched_as_text(areas, plain, coded, fit, assert_same, tmp_path, kind, suffix):
    sr.graphs.write(coded, path := tmp_path / f"map.{suffix}")
    assert_same(fit(plain[::-1].astype({"code": kind}), graph=path, ids="code"), fit(areas))


def test_a_gal_file_may_name_its_key(areas, plain, coded, fit, assert_same, text, tmp_path):
    sr.graphs.write(coded, tmp_path / "map.gal", ids="CODE")
    result = fit(plain.sample(frac=1, random_state=0), graph=tmp_path / "map.gal")
    assert_same(result, fit(areas))
    assert "matched to the rows by code" in text(result)


def test_a_file_numbered_from_one_goes_by_position(areas, plain, fit, assert_same, tmp_path):
    sr.graphs.write(sr.graphs.contiguity(areas.set_axis(range(1, 50))), tmp_path / "map.gal")
    with pytest.warns(sr.InputWarning, match="matched to the rows by position"):
        assert_same(fit(plain, graph=tmp_path / "map.gal"), fit(areas))


def test_a_libpysal_island_is_an_island(areas, fit, assert_same, text):
    data = areas.drop([1, 7, 8])
    result = fit(data, graph=Graph.build_contiguity(data, rook=False))
    assert_same(result, fit(data))
    assert "1 island (row 0)" in text(result)


@pytest.mark.parametrize("copula", ["car", "leroux"])
def test_row_standardised_weights_are_undone(areas, matrix, fit, assert_same, text, copula):
    weights = libpysal.weights.lat2W(7, 7, rook=False)
    weights.transform = "r"
    rounded = (matrix / matrix.sum(axis=1, keepdims=True)).round(4)
    for graph in (weights, Graph.from_W(weights), rounded):
        result = fit(areas, graph=graph, copula=copula)
        assert_same(result, fit(areas, copula=copula))
        assert "row-standardised; the symmetric ones were recovered" in text(result)


def test_unequal_weights_are_recovered_too(areas, matrix, fit, assert_same):
    noise = np.random.default_rng(0).uniform(1, 3, matrix.shape)
    weights = matrix * (noise + noise.T)
    standardised = weights / weights.sum(axis=1, keepdims=True)
    assert_same(fit(areas, graph=standardised), fit(areas, graph=weights))


@pytest.mark.parametrize("transform", ["b", "r"])
def test_nearest_neighbours_must_be_symmetrised(sites, fit, transform):
    graph = Graph.build_knn(sites, k=4).transform(transform)
    with pytest.raises(
        sr.GraphError, match=r"not symmetric.*graph=sr\.graphs\.symmetrize\(graph\)"
    ):
        fit(sites, graph=graph)
    assert fit(sites, graph=sr.graphs.symmetrize(graph)).converged


def test_distances_given_as_weights_are_noticed(areas, matrix, fit):
    centres = areas.centroid.get_coordinates().to_numpy()
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    with pytest.warns(sr.InputWarning, match="weights grow with distance"):
        fit(areas, graph=matrix * distances)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a: np.diag(a.sum(axis=1)) - a, "negative weights"),
        (lambda a: a + np.eye(49), "their own neighbours"),
        (lambda a: np.where(a, np.nan, 0), "missing or infinite weights"),
        (lambda a: 0 * a, "No area has a neighbour"),
        (lambda a: a[:, 1:], "a square matrix"),
        (lambda a: "quen", "Did you mean 'queen'"),
    ],
)
def test_a_wrong_graph_is_explained(plain, matrix, fit, change, message):
    with pytest.raises(sr.GraphError, match=message):
        fit(plain, graph=change(matrix))


def test_several_rows_an_area_are_refused(plain, coded, fit):
    twice = pd.concat([plain, plain[:1]])
    with pytest.raises(sr.GraphError, match=r"same code: '01001'\. Select one .* area="):
        fit(twice, graph=coded, ids="code")
    with pytest.raises(sr.GraphError, match="one row an area"):
        fit(twice.set_index("code"), graph=coded)
