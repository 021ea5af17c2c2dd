"""The checks of an automodel, which under strong dependence has phases as a magnet does."""

from collections.abc import Iterator

import numpy as np

from spatreg.errors import CoalescenceError
from spatreg.inference import workers
from spatreg.inference.auto.fits import Simulation
from spatreg.inference.irls import Status
from spatreg.linalg.arrays import Array
from spatreg.results.verdict import Finding

_REMEDY = "Add covariates for the large-scale pattern, or use sr.sglmm or sr.sgcrm."


def drift(at: Simulation, y: Array) -> Iterator[Finding]:
    """Whether data simulated from the fit lie at another level than those observed."""
    try:
        levels = at(workers.generator(workers.seed_sequence(0)), 20).mean(axis=0)
    except CoalescenceError:
        return
    if abs(levels.mean() - y.mean()) > max(4 * levels.std(), 0.1 * y.mean()):
        yield Finding(
            "drift",
            f"Responses simulated from the fit average {levels.mean():.3g}, and those observed "
            f"{y.mean():.3g}. The model does not describe the data, so its intervals mean little.",
            _REMEDY,
        )


def other_maxima(at: Simulation, y: Array) -> Iterator[Finding]:
    """Whether the centred pseudolikelihood is higher at a very different intercept."""
    model = at.model
    level = np.r_[model.regressors.basis.sum(axis=0), 0]
    here = model.log_pseudolikelihood(at.point, y)
    for shift in (-3, 3) if model.centered else ():
        point, status = model.maximise(y, at.point + shift * level)
        if status == Status.CONVERGED and model.log_pseudolikelihood(point, y) > here + 1e-3:
            message = (
                "The pseudolikelihood has a higher maximum than this one, which is the nearest to "
                "independence. Under such strong dependence the intercept is not determined."
            )
            yield Finding("maxima", message, _REMEDY)
            return
