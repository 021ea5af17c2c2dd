import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from spatreg.linalg import eigen
from spatreg.linalg.lanczos import filtered_eigenpairs
from spatreg.studies.scenarios import irregular, square


def matrix_of(kind):
    if kind == "lattice":  # Most of its eigenvalues come in pairs.
        return sparse.csr_array(square(30)[1], dtype=float)
    graph = sparse.csr_array(irregular(900)[1], dtype=float)
    return graph if kind == "adjacency" else graph - sparse.diags_array(graph.sum(axis=1))


@pytest.mark.parametrize("n_excluded", [0, 3])
@pytest.mark.parametrize("kind", ["adjacency", "laplacian", "lattice"])
def test_against_a_dense_decomposition(kind, n_excluded):
    matrix = matrix_of(kind)
    columns = np.c_[np.ones(900), np.random.default_rng(0).normal(size=(900, 2))]
    basis = linalg.qr(columns)[0]
    excluded, allowed = basis[:, :n_excluded], basis[:, n_excluded:]
    values, vectors = filtered_eigenpairs(matrix, excluded, 40, abs(matrix).sum(axis=1).max())
    expected = np.linalg.eigvalsh(allowed.T @ matrix @ allowed)[::-1]
    assert_allclose(values, expected[: len(values)], atol=1e-10)
    assert_allclose(vectors.T @ vectors, np.eye(len(values)), atol=1e-10)
    assert_allclose(allowed @ (allowed.T @ (matrix @ vectors)), vectors * values, atol=1e-8)


@pytest.mark.parametrize("kind", ["lattice", "copies", "pairs", "hub"])
def test_the_vectors_are_those_of_the_shifted_inverse_on_any_map(kind, monkeypatch):
    matrix = matrix_of("lattice")
    if kind == "copies":  # More of them than a block holds.
        matrix = sparse.block_diag([matrix_of("adjacency"), *[1 - np.eye(9)] * 20], "csr")
    elif kind == "pairs":
        matrix = sparse.block_diag([[[0.0, 1], [1, 0]]] * 130, "csr")
    elif kind == "hub":
        matrix = matrix.tolil()
        matrix[0, 1:] = matrix[1:, 0] = 5
    matrix = sparse.csr_array(matrix)
    excluded = eigen.orthonormal(np.ones((matrix.shape[0], 1)))
    expected = eigen.largest_eigenpairs(matrix, excluded, 30)
    monkeypatch.setattr(eigen, "_FILTERED_ROWS", 0)
    found = eigen.largest_eigenpairs(matrix, excluded, 30)
    assert found.cut == expected.cut
    assert_allclose(found.values, expected.values, atol=1e-9)
    assert_allclose(found.vectors, expected.vectors, atol=1e-7)


def test_a_value_with_more_copies_than_a_block_holds_is_left_to_the_other_method():
    matrix = sparse.block_diag([matrix_of("adjacency"), *[np.full((6, 6), 1.05)] * 20], "csr")
    assert filtered_eigenpairs(matrix, np.zeros((1020, 0)), 60, 13) is None
