import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from spatreg.linalg.elimination import SparseCholesky
from spatreg.studies.scenarios import irregular, square


@pytest.mark.parametrize("graph", [irregular(200)[1], square(12)[1], sparse.csr_array((5, 5))])
def test_factor_agrees_with_dense_algebra(graph):
    matrix = sparse.diags_array(graph.sum(axis=1) + 0.05) - graph
    upper, dense = sparse.triu(matrix, format="csc"), matrix.toarray()
    cholesky = pickle.loads(pickle.dumps(SparseCholesky(upper)))
    cholesky.factor(2 * upper.data)
    factor = cholesky.factor(upper.data)
    inverse = np.linalg.inv(dense)
    identity = np.eye(len(dense))
    assert_allclose(factor.log_det, np.linalg.slogdet(dense)[1])
    assert_allclose(factor.inverse_diagonal(), inverse.diagonal())
    assert_allclose(factor.solve(identity), inverse, atol=1e-10)
    assert_allclose(factor.whiten(identity).T @ factor.whiten(identity), inverse, atol=1e-10)
    assert_allclose(factor.colorize(identity) @ factor.colorize(identity).T, dense, atol=1e-10)


def test_an_indefinite_update_is_refused():
    cholesky = SparseCholesky(sparse.csc_array(np.triu(np.ones((2, 2)))))
    cholesky.factor(np.array([1, 0.5, 1]))
    with pytest.raises(np.linalg.LinAlgError):
        cholesky.factor(np.array([1, 2.0, 1]))
