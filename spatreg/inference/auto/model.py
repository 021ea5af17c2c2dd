"""The conditional distributions of an automodel, and their product, the pseudolikelihood.

In Besag's automodels each response Yᵢ, given all the others, follows a GLM with the link g:

    g(E(Yᵢ | the others)) = ηᵢ + κ Σⱼ Aᵢⱼ(Yⱼ − ζⱼ) = αᵢ + κ Σⱼ AᵢⱼYⱼ.

η is the covariates' linear predictor, A the adjacency matrix and κ the strength of dependence. The
*centre* ζ is g⁻¹(η) in the centred model, and zero in the traditional one. The *base* α = η − κAζ
is the part that does not depend on the responses.

A *point* is the coefficients' coordinates in the regressors' orthonormal basis, and then κ.
Responses `y` are (areas × data sets), with one column unless more are allowed for.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatreg.families.base import Family, Margins
from spatreg.inference.irls import Status
from spatreg.inference.regressors import Regressors
from spatreg.linalg.arrays import Array


class _Centre(NamedTuple):
    """η and ζ in each area, and the first two derivatives of ζ about η."""

    eta: Array
    zeta: Array
    slope: Array
    second_derivative: Array


@dataclass(frozen=True)
class Conditionals:
    """An automodel on one graph, as a function of the point."""

    family: Family
    regressors: Regressors
    adjacency: sparse.csr_array
    centered: bool

    @cached_property
    def to_parameters(self) -> Array:
        """Turns a point into the coefficients and κ."""
        result = np.eye(self.regressors.size + 1)
        result[:-1, :-1] = self.regressors.to_coefficients
        return result

    def _centre(self, point: Array) -> _Centre:
        eta = self.regressors.offset[:, 0] + self.regressors.basis @ point[:-1]
        if not self.centered:
            zeros = np.zeros(len(eta))
            return _Centre(eta=eta, zeta=zeros, slope=zeros, second_derivative=zeros)
        link = self.family.link_function
        zeta = link.inverse(eta)
        slope = link.slope(eta, zeta)
        return _Centre(
            eta=eta, zeta=zeta, slope=slope, second_derivative=slope * link.bend(eta, zeta)
        )

    def centre(self, point: Array) -> Array:
        """ζ, in each area."""
        return self._centre(point).zeta

    def base(self, point: Array) -> Array:
        """The linear predictor α of a row whose neighbours are all zero."""
        centre = self._centre(point)
        return centre.eta - point[-1] * (self.adjacency @ centre.zeta)

    def base_slopes(self, point: Array) -> Array:
        """The derivatives of α: rows × parameters."""
        centre = self._centre(point)
        basis = self.regressors.basis
        about_coordinates = basis - point[-1] * (self.adjacency @ (centre.slope[:, None] * basis))
        about_kappa = -(self.adjacency @ centre.zeta)
        return np.column_stack([about_coordinates, about_kappa])

    def margins(self, point: Array, y: Array) -> Margins:
        """The distribution of each response given its neighbours, in any number of data sets."""
        eta = self.base(point)[:, None] + point[-1] * (self.adjacency @ y)
        return Margins(eta, self.regressors.trials, np.zeros((0, 1)))

    def slopes(self, point: Array, y: Array) -> Array:
        """The derivatives of one data set's linear predictor: rows × parameters."""
        slopes = self.base_slopes(point)
        slopes[:, -1] += self.adjacency @ y[:, 0]
        return slopes

    def log_pseudolikelihood(self, point: Array, y: Array) -> float:
        return float(self.family.log_density(y, self.margins(point, y)).sum())

    def scores(self, point: Array, y: Array) -> Array:
        """The log pseudolikelihood's gradient, for any number of data sets: parameters × those."""
        by_row = self.family.score(y, self.margins(point, y))
        result = self.base_slopes(point).T @ by_row
        result[-1] += np.einsum("ib,ib->b", self.adjacency @ y, by_row)
        return result

    def score_products(self, point: Array, y: Array) -> Array:
        """For each data set, a matrix whose mean is the variance of the score.

        A row's part of the score has the mean zero given all the other responses, and involves
        only its neighbours'. So the parts of two rows that are not neighbours are uncorrelated,
        and the matrix is the sum of the products of the others.
        """
        by_row = self.family.score(y, self.margins(point, y))
        base_slopes = self.base_slopes(point)
        linked = (self.adjacency != 0).astype(float)
        products = []
        for residuals, neighbours in zip(by_row.T, (self.adjacency @ y).T, strict=True):
            parts = base_slopes * residuals[:, None]
            parts[:, -1] += neighbours * residuals
            products.append(parts.T @ (parts + linked @ parts))
        return np.array(products)

    def information(self, point: Array, y: Array) -> tuple[Array, Array]:
        """Minus the log pseudolikelihood's Hessian; and its Gauss–Newton part.

        The second leaves out the second derivatives of α, and so is never indefinite.
        """
        margins = self.margins(point, y)
        slopes = self.slopes(point, y)
        gauss_newton = slopes.T @ (self.family.curvature(y, margins) * slopes)

        basis = self.regressors.basis
        centre = self._centre(point)
        neighbours_score = self.adjacency @ self.family.score(y, margins)[:, 0]
        observed = gauss_newton.copy()
        by_row = centre.second_derivative * neighbours_score
        observed[:-1, :-1] += point[-1] * (basis.T * by_row) @ basis
        observed[-1, :-1] += (centre.slope * neighbours_score) @ basis
        observed[:-1, -1] = observed[-1, :-1]
        return observed, gauss_newton

    @np.errstate(all="ignore")
    def maximise(self, y: Array, start: Array) -> tuple[Array, Status]:
        """Newton's method on the pseudolikelihood, with step halving."""
        point = start
        value = self.log_pseudolikelihood(start, y)
        for _ in range(100):
            score = self.scores(point, y)[:, 0]
            observed, gauss_newton = self.information(point, y)
            try:
                is_concave = np.linalg.eigvalsh(observed)[0] > 0
                step = np.linalg.solve(observed if is_concave else gauss_newton, score)
            except np.linalg.LinAlgError:
                break
            if score @ step < 1e-9:
                # Under separation the gain vanishes while the steps do not.
                if np.abs(self.slopes(point, y) @ step).max() > 0.01:
                    return point, Status.SEPARATED
                return point + step, Status.CONVERGED
            for _ in range(40):
                trial = self.log_pseudolikelihood(point + step, y)
                if trial >= value - 1e-12 * abs(value):  # No worse, but for rounding.
                    break
                step /= 2
            else:
                break
            point = point + step
            value = trial
        return point, Status.FAILED
