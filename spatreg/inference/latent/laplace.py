"""The posterior by a corrected Laplace approximation at each node of a lattice of θ."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from spatreg.errors import SpatregError
from spatreg.inference.latent.approximate import Approximate
from spatreg.inference.latent.expansion import Anchor, Expansion
from spatreg.inference.latent.lattice import Axes, Lattice, Node, explore
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.mode import find_mode
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.posterior import Credible
from spatreg.inference.latent.search import Peak, climb
from spatreg.inference.latent.summaries import Summaries
from spatreg.linalg.arrays import Array

_TOLERANCE = 1e-3


class NoModeError(SpatregError):
    """The search for the field's mode failed."""

    def __init__(
        self,
        message: str = "The field's mode could not be found. Look for separation or extreme "
        "values, and check that any fixed parameters and priors suit the response's units.",
    ) -> None:
        super().__init__(message)


class _HigherMode(Exception):
    """The lattice has reached a point well above the one that it was centred on."""


class _Evaluator:
    """The log posterior density of θ, each time from a nearby mode of x."""

    def __init__(self, model: LatentModel, advance: Callable[[int], None]) -> None:
        self.model, self._advance = model, advance
        self.best, self.start = -np.inf, model.start

    def at(self, working: Array, start: Array) -> tuple[float, Expansion | None]:
        """NaN where the arithmetic fails."""
        log_prior = self.model.hyper.log_priors(working).sum()
        if log_prior == -np.inf:
            return -np.inf, None
        self._advance(1)
        with suppress(np.linalg.LinAlgError):
            mode = find_mode(self.model, self.model.hyper.values(working), start, _TOLERANCE)
            expansion = Expansion(self.model, mode)
            if np.isfinite(density := log_prior + mode.log_evidence + expansion.correction):
                if density > self.best:
                    self.best, self.start = density, mode.x + mode.step
                return density, expansion
        return np.nan, None

    def __call__(self, working: Array) -> float:
        return float(np.fmax(self.at(working, self.start)[0], -np.inf))


@dataclass(frozen=True)
class Nodes:
    """What each node of a lattice gave, one a row."""

    means: Array
    covariances: Array
    thirds: Array
    """The coefficients' first three cumulants."""
    corrections: Array
    strains: Array


class _Survey:
    """What is kept of the nodes of one lattice."""

    def __init__(self, evaluate: _Evaluator, peak: Peak, restless: bool, n_anchors: int) -> None:
        self._n_anchors = n_anchors
        self._evaluate, self._ceiling = evaluate, peak.value + (3 if restless else 600)
        self.axes = Axes.around(peak, evaluate.model.field.ridged, n_anchors > 0)
        self.summaries = Summaries(evaluate.model)
        self._nodes: list[tuple[Array, Array, Array, float, float]] = []
        self.anchors: list[Anchor] = []
        self.central: Expansion | None = None

    def visit(self, node: Node, start: Array) -> tuple[float, Array]:
        model, working = self._evaluate.model, self.axes.working(node)
        density, expansion = self._evaluate.at(working, start)
        if expansion is None:
            return density, start
        if density > self._ceiling:
            raise _HigherMode(working)
        log_mass = density + self.axes.log_volume(node)
        moments = expansion.moments
        mode = expansion.mode
        self.central = self.central or expansion
        self.summaries.add(expansion, log_mass, node[0] if node else 0)
        back = model.to_coefficients
        covariance = back @ moments.covariance.coordinates @ back.T
        cumulants = back @ moments.coordinates, covariance, moments.coefficient_thirds
        self._nodes.append((*cumulants, expansion.correction, expansion.strain))
        if len(self.anchors) < self._n_anchors:
            self.anchors.append(expansion.anchor())
        return log_mass, mode.x + mode.step

    def posterior(self, lattice: Lattice) -> "Laplace":
        assert self.central is not None
        nodes, summaries = Nodes(*map(np.array, zip(*self._nodes, strict=True))), self.summaries
        moments = summaries.components(), summaries.by_row(), self.central.mode.x
        return Laplace(lattice, nodes, self._evaluate.model, *moments)


class Laplace(Approximate):
    """A deterministic approximation of the whole posterior."""

    def __init__(self, lattice: Lattice, nodes: Nodes, model: LatentModel, *moments: Any) -> None:
        """The `moments` are the other arguments of `Approximate`."""
        super().__init__(model, *moments)
        self.lattice, self.nodes, weights = lattice, nodes, lattice.weights
        self.converged = lattice.complete
        self.hyper_means = weights @ model.hyper.table(lattice.axes.working(lattice.nodes))
        means, covariances, thirds = nodes.means, nodes.covariances, nodes.thirds
        gaps = means - weights @ means
        covariance = np.tensordot(weights, covariances, 1) + (gaps.T * weights) @ gaps
        variances, kept = np.einsum("kjj->jk", covariances), weights > 1e-9
        cumulants = means.T[:, kept], variances[:, kept], thirds.T[:, kept]
        self._first = model.hyper.table(lattice.axes.working(lattice.nodes[kept]))[:, 0]
        self._coefficients = marginals = Mixture(
            weights[kept] / weights[kept].sum(), *cumulants, self.own
        )
        self.uncertainty = Credible(weights @ means, covariance, marginals)
        self.strain = float(weights @ nodes.strains)
        gaps = lattice.nodes - weights @ lattice.nodes
        plain = special.softmax(lattice.log_masses - nodes.corrections)
        self.moves = np.abs(plain @ gaps) / np.sqrt(weights @ gaps**2 + 1e-300)

    def widened(self, covariance: Array) -> Credible:
        return Credible.noisy(self.uncertainty, self._coefficients, covariance, 1 / self._first)

    def hyper_intervals(self, alpha: float) -> Array:
        levels = np.array([[alpha / 2], [0.5], [1 - alpha / 2]])
        return self.model.hyper.table(self.lattice.quantiles(levels)).T

    def _support(self) -> tuple[Array, Array]:
        return self.lattice.axes.working(self.lattice.nodes), self.lattice.weights

    def _choose(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        chosen, working = self.lattice.draw(size, generator)
        return self.lattice.axes.working(self.lattice.nodes[chosen]), working


def fit_laplace(
    model: LatentModel, advance: Callable[[int], None], n_anchors: int = 0
) -> tuple[Laplace, list[Anchor]]:
    """The approximation; and the anchors of its first nodes, at most `n_anchors`.

    A vague prior can hold a second mode, at which the field vanishes. The lattice is therefore
    also started from each parameter's prior mode.
    """
    evaluate, tries = _Evaluator(model, advance), 5
    start = model.first_guess(evaluate, model.hyper.start)
    while True:
        peak = climb(evaluate, start, 0.5, 0.3)
        if not np.isfinite(peak.value):
            raise NoModeError
        survey = _Survey(evaluate, peak, (tries := tries - 1) > 0, n_anchors)
        far = np.rint(survey.axes.positions(model.hyper.prior_mode())).astype(int)
        seeds = [] if model.field.ridged else [tuple(row) for row in np.diag(far).tolist()]
        try:
            lattice = explore(survey.axes, survey.visit, seeds, evaluate.start)
        except _HigherMode as higher:
            start = higher.args[0]
        else:
            return survey.posterior(lattice), survey.anchors
