"""Laplace's approximation of the evidence, as the methods ask for it. It is exact if Gaussian."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from spatreg.inference.evidence.sparse.approximation import (
    Approximation,
    Expander,
    SparseSurvey,
    cumulants_of,
)
from spatreg.inference.evidence.sparse.chain import JointChain
from spatreg.inference.evidence.sparse.expansion import Expansion
from spatreg.inference.evidence.sparse.gradient import gradient
from spatreg.inference.evidence.sparse.interpolation import Interpolation, interpolates
from spatreg.inference.evidence.sparse.mode import NoModeError, find_mode
from spatreg.inference.evidence.sparse.profile import (
    TOLERANCE_A_ROW,
    coordinates_covariance,
    profile,
)
from spatreg.inference.evidence.sparse.proposal import Proposal
from spatreg.inference.evidence.sparse.system import System
from spatreg.inference.methods.chains import MOST_STATE_NUMBERS, Sampler
from spatreg.inference.methods.integrate import integrate
from spatreg.inference.methods.interface import (
    Criterion,
    Estimate,
    Evaluation,
    Evidence,
    Sensitivity,
)
from spatreg.linalg.arrays import Array, Indices

_POSTERIOR_TOLERANCE = 1e-3
_GRADIENT_TOLERANCE = 1e-4
PENALISED_TOLERANCE = 1e-10
_PATIENCE = 36.0
"""The seconds that may be spent on a posterior of θ that is hard to integrate."""
_SLOW = 0.25
"""The seconds an evaluation beyond which a lattice of two axes takes about half a minute."""
_MOST_ANCHOR_ROWS = 5_000_000
_ROUND_NUMBERS = 1_000_000  # Elements of x that a chain moves between chances to interrupt it.


class _WarmStart(NamedTuple):
    x: Array
    tilt: Array
    """As in `profile`; zero under the other criteria."""


class SparseEvidence(Evidence):
    """The evidence of a `System`.

    Parameters
    ----------
    penalised
        Whether an estimate reports x at its joint mode, as smoothers do. The normal approximation
        there gives their usual Bayesian intervals.
    """

    scale_shifts = (-2, 2, 4)
    likelihood_gain = 1e-7
    posterior_gain = 0.3

    def __init__(self, system: System, penalised: bool = False) -> None:
        self.system = system
        self.model = system.model
        self.penalised = penalised
        self.is_cheap = system.cholesky.n_entries + 30 * len(self.model.sites) < 400_000
        self.seconds = 5e-10 * system.cholesky.work + 3e-8 * system.cholesky.n_entries
        self.seconds += (1.2e-6 + 1.5e-10 * system.n_dense**2) * len(self.model.sites)
        self.budget = min(int(_PATIENCE / self.seconds), 4000)
        # Differences and a lattice are the more exact, and serve while they are affordable.
        is_single = len(system.terms.terms) == 1
        self.is_costly = self.seconds > _SLOW / 10
        if not is_single or (system.has_gradient and self.is_costly):
            self.differentiated = ("ml", "reml", "posterior")
        if not is_single or (system.has_gradient and self.seconds > _SLOW):
            self.most_lattice_axes = 2 if self.seconds < _SLOW else 1

    def evaluate(
        self, point: Array, criterion: Criterion, warm_start: _WarmStart | None = None
    ) -> Evaluation:
        log_prior = self.model.hyper.log_priors(point).sum()
        if log_prior == -np.inf:
            return Evaluation(-np.inf, point)
        system = self.system
        values = self.model.hyper.values(point)
        x, tilt = warm_start or (system.start, np.zeros(system.size))
        has_gradient = criterion in self.differentiated
        expansion = None
        try:
            if criterion == "posterior":
                tolerance = _GRADIENT_TOLERANCE if has_gradient else _POSTERIOR_TOLERANCE
                mode = find_mode(system, values, x, tolerance)
                expansion = Expansion(system, mode)
                value = log_prior + mode.log_evidence + expansion.correction
            elif criterion == "reml":
                mode = find_mode(system, values, x, TOLERANCE_A_ROW * len(self.model.sites))
                value = mode.log_evidence + self.model.log_volume
            else:
                best = profile(system, values, x, tilt)
                mode = best.mode
                tilt = best.tilt
                value = best.log_likelihood
        except np.linalg.LinAlgError:
            value = np.nan
        if not np.isfinite(value):
            return Evaluation(np.nan, point)
        differentiate = partial(gradient, system, point, mode, integrated=criterion != "ml")
        return Evaluation(
            value=value,
            working=point,
            conditional=expansion,
            warm_start=_WarmStart(mode.x + mode.step, tilt),
            differentiate=differentiate if has_gradient else None,
            correction=expansion.correction if expansion and self.is_costly else 0.0,
        )

    def failure(self) -> NoModeError:
        return NoModeError()

    def survey(self) -> SparseSurvey:
        return SparseSurvey(self.system)

    def mode_at_maximum(self, point: Array, warm_start: _WarmStart) -> Array:
        """x with the coefficients that maximise the likelihood, under REML too."""
        values = self.model.hyper.values(point)
        try:
            x = profile(self.system, values, warm_start.x, warm_start.tilt).mode.x
            return find_mode(self.system, values, x, PENALISED_TOLERANCE).x if self.penalised else x
        except np.linalg.LinAlgError as error:
            raise NoModeError from error

    def sensitivity(self, working: Array, mode: Array | None) -> Sensitivity | None:
        """A separated coefficient has no curvature to measure."""
        model = self.model
        if self.penalised or model.family.is_linear or model.separated:
            return None
        assert mode is not None
        system = self.system
        values = model.hyper.values
        slopes = np.zeros((system.size, len(working)))
        try:
            best = profile(system, values(working), mode, np.zeros(system.size))
            covariance = coordinates_covariance(system, values(working), best)
            for j, step in enumerate(0.02 * np.eye(len(working))):
                beside = profile(system, values(working + step), mode, best.tilt).mode
                slopes[:, j] = (beside.x + beside.step - best.mode.x - best.mode.step) / 0.02
        except np.linalg.LinAlgError:
            return None
        return Sensitivity(
            covariance=model.coefficient_covariance(covariance),
            slopes=model.to_coefficients @ slopes[system.n_latent :],
        )

    def degrees_of_freedom(self, working: Array) -> dict[str, float]:
        """Each term's effective number at one value of θ, by the term's name."""
        system = self.system
        values = self.model.hyper.values(working)
        normal = find_mode(system, values, system.start, 1e-8).normal
        return system.terms.degrees_of_freedom(
            values, normal.covariances()[: len(system.terms.rows)]
        )

    def estimate(self, working: Array, mode: Array | None, sloped: Indices) -> Estimate:
        assert mode is not None
        coordinates = mode[self.system.n_latent :]
        expand = Expander(self.system, mode, coordinates, at_mode=self.penalised)
        try:
            expansion = expand(working)
            expand = replace(expand, start=expansion.mode.x)
            steps = 0.02 * np.eye(len(working))[sloped]
            slopes = [(expand(working + s).correction - expansion.correction) / 0.02 for s in steps]
        except np.linalg.LinAlgError as error:
            raise NoModeError from error
        # A mean over an unbounded coefficient would be infinite.
        plug_in = self.penalised or self.model.separated
        kind = Interpolation if interpolates(expansion) else Approximation
        latent = kind.at_estimate(expand, expansion, working, plug_in)
        cumulants = replace(cumulants_of(expansion), means=self.model.to_coefficients @ coordinates)
        return Estimate(latent, cumulants, correction_slopes=np.array(slopes))

    def sampler(self, n_chains: int) -> Sampler:
        """The approximation only guides the proposals, and the chains correct it."""
        system = self.system
        survey = SparseSurvey(system, n_anchors=_MOST_ANCHOR_ROWS // len(self.model.sites) + 1)
        guide = integrate(self, lambda _: None, survey, coarse=True)
        proposal = Proposal(system, guide.rule, survey.anchors)
        capacity = max(MOST_STATE_NUMBERS // max(system.terms.state_size * n_chains, 1), 4)
        return Sampler(
            chain=partial(JointChain, proposal, capacity),
            round_length=_ROUND_NUMBERS // system.size + 1,
            guide=guide.latent.rows,
        )
