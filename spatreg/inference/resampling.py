"""From the two stages to intervals: calibrate if asked, then bootstrap."""

from dataclasses import dataclass

import numpy as np

from spatreg.inference import workers
from spatreg.inference.bootstrap import Bootstrap, Simulator, bootstrap
from spatreg.inference.calibration import LEVELS, Calibration, Nuisance, calibrate
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.second_stage import CopulaFit
from spatreg.inference.uncertainty import Percentile, Sampling, Symmetric


@dataclass(frozen=True)
class Resampling:
    """The bootstrap of a two-stage fit, and the calibration behind it."""

    sample: Bootstrap
    uncertainty: Sampling | None
    """None when too few replicates converged."""
    calibration: Calibration | None
    """None when it was not asked for, when there is nothing to calibrate, and when it failed."""
    asked: bool
    """Whether calibration was asked for."""
    calibration_failed: bool


def resample(
    fit: MarginalFit,
    stage: CopulaFit,
    kind: str,
    n_boot: int,
    calibrated: bool,
    seed: np.random.SeedSequence,
    n_jobs: int | None = 1,
    progress: bool | None = False,
) -> Resampling:
    """Bootstrap a fit whose second stage used residuals of this `kind`."""
    nuisance, calibration = Nuisance(fit, stage), None
    needed = calibrated and bool(nuisance.parameters)
    if needed and fit.status == Status.CONVERGED:
        with workers.pool(n_jobs, progress, "Calibration", None) as pool:
            calibration = calibrate(nuisance, kind, workers.child(seed, 0, 0), pool)
    with workers.pool(n_jobs, progress, "Bootstrap", n_boot) as pool:
        if calibration is None:
            simulator = Simulator.of(fit.family, fit.margins, stage.correlation)
            sample = bootstrap(fit, [simulator], 1, n_boot, seed, pool)
        else:
            sample = bootstrap(fit, calibration.mixture(), len(LEVELS), n_boot, seed, pool)
    uncertainty, failed = None, needed and calibration is None
    if len(sample.usable) >= max(0.1 * n_boot, 2):
        method = Symmetric if calibrated and not failed else Percentile
        uncertainty = method(fit.estimates, sample.usable)
    return Resampling(sample, uncertainty, calibration, calibrated, failed)
