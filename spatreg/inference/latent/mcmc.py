"""The exact posterior, from several chains."""

from functools import cached_property

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.latent.chain import Chain
from spatreg.inference.latent.groups import alike
from spatreg.inference.latent.laplace import fit_laplace
from spatreg.inference.latent.marginals import Mixture, Sample
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.observations import Observations
from spatreg.inference.latent.posterior import Credible, Draws, Posterior, Targets
from spatreg.inference.latent.proposal import Proposal
from spatreg.inference.latent.trace import Chained, Plan, Record
from spatreg.linalg.arrays import Array, Indices

MOST_FIELD_NUMBERS = 50_000_000
"""How many single-precision numbers the draws of the field may take, over all chains."""
_MOST_ANCHOR_ROWS = 5_000_000
_ROUND = 1_000_000  # Elements of x a chain moves between chances to interrupt it.


class Sampled(Chained, Posterior):
    """Every draw of the coefficients and θ, and of the field as many as memory allows.

    Parameters
    ----------
    guide
        The `Approximate.rows` of the Laplace approximation, if the model has one.
    """

    def __init__(self, model: Observations, record: Record, guide: dict[str, Array] | None) -> None:
        super().__init__(model, record)
        self.guide, states = guide, record.states
        thinned = (
            np.concatenate(part[:, :: self.thinning])
            for part in (self.coefficients, self.hyperparameters)
        )
        self.kept = Draws(next(thinned), next(thinned), states)
        self.width, power = len(states), model.family.spread_power
        self._own = self.kept.hyperparameters[:, len(model.field.parameters) :].T
        self.own = (self._own**power).mean(axis=1, keepdims=True) ** power
        self.leverage, self.room = (
            (guide["leverage"], guide["room"]) if guide else self._influence()
        )

    def _influence(self) -> tuple[Array, Array]:
        """A row's leverage is its working weight times the variance of its η."""

        def moments(rows: Indices) -> Array:
            eta = self.predictor(self.observed.take(rows)).values
            return np.array([eta.mean(axis=1), eta.var(axis=1)])

        model, (mean, variance) = self.model, self.chunked(len(self.model.sites), moments)
        at = self.margins(mean)
        leverage = (model.family.curvature(model.y, at)[:, 0] * variance).clip(0, 0.99)
        return leverage, model.family.variance_factor(at) * (1 - leverage)

    def predictor(self, targets: Targets) -> Sample:
        kept, field = self.kept, self.model.field
        values = targets.offset[:, None] + targets.matrix @ kept.coefficients.T
        if targets.points is not None:
            for theta, members, scores in self._groups:
                means, variances = field.at_points(theta, kept.states[members], targets.points)
                values[:, members] += means + np.outer(np.sqrt(variances), scores)
        elif targets.sites is not None:
            values += field.at_sites(kept.states, targets.sites)
        return Sample(values, self._own)

    @cached_property
    def _groups(self) -> list[tuple[dict[str, float], Indices, Array]]:
        """Each draw has one normal score, which serves for what it leaves open at any point."""
        levels = (np.random.default_rng(0).permutation(self.width) + 0.5) / self.width
        groups = alike(self.model.hyper, self.kept.hyperparameters)
        return [(values, members, special.ndtri(levels[members])) for values, members in groups]

    def effects(self, sites: Indices) -> Sample:
        return Sample(self.model.field.at_sites(self.kept.states, sites), self._own)

    def widened(self, covariance: Array) -> Credible:
        means = np.concatenate(self.coefficients).T
        weights = np.full(means.shape[1], 1 / means.shape[1])
        parts = Mixture(weights, means, 0 * means, 0 * means, self.own)
        return Credible.noisy(
            self.uncertainty, parts, covariance, 1 / self.hyperparameters[..., 0].ravel()
        )

    def sample(self, size: int, seed: np.random.SeedSequence) -> Draws:
        """From those kept, none twice until all are used."""
        chosen = np.resize(workers.generator(seed).permutation(self.width), size)
        kept = self.kept
        return Draws(kept.coefficients[chosen], kept.hyperparameters[chosen], kept.states[chosen])

    def _pointwise(self, rows: Indices) -> Array:
        model = self.model
        eta = self.predictor(self.observed.take(rows)).values
        at = Margins(eta, model.regressors.trials[rows], self._own)
        terms = model.family.log_density(model.y[rows], at)
        low, high = terms.min(axis=1), terms.max(axis=1)
        density = high + np.log(np.exp(terms - high[:, None]).mean(axis=1))
        ratios = np.exp(low[:, None] - terms)
        share = ratios.mean(axis=1) ** 2 / (ratios**2).mean(axis=1)
        left_out = low - np.log(ratios.mean(axis=1))
        return np.array([terms.mean(axis=1), terms.var(axis=1, ddof=1), density, left_out, share])

    @cached_property
    def _by_row(self) -> Array:
        return self.chunked(len(self.model.sites), self._pointwise)

    @property
    def pointwise(self) -> Array:
        """By row, the log density's mean and variance, and the log of the density's mean."""
        return self._by_row[:3]

    @property
    def left_out(self) -> Array:  # type: ignore[override]
        """By importance sampling where that is stable, which it is not for an influential row.

        There the row is divided out of the Laplace approximation instead.
        """
        sampled, share = self._by_row[3:]
        if self.guide is None:
            return sampled
        return np.where((share > 0.5) & (self.leverage < 0.25), sampled, self.guide["left_out"])


def fit_mcmc(model: LatentModel, plan: Plan) -> Sampled:
    guide, anchors = fit_laplace(model, lambda _: None, _MOST_ANCHOR_ROWS // len(model.sites) + 1)
    proposal = Proposal(model, guide.lattice, anchors)
    width = model.field.states(np.zeros((model.n_latent, 1))).size
    capacity = max(MOST_FIELD_NUMBERS // (width * plan.n_chains), 4)
    chains = [Chain(proposal, generator, capacity) for generator in plan.generators()]
    return Sampled(model, plan.run(model, chains, _ROUND // model.size + 1), guide.rows)
