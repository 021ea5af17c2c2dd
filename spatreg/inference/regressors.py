"""The right-hand side of a regression, prepared for blocks of responses."""

from functools import cached_property

import numpy as np
from scipy import linalg

from spatreg.families.base import Margins
from spatreg.linalg.arrays import Array

_MOST_PRODUCTS = 10_000_000


class Regressors:
    """A full-rank design matrix with its offset and trials.

    Fitting happens in an orthonormal basis of the columns, so that neither their units nor their
    origins affect the arithmetic. *Coordinates* are coefficients in that basis.
    """

    def __init__(self, matrix: Array, offset: Array, trials: Array) -> None:
        self.offset, self.trials = offset[:, None], trials[:, None]
        self.size = size = matrix.shape[1]
        basis, triangle = np.linalg.qr(matrix)
        signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)  # Or they would depend on row order.
        basis, triangle = basis * signs, triangle * signs[:, None]
        self.basis = np.ascontiguousarray(basis)
        self.to_coefficients = linalg.solve_triangular(triangle, np.eye(size)) if size else triangle
        self._with_offset = np.column_stack([basis, offset])
        # With each pair of columns multiplied out, a block's information is one matrix product.
        self._pairs = first, second = np.triu_indices(size)
        small = len(matrix) * len(first) <= _MOST_PRODUCTS
        self._products = basis[:, first] * basis[:, second] if small else None

    @cached_property
    def with_constant(self) -> "Regressors":
        """These columns and an intercept."""
        matrix = np.column_stack([self.basis, np.ones(len(self.basis))])
        return Regressors(matrix, self.offset[:, 0], self.trials[:, 0])

    def margins(self, coordinates: Array, values: Array) -> Margins:
        """The margins at these coordinates and family parameters, one column a replicate."""
        eta = self._with_offset @ np.vstack([coordinates, np.ones(coordinates.shape[1])])
        return Margins(eta, self.trials, values)

    def information(self, weights: Array) -> Array:
        """XᵀWX for each column of weights: replicates × size × size."""
        if self._products is None:
            return np.array([(self.basis.T * weight) @ self.basis for weight in weights.T])
        first, second = self._pairs
        result = np.empty((weights.shape[1], self.size, self.size))
        result[:, first, second] = result[:, second, first] = weights.T @ self._products
        return result

    def leverage(self, weights: Array) -> Array:
        """The diagonal of the hat matrix for each column of weights."""
        inverses = np.linalg.pinv(self.information(weights), hermitian=True)
        if self._products is None:
            forms = [((self.basis @ inverse) * self.basis).sum(axis=1) for inverse in inverses]
            return weights * np.array(forms).T
        first, second = self._pairs
        packed = inverses[:, first, second] * np.where(first == second, 1, 2)
        return weights * (self._products @ packed.T)
