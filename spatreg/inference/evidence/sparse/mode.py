"""The mode of x = (u, γ) given θ, and Laplace's approximation there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spatreg.errors import SpatregError
from spatreg.inference.evidence.sparse.system import System
from spatreg.inference.latent.model import Likelihood
from spatreg.linalg.arrays import Array
from spatreg.linalg.constrained import ConstrainedNormal

_ROUNDING = 1e-5
"""Below this Newton decrement a step is safe, and its gain can be lost in rounding."""
_QUADRATIC = 1.0
"""Below this Newton decrement, one step all but reaches the mode."""


class NoModeError(SpatregError):
    """The search for the field's mode failed."""

    def __init__(
        self,
        message: str = "The field's mode could not be found. Look for separation or extreme "
        "values, and check that any fixed parameters and priors suit the response's units.",
    ) -> None:
        super().__init__(message)


@dataclass(frozen=True)
class Mode:
    """The point `x`, within one small Newton `step` of the mode, and the approximation there."""

    likelihood: Likelihood
    x: Array
    step: Array
    eta: Array
    log_densities: Array
    score: Array
    weights: Array
    """Like the three before it, by row, at `x`."""
    normal: ConstrainedNormal
    """Centred at zero, with the posterior's curvature."""
    log_evidence: float
    """log p(y | θ), less the normalising constants of the coefficients."""


class _Trial(NamedTuple):
    log_density: float
    """Of y and x together, up to a constant."""
    eta: Array
    log_densities: Array
    penalty_gradient: Array


@np.errstate(all="ignore")
def find_mode(
    system: System,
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
    likelihood = system.model.likelihood(values)
    prior = system.prior(values)

    def evaluate(x: Array) -> _Trial:
        eta = system.model.offset + system.times(x)
        log_densities = likelihood.log_densities(eta)
        penalty, gradient = system.penalty(prior, x)
        return _Trial(log_densities.sum() - penalty, eta, log_densities, gradient)

    def gradient_at(now: _Trial) -> Array:
        return system.transposed_times(likelihood.score(now.eta)) - now.penalty_gradient + tilt

    x = start
    now = evaluate(x)
    decrement = np.inf
    normal: ConstrainedNormal | None = None
    factored_weights: Array = np.zeros(0)
    for _ in range(200):
        score = likelihood.score(now.eta)
        weights = likelihood.weights(now.eta)
        if not np.array_equal(weights, factored_weights):  # A Gaussian's never change.
            normal = None  # Free the last factor before the next is made.
            normal = system.normal(prior, system.information(weights))
            factored_weights = weights
        gradient = system.transposed_times(score) - now.penalty_gradient + tilt
        assert normal is not None
        step = normal.solve(gradient)
        previous = decrement
        decrement = float(gradient @ step)
        if decrement < tolerance or previous <= decrement < _ROUNDING:
            log_det_ratio = system.terms.log_det(values) - normal.log_det
            return Mode(
                likelihood=likelihood,
                x=x,
                step=step,
                eta=now.eta,
                log_densities=now.log_densities,
                score=score,
                weights=weights,
                normal=normal,
                # Half the decrement is what the last step would still gain.
                log_evidence=now.log_density + (log_det_ratio + decrement) / 2,
            )
        for _ in range(60):
            trial = evaluate(x + step)
            if decrement < _ROUNDING or trial.log_density + np.sum(tilt * step) >= now.log_density:
                break
            step = step / 2
        else:
            break
        x = x + step
        now = trial
        if system.reuses_factors and decrement > _QUADRATIC:
            x, now = _chord_steps(x, now, normal, decrement, tolerance, evaluate, gradient_at)
    raise np.linalg.LinAlgError("The field's mode was not found.")


def _chord_steps(
    x: Array,
    now: _Trial,
    normal: ConstrainedNormal,
    decrement: float,
    tolerance: float,
    evaluate: Callable[[Array], _Trial],
    gradient_at: Callable[[_Trial], Array],
) -> tuple[Array, _Trial]:
    """Further steps with the last step's factor, for as long as they converge quickly.

    `decrement` is that step's. Each of these costs a small part of a factorisation.
    """
    while decrement > tolerance:
        gradient = gradient_at(now)
        step = normal.solve(gradient)
        previous = decrement
        decrement = float(gradient @ step)
        if not 0 < decrement < previous / 4:
            break
        trial = evaluate(x + step)
        if not np.isfinite(trial.log_density):
            break
        x = x + step
        now = trial
        if decrement**2 / previous < tolerance / 4:  # That is about the next one.
            break
    return x, now
