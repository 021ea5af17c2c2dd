"""The checks of an automodel, which under strong dependence has phases as a magnet does."""

from collections.abc import Iterator

import numpy as np

from spatreg.checks.verdict import Finding
from spatreg.errors import CoalescenceError, counted
from spatreg.inference import workers
from spatreg.inference.auto.fits import Simulation
from spatreg.inference.irls import Status
from spatreg.inference.spread import LARGE_MAP
from spatreg.linalg.arrays import Array

_SIMULATED_AREAS = 320_000  # Over all the maps whose levels are compared, which are 16 to 40.
_REMEDY = "Add covariates for the large-scale pattern, or use sr.sglmm or sr.sgcrm."


def phases(at: Simulation, y: Array) -> Iterator[Finding]:
    """Whether data simulated from the fit stay near the level of those observed."""
    if len(y) > LARGE_MAP:
        at = at.for_large_map()
    size = min(max(_SIMULATED_AREAS // len(y), 16), 40)
    try:
        levels = at(workers.generator(workers.seed_sequence(0)), size).mean(axis=0)
    except CoalescenceError:
        return
    observed = y.mean()
    low, middle, high = np.quantile(levels, [0.16, 0.5, 0.84])
    independent_sd = np.sqrt(y.var() / len(y))
    tolerance = max(2 * min(high - low, 6 * independent_sd), 0.1 * observed)
    if abs(middle - observed) > tolerance or levels.max() > observed + 4 * tolerance:
        yield Finding(
            "drift",
            f"Data sets simulated from the fit average from {levels.min():.3g} to "
            f"{levels.max():.3g}, and the data {observed:.3g}. The model does not describe them, "
            "so its intervals mean little.",
            _REMEDY,
        )
    elif levels.std() > 3 * independent_sd:
        message = "The dependence is nearly critical, so intervals can be much too narrow."
        yield Finding("critical", message, _REMEDY)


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


def uncoalesced(refused: list[float], drawn: Array) -> Iterator[Finding]:
    """The values of κ that were refused for want of a perfect sample, beside those `drawn`."""
    if not refused:
        return
    proposals = counted(len(refused), "proposal")
    message = f"{proposals} of kappa had no perfect sample, and counted as refused"
    low, high = np.quantile(drawn, [0.005, 0.995])
    if any(low < kappa < high for kappa in refused):
        remedy = "Bound kappa with a prior such as sr.priors.Uniform(-0.5, 1), or use method='pl'."
        yield Finding("coalescence", f"{message}. That cuts the posterior's tail.", remedy)
    else:
        yield Finding("coalescence", f"{message}; all lay beyond its 99% interval.", noted=True)
