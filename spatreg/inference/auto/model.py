"""The conditional distributions of an automodel, and their product, the pseudolikelihood."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatreg.families.base import Family, Margins
from spatreg.inference.irls import Status
from spatreg.inference.regressors import Regressors
from spatreg.linalg.arrays import Array


@dataclass(frozen=True)
class Conditionals:
    """g(E(Yᵢ | the others)) = ηᵢ + κ Σⱼ Aᵢⱼ(Yⱼ − ζⱼ), with ζ = g⁻¹(η) if `centered`, else zero.

    A *point* is the coefficients' coordinates and then κ.
    """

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

    def _centre(self, point: Array) -> tuple[Array, Array, Array, Array]:
        """η; and ζ, with its first two derivatives about η."""
        eta = self.regressors.offset[:, 0] + self.regressors.basis @ point[:-1]
        link, mean = self.family.link_function, self.family.link_function.inverse(eta)
        slope = link.slope(eta, mean) * self.centered
        return eta, mean * self.centered, slope, slope * link.bend(eta, mean)

    def centre(self, point: Array) -> Array:
        """ζ."""
        return self._centre(point)[1]

    def base(self, point: Array) -> Array:
        """The linear predictor α of a row whose neighbours are all zero."""
        eta, centre, _, _ = self._centre(point)
        return eta - point[-1] * (self.adjacency @ centre)

    def base_slopes(self, point: Array) -> Array:
        """The derivatives of α: rows × parameters."""
        (_, centre, slope, _), basis = self._centre(point), self.regressors.basis
        about = basis - point[-1] * (self.adjacency @ (slope[:, None] * basis))
        return np.column_stack([about, -(self.adjacency @ centre)])

    def margins(self, point: Array, y: Array) -> Margins:
        """Of each response of a block, given its neighbours."""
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
        """The pseudolikelihood's gradient: parameters × replicates."""
        each = self.family.score(y, self.margins(point, y))
        result = self.base_slopes(point).T @ each
        result[-1] += np.einsum("ib,ib->b", self.adjacency @ y, each)
        return result

    def information(self, point: Array, y: Array) -> tuple[Array, Array]:
        """Minus the Hessian; and that without the bend of ζ, which is never indefinite."""
        at, slopes, basis = self.margins(point, y), self.slopes(point, y), self.regressors.basis
        plain = slopes.T @ (self.family.curvature(y, at) * slopes)
        _, _, slope, bend = self._centre(point)
        around, whole = self.adjacency @ self.family.score(y, at)[:, 0], plain.copy()
        whole[:-1, :-1] += point[-1] * (basis.T * (bend * around)) @ basis
        whole[-1, :-1] = whole[:-1, -1] = plain[-1, :-1] + (slope * around) @ basis
        return whole, plain

    @np.errstate(all="ignore")
    def maximise(self, y: Array, start: Array) -> tuple[Array, Status]:
        """Newton's method on the pseudolikelihood."""
        point, value = start, self.log_pseudolikelihood(start, y)
        for _ in range(100):
            score, (whole, plain) = self.scores(point, y)[:, 0], self.information(point, y)
            try:
                step = np.linalg.solve(whole if np.linalg.eigvalsh(whole)[0] > 0 else plain, score)
            except np.linalg.LinAlgError:
                break
            if score @ step < 1e-9:
                # Under separation the gain vanishes while the steps do not.
                moving = np.abs(self.slopes(point, y) @ step).max() > 0.01
                return point + step * (not moving), Status.SEPARATED if moving else Status.CONVERGED
            for _ in range(40):
                if (trial := self.log_pseudolikelihood(point + step, y)) >= value - 1e-12 * abs(
                    value
                ):
                    break
                step /= 2
            else:
                break
            point, value = point + step, trial
        return point, Status.FAILED
