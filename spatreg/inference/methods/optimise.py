"""θ at the peak of a criterion, and the fit that takes it as known."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from spatreg.errors import SpatregError
from spatreg.inference.methods.ascent import ascend
from spatreg.inference.methods.fit import MixedFit
from spatreg.inference.methods.interface import Criterion, Evidence, Objective, Sensitivity
from spatreg.inference.methods.ridges import edge_of_plateau, end_of_tail, ridge_maxima
from spatreg.inference.methods.search import Peak, approach, climb, scan
from spatreg.inference.uncertainty import Wald
from spatreg.linalg.arrays import Array, Indices

_FLAT = 0.01
"""Below this curvature, a criterion says nothing of a coordinate."""
_LEVELLING = 1.0
"""Below this curvature, a coordinate may be on its way down a tail."""
_MOST_CLIMBS = 4
_WITHIN_REACH = 0.5
"""A maximum of a rough profile is climbed if it is within this of the highest so far."""


def find_peak(objective: Objective, start: Array | None = None) -> Peak:
    """Climb from `start`, or else from the best guess. Raises if the criterion is nowhere finite.

    A posterior's mode only centres a lattice, so it is found roughly and its curvature is measured
    over a wide span.
    """
    if start is not None:
        return _climbed(objective, start)
    evidence = objective.evidence
    names = evidence.model.hyper.names
    peak = _nearest_peak(objective)
    for name, shifts in evidence.model.effect.ripples().items():
        if name in names:
            axis = names.index(name)
            peak = _highest_peak(objective, peak, axis, evidence.start[axis] + shifts)
    return peak


def _highest_peak(objective: Objective, peak: Peak, axis: int, positions: Array) -> Peak:
    """Of `peak` and the maxima of the profile over some ascending `positions` of one coordinate."""
    for point in ridge_maxima(objective, peak.point, axis, positions)[:_MOST_CLIMBS]:
        is_new = abs(point[axis] - peak.point[axis]) > np.diff(positions).min()
        if is_new and objective(point) > peak.value - _WITHIN_REACH:
            peak = max(peak, _climbed(objective, point), key=lambda each: each.value)
    return peak


def _nearest_peak(objective: Objective) -> Peak:
    """The one above the best guess, which on many rows is the peak of a sample of them."""
    evidence = objective.evidence
    if (pilot := evidence.pilot()) is not None:
        with suppress(SpatregError):  # A sample of the rows may miss a covariate altogether.
            return _after_pilot(objective, Objective(pilot, objective.criterion, objective.advance))
    start = evidence.first_guess(objective)
    if evidence.scale_shifts and objective.criterion not in ("posterior", *evidence.differentiated):
        start = scan(objective, start, evidence.scale_shifts)
    return _climbed(objective, start)


def _after_pilot(objective: Objective, pilot: Objective) -> Peak:
    """Climb from the peak of a `pilot`, which estimates the objective."""
    rough = _nearest_peak(pilot)
    gain = _gain(objective)
    start = rough.point
    for axis in np.flatnonzero(rough.curvature.diagonal() < _LEVELLING).tolist():
        start = end_of_tail(pilot, start, axis, objective.evidence.start[axis], gain)
    start = approach(objective, start, rough.curvature, gain)
    peak = _climbed(objective, start, rough.curvature)
    # The pilot may have put a variance at zero, where no slope is left to bring it back.
    for axis in np.flatnonzero(peak.curvature.diagonal() < _FLAT).tolist():
        edge = edge_of_plateau(pilot, peak.point, axis, objective.evidence.start[axis])
        if objective(edge) > peak.value:
            peak = _climbed(objective, edge)
    return peak


def _gain(objective: Objective) -> float:
    evidence = objective.evidence
    is_posterior = objective.criterion == "posterior"
    return evidence.posterior_gain if is_posterior else evidence.likelihood_gain


def _climbed(objective: Objective, start: Array, expected_curvature: Array | None = None) -> Peak:
    evidence = objective.evidence
    is_posterior = objective.criterion == "posterior"
    spacing = 0.5 if is_posterior else 0.02
    gain = _gain(objective)
    if objective.has_gradient:
        limits = evidence.limits
        if is_posterior and evidence.is_costly:
            peak = ascend(objective.at, start, limits, spacing / 2, gain, trusted=10 * gain)
            if not peak.converged:
                objective.has_gradient = False
                peak = climb(objective, peak.point, spacing, gain, peak.curvature)
        else:
            peak = ascend(
                objective.at, start, limits, spacing / 2, gain / 10 if is_posterior else gain
            )
    else:
        peak = climb(objective, start, spacing, gain, expected_curvature)
    if not np.isfinite(peak.value):
        raise evidence.failure()
    return peak


def optimise(evidence: Evidence, criterion: Criterion, advance: Callable[[int], None]) -> "Maximum":
    """Maximum likelihood, or REML."""
    objective = Objective(evidence, criterion, advance)
    peak = find_peak(objective)
    mode = evidence.mode_at_maximum(peak.point, objective.warm_start)
    if not evidence.has_own_coordinates:
        sensitivity = evidence.sensitivity(peak.point, mode) if criterion == "ml" else None
        return Maximum(evidence, peak, criterion, mode, sensitivity=sensitivity)
    working = evidence.working(peak.point)
    steps = 1e-4 * np.eye(len(working))
    changes = [(evidence.working(peak.point + step) - working) / 1e-4 for step in steps]
    jacobian = np.reshape(changes, steps.shape).T
    return Maximum(evidence, replace(peak, point=working), criterion, mode, jacobian)


class Maximum(MixedFit):
    """The estimates, and the effects' distribution given the estimated θ.

    Parameters
    ----------
    peak
        Its point is in working values, and its curvature in the evidence's coordinates.
    method
        The name of the criterion.
    mode
        What `Evidence.mode_at_maximum` gave.
    jacobian
        The slopes of the working values about those coordinates, if the two differ.
    sensitivity
        If given, the coefficients' covariance allows for θ's error, and is a block of the inverse
        of the whole observed information.
    """

    evidence: Evidence
    uncertainty: Wald

    def __init__(
        self,
        evidence: Evidence,
        peak: Peak,
        method: str,
        mode: Array | None,
        jacobian: Array | None = None,
        sensitivity: Sensitivity | None = None,
    ) -> None:
        self.evidence = evidence
        self.model = evidence.model
        self.peak = peak
        self.method = method
        self.mode = mode
        self.jacobian = np.eye(len(peak.point)) if jacobian is None else jacobian
        self.converged = peak.converged
        self.central_working = peak.point
        self.hyper_means = self.model.hyper.table(peak.point[None])[0]

        flat = peak.curvature.diagonal() < _FLAT
        sizes, axes = np.linalg.eigh(peak.curvature[~flat][:, ~flat])
        slopes = self.jacobian[:, ~flat]
        covariance = slopes @ (axes / np.maximum(sizes, 1e-12) @ axes.T) @ slopes.T
        undetermined = (np.abs(self.jacobian[:, flat]) > 0.5).any(axis=1)
        self.errors = np.where(undetermined, np.inf, np.sqrt(covariance.diagonal()))
        """Of the working values; infinite where the criterion is flat, as on a boundary."""

        known = np.flatnonzero(~undetermined)
        estimate = evidence.estimate(peak.point, mode, known)
        self.latent = estimate.latent
        self.sensitivity = sensitivity
        of_coefficients = estimate.cumulants.covariances
        if sensitivity is not None:
            # Short of a maximum, θ's curvature gives no covariance.
            through_theta = sensitivity.slopes @ covariance @ sensitivity.slopes.T
            of_coefficients = sensitivity.covariance + through_theta * (sizes > 0).all()
        self.uncertainty = Wald(estimate.cumulants.means, of_coefficients)
        self.variance_error = float(estimate.cumulants.variance_errors)
        self.shifts = np.zeros(len(peak.point))
        """By how many standard errors the second-order correction would move each parameter."""
        newton_step = covariance[np.ix_(known, known)] @ estimate.correction_slopes
        self.shifts[known] = np.abs(newton_step) / self.errors[known]

    def hyper_intervals(self, alpha: float) -> Array:
        """Wald intervals on the working scales; NaN where the likelihood is flat, and for GCV."""
        known = (self.errors < 10) & (self.method != "gcv")
        half_widths = -special.ndtri(alpha / 2) * np.where(known, self.errors, np.nan)
        point = self.peak.point
        return self.model.hyper.table(np.array([point - half_widths, point, point + half_widths])).T

    def widened(self, covariance: Array) -> Wald:
        plain = self.uncertainty
        return Wald(plain.estimate, plain.covariance + covariance / self.hyper_means[0])

    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Indices, Array]:
        return np.zeros(size, dtype=np.int64), np.tile(self.hyper_means, (size, 1))
