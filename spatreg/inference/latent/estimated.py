"""θ at the peak of a likelihood or of another criterion."""

import numpy as np
from scipy import special

from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.search import Peak
from spatreg.linalg.arrays import Array


class Estimated:
    """The members of a fit that takes θ as known, once it is found."""

    model: Observations

    def _settle(self, peak: Peak, method: str, slopes: Array | None = None) -> None:
        """`slopes` are those of the working values about the curvature's own coordinates."""
        self.peak, self.method, self.converged = peak, method, peak.converged
        self.hyper_means = self.model.hyper.table(peak.point[None])[0]
        flat = peak.curvature.diagonal() < 0.01
        sizes, axes = np.linalg.eigh(peak.curvature[~flat][:, ~flat])
        self._inverse = axes / np.maximum(sizes, 1e-12) @ axes.T
        slopes = np.eye(len(flat)) if slopes is None else slopes
        errors = np.sqrt(((slopes[:, ~flat] @ self._inverse) * slopes[:, ~flat]).sum(axis=1))
        self.errors = np.where((np.abs(slopes[:, flat]) > 0.5).any(axis=1), np.inf, errors)
        """Of the working values; infinite where the criterion is flat, as on a boundary."""

    def hyper_intervals(self, alpha: float) -> Array:
        """Wald intervals on the working scales; NaN where the likelihood is flat, and for GCV."""
        known = (self.errors < 10) & (self.method != "gcv")
        reach = -special.ndtri(alpha / 2) * np.where(known, self.errors, np.nan)
        point = self.peak.point
        return self.model.hyper.table(np.array([point - reach, point, point + reach])).T
