"""The gradient of Laplace's approximation about θ, for the cost of one selected inverse.

With the mode x, its covariance Σ, the variances v of η and the rows' weights w, the log evidence is

    ℓ(η) − ½ xᵀPx + ½ log |P| − ½ log |P + AᵀWA|.

At the mode, the first two parts do not feel x move. The last does, through w. Let
s = ΣAᵀ(−½ v dw/dη). Then the gradient is that of

    ℓ(η) + (As)ᵀ score(η) − ½ vᵀw(η) + ½ log |P| − ½ tr[P (Σ + xxᵀ + sxᵀ + xsᵀ)]

with x, η, s, v and Σ held. That factorises no H, and is differenced numerically, so a precision or
a family needs no derivatives of its own.
"""

import numpy as np

from spatreg.inference.evidence.sparse.mode import Mode
from spatreg.inference.evidence.sparse.profile import Conditional
from spatreg.inference.evidence.sparse.system import System
from spatreg.linalg.arrays import Array

_NUDGE = 1e-4


@np.errstate(all="ignore")
def gradient(system: System, working: Array, mode: Mode, integrated: bool) -> Array:
    """About the working values, with any log prior. Raises LinAlgError if a precision is singular.

    The coefficients are either `integrated` out, or held at their best.
    """
    model = system.model
    hyper = model.hyper
    conditional = Conditional(system, mode, integrated)
    variances = conditional.eta_variances
    shift = conditional.solve(system.transposed_times(conditional.determinant_slopes))
    eta_shift = system.times(shift)

    terms = system.terms
    x = mode.x + mode.step
    rows = terms.rows
    columns = terms.columns
    moments = x.take(rows) * (x + shift).take(columns) + shift.take(rows) * x.take(columns)
    moments += conditional.at_prior_places()
    moments *= 2.0 - (rows == columns)
    eta = model.offset + system.times(x)

    def of_family(values: dict[str, float]) -> float:
        likelihood = model.likelihood(values)
        through_mode = eta_shift @ likelihood.score(eta) - variances @ likelihood.weights(eta) / 2
        return likelihood.log_densities(eta).sum() + through_mode

    result = np.empty(len(working))
    n_of_terms = int(hyper.is_free[: len(terms.parameters)].sum())
    for j, step in enumerate(_NUDGE * np.eye(len(working))):
        higher = hyper.values(working + step)
        lower = hyper.values(working - step)
        if j < n_of_terms:
            change = terms.expected_change(hyper.names[j], lower, higher, moments)
        else:
            change = of_family(higher) - of_family(lower)
        result[j] = change / (2 * _NUDGE)
    of_prior = hyper.log_priors(working + _NUDGE) - hyper.log_priors(working - _NUDGE)
    return result + np.where(np.isfinite(of_prior), of_prior, 0) / (2 * _NUDGE)
