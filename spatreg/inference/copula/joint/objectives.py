"""The likelihood of a copula model, and what stands in for it when the responses are discrete.

Each is computed in two layers. A row's *features* depend on its own response and margin alone, and
the objective joins the features through the dependence.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import sparse, special

from spatreg.dependence.base import Copula, Correlation
from spatreg.families.base import Family, Margins
from spatreg.inference.copula.joint.tabulated import TabulatedCorrelations
from spatreg.inference.copula.second_stage import fit_copula
from spatreg.inference.marginal import MarginalFit
from spatreg.inference.spread import LARGE_MAP
from spatreg.linalg.arrays import Array, Indices, Mask
from spatreg.linalg.bivariate import rectangles
from spatreg.linalg.functions import exp
from spatreg.linalg.normal import truncated_moments


class Objective(ABC):
    """Features are arrays of features × rows × replicates, and the first is the log density."""

    tolerance = 1e-5
    """The slope, in units of rough standard errors, at which the search for the maximum ends."""
    dependence_error = 1.0
    """The rough standard error of a copula's parameter, as a multiple of 2 / √n."""

    def __init__(self, family: Family, copula: Copula) -> None:
        self.family, self.copula = family, copula

    def first_guess(self, glm: MarginalFit) -> Array:
        """The working values of the copula from which to search: the two-stage estimate."""
        return fit_copula(self.copula, glm.standardized(glm.family.residual_kinds[0])).working

    def for_search(self) -> "Objective":
        """For one run of evaluations at nearby points, in one thread. It may remember the last."""
        return self

    def features(self, y: Array, at: Margins) -> Array:
        """The log density; and the normal score or, for a count, those of its step's two ends."""
        log_density = self.family.log_density(y, at)
        upper = self.family.to_normal(y, at)
        if not self.family.discrete:
            return np.array([log_density, upper])
        # F(y − 1) is F(y) − P(y). That spares a costly cdf wherever it keeps its digits.
        at_most = special.ndtr(upper)
        below = at_most - np.exp(log_density)
        is_sound = (below > 0.01 * at_most) & (below < 0.999)
        lower = np.where(y > 0, special.ndtri(np.where(is_sound, below, 0.5)), -np.inf)
        if len(rows := np.flatnonzero(((y > 0) & ~is_sound).any(axis=1))):
            exact = self.family.to_normal(np.maximum(y[rows] - 1, 0), at.take(rows))
            lower[rows] = np.where(y[rows] > 0, exact, -np.inf)
        return np.array([log_density, lower, upper])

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
        """The objective under each dependence, and under the first its slope about each feature.

        The others differ slightly from the first, and their values need be right only to first
        order in that difference.
        """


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
        if n_rows > LARGE_MAP and TabulatedCorrelations.suits(copula):
            self._between = TabulatedCorrelations(copula, self._between)
            self.dependence_error = 5.0  # Balances the curvatures, which shortens the search.
        self._partners = np.bincount(pairs.ravel(), minlength=n_rows)
        places = pairs.ravel(), np.arange(pairs.size) // 2
        self._halves = sparse.csr_array((np.full(pairs.size, 0.5), places), (n_rows, len(pairs)))

    def first_guess(self, glm: MarginalFit) -> Array:
        """With a table and no nugget, where the pairs' mean correlation matches the responses'.

        Let e be the mean of a row's Z, given its response. To first order in a pair's correlation
        r, the product of its two e has the mean r E(e²) E(e²).
        """
        table = self._between
        has_one_parameter = len(self.copula.parameters) == 1
        if (
            not (isinstance(table, TabulatedCorrelations) and has_one_parameter)
            or self.family.hierarchical
        ):
            return super().first_guess(glm)
        means = truncated_moments(*self.features(glm.y, glm.margins)[1:, :, 0])[0]
        target = means[self.pairs].prod(axis=1).mean() / np.mean(means**2) ** 2
        return np.array([table.working_at_mean(target)])

    def dependence(self, values: dict[str, float]) -> Array:
        return np.minimum(self._between(values), 1 - 1e-12)

    def evaluate(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        values, slopes = self.by_row(features, dependences)
        return values.sum(axis=1), slopes

    def by_row(self, features: Array, dependences: list[Any]) -> tuple[Array, Array]:
        """As `evaluate`, with the values as (dependences × rows × replicates).

        Each of a pair's rows has half of its term.
        """
        density, lower, upper = features
        alone = np.broadcast_to(self._partners[:, None] == 0, density.shape)
        first = dependences[0]
        found = rectangles(lower, upper, self.pairs, first)
        centre = self._halves @ found.logs + np.where(alone, density, 0)
        others = [
            centre + self._halves @ (found.about_correlations * (other - first)[:, None])
            for other in dependences[1:]
        ]
        return np.array([centre, *others]), np.array([alone, *found.about_limits])
