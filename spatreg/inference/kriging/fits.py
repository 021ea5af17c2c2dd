"""The four ways of fitting θ."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from spatreg.errors import SpatregError
from spatreg.inference import workers
from spatreg.inference.kriging.model import Given, KrigingModel
from spatreg.inference.kriging.posterior import Kriged
from spatreg.inference.latent.estimated import Estimated
from spatreg.inference.latent.jumps import Jumps
from spatreg.inference.latent.lattice import Axes, Lattice, Node, explore
from spatreg.inference.latent.marginals import Mixture
from spatreg.inference.latent.posterior import Credible, Draws
from spatreg.inference.latent.search import Peak, approach, climb
from spatreg.inference.latent.sweep import accepts
from spatreg.inference.latent.trace import Chained, Plan, Trace
from spatreg.inference.uncertainty import Wald
from spatreg.linalg.arrays import Array, Indices

Advance = Callable[[int], None]


def _peak(model: KrigingModel, method: str, advance: Advance, spacing: float, gain: float) -> Peak:
    def objective(chart: Array) -> float:
        advance(1)
        log_prior, _, given = model.evaluate(chart)
        if given is None:
            return -np.inf
        evidence = given.log_evidence + model.log_volume
        return log_prior + (given.log_likelihood if method == "ml" else evidence)

    start = expected = None
    if (pilot := model.pilot()) is not None:
        with suppress(SpatregError):  # A sample of the terms may miss a covariate altogether.
            rough = _peak(pilot, method, advance, spacing, gain)
            expected = rough.curvature * pilot.stride
            start = approach(objective, rough.point, expected, gain)
    start = model.first_guess(objective, model.chart_start) if start is None else start
    peak = climb(objective, start, spacing, gain, expected)
    if not np.isfinite(peak.value):
        raise SpatregError(
            "The covariance matrix is numerically singular at every range that was tried. Give the "
            "structure nugget=True, and check that its fixed parameters suit the data's units."
        )
    return peak


def _coefficients(
    model: KrigingModel, givens: Sequence[Given], generator: np.random.Generator
) -> Array:
    """One draw of γ from each."""
    size = model.basis.shape[1]
    roots = np.linalg.cholesky(
        np.reshape([g.covariance for g in givens], (len(givens), size, size))
    )
    noise = np.einsum("kij,kj->ki", roots, generator.standard_normal((len(givens), size)))
    return np.array([given.mean for given in givens]) + noise


class KrigedMaximum(Estimated, Kriged):
    """Maximum likelihood or REML."""

    model: KrigingModel

    def __init__(self, model: KrigingModel, peak: Peak, method: str, slopes: Array) -> None:
        self.model, self.slopes, back = model, slopes, model.to_coefficients
        self._settle(peak, method, slopes)
        self._given = model.given(model.hyper.values(peak.point))
        self.uncertainty = Wald(back @ self._given.mean, back @ self._given.covariance @ back.T)

    def _support(self) -> tuple[Array, Array]:
        return self.peak.point[None], np.ones(1)

    def _draw(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        drawn = _coefficients(self.model, [self._given] * size, generator)
        return drawn @ self.model.to_coefficients.T, np.tile(self.hyper_means, (size, 1))


def kriged_maximum(model: KrigingModel, method: str, advance: Advance) -> KrigedMaximum:
    peak = _peak(model, method, advance, 0.02, 1e-8 * model.n_sites)
    working, steps = model.working(peak.point), 1e-4 * np.eye(len(peak.point))
    slopes = [(model.working(peak.point + step) - working) / 1e-4 for step in steps]
    return KrigedMaximum(
        model, replace(peak, point=working), method, np.reshape(slopes, steps.shape).T
    )


class KrigedLattice(Kriged):
    """The posterior, summed over a lattice of the chart's coordinates."""

    def __init__(
        self, model: KrigingModel, lattice: Lattice, working: Array, givens: Sequence[Given]
    ) -> None:
        """Each node has its working values, and γ given those."""
        self.model, self.lattice, self.working, self.givens = model, lattice, working, givens
        self.converged, weights, back = lattice.complete, lattice.weights, model.to_coefficients
        self.hyper_means = weights @ model.hyper.table(self.working)
        means = np.array([back @ given.mean for given in self.givens])
        covariances = np.array([back @ given.covariance @ back.T for given in self.givens])
        gaps, variances = means - weights @ means, np.einsum("kjj->jk", covariances)
        covariance = np.tensordot(weights, covariances, 1) + (gaps.T * weights) @ gaps
        marginals = Mixture(weights, means.T, variances, 0 * variances, np.zeros((0, len(means))))
        self.uncertainty = Credible(weights @ means, covariance, marginals)

    def _support(self) -> tuple[Array, Array]:
        return self.working, self.lattice.weights

    def _within_cells(self, chosen: Indices, charts: Array) -> Array:
        """Working values near the chosen nodes, where the chart is taken to be linear."""
        nodes = self.lattice.axes.working(self.lattice.nodes)
        root = self.lattice.weights[:, None] ** 0.5
        level = np.column_stack([nodes - self.lattice.axes.centre, np.ones(len(nodes))])
        slopes = np.linalg.lstsq(root * level, root * self.working, rcond=None)[0][:-1]
        return self.working[chosen] + (charts - nodes[chosen]) @ slopes

    @cached_property
    def _cloud(self) -> Array:
        return self.model.hyper.table(self._within_cells(*self.lattice.cloud()))

    def hyper_intervals(self, alpha: float) -> Array:
        return np.quantile(self._cloud, [alpha / 2, 0.5, 1 - alpha / 2], axis=0).T

    def _draw(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        model, (chosen, charts) = self.model, self.lattice.draw(size, generator)
        drawn = _coefficients(model, [self.givens[k] for k in chosen], generator)
        return drawn @ model.to_coefficients.T, model.hyper.table(
            self._within_cells(chosen, charts)
        )


def kriged_lattice(model: KrigingModel, advance: Advance) -> KrigedLattice:
    axes = Axes.around(_peak(model, "laplace", advance, 0.5, 0.1), True)
    found: dict[Node, tuple[Array, Given]] = {}

    def visit(node: Node, _: None) -> tuple[float, None]:
        advance(1)
        log_prior, working, given = model.evaluate(axes.working(node))
        if given is None:
            return -np.inf, None
        found[node] = working, given
        return log_prior + given.log_evidence + axes.log_volume(node), None

    lattice = explore(axes, visit, [], None)
    working, givens = zip(*(found[tuple(n)] for n in lattice.nodes.tolist()), strict=True)
    return KrigedLattice(model, lattice, np.array(working), givens)


class _Chain(Trace):
    """θ jumps, and now and then takes a random-walk step; γ is drawn given it."""

    def __init__(self, guide: KrigedLattice, generator: np.random.Generator) -> None:
        super().__init__(2**62)
        self._model, self._axes, self._generator = guide.model, guide.lattice.axes, generator
        self._jumps, self._iterations = Jumps(guide.lattice), 0
        self._now = self._at(self._jumps.dispersed(generator)[0])
        while self._now[-1] is None:
            self._now = self._at(self._jumps.dispersed(generator)[0])

    @np.errstate(all="ignore")
    def _at(self, position: Array) -> tuple[Array, float, float, Array, Given | None]:
        log_prior, working, given = self._model.evaluate(self._axes.working(position))
        density = log_prior + self._axes.log_volume(position) + (given.log_evidence if given else 0)
        return position, density, self._jumps.log_density(position[None])[0][0], working, given

    def run(self, draws: int, most: int) -> Self:
        generator, jumps = self._generator, self._jumps
        for _ in range(most):
            workers.stop_if_abandoned()
            if len(self.working) == draws:
                break
            position, density, proposal, *_ = self._now
            if walks := (self._iterations % 8 == 7):
                new = self._at(position + jumps.root @ generator.standard_normal(len(position)))
            else:
                new = self._at(jumps.draw(generator, 1)[0])
            if accepts(generator, new[1] - density + (0 if walks else proposal - new[2]))[0]:
                self._now = new
            self._iterations += 1
            *_, working, given = self._now
            if self._iterations > 30 and given:
                drawn = _coefficients(self._model, [given], generator)
                self.keep(working[None], drawn, np.zeros((0, 0)))
        return self


class KrigedChains(Chained, Kriged):
    """The posterior by Metropolis–Hastings on θ alone."""

    model: KrigingModel

    @cached_property
    def _working(self) -> Array:
        return np.concatenate(self.record.working)

    def _support(self) -> tuple[Array, Array]:
        return self._working, np.ones(len(self._working))

    def _draw(self, size: int, generator: np.random.Generator) -> tuple[Array, Array]:
        chosen = np.resize(generator.permutation(len(self._working)), size)
        coefficients, table = map(np.concatenate, (self.coefficients, self.hyperparameters))
        return coefficients[chosen], table[chosen]

    @property
    def kept(self) -> Draws:
        return self._with_states(
            np.concatenate(self.coefficients), np.concatenate(self.hyperparameters)
        )


def kriged_chains(model: KrigingModel, plan: Plan) -> KrigedChains:
    guide = kriged_lattice(model, lambda _: None)
    chains = [_Chain(guide, generator) for generator in plan.generators()]
    return KrigedChains(model, plan.run(model, chains, 20_000 // model.n_sites + 1))
