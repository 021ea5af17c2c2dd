"""The first stage: an ordinary GLM, and its standardized residuals."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from spatreg.errors import DataError
from spatreg.families.base import Family, Margins
from spatreg.inference.irls import Status, fit_block, score_and_information
from spatreg.inference.regressors import Regressors
from spatreg.linalg.arrays import Array, Mask


@dataclass(frozen=True)
class MarginalFit:
    """A GLM fitted to one data set. `y`, `coordinates` and `margins` have one column."""

    family: Family
    regressors: Regressors
    y: Array
    coordinates: Array
    margins: Margins
    covariance: Array
    """Of the `estimates`, were the observations independent."""
    status: Status
    diverging: Mask
    """The coefficients that separation sends to infinity."""

    @property
    def coefficients(self) -> Array:
        return (self.regressors.to_coefficients @ self.coordinates)[:, 0]

    @property
    def estimates(self) -> Array:
        """The coefficients, and then an ordinal family's thresholds."""
        return np.append(self.coefficients, self.family.intercepts @ self.margins.values)

    @property
    def basis(self) -> Array:
        """Orthonormal columns that span the covariates, and the level that any thresholds set."""
        regressors = self.regressors.with_constant if self.family.has_intercept else self.regressors
        return regressors.basis

    def names(self, terms: list[str]) -> list[str]:
        """The names of the `estimates`."""
        return [*terms, *(p.name for p in self.family.parameters[: len(self.family.intercepts)])]

    def sensitivity(self, matrix: Array) -> Array:
        """How η at these rows moves with the `estimates`. Thresholds act through their mean."""
        count = len(self.family.intercepts)
        return np.hstack([matrix, np.full((len(matrix), count), -1 / max(count, 1))])

    @property
    def log_likelihood(self) -> float:
        return self.family.log_likelihood(self.y, self.margins)

    @property
    def aic(self) -> float:
        """Counts every estimated marginal parameter, a scale included."""
        own = sum(parameter.fixed is None for parameter in self.family.parameters)
        return 2 * (self.regressors.size + own) - 2 * self.log_likelihood

    def standardized(self, kind: str) -> Array:
        """The standardized residuals of this kind."""
        return standardized_residuals(self.family, self.regressors, self.y, self.margins, kind)


def fit_marginal(family: Family, regressors: Regressors, response: Array) -> MarginalFit:
    """Fit the GLM by maximum likelihood."""
    y = response[:, None]
    family = family.adapted(y)
    near = family.initial_mean(y, regressors.trials)
    # The constant start serves links under which the first can give an impossible mean.
    for mean in (near, np.full_like(near, near.mean())):
        fit = fit_block(family, regressors, y, _start(family, regressors, mean), tolerance=1e-14)
        if fit.status[0] != Status.FAILED:
            break
    status = Status(int(fit.status[0]))
    at = regressors.margins(fit.coordinates, fit.values)
    with np.errstate(all="ignore"):
        information = score_and_information(regressors, family.information(y, at))[1][0]
    if not np.isfinite(information).all():
        raise DataError(
            f"No {family.name} model with the {family.link} link gives every row a valid mean. "
            f"Check the offset's scale, or use another link (the default is {family.links[0]})."
        )
    if not family.discrete and np.abs(y - family.mean(at)).max() <= 1e-12 * np.abs(y).max():
        raise DataError(
            "The covariates reproduce the response exactly, so no variation is left to model. "
            "Remove the response, or what it was computed from, from the right-hand side."
        )
    size, back = regressors.size, regressors.to_coefficients
    unit = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-300))
    for j, row in enumerate(family.searched[: len(information) - size], start=size):
        parameter = family.parameters[row]
        if np.isclose(parameter.working(at.values[row, 0]), parameter.bounds, 0, 1e-9).any():
            unit[j] = 0  # On its bound a parameter counts as fixed.
    inverse = np.linalg.pinv(information * unit * unit[:, None], hermitian=True)
    shown = linalg.block_diag(back, family.intercepts) if len(family.intercepts) else back
    inverse = (inverse * unit * unit[:, None])[: len(shown), : len(shown)]
    covariance = shown @ inverse @ shown.T * family.variance_factor(at)
    diverging = np.zeros(size, dtype=bool)
    if status == Status.SEPARATED:
        share = np.abs(back @ fit.last_step)[:, 0] / np.linalg.norm(back, axis=1)
        diverging = share > 1e-3 * share.max()
    return MarginalFit(family, regressors, y, fit.coordinates, at, covariance, status, diverging)


def constant_fit(glm: MarginalFit) -> MarginalFit:
    """The same data with only an intercept and the offset."""
    given, width = glm.regressors, int(not glm.family.has_intercept)
    regressors = Regressors(np.ones((len(glm.y), width)), given.offset[:, 0], given.trials[:, 0])
    return fit_marginal(glm.family, regressors, glm.y[:, 0])


def _start(family: Family, regressors: Regressors, mean: Array) -> Array:
    """The coordinates whose linear predictor is nearest to that of `mean`."""
    return regressors.basis.T @ (family.link_function(mean) - regressors.offset)


def standardized_residuals(
    family: Family, regressors: Regressors, y: Array, at: Margins, kind: str
) -> Array:
    """Residuals divided by √(φ(1 − h)), with h the leverage; zero where h is one."""
    regressors = regressors.with_constant if family.has_intercept else regressors
    room = 1 - regressors.leverage(family.weights(at))
    room[room < 1e-9] = np.inf
    return family.residuals(kind, y, at) / np.sqrt(room * family.variance_factor(at))
