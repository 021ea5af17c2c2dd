"""The products of narrow matrices, and the QR factors made from them, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spatreg.inference.regressors import Regressors
from spatreg.linalg.small import cholesky_qr, weighted_products
from spatreg.linalg.tiles import subtract_narrow


@pytest.mark.parametrize("width", [1, 7, 8, 9, 15, 16, 17, 23, 24, 41, 400, 401])
def test_weighted_products_of_any_width_and_layout(width):
    generator = np.random.default_rng(width)
    for size in (width, 200, 241, 500):
        columns = generator.normal(size=(size, width))
        weights = generator.normal(size=size)
        expected = (columns.T * weights) @ columns
        assert_allclose(weighted_products(columns, weights), expected, atol=1e-11)
        assert_allclose(
            weighted_products(np.asfortranarray(columns), weights), expected, atol=1e-11
        )
        assert_allclose(weighted_products(columns), columns.T @ columns, atol=1e-11)


def test_a_missing_value_spoils_only_its_own_columns_products():
    columns = np.ones((300, 11))
    columns[5, 0] = np.nan
    assert (weighted_products(columns)[1:, 1:] == 300).all()


@pytest.mark.parametrize(("size", "depth", "width"), [(3, 5, 8), (18, 2500, 16), (1001, 70, 24)])
@pytest.mark.parametrize("order", "CF")
def test_a_narrow_product_is_subtracted(size, depth, width, order):
    generator = np.random.default_rng(0)
    left = np.asarray(generator.normal(size=(size, depth)), order=order)
    right = generator.normal(size=(depth, width))
    result = np.ones((size, width))
    subtract_narrow(result, left, right)
    assert_allclose(result, 1 - left @ right, atol=1e-11)


@pytest.mark.parametrize("origin", [0, 2000, 1e6])
def test_choleskys_qr_is_orthonormal_even_for_columns_far_from_their_origin(origin):
    columns = np.random.default_rng(0).normal(origin, 1, (300, 12)) * np.logspace(-6, 6, 12)
    basis, triangle = cholesky_qr(columns)
    assert_allclose(basis.T @ basis, np.eye(12), atol=1e-13)
    assert_allclose(
        basis @ triangle / np.logspace(-6, 6, 12), columns / np.logspace(-6, 6, 12), 1e-12, 1e-12
    )
    assert_allclose(np.tril(triangle, -1), 0)


@pytest.mark.parametrize("noise", [1, 1e-5, 3e-9])
def test_a_large_design_gets_the_basis_of_householders_method(noise):
    matrix = np.random.default_rng(0).normal(size=(30_000, 20))
    matrix[:, 1] = matrix[:, 0] + noise * matrix[:, 1]
    found = Regressors(matrix, np.zeros(30_000), np.ones(30_000))
    basis, triangle = np.linalg.qr(matrix)
    assert_allclose(found.basis, basis * np.sign(triangle.diagonal()), atol=1e-15 / noise)
    assert_allclose(found.basis.T @ found.basis, np.eye(20), atol=1e-13)
