"""Penalised likelihood: x at its mode, for a θ that GCV, PQL or a likelihood has chosen."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from spatreg.families.base import Margins
from spatreg.inference.latent.approximate import Approximate
from spatreg.inference.latent.expansion import Expansion
from spatreg.inference.latent.laplace import NoModeError
from spatreg.inference.latent.likelihood import Maximum, likelihood_peak
from spatreg.inference.latent.mode import Mode, find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.search import Peak, climb, scan
from spatreg.linalg.arrays import Array

_TOLERANCE = 1e-10


class Penalised(Maximum):
    """The normal approximation at the mode gives the usual Bayesian intervals of a smoother."""

    plug_in = True

    def _centre(self, working: Array) -> Expansion:
        expansion = Approximate._centre(self, working)
        expansion.mean, expansion.skewness = (
            expansion.mode.x + expansion.mode.step,
            0 * expansion.skewness,
        )
        return expansion


def fit_penalised(model: LatentModel, method: str, advance: Callable[[int], None]) -> Penalised:
    try:
        if method == "gcv":
            peak, x = _by_prediction_error(model, advance)
        elif method == "pql":
            peak, x = _by_quasi_likelihood(model, advance)
        else:
            peak, x = likelihood_peak(model, method, advance)
        return Penalised(model, peak, method, _mode(model, peak.point, x).x)
    except np.linalg.LinAlgError as error:
        raise NoModeError from error


def _mode(model: LatentModel, working: Array, start: Array, tolerance: float = _TOLERANCE) -> Mode:
    if model.hyper.log_priors(working).sum() < 0:
        raise np.linalg.LinAlgError("θ is out of reach.")
    return find_mode(model, model.hyper.values(working), start, tolerance)


def _by_quasi_likelihood(model: LatentModel, advance: Callable[[int], None]) -> tuple[Peak, Array]:
    """Breslow and Clayton (1993): REML for the linear model of the working response, in turns.

    That restricted likelihood is the evidence when no step is taken from the last mode.
    """
    point, x = model.hyper.start, model.start

    def working_likelihood(working: Array) -> float:
        advance(1)
        with suppress(np.linalg.LinAlgError):
            return _mode(model, working, x, np.inf).log_evidence
        return -np.inf

    point = model.first_guess(working_likelihood, point)
    for _ in range(50):
        x = _mode(model, point, x).x
        before, peak = working_likelihood(point), climb(working_likelihood, point, 0.02, 1e-7)
        if peak.value - before < 1e-6:
            return peak, x
        point = peak.point
    return replace(peak, converged=False), x


def prediction_error(deviance: float, edf: float, size: int, scale: float | None) -> float:
    """UBRE if the `scale` is known, and otherwise GCV."""
    if scale is None:
        return size * deviance / max(size - edf, 1e-9) ** 2
    return deviance / size + scale * (2 * edf / size - 1)


def _by_prediction_error(model: LatentModel, advance: Callable[[int], None]) -> tuple[Peak, Array]:
    """Only the field's variance over the scale matters, so an unknown scale is estimated last."""
    hyper, family, size, x = model.hyper, model.family, len(model.sites), model.start
    free_scale = len(hyper.names) > 1

    def fit(first: Array) -> tuple[Margins, float]:
        nonlocal x
        advance(1)
        mode = _mode(model, np.r_[first, hyper.start[1:]], x)
        x, variances = mode.x, model.covariance(mode.normal).with_rows(model.basis, model.sites)[0]
        at = Margins(mode.eta[:, None], mode.likelihood.trials, mode.likelihood.values)
        return at, float(mode.weights @ variances)

    def criterion(first: Array) -> float:
        """On the scale of a log-likelihood."""
        with suppress(np.linalg.LinAlgError):
            at, edf = fit(first)
            scale = float(np.squeeze(family.variance_factor(at)))
            deviance = float(family.unit_deviance(model.y, at).sum())
            error = prediction_error(deviance, edf, size, None if free_scale else scale)
            if edf < 0.95 * size:  # Beyond that the criterion is a ratio of rounding errors.
                return -size / 2 * (np.log(error) if free_scale else error / scale)
        return -np.inf

    start = scan(criterion, hyper.start[:1], (2, 4, 6, 1, -1, -2, -4, -6, -9, -12))
    peak = climb(criterion, start, 0.02, 1e-6)
    if not free_scale:
        return peak, x
    at, edf = fit(peak.point)
    scale = (family.residuals("pearson", model.y, at) ** 2).sum() / (size - edf)
    shift = np.log(scale) - hyper.start[1]
    point = np.r_[peak.point + shift * hyper.parameters[0].power / 2, np.log(scale)]
    return replace(peak, point=point, curvature=np.diag([peak.curvature[0, 0], size / 2])), x
