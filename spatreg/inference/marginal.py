"""The first stage: an ordinary GLM, and its standardized residuals."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import linalg

from spatreg.errors import DataError
from spatreg.families.base import Family, Margins, Observed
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
    """The coefficients in the orthonormal basis of the `regressors`."""
    margins: Margins
    """Each row's fitted distribution."""
    covariance: Array
    """Of the `estimates`, were the observations independent."""
    status: Status
    diverging: Mask
    """The coefficients that separation sends to infinity."""

    @property
    def observed(self) -> Observed:
        return Observed(self.y, self.regressors.trials, self.regressors.weights)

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
        n_family = sum(parameter.fixed is None for parameter in self.family.parameters)
        return 2 * (self.regressors.size + n_family) - 2 * self.log_likelihood

    def joint_covariance(self) -> Array:
        """As `covariance`, of the coefficients and then the family's searched working values."""
        regressors = self.regressors
        by_row = self.family.information(self.y, self.margins)
        information = score_and_information(regressors, by_row)[1][0]
        of_family = np.eye(len(information) - regressors.size)
        to_estimates = linalg.block_diag(regressors.to_coefficients, of_family)
        inverse = _inverse_information(self.family, regressors, self.margins, information)
        return to_estimates @ inverse @ to_estimates.T * self.family.variance_factor(self.margins)

    def standardized(self, kind: str) -> Array:
        """The standardized residuals of this kind."""
        return standardized_residuals(self.family, self.regressors, self.y, self.margins, kind)


def fit_marginal(
    family: Family, regressors: Regressors, response: Array, like: MarginalFit | None = None
) -> MarginalFit:
    """Fit the GLM by maximum likelihood, starting from any fit that it is `like`."""
    y = response[:, None]
    family = family.adapted(y)
    near = family.initial_mean(y, regressors.trials)
    # The constant start serves links under which the first can give an impossible mean.
    starts = (family.link_function(mean) for mean in (near, np.full_like(near, near.mean())))
    for eta in starts if like is None else chain([like.margins.eta], starts):
        start = regressors.basis.T @ (eta - regressors.offset)
        fit = fit_block(family, regressors, y, start, tolerance=1e-14)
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
    diverging = np.zeros(regressors.size, dtype=bool)
    if status == Status.SEPARATED:
        to_coefficients = regressors.to_coefficients
        movement = np.abs(to_coefficients @ fit.last_step)[:, 0]
        share = movement / np.linalg.norm(to_coefficients, axis=1)
        diverging = share > 1e-3 * share.max()
    return MarginalFit(
        family=family,
        regressors=regressors,
        y=y,
        coordinates=fit.coordinates,
        margins=at,
        covariance=_covariance(family, regressors, at, information),
        status=status,
        diverging=diverging,
    )


def _inverse_information(
    family: Family, regressors: Regressors, at: Margins, information: Array
) -> Array:
    """The inverse of the `information` about the coordinates and the family's parameters."""
    size = regressors.size
    # Scaled to a unit diagonal, the pseudo-inverse drops only what is truly singular.
    scales = 1 / np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-300))
    for j, row in enumerate(family.searched[: len(information) - size], start=size):
        parameter = family.parameters[row]
        if np.isclose(parameter.working(at.values[row, 0]), parameter.bounds, 0, 1e-9).any():
            scales[j] = 0  # On its bound a parameter counts as fixed.
    inverse = np.linalg.pinv(information * scales * scales[:, None], hermitian=True)
    return inverse * scales * scales[:, None]


def _covariance(family: Family, regressors: Regressors, at: Margins, information: Array) -> Array:
    """Of the estimates, from the `information` about the coordinates and the family."""
    to_estimates = regressors.to_coefficients
    if len(family.intercepts):
        to_estimates = linalg.block_diag(to_estimates, family.intercepts)
    count = len(to_estimates)
    inverse = _inverse_information(family, regressors, at, information)[:count, :count]
    return to_estimates @ inverse @ to_estimates.T * family.variance_factor(at)


def constant_fit(glm: MarginalFit) -> MarginalFit:
    """The same data with only an intercept and the offset."""
    width = 0 if glm.family.has_intercept else 1
    regressors = glm.regressors.with_matrix(np.ones((len(glm.y), width)))
    return fit_marginal(glm.family, regressors, glm.y[:, 0])


def standardized_residuals(
    family: Family, regressors: Regressors, y: Array, at: Margins, kind: str
) -> Array:
    """Residuals divided by √(φ(1 − h)), with h the leverage; zero where h is one."""
    regressors = regressors.with_constant if family.has_intercept else regressors
    one_minus_leverage = 1 - regressors.leverage(family.weights(at))
    one_minus_leverage[one_minus_leverage < 1e-9] = np.inf
    return family.residuals(kind, y, at) / np.sqrt(one_minus_leverage * family.variance_factor(at))
