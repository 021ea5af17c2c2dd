"""Draw the error of a GLM's estimates, given its residuals, from the mixture of covariances.

Under one covariance, generalized least squares finds the true coefficients at a distance d from
the estimate, give or take a covariance V. The estimate's mean squared error is then V + ddᵀ. Since
d is seen in the data, this depends far less on the covariance being right than a sandwich does.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from spatreg.dependence.working import WorkingMap
from spatreg.inference import workers
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.robust.mixture import Mixture, weigh
from spatreg.inference.robust.regression import LeastSquares, overdispersed
from spatreg.linalg.arrays import Array, Indices


def draw_errors(
    fit: MarginalFit,
    place: WorkingMap,
    size: int,
    seed: np.random.SeedSequence,
    report: Callable[[float], None],
) -> Array:
    """`size` rows of errors in `fit.estimates`. `report` is as in `weigh`."""
    residuals, weights = (column[:, 0] for column in fit.family.working(fit.y, fit.margins))
    matrix, to_estimates = _whitened_design(fit, weights, place.ranks)
    columns = np.column_stack([matrix, residuals])
    mixture = weigh(columns, overdispersed(columns, 1 / weights), place, report)

    generator = workers.generator(seed)
    # Systematic sampling gives each covariance its share of the draws to within one.
    levels = (np.arange(size) + generator.random()) / size
    chosen = np.searchsorted(np.cumsum(mixture.weights)[:-1], levels)
    used, firsts = np.unique(chosen, return_index=True)
    fits = LeastSquares(mixture.fits.root[used], len(columns))
    variances, swings = fits.scale * mixture.field_variances[used].T
    shifts = _attenuation(fit, matrix, weights, variances, swings)
    squared_errors = (
        fits.scale[:, None, None] * fits.unscaled_covariance
        + fits.estimate[:, :, None] * fits.estimate[:, None, :]
        + shifts[:, :, None] * shifts[:, None, :]
        + _unequal_variances(mixture)
    )
    # The GLM's own covariance is the identity here, and no direction gets less.
    roots = _root(squared_errors, least=1.0)
    white = np.split(generator.standard_normal((size, matrix.shape[1])), firsts[1:])
    errors = np.vstack([block @ root for block, root in zip(white, roots, strict=True)])
    errors = errors[generator.permutation(size)]
    errors /= np.sqrt(generator.chisquare(fits.freedom, (size, 1)) / fits.freedom)
    from_family = _from_family_parameters(fit, matrix, to_estimates)
    return (
        errors @ to_estimates.T + generator.standard_normal((size, len(from_family))) @ from_family
    )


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

    Under a curved link, a map whose field happens to be strong has flatter slopes. No residual
    shows that error, and on a large map it can be the greater part of a rough covariate's. To
    second order, adding v to the variance moves η by vμ″ / 2μ′.
    """
    link = fit.family.link_function
    eta = fit.margins.eta[:, 0]
    if fit.family.has_intercept:
        eta = eta - np.median(np.cumsum(fit.margins.values))

    def bend(at: Array) -> Array:
        return np.broadcast_to(link.bend(at, link.inverse(at)), at.shape)

    # A field explains at most all the variance of the latent variable behind a binary response.
    # That is 1 under the probit link, and in general one over the fall in μ″ / μ′ along η.
    fall = np.average(bend(eta - 1e-6) - bend(eta), weights=weights) / 1e-6
    shrunk = swings / np.maximum(fall * variances, 1)
    return np.outer(shrunk, matrix.T @ (weights * bend(eta)) / 2)


def _root(matrices: Array, least: float) -> Array:
    """The symmetric square roots, once the eigenvalues are raised to `least`."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.sqrt(np.maximum(values, least))[..., None, :]) @ vectors.swapaxes(-1, -2)


def _unequal_variances(mixture: Mixture) -> Array:
    """What V gains if the rows with the most influence are noisier than the covariance says.

    This is White's sandwich less the model's own V, and never negative. Each row's noise is judged
    by its error when it is predicted from the others, which the field does not inflate.
    """
    solved, diagonal = mixture.best_form.solved(mixture.best)
    fits = mixture.best.fits
    influence = solved[:, :-1] @ fits.unscaled_covariance[0]
    residuals = solved[:, -1] - solved[:, :-1] @ fits.estimate[0]
    expected = diagonal - (influence * solved[:, :-1]).sum(axis=1)
    free = expected > 1e-6 * diagonal  # A row with a coefficient of its own has no residual.
    excess = np.zeros(len(diagonal))
    excess[free] = (residuals[free] ** 2 / expected[free] - fits.scale[0]) / diagonal[free]
    root = _root(influence.T @ (excess[:, None] * influence), least=0.0)
    return root @ root


def _from_family_parameters(fit: MarginalFit, matrix: Array, to_estimates: Array) -> Array:
    """A root of the covariance that the estimates owe to the family's own parameters.

    Those are the gaps between thresholds, for one, or the share of extra zeros.
    """
    derivatives = fit.family.information(fit.y, fit.margins)
    if not derivatives.cross:
        return np.zeros((0, len(to_estimates)))
    if_known = to_estimates @ np.linalg.solve(
        matrix.T @ (derivatives.weight * matrix), to_estimates.T
    )
    errors = np.sqrt(fit.covariance.diagonal())
    return _root((fit.covariance - if_known) / np.outer(errors, errors), least=0.0) * errors
