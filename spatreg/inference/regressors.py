"""The right-hand side of a regression, prepared for blocks of responses."""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import linalg

from spatreg.families.base import Margins
from spatreg.linalg.arrays import Array
from spatreg.linalg.small import cholesky_qr, weighted_products

_MOST_PRODUCTS = 10_000_000
_MANY_NUMBERS = 500_000


def _qr(matrix: Array) -> tuple[Array, Array]:
    """With a positive diagonal, or the signs would depend on the order of the rows."""
    if matrix.size > _MANY_NUMBERS:
        with suppress(np.linalg.LinAlgError):
            return cholesky_qr(matrix)
    basis, triangle = np.linalg.qr(matrix)
    signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
    return basis * signs, triangle * signs[:, None]


class Regressors:
    """A full-rank design matrix with its offset, trials and precision weights.

    Fitting happens in an orthonormal basis of the columns, so that neither their units nor their
    origins affect the arithmetic. *Coordinates* are coefficients in that basis.

    The `matrix` is (rows × coefficients), and the others are vectors.
    """

    def __init__(
        self, matrix: Array, offset: Array, trials: Array, weights: Array | None = None
    ) -> None:
        self.offset = offset[:, None]
        self.trials = trials[:, None]
        self.weights = None if weights is None else weights[:, None]
        self.size = matrix.shape[1]
        """The number of coefficients."""
        basis, triangle = _qr(matrix)
        self.basis = np.ascontiguousarray(basis)
        """Orthonormal columns, (rows × size)."""
        identity = np.eye(self.size)
        self.to_coefficients = (
            linalg.solve_triangular(triangle, identity) if self.size else triangle
        )
        """The matrix that turns coordinates into coefficients."""
        # With each pair of columns multiplied out, a block's information is one matrix product.
        first, second = np.triu_indices(self.size)
        self._pairs = first, second
        fits_in_memory = len(matrix) * len(first) <= _MOST_PRODUCTS
        self._products = basis[:, first] * basis[:, second] if fits_in_memory else None

    @cached_property
    def _with_offset(self) -> Array:
        return np.hstack([self.basis, self.offset])

    @cached_property
    def with_constant(self) -> "Regressors":
        """These columns and an intercept."""
        return self.with_matrix(np.column_stack([self.basis, np.ones(len(self.basis))]))

    def with_matrix(self, matrix: Array, offset: Array | None = None) -> "Regressors":
        """The same rows with other columns and, if it is given, another offset."""
        offset = self.offset[:, 0] if offset is None else offset
        weights = None if self.weights is None else self.weights[:, 0]
        return Regressors(matrix, offset, self.trials[:, 0], weights)

    def margins(self, coordinates: Array, values: Array) -> Margins:
        """The margins at these coordinates and family parameters, one column a replicate."""
        if coordinates.shape[1] == 1:
            eta: Array = self.basis @ coordinates + self.offset
        else:  # One pass over a large block.
            eta = self._with_offset @ np.vstack([coordinates, np.ones(coordinates.shape[1])])
        return Margins(eta, self.trials, values, self.weights)

    def information(self, weights: Array) -> Array:
        """XᵀWX for each column of weights: replicates × size × size."""
        if self._products is None:
            return np.array([weighted_products(self.basis, weight) for weight in weights.T])
        first, second = self._pairs
        result = np.empty((weights.shape[1], self.size, self.size))
        upper = weights.T @ self._products
        result[:, first, second] = upper
        result[:, second, first] = upper
        return result

    def leverage(self, weights: Array) -> Array:
        """The diagonal of the hat matrix for each column of weights."""
        inverses = np.linalg.pinv(self.information(weights), hermitian=True)
        if self._products is None:
            forms = [np.einsum("ij,ij->i", self.basis @ each, self.basis) for each in inverses]
            return weights * np.array(forms).T
        first, second = self._pairs
        packed = inverses[:, first, second] * np.where(first == second, 1, 2)
        return weights * (self._products @ packed.T)
