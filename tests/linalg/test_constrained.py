import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, sparse

from spatreg.linalg.constrained import ConstrainedCholesky
from spatreg.studies.scenarios import irregular, square


@pytest.mark.parametrize("n_dense", [0, 2])
def test_a_singular_precision_under_constraints_agrees_with_dense_algebra(n_dense):
    graph = sparse.block_diag([irregular(40)[1], square(4)[1], [[0, 1], [1, 0]]], "csr")
    matrix, size = sparse.diags_array(np.ravel(graph.sum(axis=1))) - graph, 58
    sums = linalg.block_diag(np.ones(40), np.ones(16), np.ones(2))
    constraints = np.vstack([sums, np.random.default_rng(0).normal(size=(n_dense, size))])
    upper = sparse.triu(matrix).tocoo()
    cholesky = ConstrainedCholesky(
        upper.row, upper.col, sparse.csr_array(constraints), np.array([3, 45, 57])
    )
    normal = cholesky.factor(upper.data[:7], upper.data[7:])

    basis = linalg.null_space(constraints)
    within = basis.T @ matrix @ basis
    covariance = basis @ np.linalg.solve(within, basis.T)
    log_det = np.linalg.slogdet(within)[1] + np.linalg.slogdet(constraints @ constraints.T)[1]
    assert_allclose(normal.log_det, log_det)
    assert_allclose(normal.covariances(), covariance[upper.row, upper.col], atol=1e-11)
    assert_allclose([normal.solve(row) for row in np.eye(size)], covariance, atol=1e-11)
    root = np.array([normal.colorize(row, size) for row in np.eye(len(normal.scales))]).T
    assert_allclose(root @ root.T, covariance, atol=1e-11)
    assert_allclose([normal.pull_back(row) for row in np.eye(size)], root, atol=1e-11)
