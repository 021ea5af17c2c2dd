"""The Poisson and negative binomial families."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from spatreg.errors import require_between
from spatreg.families.base import Derivatives, Discrete, ExponentialDispersion, Margins, log_ratio
from spatreg.linalg.arrays import Array, compiled
from spatreg.linalg.parameter import Parameter
from spatreg.priors import PCPrecision, Prior

AtZero = tuple[Array, list[Array], list[Array]]
"""log P(Y = 0) under the log link; its slopes about η and θ; and its bends about ηη, ηθ and θθ."""


@dataclass(frozen=True)
class Poisson(Discrete, ExponentialDispersion):
    """Y ~ Poisson(μ).

    Parameters
    ----------
    link : {"log", "identity"}
    """

    link: str = "log"

    name = "poisson"
    takes_field = True
    links = ("log", "identity")
    canonical = "log"

    def initial_mean(self, y: Array, trials: Array) -> Array:
        return y + 0.1

    def unit_variance(self, mean: Array, at: Margins) -> Array:
        return self._positive(mean)

    def unit_variance_slope(self, mean: Array, at: Margins) -> float:
        return 1.0

    def unit_deviance(self, y: Array, at: Margins) -> Array:
        mean = self.mean(at)
        return 2 * (log_ratio(y, mean) - (y - mean))

    def log_density(self, y: Array, at: Margins) -> Array:
        mean = self.mean(at)
        return special.xlogy(y, mean) - mean - special.gammaln(y + 1)

    def constant_terms(self, y: Array, at: Margins) -> Array:
        return at.weighted(-special.gammaln(y + 1))

    def varying_terms(self, y: Array, at: Margins) -> Array:
        mean = self.mean(at)
        return at.weighted((y * at.eta if self.link == "log" else special.xlogy(y, mean)) - mean)

    def cdf(self, y: Array, at: Margins) -> Array:
        return special.pdtr(y, self.mean(at))

    def sf(self, y: Array, at: Margins) -> Array:
        return special.pdtrc(y, self.mean(at))

    def recursion(self, at: Margins) -> tuple[Array, Array]:
        return np.zeros(at.eta.shape), self.mean(at)

    def at_zero(self, at: Margins) -> AtZero:
        each = -self.mean(at)
        return each, [each], [each]


@dataclass(frozen=True)
class NegativeBinomial(Discrete, ExponentialDispersion):
    """Counts with mean μ and variance μ + μ² / `theta`.

    Parameters
    ----------
    link : {"log", "identity"}
    theta : float, optional
        Estimated by maximum likelihood when omitted. statsmodels' ``alpha`` is 1 / `theta`.
    """

    link: str = "log"
    theta: float | None = None
    _typical: float = field(default=1.0, repr=False, compare=False, kw_only=True)

    name = "negbinomial"
    takes_field = True
    links = ("log", "identity")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.theta is not None:
            require_between("theta", self.theta, 0, np.inf)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        # The working value is about −log(variance / mean), so the Poisson limit is an ordinary end.
        upper = 1e5 * self._typical
        return (Parameter("theta", "near_infinity", 1e-4, upper, self.theta, knee=self._typical),)

    def adapted(self, y: Array) -> "NegativeBinomial":
        return replace(self, _typical=typical_count(y))

    def initial_mean(self, y: Array, trials: Array) -> Array:
        return y + 0.1 + 0.1 * np.median(y)

    def initial_values(self, y: Array, eta: Array) -> Array:
        # By moments, but never so near the Poisson limit that the likelihood is flat there.
        mean = self.link_function.inverse(eta)
        excess = ((y - mean) ** 2 - y).sum(axis=0) / (mean**2).sum(axis=0)
        return 1 / np.clip(excess, np.minimum(0.05 / mean.mean(axis=0), 1), 10)[None]

    def unit_variance(self, mean: Array, at: Margins) -> Array:
        return self._positive(mean) * (1 + mean / at.values[0])

    def unit_variance_slope(self, mean: Array, at: Margins) -> Array:
        return 1 + 2 * mean / at.values[0]

    def default_priors(self, spread: float) -> dict[str, Prior]:
        return {"theta": PCPrecision(sd=3)}

    def derivatives(self, y: Array, at: Margins) -> Derivatives:
        """With the observed information under the log link, and the expected one otherwise."""
        mean, theta = self.mean(at), at.values[0]
        rate, bend = self._theta_slopes(theta)
        cross = []
        if self.link == "log":
            score, weight, mixed = np.empty((3, *y.shape))
            _about_eta(*_blocks(y, mean), np.array(theta), rate, score, weight, mixed)
            score = at.weighted(score)
            weight = at.weighted(weight)
            cross = [at.weighted(mixed)]
        else:
            score, weight = self._score_and_weight(y, mean, at)
        if self.theta is not None:
            return Derivatives(score, weight)
        first, second = _about_theta(y, mean, at)
        information = -(second * rate**2 + first * bend)
        return Derivatives(score, weight, 1.0, (first * rate)[None], information[None, None], cross)

    def information(self, y: Array, at: Margins) -> Derivatives:
        """The expected information, as in R and statsmodels. In it μ and θ are orthogonal."""
        return Derivatives(*self._score_and_weight(y, self.mean(at), at))

    def recursion(self, at: Margins) -> tuple[Array, Array]:
        mean, theta = self.mean(at), at.values[0]
        return mean / (mean + theta), (theta - 1) * mean / (mean + theta)

    def _theta_slopes(self, theta: Array) -> tuple[Array, Array]:
        """θ's first two derivatives about its working value."""
        rate = theta * (1 + theta / self._typical)
        return rate, rate * (1 + 2 * theta / self._typical)

    def at_zero(self, at: Margins) -> AtZero:
        mean, theta = self.mean(at), at.values[0]
        rate, bend = self._theta_slopes(theta)
        share = mean / (mean + theta)
        growth = np.log1p(mean / theta)
        slopes = [-theta * share, (share - growth) * rate]
        second = share**2 / theta * rate**2 + (share - growth) * bend
        return -theta * growth, slopes, [slopes[0] * (1 - share), -(share**2) * rate, second]

    def unit_deviance(self, y: Array, at: Margins) -> Array:
        mean, theta = self.mean(at), at.values[0]
        return 2 * (log_ratio(y, mean) - (y + theta) * np.log1p((y - mean) / (mean + theta)))

    def log_density(self, y: Array, at: Margins) -> Array:
        mean, theta = self.mean(at), at.values[0]
        ways = -np.log(y + theta) - special.betaln(y + 1, theta)
        return ways - theta * np.log1p(mean / theta) + special.xlogy(y, mean / (mean + theta))

    def cdf(self, y: Array, at: Margins) -> Array:
        theta = at.values[0]
        return special.betainc(theta, y + 1, theta / (theta + self.mean(at)))

    def sf(self, y: Array, at: Margins) -> Array:
        mean, theta = self.mean(at), at.values[0]
        return special.betainc(y + 1, theta, mean / (theta + mean))


def typical_count(y: Array) -> float:
    """The mean of the counts, weighted by themselves."""
    return float(max((y**2).sum() / max(y.sum(), 1), 1))


def _blocks(y: Array, mean: Array) -> tuple[Array, Array]:
    whole = mean if mean.shape == y.shape else np.repeat(mean, y.shape[1], axis=1)
    return np.ascontiguousarray(y), np.ascontiguousarray(whole)


@compiled
def _about_eta(
    y: Array, mean: Array, theta: Array, rate: Array, score: Array, weight: Array, cross: Array
) -> None:
    for i in range(y.shape[0]):
        for b in range(len(theta)):
            inverse = 1 / (theta[b] + mean[i, b])
            error, share = (y[i, b] - mean[i, b]) * inverse, mean[i, b] * inverse
            score[i, b] = theta[b] * error
            weight[i, b] = theta[b] * share * (1 + error)
            cross[i, b] = -share * error * rate[b]


def _about_theta(y: Array, mean: Array, at: Margins) -> tuple[Array, Array]:
    """The log-likelihood's first two derivatives about θ, by replicate."""
    theta = at.values[0]
    weights = np.ones(len(y)) if at.weights is None else np.array(at.weights[:, 0])
    first = -at.total(np.log1p(mean / theta))
    second = np.zeros(y.shape[1])
    tables = np.zeros((2, int(np.clip(y.max(), 16, _TABULATED)) + 1, y.shape[1]))
    _add_theta_terms(*_blocks(y, mean), weights, np.array(theta), tables, first, second)
    return first, second


_TABULATED = 128


@compiled
def _add_theta_terms(
    y: Array, mean: Array, weights: Array, theta: Array, tables: Array, first: Array, second: Array
) -> None:
    """Add the terms in ψ(y + θ) − ψ(θ) and its derivative, free of cancellation at large θ.

    Both are finite sums, tabulated for small counts and continued by ψ's asymptotic series.
    """
    top = tables.shape[1] - 1
    for k in range(top):
        for b in range(len(theta)):
            term = 1 / (theta[b] + k)
            tables[0, k + 1, b] = tables[0, k, b] + term
            tables[1, k + 1, b] = tables[1, k, b] - term * term
    for i in range(y.shape[0]):
        weight = weights[i]
        for b in range(len(theta)):
            count = y[i, b]
            k = int(count) if count < top else top
            digamma, trigamma = tables[0, k, b], tables[1, k, b]
            if count > top:
                u, v = 1 / (theta[b] + top), 1 / (theta[b] + count)
                gap = (count - top) * u * v
                digamma += math.log1p((count - top) * u) + gap * (0.5 + (u + v) / 12)
                trigamma -= gap * (1 + (u + v) / 2 + (u * u + u * v + v * v) / 6)
            share = 1 / (theta[b] + mean[i, b])
            error = (mean[i, b] - count) * share
            first[b] += weight * (digamma + error)
            second[b] += weight * (trigamma + share * (mean[i, b] / theta[b] - error))
