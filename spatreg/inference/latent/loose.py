"""The system of a field whose loading is a `Transform`.

Only the coupled elements of u and the coefficients are factorised together, and the rest one by
one. That gives the determinant, the variances and the draws of a normal approximation. Systems in
the whole precision are solved by conjugate gradients, with it as the preconditioner.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from spatreg.inference.latent.mode import Mode, find_mode
from spatreg.inference.latent.model import Covariance, LatentModel
from spatreg.inference.latent.search import climb
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.constrained import ConstrainedCholesky, ConstrainedNormal

_MOST_COUPLED, _ALLOWED = 600, 0.25


@dataclass(frozen=True)
class _LooseNormal(ConstrainedNormal):
    times: Callable[[Array], Array]
    """The whole precision times a vector."""

    def solve(self, vector: Array) -> Array:
        """To a tenth of a standard deviation, and to 3% of the solution's length."""
        result, rest = np.zeros(len(vector)), vector
        direction = super().solve(rest)
        enough = min(1e-3 * (size := float(rest @ direction)), 1e-2)
        for _ in range(200):
            if not size > enough:
                break
            image = self.times(direction)
            length = size / (direction @ image)
            result, rest = result + length * direction, rest - length * image
            guess, before = super().solve(rest), size
            direction = guess + (size := float(rest @ guess)) / before * direction
        return result


class LooseModel(LatentModel):
    """The information ends with the sites' sums of W and of WX, from which products are formed."""

    def _analyse(self, rows: Indices, columns: Indices) -> ConstrainedCholesky:
        loading, own = self.field.loading, np.arange(self.n_latent, self.size)
        coupled, self._triangle = np.arange(loading.coupled), np.triu_indices(len(own))
        parts = [
            (rows, columns),
            loading.pattern,
            (np.repeat(coupled, len(own)), np.tile(own, len(coupled))),
            (own[self._triangle[0]], own[self._triangle[1]]),
        ]
        self._cuts = np.cumsum([len(part[0]) for part in parts[:-1]])
        ones, order = np.ones(len(self.sites)), np.arange(len(self.sites))
        self._totals = sparse.csr_array((ones, (self.sites, order)), (self.n_sites, len(order)))
        places = (np.concatenate(side) for side in zip(*parts, strict=True))
        none = sparse.csr_array((0, self.size))
        return ConstrainedCholesky(next(places), next(places), none, np.r_[coupled, own])

    def predictor(self, x: Array) -> Array:
        return self.effects(x)[self.sites] + self.basis.dot(x[self.n_latent :])

    def pull(self, slopes: Array) -> Array:
        by_site = self.field.loading.transposed(self._totals @ slopes)
        return np.concatenate([by_site, slopes @ self.basis])

    def information(self, weights: Array) -> Array:
        loading, weighted = self.field.loading, weights[:, None] * self.basis
        by_site, across = self._totals @ weights, self._totals @ weighted
        among = self.basis.T @ weighted
        coupled = [loading.transposed(column)[: loading.coupled] for column in across.T]
        entries = loading.information(by_site), np.transpose(coupled)
        return np.concatenate([*entries, among[self._triangle], by_site, across, among], axis=None)

    def normal(self, prior: Array, information: Array) -> ConstrainedNormal:
        count, width = len(self.cholesky.places) - len(prior), self.basis.shape[1]
        cuts = count + self.n_sites * np.array([0, 1, 1 + width])
        entries, by_site, across, among = np.split(information, cuts)
        sums = by_site, across.reshape(self.n_sites, width), among.reshape(width, width)
        normal = self.cholesky.factor(prior, entries)
        return _LooseNormal(**vars(normal), times=partial(self._times, prior, *sums))

    def _times(self, prior: Array, by_site: Array, across: Array, among: Array, x: Array) -> Array:
        effects, own = self.effects(x), x[self.n_latent :]
        latent = self.field.loading.transposed(by_site * effects + across @ own)
        latent += prior[: self.n_latent] * x[: self.n_latent]
        return np.concatenate(
            [latent, effects @ across + (among + self.coordinates_precision) @ own]
        )

    def covariance(self, normal: ConstrainedNormal) -> Covariance:
        loading, width = self.field.loading, self.basis.shape[1]
        _, own, coupled, triangle = np.split(normal.covariances(), self._cuts)
        cross, among = np.zeros((self.n_latent, width)), np.empty((width, width))
        cross[: loading.coupled] = coupled.reshape(loading.coupled, width)
        among[self._triangle] = among[self._triangle[::-1]] = triangle
        return Covariance(loading.variances(own), loading @ cross, among)

    def tighten(self) -> None:
        """Couple as many elements as the data inform, at θ's mode. Fits then start from there."""
        mode: Mode | None = None

        def density(working: Array) -> float:
            nonlocal mode
            if (log_prior := self.hyper.log_priors(working).sum()) == -np.inf:
                return -np.inf
            try:
                start = self.start if mode is None else mode.x
                mode = find_mode(self, self.hyper.values(working), start, 0.1)
            except np.linalg.LinAlgError:
                return -np.inf
            return log_prior + mode.log_evidence

        self._guess = super().first_guess(density, self.hyper.start)
        while True:
            self._guess = climb(density, self._guess, 0.5, 0.3).point
            if density(self._guess) == -np.inf or mode is None:
                return
            left_out = self._left_out(self.hyper.values(self._guess), mode.weights)
            coupled = self.field.loading.coupled
            wanted = min(int((left_out > _ALLOWED).sum()), _MOST_COUPLED)
            self.looseness = float(left_out[coupled])
            if wanted <= (1.1 if self.looseness < 1 else 1) * coupled:
                return
            self.couple(min(wanted, 3 * coupled))

    def couple(self, count: int) -> None:
        """Factorise this many elements together."""
        self.field = copy(self.field)
        self.field.loading = self.field.loading.coupling(count)
        self._arrange()

    def _left_out(self, values: dict[str, float], weights: Array) -> Array:
        """By the number coupled, about what the others leave out of ½ log |H|.

        The second-order term among themselves is tripled, to stand for their ties to the coupled.
        """
        by_site = self._totals @ weights
        ratios = 1 / (self.field.precision(values) + by_site.sum())
        terms = ratios**2 * self.n_latent * (by_site @ by_site) * 3 / 4
        return np.append(terms[::-1].cumsum()[::-1], 0)

    def first_guess(self, function: Callable[[Array], float], start: Array) -> Array:
        return self._guess
