"""What only large matrices get: dissection, and a shared order."""

import gc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, sparse

from spatreg.linalg import ordering
from spatreg.linalg.constrained import ConstrainedCholesky
from spatreg.linalg.elimination import SparseCholesky
from spatreg.studies.scenarios import irregular, square

PATH = sparse.diags_array([np.ones(5)] * 2, offsets=[-1, 1])
GRAPHS = {
    "irregular": irregular(300)[1],
    "pieces": sparse.block_diag([square(9)[1], sparse.csr_array((3, 3)), irregular(80)[1], PATH]),
    "islands": sparse.csr_array((40, 40)),
    "complete": sparse.csr_array(1 - np.eye(30)),
}


@pytest.fixture(autouse=True)
def _everything_is_large(monkeypatch):
    monkeypatch.setattr(ordering, "LEAST_SHARED", 10)
    monkeypatch.setattr(ordering, "LEAST_DISSECTED", 10)


def precision(graph, ridge=0.05):
    weights = sparse.triu(graph).tocoo().astype(float)
    weights.data *= np.random.default_rng(0).uniform(0.5, 2, weights.nnz)
    weights = sparse.csr_array(weights + weights.T)
    return sparse.diags_array(weights.sum(axis=1) + ridge) - weights


@pytest.mark.parametrize("name", GRAPHS)
def test_the_factor_and_its_selected_inverse_agree_with_dense_algebra(name):
    matrix = precision(GRAPHS[name])
    upper = sparse.triu(matrix).tocoo()
    cholesky = SparseCholesky(upper)
    factor = cholesky.factor(upper.data)
    inverse = np.linalg.inv(matrix.toarray())
    assert_allclose(factor.log_det, np.linalg.slogdet(matrix.toarray())[1])
    assert_allclose(
        factor.selected_inverse()[cholesky.places], inverse[upper.row, upper.col], atol=1e-11
    )
    for width in (1, 3, 9):
        assert_allclose(factor.solve(np.eye(len(inverse), width)), inverse[:, :width], atol=1e-11)


@pytest.mark.parametrize("spoilt", [-50.0, np.nan, np.inf])
def test_a_pivot_that_is_not_a_positive_number_is_refused(spoilt):
    upper = sparse.triu(precision(GRAPHS["complete"])).tocoo()
    upper.data[np.flatnonzero(upper.row == upper.col)[7]] = spoilt
    with pytest.raises(np.linalg.LinAlgError):
        SparseCholesky(upper).factor(upper.data)


def test_dissection_leaves_the_constraints_alone():
    matrix = precision(irregular(120)[1], ridge=0)
    generator = np.random.default_rng(0)
    constraints = np.vstack([np.ones(120), generator.normal(size=(3, 120))])
    upper = sparse.triu(matrix).tocoo()
    cholesky = ConstrainedCholesky(
        upper.row, upper.col, sparse.csr_array(constraints), np.arange(4)
    )
    basis = linalg.null_space(constraints)
    covariance = basis @ np.linalg.solve(basis.T @ matrix @ basis, basis.T)
    normal = cholesky.factor(upper.data)
    assert_allclose(normal.covariances(), covariance[upper.row, upper.col], atol=1e-11)

    vectors = generator.normal(size=(2, 120))
    entries = np.outer([2, -1], upper.data)
    log_dets, means, white, draws = cholesky.sample(entries, vectors, generator)
    assert_allclose(log_dets, [normal.log_det + 116 * np.log(2), np.nan])
    assert_allclose(means[0], covariance @ vectors[0] / 2, atol=1e-11)
    assert_allclose(draws[0], normal.colorize(white[0], 120) / np.sqrt(2), atol=1e-11)


def test_dissection_keeps_a_large_lattices_factor_sparse():
    """George's bound is 31/4 · k² log₂k entries on a k × k grid; a band would have k³."""
    cholesky = SparseCholesky(sparse.triu(precision(square(100)[1])))
    assert len(cholesky.rows) < 31 / 4 * 100**2 * np.log2(100) / 2


def test_a_map_is_ordered_once_while_it_is_in_use_and_is_then_forgotten():
    matrix = precision(GRAPHS["pieces"])
    identity = sparse.eye_array(matrix.shape[0])
    alone = SparseCholesky(sparse.triu(matrix))
    with_leaves = SparseCholesky(
        sparse.block_array([[sparse.triu(matrix), identity], [None, identity]])
    )
    assert with_leaves.shared_order is alone.shared_order
    assert len(with_leaves.rows) == len(alone.rows) + matrix.shape[0]
    order, token = alone.order, alone.shared_order.ctypes.data
    del alone, with_leaves
    gc.collect()
    assert token not in [each.ctypes.data for each in ordering._in_use.values()]
    assert_array_equal(SparseCholesky(sparse.triu(matrix)).order, order)
