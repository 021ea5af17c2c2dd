"""Counts that are known to be positive, as in the second part of a hurdle model."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from spatreg.families.base import Derivatives, Discrete, Margins
from spatreg.families.counts import NegativeBinomial, Poisson, typical_count
from spatreg.linalg.arrays import Array
from spatreg.linalg.functions import exp
from spatreg.linalg.parameter import Parameter
from spatreg.priors import Prior

_LEAST_ETA = -25.0  # Below it the count is one, whatever η.


@dataclass(frozen=True)
class Truncated(Discrete):
    """A count with the mean exp(η), given that it is not zero."""

    link: str = "log"

    links = ("log",)
    takes_field = True
    residual_kinds = ("pearson",)

    @property
    @abstractmethod
    def count(self) -> Poisson | NegativeBinomial:
        """The family before truncation."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.count.parameters

    def default_priors(self, spread: float) -> dict[str, Prior]:
        return self.count.default_priors(spread)

    def initial_mean(self, y: Array, trials: Array) -> Array:
        return (y + y.mean()) / 2 - 0.8

    def initial_values(self, y: Array, eta: Array) -> Array:
        return self.count.initial_values(y, eta)

    def _positive(self, at: Margins) -> tuple[Margins, Array]:
        """The margins, kept from underflowing; and the count's chance of being positive."""
        at = replace(at, eta=np.maximum(at.eta, _LEAST_ETA))
        return at, -np.expm1(self.count.at_zero(at)[0])

    def mean(self, at: Margins) -> Array:
        at, chance = self._positive(at)
        return self.count.mean(at) / chance

    def variance(self, at: Margins) -> Array:
        at, chance = self._positive(at)
        mean = self.count.mean(at)
        return np.maximum(
            (self.count.variance(at) + mean**2) / chance - (mean / chance) ** 2, 1e-12
        )

    def _corrections(self, at: Margins) -> tuple[Margins, list[Array], list[Array]]:
        """The weighted slopes and bends of −log P(Y > 0), laid out as `at_zero` has its own."""
        at, chance = self._positive(at)
        log_zero, slopes, bends = self.count.at_zero(at)
        odds = at.weighted(np.exp(log_zero) / chance)
        pairs = ((0, 0), (0, 1), (1, 1))[: len(bends)]
        second: list[Array] = [
            odds * (bends[i + j] + slopes[i] * slopes[j] / chance) for i, j in pairs
        ]
        return at, [odds * slope for slope in slopes], second

    def derivatives(self, y: Array, at: Margins) -> Derivatives:
        at, first, second = self._corrections(at)
        plain = self.count.derivatives(y, at)
        score, weight = plain.score + first[0], plain.weight - second[0]
        if plain.own_score is None or plain.own_information is None:
            return Derivatives(score, weight)
        own = plain.own_score + first[1].sum(axis=0), plain.own_information - second[2].sum(axis=0)
        return Derivatives(score, weight, 1.0, *own, [plain.cross[0] - second[1]])

    def score(self, y: Array, at: Margins) -> Array:
        at, first, _ = self._corrections(at)
        return self.count.score(y, at) + first[0]

    def curvature(self, y: Array, at: Margins) -> Array:
        at, _, second = self._corrections(at)
        return self.count.curvature(y, at) - second[0]

    def log_density(self, y: Array, at: Margins) -> Array:
        inner, chance = self._positive(at)
        terms = self.count.log_density(y, inner) - np.log(chance) + (y - 1) * (at.eta - inner.eta)
        return np.where(y > 0, terms, -np.inf)

    def sf(self, y: Array, at: Margins) -> Array:
        at, chance = self._positive(at)
        return np.where(y > 0, np.minimum(self.count.sf(y, at) / chance, 1), 1.0)

    def cdf(self, y: Array, at: Margins) -> Array:
        return 1 - self.sf(y, at)

    def from_normal(self, z: Array, at: Margins) -> Array:
        at, chance = self._positive(at)
        return np.maximum(self.count.from_normal(-special.ndtri(special.ndtr(-z) * chance), at), 1)


@dataclass(frozen=True)
class TruncatedPoisson(Truncated):
    name = "truncated_poisson"

    @property
    def count(self) -> Poisson:
        return Poisson()

    def constant_terms(self, y: Array, at: Margins) -> Array:
        return at.weighted(np.where(y > 0, -special.gammaln(y + 1), -np.inf))

    def varying_terms(self, y: Array, at: Margins) -> Array:
        mean = exp(np.maximum(at.eta, _LEAST_ETA))
        return at.weighted((y - 1) * at.eta - mean - np.log(-np.expm1(-mean) / mean))


@dataclass(frozen=True)
class TruncatedNegativeBinomial(Truncated):
    theta: float | None = None
    _typical: float = field(default=1.0, repr=False, compare=False, kw_only=True)

    name = "truncated_negbinomial"

    @property
    def count(self) -> NegativeBinomial:
        return NegativeBinomial(theta=self.theta, _typical=self._typical)

    def adapted(self, y: Array) -> "TruncatedNegativeBinomial":
        return replace(self, _typical=typical_count(y))
