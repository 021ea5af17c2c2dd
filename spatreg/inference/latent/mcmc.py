"""The exact posterior, from several chains."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from spatreg.families.base import Margins
from spatreg.inference import workers
from spatreg.inference.latent.chain import Chain
from spatreg.inference.latent.laplace import Laplace, fit_laplace
from spatreg.inference.latent.marginals import Mixture, Sample
from spatreg.inference.latent.mixing import Mixing
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.posterior import Credible, Draws, Posterior, Targets
from spatreg.inference.latent.proposal import Proposal
from spatreg.linalg.arrays import Array, Indices

MOST_FIELD_NUMBERS = 50_000_000
"""How many single-precision numbers the draws of the field may take, over all chains."""
_MOST_ANCHOR_ROWS = 5_000_000
_ROUND = 1_000_000  # Elements of x a chain moves between chances to interrupt it.


class Sampled(Posterior):
    """Every draw of the coefficients and θ, and of the field as many as memory allows."""

    def __init__(self, chains: list[Chain], proposal: Proposal, guide: Laplace) -> None:
        self.model = model = guide.model
        self.blocks = all(chain.blocks for chain in chains)
        self.coefficients, self.hyperparameters = _parameters(chains, proposal)
        """Each is chains × draws × parameters."""
        self.mixing = _mixing(model, self.coefficients, self.hyperparameters)
        self.thinning = chains[0].thinning
        thinned = (
            np.concatenate(part[:, :: self.thinning])
            for part in (self.coefficients, self.hyperparameters)
        )
        effects = np.array([effect for chain in chains for effect in chain.effects])
        self.kept = Draws(next(thinned), next(thinned), effects)
        self.width = len(effects)
        self._own = self.kept.hyperparameters[:, len(model.field.parameters) :].T

        coefficients, power = np.concatenate(self.coefficients), model.family.spread_power
        gaps = coefficients - coefficients.mean(axis=0)
        covariance = gaps.T @ gaps / (len(gaps) - 1)
        marginals = Sample(coefficients.T, self._own)
        self.uncertainty = Credible(coefficients.mean(axis=0), covariance, marginals)
        self.hyper_means = self.hyperparameters.mean(axis=(0, 1))
        self.own = (self._own**power).mean(axis=1, keepdims=True) ** power
        self.leverage, self.room, self._guide_left_out = guide.leverage, guide.room, guide.left_out

    def predictor(self, targets: Targets) -> Sample:
        values = targets.offset[:, None] + targets.matrix @ self.kept.coefficients.T
        if targets.sites is not None:
            values += self.kept.effects[:, targets.sites].T
        return Sample(values, self._own)

    def effects(self, sites: Indices) -> Sample:
        return Sample(self.kept.effects[:, sites].T.astype(float), self._own)

    def widened(self, covariance: Array) -> Credible:
        means = np.concatenate(self.coefficients).T
        weights = np.full(means.shape[1], 1 / means.shape[1])
        parts = Mixture(weights, means, 0 * means, 0 * means, self.own)
        return Credible.noisy(
            self.uncertainty, parts, covariance, 1 / self.hyperparameters[..., 0].ravel()
        )

    def hyper_intervals(self, alpha: float) -> Array:
        return np.quantile(self.hyperparameters, [alpha / 2, 0.5, 1 - alpha / 2], axis=(0, 1)).T

    def sample(self, size: int, seed: np.random.SeedSequence) -> Draws:
        """From those kept, none twice until all are used."""
        chosen = np.resize(workers.generator(seed).permutation(self.width), size)
        kept = self.kept
        return Draws(kept.coefficients[chosen], kept.hyperparameters[chosen], kept.effects[chosen])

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
        return np.where((share > 0.5) & (self.leverage < 0.25), sampled, self._guide_left_out)


def _parameters(chains: list[Chain], proposal: Proposal) -> tuple[Array, Array]:
    model = proposal.model
    working = [proposal.working(np.array(chain.positions)) for chain in chains]
    coordinates = np.array([chain.coordinates for chain in chains])
    return coordinates @ model.to_coefficients.T, np.array(list(map(model.hyper.table, working)))


def _mixing(model: LatentModel, coefficients: Array, hyperparameters: Array) -> Mixing:
    free = [p.fixed is None for p in model.hyper.parameters]
    return Mixing(np.dstack([coefficients, hyperparameters[..., free]]))


def fit_mcmc(
    model: LatentModel,
    draws: int,
    n_chains: int,
    goals: Array | None,
    most_draws: int,
    seed: np.random.SeedSequence,
    pool: workers.Pool,
) -> Sampled:
    """Take `draws` a chain, and more, up to `most_draws`, while an MCSE is above its goal."""
    guide, anchors = fit_laplace(model, lambda _: None, _MOST_ANCHOR_ROWS // len(model.sites) + 1)
    proposal = Proposal(model, guide.lattice, anchors)
    capacity = max(MOST_FIELD_NUMBERS // (model.n_sites * n_chains), 4)
    chains = [Chain(proposal, workers.generator(seed, k), capacity) for k in range(n_chains)]
    while True:
        while (done := min(len(chain.positions) for chain in chains)) < draws:
            run: Callable[[Chain], Chain] = partial(
                Chain.run, draws=draws, most=_ROUND // model.size + 1
            )
            chains = list(pool.map(run, chains))
            pool.advance(min(len(chain.positions) for chain in chains) - done)
        if goals is None or draws >= most_draws:
            break
        shortfall = np.max(_mixing(model, *_parameters(chains, proposal)).mcse / goals)
        if shortfall <= 1:
            break
        draws = min(
            int(draws * np.clip(1.1 * np.nan_to_num(shortfall, nan=2) ** 2, 1.2, 4)), most_draws
        )
    return Sampled(chains, proposal, guide)
