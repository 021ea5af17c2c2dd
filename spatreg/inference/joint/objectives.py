"""The likelihood of a copula model, and what stands in for it when the responses are discrete.

Each is computed in two layers. A row's *features* depend on its own response and margin alone, and
the objective joins the features through the dependence.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from spatreg.dependence.base import Copula, Correlation
from spatreg.families.base import Family, Margins
from spatreg.families.mixed import GammaPoisson
from spatreg.linalg.arrays import Array, Indices, Mask, compiled
from spatreg.linalg.bivariate import log_rectangles, rectangle_slopes
from spatreg.linalg.functions import exp


class Objective(ABC):
    """Features are arrays of features × rows × replicates, and the first is the log density."""

    def __init__(self, family: Family, copula: Copula) -> None:
        self.family, self.copula = family, copula

    def features(self, y: Array, at: Margins) -> Array:
        """The log density; and the normal score or, for a count, those of its step's two ends."""
        family, upper = self.family, self.family.to_normal(y, at)
        ends = [upper]
        if family.discrete:
            ends.insert(0, np.where(y > 0, family.to_normal(np.maximum(y - 1, 0), at), -np.inf))
        return np.array([family.log_density(y, at), *ends])

    @np.errstate(all="ignore")
    def lost(self, y: Array, at: Margins) -> Mask:
        """The rows that are so far in a tail that their features underflow."""
        features = self.features(y, at)[..., 0]
        nearest = np.where(features[1] * features[-1] > 0, np.abs(features[1:]).min(axis=0), 0)
        return ~(np.isfinite(features[0]) & (nearest < 37))

    @abstractmethod
    def dependence(self, values: dict[str, float]) -> Any:
        """What the objective needs of the copula; raises LinAlgError if that is singular."""

    @abstractmethod
    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        """The objective under each dependence, and under the first its slope about each feature."""


class Exact(Objective):
    """The likelihood of continuous responses."""

    def dependence(self, values: dict[str, float]) -> Correlation:
        return self.copula.correlation(values)

    def _copula(self, scores: Array, dependences: list[Correlation]) -> tuple[Array, Array]:
        """The log copula density of each column under each correlation, and the first's slopes."""
        alone, first = np.einsum("ib,ib->b", scores, scores), dependences[0]
        pulled = first.solve(scores)
        joint = [first.log_det + np.einsum("ib,ib->b", scores, pulled)]
        joint += [other.objective(scores) for other in dependences[1:]]
        return (alone - np.array(joint)) / 2, scores - pulled

    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        values, slopes = self._copula(features[1], dependences)
        return values + features[0].sum(axis=0), np.array([np.ones(slopes.shape), slopes])


class Jittered(Exact):
    """The copula density at u = F(y − 1) + U·P(y), averaged over the columns U of `jitters`.

    One column of halves gives the distributional transform, and many uniform ones the continuous
    extension.
    """

    def __init__(self, family: Family, copula: Copula, jitters: Array) -> None:
        super().__init__(family, copula)
        self._jitters = jitters[:, None, :]

    def _scores(self, features: Array) -> Array:
        """Rows × replicates × jitters, each found from its nearer tail."""
        side = np.where(features[1] + features[2] > 0, -1.0, 1.0)
        start, end = special.ndtr(side * features[1:])[..., None]
        return side[..., None] * special.ndtri(start + self._jitters * (end - start))

    def weights(self, features: Array, correlation: Correlation) -> Array:
        """Each jitter's share of the average, for one data set."""
        return special.softmax(self._copula(self._scores(features)[:, 0], [correlation])[0][0])

    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        scores = self._scores(features)
        logs, slopes = self._copula(scores.reshape(len(scores), -1), dependences)
        logs = logs.reshape(len(dependences), *scores.shape[1:])
        values = special.logsumexp(logs, axis=2) - np.log(scores.shape[2]) + features[0].sum(axis=0)
        slopes = (
            slopes.reshape(scores.shape) * special.softmax(logs[0], axis=1) * exp(scores**2 / 2)
        )
        whole, upper = slopes.sum(axis=2), (slopes * self._jitters).sum(axis=2)
        ends = np.array([whole - upper, upper]) * exp(-(features[1:] ** 2) / 2)
        return values, np.array([np.ones(whole.shape), *ends])


class Pairwise(Objective):
    """The product of the probabilities of some pairs of rows. A row in no pair counts alone."""

    def __init__(self, family: Family, copula: Copula, pairs: Indices, n_rows: int) -> None:
        super().__init__(family, copula)
        self.pairs, self._between = pairs, copula.between(pairs)
        self._partners = np.bincount(pairs.ravel(), minlength=n_rows)

    def dependence(self, values: dict[str, float]) -> Array:
        return np.minimum(self._between(values), 1 - 1e-12)

    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        (density, lower, upper), alone = features, self._partners == 0
        logs = [log_rectangles(lower, upper, self.pairs, each) for each in dependences]
        slopes = rectangle_slopes(lower, upper, self.pairs, dependences[0], logs[0])
        values = np.array([log.sum(axis=0) for log in logs]) + density[alone].sum(axis=0)
        return values, np.array([np.broadcast_to(alone[:, None], density.shape), *slopes])


_NODES, _WEIGHTS = special.roots_hermitenorm(20)
_WEIGHTS /= _WEIGHTS.sum()


class MixedPairwise(Pairwise):
    """For the gamma–Poisson family, whose copula joins the hidden rates.

    A pair's probability is the product of its two margins' and of the mean copula density, when
    each rate is drawn given its own count. That mean is found by quadrature.
    """

    family: GammaPoisson

    def features(self, y: Array, at: Margins) -> Array:
        """The log density, and the rate's normal score at each node."""
        scores = self.family.scores_given(y, at, _NODES[:, None, None]).clip(-37, 37)
        return np.array([self.family.log_density(y, at), *scores])

    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        scores, counts = np.ascontiguousarray(features[1:].T), np.maximum(self._partners, 1)
        slopes = np.zeros(scores.shape)
        values = np.zeros((len(dependences), len(scores)))
        for k, correlations in enumerate(dependences):
            _add_mean_densities(scores, self.pairs, correlations, values[k], slopes, k == 0)
        own = np.broadcast_to(counts[:, None], features.shape[1:])
        return values + counts @ features[0], np.array([own, *slopes.T])


@compiled
def _add_mean_densities(
    scores: Array, pairs: Indices, correlations: Array, totals: Array, slopes: Array, sloped: bool
) -> None:
    """`scores` are replicates × rows × nodes."""
    size = len(_WEIGHTS)
    terms, logs = np.empty((size, size)), np.log(_WEIGHTS)
    for b in range(len(scores)):
        for pair in range(len(pairs)):
            i, j, rho = pairs[pair, 0], pairs[pair, 1], correlations[pair]
            first, second, gain, top = scores[b, i], scores[b, j], rho / (1 - rho * rho), -np.inf
            for k in range(size):
                for m in range(size):
                    x, y = first[k], second[m]
                    terms[k, m] = logs[k] + logs[m] + gain * (x * y - rho * (x * x + y * y) / 2)
                    top = max(top, terms[k, m])
            total = 0.0
            for k in range(size):
                for m in range(size):
                    terms[k, m] = np.exp(terms[k, m] - top) if terms[k, m] > top - 25 else 0.0
                    total += terms[k, m]
            totals[b] += top + np.log(total) - np.log1p(-rho * rho) / 2
            for k in range(size if sloped else 0):
                for m in range(size):
                    share = gain * terms[k, m] / total
                    slopes[b, i, k] += share * (second[m] - rho * first[k])
                    slopes[b, j, m] += share * (first[k] - rho * second[m])
