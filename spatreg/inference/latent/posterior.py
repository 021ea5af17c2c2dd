"""What every fit of the engine provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from spatreg.families.base import Margins
from spatreg.inference.latent.groups import alike
from spatreg.inference.latent.marginals import Marginals, Mixture
from spatreg.inference.latent.observations import Observations
from spatreg.inference.uncertainty import Uncertainty
from spatreg.linalg.arrays import Array, Indices

_CHUNK_NUMBERS = 1_000_000


@dataclass(frozen=True)
class Draws:
    """Joint draws, one a row."""

    coefficients: Array
    hyperparameters: Array
    """Every one, fixed or not."""
    states: Array
    """Of the spatial term."""


@dataclass(frozen=True)
class Targets:
    """The linear predictors offset + matrix · β + the effects at `sites`, or else at `points`."""

    matrix: Array
    offset: Array
    sites: Indices | None
    points: Array | None = None

    def take(self, rows: Indices) -> "Targets":
        sites = None if self.sites is None else self.sites[rows]
        points = None if self.points is None else self.points[rows]
        return Targets(self.matrix[rows], self.offset[rows], sites, points)


class Posterior(ABC):
    """The distribution of the coefficients and the field given the data."""

    model: Observations
    uncertainty: Uncertainty
    """Of the coefficients."""
    hyper_means: Array
    """Of every hyperparameter; in a likelihood fit, the estimates."""
    own: Array
    """One column of the family's parameters, at which the response has its mean variance."""
    left_out: Array
    """Each row's log density given all the others."""
    room: Array
    """Each row's φ(1 − leverage), by whose square root its residual is standardized."""
    leverage: Array
    plug_in = False
    """Whether a fitted mean is that at η's mean, and not the mean over η."""
    width: int = 200
    """About how many numbers describe one marginal."""

    @abstractmethod
    def predictor(self, targets: Targets) -> Marginals:
        """Of linear predictors."""

    @abstractmethod
    def effects(self, sites: Indices) -> Marginals:
        """Of the field at some sites."""

    @abstractmethod
    def hyper_intervals(self, alpha: float) -> Array:
        """For every hyperparameter, a lower limit, a centre and an upper limit."""

    @abstractmethod
    def sample(self, size: int, seed: np.random.SeedSequence) -> Draws:
        """Joint draws."""

    def widened(self, covariance: Array) -> Uncertainty:
        """`uncertainty`, with normal noise added of this covariance over θ's first element."""
        raise NotImplementedError

    def effects_at(
        self, draws: Draws, sites: Indices, points: Array | None, generator: np.random.Generator
    ) -> Array:
        """The draws' effects, one row a place: at its site or, where that is −1, at its point."""
        field, new = self.model.field, np.flatnonzero(sites < 0)
        result = field.at_sites(draws.states, np.maximum(sites, 0))
        if points is not None and len(new):
            for values, members in alike(self.model.hyper, draws.hyperparameters):
                drawn = field.draw_at(values, draws.states[members], points[new], generator)
                result[np.ix_(new, members)] = drawn
        return result

    def standardized(self, at: Margins) -> Array:
        """The residuals from these margins, each over its own standard deviation."""
        family = self.model.family
        residuals = family.residuals(family.residual_kinds[0], self.model.y, at)
        return residuals / np.sqrt(self.room)[:, None]

    @cached_property
    def left_out_eta(self) -> Array:
        """The mean and the variance of each row's η given all the other rows.

        Were it normal, the variance would follow from the leverage, and the mean from the row's
        average pull.
        """
        model = self.model

        def moments(rows: Indices) -> Array:
            eta, weights, own = self.predictor(self.observed.take(rows)).points(500)
            mean, room = eta @ weights, np.maximum(1 - self.leverage[rows], 1e-6)
            variance = (eta - mean[:, None]) ** 2 @ weights / room
            pulls = model.family.score(
                model.y[rows], Margins(eta, model.regressors.trials[rows], own)
            )
            return np.array([mean - variance * (pulls @ weights), variance])

        return self.chunked(len(model.sites), moments)

    def left_out_cdf(self, y: Array) -> Array:
        """At a block of responses, each row's cdf given all the other rows."""
        model, scores, (means, variances) = self.model, np.linspace(-6, 6, 121), self.left_out_eta

        def mixed(rows: Indices) -> Array:
            eta = means[rows, None] + np.outer(np.sqrt(variances[rows]), scores)
            at = Margins(eta, model.regressors.trials[rows], self.own)
            chances = [model.family.cdf(column[:, None], at) for column in y[rows].T]
            return np.array(chances) @ special.softmax(-(scores**2) / 2)

        return self.chunked(len(y), mixed).T

    def chunked(self, size: int, function: Callable[[Indices], Array]) -> Array:
        """Join `function` of a few rows at a time along its last axis, in bounded memory."""
        width = max(self.width, self.model.field.width // 2)
        chunks = np.array_split(np.arange(size), min(size * width // _CHUNK_NUMBERS + 1, size or 1))
        return np.concatenate([function(chunk) for chunk in chunks], axis=-1)

    @cached_property
    def observed(self) -> Targets:
        """The rows that were fitted."""
        model = self.model
        return Targets(model.basis @ model.to_coordinates, model.offset, model.sites)

    def margins(self, eta: Array) -> Margins:
        """The fitted rows' margins at one value of η."""
        return Margins(eta[:, None], self.model.regressors.trials, self.own)


@dataclass(frozen=True)
class Credible(Uncertainty):
    """Equal-tailed credible intervals, of one coefficient at a time."""

    estimate: Array
    matrix: Array
    marginals: Marginals

    @property
    def covariance(self) -> Array:
        return self.matrix.copy()

    @classmethod
    def noisy(
        cls, base: Uncertainty, parts: Mixture, covariance: Array, sizes: Array
    ) -> "Credible":
        """`base` with noise, whose covariance in each of its `parts` is scaled by a size."""
        wider = replace(parts, variances=parts.variances + np.outer(covariance.diagonal(), sizes))
        return cls(base.estimate, base.covariance + covariance * (parts.weights @ sizes), wider)

    def limits(self, alpha: float) -> Array:
        return np.column_stack([self.marginals.quantile(p) for p in (alpha / 2, 1 - alpha / 2)])
