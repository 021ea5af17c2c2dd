"""What every response family provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import special

from spatreg.errors import NotAvailableError, require_choice
from spatreg.families.links import LINKS, Link
from spatreg.families.thresholds import ThresholdTable, search_quantiles
from spatreg.linalg.arrays import Array, Indices, Mask
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Prior

FARTHEST_SCORE = 37.0
"""The normal score at which a tail's probability underflows."""


@dataclass(frozen=True)
class Margins:
    """Everything that fixes each observation's distribution within a family.

    The arrays are two-dimensional, and broadcast against a block of responses.
    """

    eta: Array
    """The linear predictor, offset included."""
    trials: Array
    """Binomial trials; ones for other families."""
    values: Array
    """The family's own parameters, one row each."""
    weights: Array | None = None
    """One column of precision weights, whose meaning `Family` gives; None stands for ones."""

    def take(self, rows: Indices) -> "Margins":
        """The margins of some observations."""
        weights = None if self.weights is None else self.weights[rows]
        return Margins(self.eta[rows], self.trials[rows], self.values, weights)

    def weighted(self, by_row: Array) -> Array:
        """A block times each row's weight."""
        return by_row if self.weights is None else by_row * self.weights

    def over_weights(self, by_row: Array) -> Array:
        """A block divided by each row's weight."""
        return by_row if self.weights is None else by_row / self.weights

    def total(self, by_row: Array) -> Array:
        """The weighted sum of each column of a block."""
        return self.weighted(by_row).sum(axis=0)


@dataclass(frozen=True)
class Observed:
    """What was recorded of each row. Each array is one column."""

    y: Array
    trials: Array
    weights: Array | None = None
    """Like `trials`, as in `Margins`."""

    def take(self, rows: Indices) -> "Observed":
        """Only these rows."""
        weights = None if self.weights is None else self.weights[rows]
        return Observed(self.y[rows], self.trials[rows], weights)

    def margins(self, eta: Array, values: Array) -> Margins:
        """These rows' margins at a block of η and the family's parameters."""
        return Margins(eta, self.trials, values, self.weights)


@dataclass(frozen=True)
class Derivatives:
    """The score and information of a block, about η and the family's searched parameters.

    Derivatives about a family parameter are on its working scale, summed over observations.
    """

    score: Array
    weight: Array
    dispersion: Array | float = 1.0
    """What `score` and `weight` must still be divided by."""
    own_score: Array | None = None
    """Parameters × replicates."""
    own_information: Array | None = None
    """Parameters × parameters × replicates."""
    cross: Sequence[Array] = ()
    """For each parameter, the block of its information with η; empty if they are orthogonal."""

    def times(self, factor: Array) -> "Derivatives":
        """Of the log-likelihood multiplied by a `factor`, which has one value a replicate."""
        return Derivatives(
            score=self.score * factor,
            weight=self.weight * factor,
            dispersion=self.dispersion * factor,
            own_score=None if self.own_score is None else self.own_score * factor,
            own_information=None if self.own_information is None else self.own_information * factor,
            cross=[block * factor for block in self.cross],
        )


@dataclass(frozen=True)
class Family(ABC):
    """A response distribution with a link. Methods take and return blocks.

    In a family that `has_scale`, a row's precision weight divides the scale, and so is part of its
    distribution. In any other it multiplies the row's log-likelihood, as if the row had been
    observed so many times, and the distribution is still that of one observation. Under both it
    multiplies the row's score, information and deviance.
    """

    link: str

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    support: ClassVar[str]
    """What a response must be, to complete the sentence "... must be"."""
    discrete: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True
    """If not, `log_density` raises."""
    has_intercept: ClassVar[bool] = False
    """Whether the family's own parameters take the place of an intercept."""
    has_scale: ClassVar[bool] = False
    """Whether the first parameter is a factor of the variance, which precision weights divide."""
    has_trials: ClassVar[bool] = False
    """Whether the response counts successes out of a known number of trials."""
    needs_several_trials: ClassVar[bool] = False
    """Whether the family has no meaning for a binary response."""
    ordered: ClassVar[bool] = False
    """Whether the response is a set of ordered categories, numbered from 0."""
    normal: ClassVar[bool] = False
    """Whether the response is its mean plus normal noise, whose variance is the first parameter."""
    zero_inflated: ClassVar[bool] = False
    """Whether there are more zeros than the counts' own distribution gives."""
    hierarchical: ClassVar[bool] = False
    """Whether a copula ties hidden rates together, and not the responses themselves."""
    takes_field: ClassVar[bool] = False
    """Whether it has the `score`, `curvature` and `default_priors` that a latent field needs."""
    residual_kinds: ClassVar[tuple[str, ...]] = ("deviance", "pearson")
    """What the second stage may use; the first is the default."""
    spread_power: ClassVar[int] = -1
    """The response's variance grows with the first parameter to this power, 1 or −1."""

    def __post_init__(self) -> None:
        require_choice(f"The {self.name} family's link", self.link, self.links)

    @property
    def link_function(self) -> Link:
        """The link as an object."""
        return LINKS[self.link]

    @property
    def semicontinuous(self) -> bool:
        """Whether zero has a positive probability, and the responses above it have a density."""
        return False

    @property
    def has_point_masses(self) -> bool:
        """Whether single responses, zero among them, have positive probability."""
        return self.discrete or self.semicontinuous

    @property
    def has_known_deviance(self) -> bool:
        """Whether there is a deviance, and no parameter of it is left to estimate."""
        return "deviance" in self.residual_kinds and not self.searched

    @property
    def is_linear(self) -> bool:
        """Whether y = η + normal noise, so that η is in the response's units."""
        return self.normal and self.link == "identity"

    @property
    def is_noiseless(self) -> bool:
        """Whether the response is η itself, so that a spatial field is its only error."""
        return self.is_linear and self.parameters[0].fixed == 0

    def is_binary(self, trials: Array) -> bool:
        """Whether the response has only two possible values, with these numbers of trials."""
        return self.has_trials and bool(trials.max() == 1)

    def spacing(self, at: Margins) -> Array:
        """One column: the gap between a row's possible responses; zero if they are continuous."""
        return np.full((len(at.eta), 1), float(self.discrete))

    def as_limit(self, quantile: Array, at: Margins) -> Array:
        """A vector of quantiles, one a row, as the limits of prediction intervals."""
        return quantile

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """The family's parameters besides the mean, fixed or not."""
        return ()

    @property
    def searched(self) -> list[int]:
        """Which `parameters` are found by maximum likelihood, with the coefficients."""
        return [i for i, parameter in enumerate(self.parameters) if parameter.fixed is None]

    @property
    def fixed_names(self) -> list[str]:
        """The parameters that were given."""
        return [parameter.name for parameter in self.parameters if parameter.fixed is not None]

    @property
    def intercepts(self) -> Array:
        """A matrix that turns the values of `parameters` into estimates shown as coefficients."""
        return np.zeros((0, len(self.parameters)))

    def reported(self, values: Array) -> dict[str, float]:
        """One column of values of `parameters`, as the results show them."""
        return {p.name: float(value) for p, value in zip(self.parameters, values, strict=True)}

    def dispersion(self) -> Parameter | None:
        """The first parameter, if it sets the spread and is free. It is calibrated."""
        first = self.parameters[0] if self.parameters else None
        return first if first is not None and first.fixed is None else None

    def comparable_dispersion(self, at: Margins, fitted: Margins) -> Array:
        """Each replicate's `dispersion`, as it would be with the other parameters as `fitted`."""
        return at.values[0]

    def adapted(self, y: Array) -> "Family":
        """The same family, with its search suited to the size of this response."""
        return self

    def with_trials(self, trials: Array) -> "Family":
        """The same family, with its search suited to these numbers of trials."""
        return self

    def with_levels(self, levels: Sequence[str]) -> "Family":
        """The same family for a response with these categories, if it is `ordered`."""
        return self

    @abstractmethod
    def supports(self, y: Array) -> Mask:
        """Which values the response may take."""

    def support_advice(self, y: Array) -> str:
        """What to do about a response with values that the family does not support."""
        return "Correct those rows, or choose another family."

    @abstractmethod
    def initial_mean(self, y: Array, trials: Array) -> Array:
        """A mean near each response and inside the link's domain."""

    def initial_values(self, y: Array, eta: Array) -> Array:
        """Rough values of `parameters`, from which to search."""
        return np.ones((len(self.parameters), y.shape[1]))

    def final_values(self, y: Array, at: Margins, n_coefficients: int) -> Array:
        """The values of `parameters`, once the coefficients have converged."""
        return at.values

    @abstractmethod
    def derivatives(self, y: Array, at: Margins) -> Derivatives:
        """What a Newton step needs. NaN where the mean is outside its range."""

    def information(self, y: Array, at: Margins) -> Derivatives:
        """What the standard errors rest on. It is still to be divided by `variance_factor`."""
        return self.derivatives(y, at)

    def score(self, y: Array, at: Margins) -> Array:
        """The derivative of `log_likelihoods` about η, in the families that take a latent field."""
        raise NotImplementedError

    def curvature(self, y: Array, at: Margins) -> Array:
        """Minus the derivative of `score`: the observed information, which may be negative."""
        raise NotImplementedError

    def default_priors(self, spread: float) -> dict[str, Prior]:
        """For `parameters`. `spread` is the response's, about the fit without a field."""
        return {}

    def shifted(self, at: Margins, shift: Array) -> Margins:
        """The margins at η + `shift`, stopped short of zero under a link that cannot cross it."""
        eta = at.eta + shift
        if self.link == "inverse" or (self.link == "identity" and self.name != "gaussian"):
            eta = np.where(eta * at.eta > 0, eta, 1e-12 * at.eta)
        return replace(at, eta=eta)

    def mean(self, at: Margins) -> Array:
        """The expected response, per trial."""
        return self.link_function.inverse(at.eta)

    @abstractmethod
    def variance(self, at: Margins) -> Array:
        """The variance of the response."""

    def working_variance(self, at: Margins) -> Array:
        """V(μ) over the precision weight: the variance that the fit gives a row, without φ."""
        return at.over_weights(self.variance(at))

    def weights(self, at: Margins) -> Array:
        """The working weights, from which leverages follow."""
        slope = at.trials * self.link_function.slope(at.eta, self.mean(at))
        return slope**2 / self.working_variance(at)

    def working(self, y: Array, at: Margins) -> tuple[Array, Array]:
        """The working residuals, which estimate the error in η, and their precisions.

        A family whose score is not linear in y overrides this with the score over its variance.
        """
        mean = self.mean(at)
        residuals = (y / at.trials - mean) / self.link_function.slope(at.eta, mean)
        return residuals, self.weights(at) / self.variance_factor(at)

    def variance_factor(self, at: Margins) -> Array | float:
        """The factor φ in the variance φ·V(μ) of the families with a `scale`; else one."""
        return 1.0

    @abstractmethod
    def log_density(self, y: Array, at: Margins) -> Array:
        """The log density or log probability."""

    def log_likelihoods(self, y: Array, at: Margins) -> Array:
        """Each row's term of the log-likelihood."""
        return at.weighted(self.log_density(y, at))

    def constant_terms(self, y: Array, at: Margins) -> Array | float:
        """Any part of `log_likelihoods` that is costly and free of η, which a search can keep."""
        return 0.0

    def varying_terms(self, y: Array, at: Margins) -> Array:
        """`log_likelihoods`, less the `constant_terms`."""
        return self.log_likelihoods(y, at)

    def log_likelihood(self, y: Array, at: Margins) -> float:
        """The log-likelihood of one data set."""
        return float(self.log_likelihoods(y, at).sum())

    @abstractmethod
    def cdf(self, y: Array, at: Margins) -> Array:
        """P(Y ≤ y)."""

    @abstractmethod
    def sf(self, y: Array, at: Margins) -> Array:
        """P(Y > y), accurate where it is small."""

    @abstractmethod
    def from_normal(self, z: Array, at: Margins) -> Array:
        """The quantile F⁻¹(Φ(z))."""

    def sampler(self, at: Margins) -> Callable[[Array], Array]:
        """`from_normal` for fixed margins, prepared for many blocks."""
        return partial(self.from_normal, at=at)

    def draw(self, at: Margins, generator: np.random.Generator) -> Array:
        """Independent responses, for margins with one column."""
        return self.from_normal(generator.standard_normal(at.eta.shape), at)

    def to_normal(self, y: Array, at: Margins) -> Array:
        """The normal score Φ⁻¹(F(y)), accurate in both tails."""
        return _tail_scores(self.cdf(y, at), lambda rows: self.sf(y[rows], at.take(rows)))

    def unit_deviance(self, y: Array, at: Margins) -> Array:
        """The deviance of an observation whose weight is one."""
        raise NotAvailableError(f"The {self.name} family has no deviance residuals.")

    def deviances(self, y: Array, at: Margins) -> Array:
        """Each row's share of the deviance."""
        return at.weighted(self.unit_deviance(y, at))

    def residuals(self, kind: str, y: Array, at: Margins) -> Array:
        """Deviance or Pearson residuals, not divided by √φ, or normal scores."""
        if kind == "normal":
            return self.to_normal(y, at).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        error = y - at.trials * self.mean(at)
        if kind == "pearson":
            return error / np.sqrt(self.working_variance(at))
        return np.copysign(np.sqrt(np.maximum(self.deviances(y, at), 0)), error)

    def quantile_residuals(self, y: Array, at: Margins, uniform: Array) -> Array:
        """Normal scores, randomized by `uniform` within each jump of a discrete cdf."""
        return self.to_normal(y, at).clip(-FARTHEST_SCORE, FARTHEST_SCORE)


class Discrete(Family):
    """A family on 0, 1, 2, …, whose quantiles are found among the cdf's normal scores."""

    discrete = True
    support = "whole numbers, zero or more"

    def supports(self, y: Array) -> Mask:
        return (y >= 0) & (y == np.round(y))

    def support_advice(self, y: Array) -> str:
        advice = "For a rate, model the count with an offset: cases ~ x + offset(log(population))."
        if (y >= 0).all():
            advice += " For fractional counts, use family='quasipoisson' in sr.glm or sr.sgcrm."
        return advice

    def largest(self, at: Margins) -> Array:
        """The largest possible response."""
        return np.full(at.eta.shape, np.inf)

    def recursion(self, at: Margins) -> tuple[Array, Array] | None:
        """Columns a and b such that P(k) = (a + b / k) P(k − 1) from k = 2 on, if there are any."""
        return None

    def _scores(self, at: Margins, counts: Array, rows: Indices) -> Array:
        return self.to_normal(counts[:, None], at.take(rows))[:, 0]

    def _moments(self, at: Margins) -> tuple[Array, Array, Array]:
        mean, spread = at.trials * self.mean(at), np.sqrt(self.variance(at))
        return mean[:, 0], spread[:, 0], self.largest(at)[:, 0]

    def from_normal(self, z: Array, at: Margins) -> Array:
        return search_quantiles(z, partial(self._scores, at), *self._moments(at))

    def sampler(self, at: Margins) -> Callable[[Array], Array]:
        return ThresholdTable(partial(self._scores, at), self.recursion(at), *self._moments(at))

    def quantile_residuals(self, y: Array, at: Margins, uniform: Array) -> Array:
        y, uniform = np.broadcast_arrays(y, uniform)
        scores = _tail_scores(
            _within_jump(self.cdf, 0.0, y, at, uniform),
            lambda rows: _within_jump(self.sf, 1.0, y[rows], at.take(rows), uniform[rows]),
        )
        return scores.clip(-FARTHEST_SCORE, FARTHEST_SCORE)


def _tail_scores(below: Array, above: Callable[[Indices], Array]) -> Array:
    """Φ⁻¹ of the probabilities `below`. `above` gives their complements, in rows that need them."""
    scores = special.ndtri(below)
    far = below > 1 - 1e-6
    if far.any():
        rows = np.flatnonzero(far.any(axis=1))
        scores[rows] = np.where(far[rows], -special.ndtri(above(rows)), scores[rows])
    return scores


def _within_jump(
    tail: Callable[[Array, Margins], Array], below_zero: float, y: Array, at: Margins, share: Array
) -> Array:
    """A tail's probability, this `share` of the way from the count before y to y itself."""
    if (share == 1).all():
        return tail(y, at)
    before = np.where(y > 0, tail(np.maximum(y - 1, 0), at), below_zero)
    return before * (1 - share) + share * tail(y, at) if share.any() else before


class ExponentialDispersion(Family):
    """A family whose score about η is w(y − mμ) μ′ / V(μ), with m trials and the weight w."""

    canonical: ClassVar[str | None] = None

    @abstractmethod
    def unit_variance(self, mean: Array, at: Margins) -> Array:
        """V(μ); NaN for an impossible mean."""

    @abstractmethod
    def unit_variance_slope(self, mean: Array, at: Margins) -> Array | float:
        """V′(μ)."""

    def variance(self, at: Margins) -> Array:
        return at.trials * self.unit_variance(self.mean(at), at)

    def derivatives(self, y: Array, at: Margins) -> Derivatives:
        return Derivatives(*self._score_and_weight(y, self.mean(at), at))

    def score(self, y: Array, at: Margins) -> Array:
        return self._score_and_weight(y, self.mean(at), at)[0] / self.variance_factor(at)

    def curvature(self, y: Array, at: Margins) -> Array:
        link, mean = self.link_function, self.mean(at)
        score, weight = self._score_and_weight(y, mean, at)
        if self.link != self.canonical:
            growth = self.unit_variance_slope(mean, at) / self.unit_variance(mean, at)
            weight = weight - score * (link.bend(at.eta, mean) - growth * link.slope(at.eta, mean))
        return weight / self.variance_factor(at)

    def _score_and_weight(self, y: Array, mean: Array, at: Margins) -> tuple[Array, Array]:
        slope = self.link_function.slope(at.eta, mean)
        grouped = bool((at.trials != 1).any())
        error = at.weighted(y - (at.trials * mean if grouped else mean))
        weight = at.weighted(at.trials * slope if grouped else slope)
        if self.link == self.canonical:
            return error, weight
        ratio = slope / self.unit_variance(mean, at)
        return error * ratio, weight * ratio

    def _positive(self, mean: Array) -> Array:
        return mean if self.link == "log" else np.where(mean > 0, mean, np.nan)


def log_ratio(y: Array, mean: Array) -> Array:
    """y log(y / mean), which is zero at y = 0."""
    return y * np.log(np.maximum(y, 1e-100) / mean)
