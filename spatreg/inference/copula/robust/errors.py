"""Draw the error of a GLM's estimates, given its residuals, from the mixture of covariances.

Under one covariance, generalized least squares finds the true coefficients at a distance d from
the estimate, give or take a covariance V. The estimate's mean squared error is then V + ddᵀ. Since
d is seen in the data, this depends far less on the covariance being right than a sandwich does.

The errors are drawn for a whitened design X, with XᵀWX = I under the GLM's working weights W. It is
called ``matrix`` here, and ``to_estimates`` turns its coefficients into those of the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np
from scipy import linalg

from spatreg.dependence.working import WorkingMap
from spatreg.inference import workers
from spatreg.inference.copula.robust.mixture import Mixture, weigh
from spatreg.inference.copula.robust.regression import LeastSquares, overdispersed
from spatreg.inference.marginal import MarginalFit
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.small import symmetric_root

FARTHEST = 1.75
"""The most that d counts for, in its own standard deviations. The interval reaches twice as far."""

_N_LEVELS = 2000  # The quantiles of the mixture over which a mean is taken.


@dataclass(frozen=True)
class Gaps:
    """How far generalized least squares lies from each estimate, on average over the mixture."""

    distances: Array
    """d, without the limit that the intervals put on it."""
    by_chance: Array
    """Its standard deviation, if the formula for the mean is right."""
    efficient_errors: Array
    """The standard error of generalized least squares."""


class Errors:
    """The error of `fit.estimates`. `report` is as in `weigh`."""

    def __init__(
        self, fit: MarginalFit, place: WorkingMap, report: Callable[[float], None]
    ) -> None:
        residuals, weights = (column[:, 0] for column in fit.family.working(fit.y, fit.margins))
        self._fit = fit
        self._weights = weights
        self._matrix, self._to_estimates = _whitened_design(fit, weights, place.ranks)
        columns = np.column_stack([self._matrix, residuals])
        self._mixture = weigh(columns, overdispersed(columns, 1 / weights), place, report)

    def _sample(self, size: int, start: float) -> "_Sample":
        """Systematic sampling gives each covariance its share of `size` draws to within one."""
        fit = self._fit
        mixture = self._mixture
        matrix = self._matrix
        weights = self._weights
        levels = (np.arange(size) + start) / size
        chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], levels)
        used, counts = np.unique(chosen, return_counts=True)
        fits, sandwiches, field_variances = _components(mixture, used, weights[:, None] * matrix)
        scales = fits.scale[:, None, None]
        efficient = scales * fits.unscaled_covariance
        by_chance = scales * sandwiches - efficient
        slopes = _slopes_and_level(fit, matrix, weights, self._to_estimates)
        distances = _within_chance(fits.estimate, by_chance, slopes)
        variances, swings = fits.scale * field_variances.T
        shifts = _attenuation(fit, matrix, weights, variances, swings)
        squared_errors = (
            efficient
            + distances[:, :, None] * distances[:, None, :]
            + shifts[:, :, None] * shifts[:, None, :]
            + _unequal_variances(mixture)
        )
        return _Sample(
            counts=counts,
            fits=fits,
            efficient=efficient,
            by_chance=by_chance,
            squared_errors=squared_errors,
        )

    def draw(self, size: int, seed: np.random.SeedSequence) -> tuple[Array, Gaps]:
        """`size` rows of errors, for a fit that is the GLM's; and the gaps that they rest on."""
        generator = workers.generator(seed)
        sample = self._sample(size, generator.random())
        # The GLM's own covariance is the identity here, and no direction gets less.
        roots = symmetric_root(sample.squared_errors, least=1.0)
        white = generator.standard_normal((size, self._matrix.shape[1]))
        errors = np.zeros(white.shape)
        for column, rows in zip(white.T, roots.swapaxes(0, 1), strict=True):
            errors += column[:, None] * np.repeat(rows, sample.counts, axis=0)
        errors = errors.take(generator.permutation(size), axis=0)
        # The scale s² is estimated, so the errors have Student's t distribution.
        freedom = sample.fits.freedom
        errors /= np.sqrt(generator.chisquare(freedom, (size, 1)) / freedom)
        from_family = _from_family_parameters(self._fit, self._matrix, self._to_estimates)
        family_errors = generator.standard_normal((size, len(from_family))) @ from_family
        return errors @ self._to_estimates.T + family_errors, self._gaps(sample)

    def _gaps(self, sample: "_Sample") -> Gaps:
        back = self._to_estimates

        def deviations(covariances: Array) -> Array:
            return np.sqrt(np.maximum((back @ sample.average(covariances) * back).sum(axis=1), 0))

        return Gaps(
            distances=back @ sample.average(sample.fits.estimate),
            by_chance=deviations(sample.by_chance),
            efficient_errors=deviations(sample.efficient),
        )

    def mean_square(self, glm: MarginalFit) -> Array:
        """The mean of the errors' outer product, for any estimates of the margins of this `glm`."""
        sample = self._sample(_N_LEVELS, 0.5)
        freedom = sample.fits.freedom
        mean = sample.average(sample.squared_errors) * freedom / (freedom - 2)
        from_family = _from_family_parameters(glm, self._matrix, self._to_estimates)
        return self._to_estimates @ mean @ self._to_estimates.T + from_family.T @ from_family


@dataclass(frozen=True)
class _Sample:
    """Some of the mixture's covariances. Matrices are in the coordinates of the whitened design."""

    counts: Indices
    """How often each was drawn."""
    fits: LeastSquares
    efficient: Array
    """V under each."""
    by_chance: Array
    """The covariance of d under each."""
    squared_errors: Array
    """V + ddᵀ, with the amendments."""

    def average(self, stack: Array) -> Array:
        """Over the mixture, of something that each covariance has."""
        return np.average(stack, axis=0, weights=self.counts)


def _components(
    mixture: Mixture, used: Indices, influence: Array
) -> tuple[LeastSquares, Array, Array]:
    """The fits, `Form.sandwiches` and `Form.field_variances` at some of the flattened weights."""
    members, amounts = np.divmod(used, mixture.weights.shape[1])
    members, which = np.unique(members, return_inverse=True)
    chosen = [mixture.members[member] for member in members]
    by_form = [
        (form, [each for _, each in pairs]) for form, pairs in groupby(chosen, itemgetter(0))
    ]
    sandwiches = np.concatenate([form.sandwiches(some, influence) for form, some in by_form])
    variances = np.concatenate([form.field_variances(some) for form, some in by_form])
    roots = np.array([candidate.fits.root for _, candidate in chosen])
    return (
        LeastSquares(roots[which, amounts], len(influence)),
        sandwiches[which, amounts],
        variances[which, amounts],
    )


def _slopes_and_level(
    fit: MarginalFit, matrix: Array, weights: Array, to_estimates: Array
) -> Array:
    """Rows that give each slope, and the average of η, from the coefficients of the `matrix`.

    The average stands in for the intercept, which depends on the covariates' origins.
    """
    design = np.linalg.solve(fit.regressors.to_coefficients.T, fit.regressors.basis.T)
    varies = np.ptp(design, axis=1) > 1e-6 * np.abs(design).max(axis=1)
    return np.vstack([to_estimates[: len(design)][varies], weights @ matrix / weights.sum()])


def _within_chance(distances: Array, covariances: Array, contrasts: Array) -> Array:
    """Each row of `distances`, drawn in until none of its `contrasts` is beyond what chance gives.

    A covariate whose effect between neighbours is not its effect across the map has a d that is no
    sampling error. The worst contrast is cut back, and the rest follow by their regression on it.
    """
    directions = covariances @ contrasts.T
    variances = np.maximum(np.einsum("cp,kpc->kc", contrasts, directions), 0)
    variances += 1e-9 * (contrasts**2).sum(axis=1)  # Under independence both d and these vanish.
    each = np.arange(len(distances))
    for _ in range(3 * len(contrasts)):
        scores = distances @ contrasts.T / np.sqrt(variances)
        worst = np.abs(scores).argmax(axis=1)
        excess = scores[each, worst] - scores[each, worst].clip(-FARTHEST, FARTHEST)
        if np.abs(excess).max() < 0.01:
            break
        steps = excess / np.sqrt(variances[each, worst])
        distances = distances - steps[:, None] * directions[each, :, worst]
    return distances


def _whitened_design(fit: MarginalFit, weights: Array, ranks: Indices) -> tuple[Array, Array]:
    """Columns X with XᵀWX = I that span the design, and the map from their coefficients to ours.

    They are turned towards fixed random vectors, so that a seed gives the same intervals whatever
    the order and the coding of the terms.
    """
    matrix = fit.regressors.basis
    to_estimates = fit.regressors.to_coefficients
    if count := len(fit.family.intercepts):  # A constant in η lowers every threshold.
        matrix = np.column_stack([matrix, np.ones(len(matrix))])
        to_estimates = linalg.block_diag(to_estimates, -np.ones((count, 1)))
    root_weights = np.sqrt(weights)[:, None]
    basis, triangle = np.linalg.qr(root_weights * matrix)
    fixed = np.random.RandomState(0).standard_normal(matrix.shape)[ranks]
    left, _, right = np.linalg.svd(basis.T @ fixed)
    change = np.linalg.solve(triangle, left @ right)
    return matrix @ change, to_estimates @ change


def _attenuation(
    fit: MarginalFit, matrix: Array, weights: Array, variances: Array, swings: Array
) -> Array:
    """How far the coefficients move when each field's variance is off by its swing, one row each.

    A *swing* is the standard deviation of a field's realised variance, from one map to the next.

    Under a curved link, a map whose field happens to be strong has flatter slopes. No residual
    shows that error, and on a large map it can be the greater part of a rough covariate's. To
    second order, adding v to the variance moves η by vμ″ / 2μ′.
    """
    link = fit.family.link_function
    eta = fit.margins.eta[:, 0]
    if fit.family.has_intercept:
        eta = eta - np.median(np.cumsum(fit.margins.values))

    def bend(at: Array) -> Array:
        """μ″ / μ′ at these values of η."""
        return np.broadcast_to(link.bend(at, link.inverse(at)), at.shape)

    # A field explains at most all the variance of the latent variable behind a binary response.
    # That is 1 under the probit link, and in general one over the fall in μ″ / μ′ along η.
    fall = np.average(bend(eta - 1e-6) - bend(eta), weights=weights) / 1e-6
    shrunk = swings / np.maximum(fall * variances, 1)
    # A shift that all rows share is a level like any other, which the covariances already hold.
    uneven = bend(eta) - np.average(bend(eta), weights=weights)
    return np.outer(shrunk, matrix.T @ (weights * uneven) / 2)


def _unequal_variances(mixture: Mixture) -> Array:
    """What V gains if the rows with the most influence are noisier than the covariance says.

    This is White's sandwich less the model's own V, and never negative. Each row's noise is judged
    by its error when it is predicted from the others, which the field does not inflate.
    """
    form, candidate = mixture.best
    solved, diagonal = form.solved(candidate)
    fits = candidate.fits
    influence = solved[:, :-1] @ fits.unscaled_covariance[0]
    residuals = solved[:, -1] - solved[:, :-1] @ fits.estimate[0]
    expected = diagonal - (influence * solved[:, :-1]).sum(axis=1)
    free = expected > 1e-6 * diagonal  # A row with a coefficient of its own has no residual.
    excess = np.zeros(len(diagonal))
    excess[free] = (residuals[free] ** 2 / expected[free] - fits.scale[0]) / diagonal[free]
    half = symmetric_root(influence.T @ (excess[:, None] * influence), least=0.0)
    return half @ half


def _from_family_parameters(fit: MarginalFit, matrix: Array, to_estimates: Array) -> Array:
    """A root of the covariance that the estimates owe to the family's own parameters.

    Those are the gaps between thresholds, for one, or the share of extra zeros.
    """
    derivatives = fit.family.information(fit.y, fit.margins)
    if not derivatives.cross:
        return np.zeros((0, len(to_estimates)))
    # The root is taken in coordinates that do not depend on how the terms are coded: those of the
    # matrix, and then the gaps between thresholds.
    count = len(fit.family.intercepts)
    gaps = np.pad(fit.family.intercepts[:, 1:count], ((fit.regressors.size, 0), (0, 0)))
    back = np.hstack([to_estimates, gaps])
    covariance = np.linalg.solve(back, np.linalg.solve(back, fit.covariance).T)
    width = matrix.shape[1]
    covariance[:width, :width] -= np.linalg.inv(matrix.T @ (derivatives.weight * matrix))
    return symmetric_root(covariance, least=0.0) @ back.T
