"""From the two stages to intervals: calibrate if asked, then bootstrap."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatreg.inference import workers
from spatreg.inference.bootstrap import Bootstrap, Simulator, bootstrap
from spatreg.inference.calibration import Calibration, Nuisance, calibrate
from spatreg.inference.irls import Status
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.second_stage import CopulaFit
from spatreg.inference.uncertainty import Percentile, Sampling, Symmetric
from spatreg.linalg.arrays import Array


@dataclass(frozen=True)
class Resampling:
    """The bootstrap of a two-stage fit, and the calibration behind it."""

    sample: Bootstrap
    estimate: Array
    calibration: Calibration | None
    """None when it was not asked for, when there is nothing to calibrate, and when it failed."""
    calibrated: bool
    """Whether it was asked for, and did not fail."""
    calibration_failed: bool

    @cached_property
    def uncertainty(self) -> Sampling | None:
        """None when too few replicates converged."""
        if len(usable := self.sample.usable) < max(0.1 * len(self.sample.status), 2):
            return None
        return (Symmetric if self.calibrated else Percentile)(self.estimate, usable)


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
            n_parts = len(calibration.levels)
            sample = bootstrap(fit, calibration.mixture(), n_parts, n_boot, seed, pool)
    failed = needed and calibration is None
    return Resampling(sample, fit.estimates, calibration, bool(calibrated) and not failed, failed)
