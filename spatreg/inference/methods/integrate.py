"""Average over the uncertainty in θ by numerical integration around its mode.

A few parameters are summed over a lattice, and more over a central composite design or, if
their posterior is far from normal and its density is cheap, over an importance sample.
A narrow posterior with a costly density takes the design, however few its parameters.
Where neither covers the posterior, an adaptive sample does.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.posterior import LatentPosterior
from spatreg.inference.methods.adaptive import Particles, adapt, find_arms, marginal_map, thinned
from spatreg.inference.methods.composite import (
    Composite,
    NormalMap,
    design,
    narrow,
    normal_map,
    refit,
)
from spatreg.inference.methods.fit import Credible, MixedFit, with_noise
from spatreg.inference.methods.importance import is_near_normal, rematch, sample_design
from spatreg.inference.methods.interface import Cumulants, Evidence, Objective, Survey
from spatreg.inference.methods.lattice import Axes, Lattice, Node, explore
from spatreg.inference.methods.optimise import find_peak
from spatreg.inference.methods.rule import Rule
from spatreg.inference.methods.search import Peak
from spatreg.linalg.arrays import Array, Indices, Mask

_MOST_RESTARTS = 4
_EFFECTIVE = 0.33
"""The effective share of an importance sample above which it is well placed."""
_LEAST_BUDGET = 500
"""With fewer evaluations than this, an adaptive sample is no better than a poor design."""
_MOST_PARTICLES = 200
_LEAST_EFFECTIVE = 60
"""The effective size below which an adaptive sample is reported as incomplete."""
_CLOSE = 0.05
"""The divergence a parameter below which a design is well placed."""


class _HigherMode(Exception):
    """A rule has reached a `point` well above the one that it was centred on."""

    def __init__(self, point: Array) -> None:
        self.point = point


def integrate(
    evidence: Evidence,
    advance: Callable[[int], None],
    survey: Survey | None = None,
    coarse: bool = False,
) -> "Integrated":
    """The posterior. A `coarse` one only guides a sampler, which may bring its own `survey`."""
    objective = Objective(evidence, "posterior", advance)
    survey = survey or evidence.survey()
    start = None
    restarts = 0
    while True:
        peak = find_peak(objective, start)
        # In the end a rule is kept wherever it leads, short of overflowing its weights.
        ceiling = peak.value + (3 if restarts < _MOST_RESTARTS else 600)
        nodes = _Nodes(objective, survey, ceiling)
        try:
            rule = _rule(peak, nodes, coarse)
        except _HigherMode as higher:
            start = higher.point
            restarts += 1
            continue
        working = np.array(nodes.working)
        latent = survey.posterior(working, rule.weights)
        return Integrated(evidence, rule, working, stacked(nodes.cumulants), latent)


class _Nodes:
    """Evaluates the nodes of a rule, and keeps what those with a finite density give."""

    def __init__(self, objective: Objective, survey: Survey, ceiling: float) -> None:
        self.objective = objective
        self._survey = survey
        self.ceiling = ceiling
        self.clear()

    def clear(self) -> None:
        self._survey.clear()
        self.working: list[Array] = []
        self.cumulants: list[Cumulants] = []

    def add(self, point: Array, log_volume: float, part: int, warm_start: Any) -> tuple[float, Any]:
        """The node's log mass, and a warm start for its neighbours. `part` is as in `Survey`."""
        found = self.objective.evaluate(point, warm_start)
        if found.conditional is None:
            return found.value, warm_start
        if found.value > self.ceiling:
            raise _HigherMode(point)
        log_mass = found.value + log_volume
        self.working.append(found.working)
        self.cumulants.append(self._survey.add(found.conditional, log_mass, part))
        return log_mass, found.warm_start

    def replace_all(self, axes: NormalMap, positions: Array, log_weights: Array) -> Array:
        """Begin again with these nodes, and return their log masses."""
        self.clear()
        log_volumes = log_weights + axes.log_volume(positions)
        return self.add_all(axes.point(positions), log_volumes, positions)

    def add_all(self, points: Array, log_volumes: Array, positions: Array) -> Array:
        """The log masses of some nodes, one a row."""
        parts = np.rint(2 * positions[:, 0]).astype(int).tolist()
        each = zip(points, log_volumes, parts, strict=True)
        log_masses = np.array([self.add(*node, self.objective.warm_start)[0] for node in each])
        if not self.working:
            raise self.objective.evidence.failure()
        return log_masses


def _rule(peak: Peak, nodes: _Nodes, coarse: bool) -> Rule:
    """On a large map nearly every marginal is narrow, and a design is then as good as a lattice."""
    evidence = nodes.objective.evidence
    normal = narrow(peak) & evidence.is_costly
    if len(peak.point) > evidence.most_lattice_axes:
        return _beyond_lattice(peak, nodes, normal)
    if normal.any() and (~normal).sum() <= 1:
        rule = _by_design(normal_map(peak, nodes.objective.at, normal), nodes)
        if rule.complete:
            return rule
        nodes.clear()
    return _by_lattice(peak, nodes, coarse)


def _by_lattice(peak: Peak, nodes: _Nodes, coarse: bool) -> Lattice:
    model = nodes.objective.evidence.model
    axes = Axes.around(peak, sheared=model.effect.ridged, coarse=coarse)

    def visit(node: Node, warm_start: Any) -> tuple[float, Any]:
        part = node[0] if node else 0
        return nodes.add(axes.point(node), axes.log_volume(node), part, warm_start)

    seeds = []
    if not model.effect.ridged:
        # A vague prior can hold a second mode, at which the field vanishes. So the lattice also
        # grows from each parameter's prior mode.
        far = np.rint(axes.positions(model.hyper.prior_mode())).astype(int)
        seeds = [tuple(row) for row in np.diag(far).tolist()]
    return explore(axes, visit, seeds, nodes.objective.warm_start)


def _beyond_lattice(peak: Peak, nodes: _Nodes, normal: Mask) -> Composite:
    """The cheapest rule that covers the posterior, whose `normal` marginals need no tracing."""
    evidence = nodes.objective.evidence
    axes = normal_map(peak, nodes.objective.at, normal)
    can_adapt = evidence.budget >= _LEAST_BUDGET
    if can_adapt and (arms := find_arms(nodes.objective, peak, axes)):
        return _by_adapting([peak, *arms], nodes)
    if evidence.is_cheap and not is_near_normal(axes):
        return _by_sample(axes, nodes) or _by_adapting([peak], nodes)
    rule = _by_design(axes, nodes)
    if rule.complete or not can_adapt:
        return rule
    return _by_adapting([peak], nodes)


def _by_design(axes: NormalMap, nodes: _Nodes) -> Composite:
    """The design is laid again, at most twice, while it finds the posterior far from its centre."""
    size = len(axes.mean)
    positions, weights = design(size)
    # The weights are for a standard normal density, which the true one replaces.
    log_weights = np.log(weights) + (positions**2).sum(axis=1) / 2
    for _ in range(3):
        log_masses = nodes.replace_all(axes, positions, log_weights)
        kept = np.isfinite(log_masses)
        axes, moved, divergence = refit(axes, positions, log_masses - log_weights)
        if divergence < _CLOSE * size:
            break
    return Composite(
        axes=axes,
        nodes=moved[kept],
        log_masses=log_masses[kept],
        complete=divergence < 3 * _CLOSE * size and not np.isnan(log_masses).any(),
    )


def _by_sample(axes: NormalMap, nodes: _Nodes) -> Composite | None:
    """None if too few of the sample's nodes carry the weight."""
    positions, log_densities = sample_design(len(axes.mean))
    log_masses = nodes.replace_all(axes, positions, -log_densities)
    kept = np.isfinite(log_masses)
    weights = special.softmax(log_masses[kept])
    if 1 / (weights @ weights) < _EFFECTIVE * len(positions):
        return None
    axes, moved = rematch(axes, positions[kept], weights)
    return Composite(axes=axes, nodes=moved, log_masses=log_masses[kept], complete=True)


def _by_adapting(peaks: list[Peak], nodes: _Nodes) -> Particles:
    objective = nodes.objective
    sample = adapt(objective, peaks, objective.evidence.budget)
    axes = marginal_map(sample)
    few = thinned(sample, _MOST_PARTICLES)
    positions = axes.positions(few.points)
    order = np.argsort((positions**2).sum(axis=1))  # A survey expects a central node first.
    nodes.clear()
    nodes.ceiling = np.inf  # The sample has already gone wherever the posterior is high.
    log_volumes = np.log(few.weights) + peaks[0].value - few.log_densities
    log_masses = nodes.add_all(few.points[order], log_volumes[order], positions[order])
    kept = np.isfinite(log_masses)
    return Particles(
        axes=axes,
        nodes=positions[order][kept],
        log_masses=log_masses[kept],
        complete=sample.effective_size > _LEAST_EFFECTIVE,
    )


def stacked(by_node: list[Cumulants]) -> Cumulants:
    """The cumulants of several nodes, one a row."""
    names = [field.name for field in fields(Cumulants)]
    return Cumulants(**{name: np.array([getattr(c, name) for c in by_node]) for name in names})


class Integrated(MixedFit):
    """The posterior as a weighted sum over a rule's nodes. Only its draws are random.

    Parameters
    ----------
    working, nodes
        θ's working values at each node, and the coefficients' cumulants given those.
    """

    evidence: Evidence

    def __init__(
        self,
        evidence: Evidence,
        rule: Rule,
        working: Array,
        nodes: Cumulants,
        latent: LatentPosterior,
    ) -> None:
        self.evidence = evidence
        self.model = evidence.model
        self.rule = rule
        self.working = working
        self.nodes = nodes
        self.latent = latent
        self.converged = rule.complete

        weights = rule.weights
        self.central_working = weights @ working
        if isinstance(rule, Lattice):
            self.hyper_means = weights @ self.model.hyper.table(working)
        else:  # A design has too few nodes for the means of long-tailed parameters.
            self.hyper_means = np.where(
                self.model.hyper.is_free, self._cloud.mean(axis=0), self._cloud[0]
            )
        mean = weights @ nodes.means
        gaps = nodes.means - mean
        covariance = np.tensordot(weights, nodes.covariances, 1) + (gaps.T * weights) @ gaps
        self._heavy = heavy = weights > 1e-9
        self._coefficients = Mixture(
            weights=weights[heavy] / weights[heavy].sum(),
            means=nodes.means[heavy].T,
            variances=np.einsum("kjj->jk", nodes.covariances[heavy]),
            thirds=nodes.thirds[heavy].T,
        )
        self.uncertainty = Credible(mean, covariance, self._coefficients)

        self.variance_error = float(weights @ nodes.variance_errors)
        gaps = rule.nodes - weights @ rule.nodes
        uncorrected = special.softmax(rule.log_masses - nodes.corrections)
        self.shifts = np.abs(uncorrected @ gaps) / np.sqrt(weights @ gaps**2 + 1e-300)
        """By how many standard deviations the second-order correction moved each parameter."""

    def widened(self, covariance: Array) -> Credible:
        precisions = self.model.hyper.table(self.working[self._heavy])[:, 0]
        return with_noise(self.uncertainty, self._coefficients, covariance, 1 / precisions)

    def hyper_intervals(self, alpha: float) -> Array:
        levels = np.array([alpha / 2, 0.5, 1 - alpha / 2])
        if self.evidence.has_own_coordinates:
            return np.quantile(self._cloud, levels, axis=0).T
        return self.model.hyper.table(self.rule.quantiles(levels)).T

    @cached_property
    def _cloud(self) -> Array:
        return self._table(*self.rule.cloud())

    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Indices, Array]:
        chosen, points = self.rule.draw(size, generator)
        return chosen, self._table(chosen, points)

    def _table(self, chosen: Indices, points: Array) -> Array:
        """θ at some points, each within the cell of its chosen node."""
        if not self.evidence.has_own_coordinates:
            return self.model.hyper.table(points)
        # Exact working values would cost a factorisation each. Within a cell they are taken to be
        # linear in the point, with the slopes of a regression over the nodes.
        rule = self.rule
        centres = rule.axes.point(rule.nodes)
        root = np.sqrt(rule.weights)[:, None]
        regressors = np.column_stack([centres - rule.axes.centre, np.ones(len(centres))])
        slopes = np.linalg.lstsq(root * regressors, root * self.working, rcond=None)[0][:-1]
        return self.model.hyper.table(self.working[chosen] + (points - centres[chosen]) @ slopes)
