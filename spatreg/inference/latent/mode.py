"""The mode of x given θ, and Laplace's approximation there."""

from dataclasses import dataclass

import numpy as np

from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.observations import Likelihood
from spatreg.linalg.arrays import Array
from spatreg.linalg.constrained import ConstrainedNormal


@dataclass(frozen=True)
class Mode:
    """The point `x`, within one small Newton `step` of the mode, and the approximation there."""

    likelihood: Likelihood
    x: Array
    step: Array
    eta: Array
    terms: Array
    score: Array
    weights: Array
    normal: ConstrainedNormal
    log_evidence: float
    """log p(y | θ), less the normalising constants of the coefficients."""


@np.errstate(all="ignore")
def find_mode(
    model: LatentModel,
    values: dict[str, float],
    start: Array,
    tolerance: float,
    tilt: Array | float = 0.0,
) -> Mode:
    """Newton's method, until the squared step, in posterior standard deviations, is in `tolerance`.

    A `tilt` t adds tᵀx to the function that is maximised, but not to the evidence.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the precision is numerically singular, or no mode is found.
    """
    likelihood, prior = model.likelihood(values), model.prior(values)

    def evaluate(x: Array) -> tuple[float, Array, Array, Array]:
        eta = model.offset + model.predictor(x)
        terms, (penalty, restoring) = likelihood.terms(eta), model.penalty(prior, x)
        return terms.sum() - penalty, eta, terms, restoring

    x, decrement = start, np.inf
    factored: Array = np.zeros(0)
    value, eta, terms, restoring = evaluate(x)
    for _ in range(200):
        score, weights = likelihood.score(eta), likelihood.weights(eta)
        if not np.array_equal(weights, factored):
            normal, factored = model.normal(prior, model.information(weights)), weights
        gradient = model.pull(score) - restoring + tilt
        step = normal.solve(gradient)
        previous, decrement = decrement, float(gradient @ step)
        if decrement < tolerance or previous <= decrement < 1e-5:  # Or rounding allows no better.
            evidence = value + (model.field.log_det(values) - normal.log_det + decrement) / 2
            return Mode(likelihood, x, step, eta, terms, score, weights, normal, evidence)
        for _ in range(60):
            trial = evaluate(x + step)
            # So small a step is safe, and its gain can be lost in rounding.
            if decrement < 1e-5 or trial[0] + np.sum(tilt * step) >= value:
                break
            step = step / 2
        else:
            break
        x, (value, eta, terms, restoring) = x + step, trial
    raise np.linalg.LinAlgError("The field's mode was not found.")
