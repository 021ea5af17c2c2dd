"""Proposals of θ, and the normal approximation of x that goes with each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import spatial, special

from spatreg.inference.latent.expansion import Anchor
from spatreg.inference.latent.lattice import Lattice
from spatreg.inference.latent.model import LatentModel, Likelihood
from spatreg.linalg.arrays import Array
from spatreg.linalg.constrained import ConstrainedNormal

_BLUR = 0.45  # In steps of the lattice: just enough to smooth its nodes together.
_DEFENCE, _FREEDOM = 0.04, 3
_ROUGH = 8.0
_T_PEAK = 1 / (np.sqrt(_FREEDOM) * special.beta(0.5, _FREEDOM / 2))
_MOST_CACHED_NUMBERS, _BATCH_NUMBERS = 5_000_000, 200_000


class Candidate(NamedTuple):
    """A value of θ. Both densities are over positions on the lattice, on the log scale."""

    position: Array
    values: dict[str, float]
    prior: float
    proposal: float
    anchor: int


class Point(NamedTuple):
    """A state of the chain."""

    candidate: Candidate
    white: Array
    x: Array
    log_density: float
    """Of the posterior, less that of a standard normal `white`."""


class _Quadratic(NamedTuple):
    """A stand-in for the log-likelihood: slopeᵀa − ½ aᵀWa, with a = η − offset."""

    likelihood: Likelihood
    slope: Array
    weights: Array
    information: Array
    pull: Array


@dataclass(frozen=True)
class Frame:
    """Given θ, x = `mean` + Tz. The posterior's log density is `level` + `excess` − ½|z|².

    That holds for any quadratic stand-in; a good one makes `excess` nearly constant.
    """

    candidate: Candidate
    likelihood: Likelihood
    normal: ConstrainedNormal
    mean: Array
    eta: Array
    slope: Array
    weights: Array
    level: float

    def excess(self, change: Array) -> float:
        """The log-likelihood at η + `change`, less the change in its stand-in."""
        terms = self.likelihood.terms(self.eta + change)
        return terms.sum() - change @ (self.slope - 0.5 * self.weights * change)

    def excess_slope(self, change: Array) -> Array:
        return self.likelihood.score(self.eta + change) - self.slope + self.weights * change


class Proposal:
    """θ from the lattice's posterior, blurred, and now and then from a heavy-tailed distribution.

    Parameters
    ----------
    anchors
        Those of the lattice's first nodes. The stand-in is built at the nearest, so it
        is a fixed function of θ, as Metropolis–Hastings needs, and costs one factorisation.
    """

    def __init__(self, model: LatentModel, lattice: Lattice, anchors: list[Anchor]) -> None:
        self.model, self._axes, self._anchors = model, lattice.axes, anchors
        self._nodes, self._weights = lattice.nodes.astype(float), lattice.weights
        self._centre = self._weights @ self._nodes
        gaps = self._nodes - self._centre
        covariance = (gaps.T * self._weights) @ gaps + _BLUR**2 * np.eye(len(self._centre))
        self.root = np.linalg.cholesky(covariance)
        """The Cholesky factor of the positions' covariance."""
        self._cache: dict[int, _Quadratic] = {}
        self.batch = int(np.clip(_BATCH_NUMBERS // len(model.cholesky.places), 1, 64))
        """How many `points` to ask for at once."""
        rough = [anchor.roughness > _ROUGH for anchor in anchors]
        self.smooth = bool(self._weights[: len(anchors)] @ rough < 0.005)
        """Whether the normal approximation is close even in θ's tails."""
        self._constant = all(p.fixed is not None for p in model.family.parameters)

    def draw(self, generator: np.random.Generator, size: int) -> list[Candidate]:
        noise = generator.standard_normal((size, len(self._centre)))
        near = (
            self._nodes[generator.choice(len(self._nodes), size, p=self._weights)] + _BLUR * noise
        )
        far = self._centre + generator.standard_t(_FREEDOM, noise.shape) @ self.root.T * 2
        return self.describe(np.where(generator.random((size, 1)) < _DEFENCE, far, near))

    @np.errstate(all="ignore")
    def describe(self, positions: Array) -> list[Candidate]:
        """Candidates at these positions, one a row."""
        hyper, working, size = self.model.hyper, self._axes.working(positions), len(self._centre)
        priors = hyper.log_priors(working).sum(axis=1) + self._axes.log_volume(positions)
        squares = spatial.distance.cdist(positions, self._nodes, "sqeuclidean")
        near = (
            np.exp(squares / (-2 * _BLUR**2)) @ self._weights / (_BLUR * np.sqrt(2 * np.pi)) ** size
        )
        scores = np.linalg.solve(2 * self.root, (positions - self._centre).T)
        far = (_T_PEAK * (1 + scores**2 / _FREEDOM) ** (-(_FREEDOM + 1) / 2)).prod(axis=0)
        proposals = np.log(
            (1 - _DEFENCE) * near + _DEFENCE * far / (2 * self.root.diagonal()).prod()
        )
        values = map(hyper.named, hyper.natural(working).tolist())
        anchors = squares[:, : len(self._anchors)].argmin(axis=1).tolist()
        return list(map(Candidate, positions, values, priors.tolist(), proposals.tolist(), anchors))

    def roughness(self, candidate: Candidate) -> float:
        return self._anchors[candidate.anchor].roughness

    def working(self, positions: Array) -> Array:
        return self._axes.working(positions)

    def _quadratic(self, candidate: Candidate) -> _Quadratic:
        if (known := self._cache.get(candidate.anchor)) is not None:
            return known
        model, anchor = self.model, self._anchors[candidate.anchor]
        likelihood = model.likelihood(candidate.values)
        weights = np.maximum(likelihood.weights(anchor.eta) + anchor.stiffness, 0)
        slope = likelihood.score(anchor.eta) + anchor.force + weights * (anchor.eta - model.offset)
        # The prior's mean pulls on the coefficients alone, so its pull does not depend on θ.
        pull = model.pull(slope) - model.penalty(model.prior(candidate.values), 0 * model.start)[1]
        quadratic = _Quadratic(likelihood, slope, weights, model.information(weights), pull)
        if self._constant and len(self._cache) * len(quadratic.information) < _MOST_CACHED_NUMBERS:
            self._cache[candidate.anchor] = quadratic
        return quadratic

    def frame(self, candidate: Candidate) -> Frame | None:
        """None where the prior vanishes, or the precision is numerically singular."""
        if not candidate.prior > -np.inf:
            return None
        model, quadratic = self.model, self._quadratic(candidate)
        prior = model.prior(candidate.values)
        try:
            normal = model.normal(prior, quadratic.information)
            log_ratio = model.field.log_det(candidate.values) - normal.log_det
        except np.linalg.LinAlgError:
            return None
        mean = normal.solve(quadratic.pull)
        level = candidate.prior + log_ratio / 2 - model.penalty(prior, mean)[0]
        linear, weights = model.predictor(mean), quadratic.weights
        slope, eta = quadratic.slope - weights * linear, model.offset + linear
        return Frame(candidate, quadratic.likelihood, normal, mean, eta, slope, weights, level)

    def points(self, candidates: list[Candidate], generator: np.random.Generator) -> list[Point]:
        """Each candidate with a draw from its `frame`; on a small map, in a third of the time."""
        model, fields = self.model, np.full(len(candidates), np.nan)
        for k, candidate in enumerate(candidates):
            with suppress(np.linalg.LinAlgError):
                fields[k] = model.field.log_det(candidate.values)
        likelihoods, *parts = zip(*map(self._quadratic, candidates), strict=True)
        slopes, weights, information, pulls = map(np.array, parts)
        priors = np.array([model.prior(candidate.values) for candidate in candidates])
        entries = np.hstack([priors, information])
        log_dets, means, white, shifts = model.cholesky.sample(entries, pulls, generator)
        penalties = [model.penalty(*pair)[0] for pair in zip(priors, means, strict=True)]
        linear, change = model.predictors(means.T), model.predictors(shifts.T)
        likelihood = replace(likelihoods[0], values=np.hstack([k.values for k in likelihoods]))
        terms = likelihood.terms(model.offset[:, None] + linear + change)
        excess = (terms - change * (slopes.T - weights.T * (linear + change / 2))).sum(axis=0)
        levels = [candidate.prior for candidate in candidates] + (fields - log_dets) / 2 - penalties
        return list(map(Point, candidates, white, means + shifts, (levels + excess).tolist()))
