"""Proposals of θ, and the normal approximation of x that goes with each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatreg.inference.latent.expansion import Anchor
from spatreg.inference.latent.jumps import Jumps
from spatreg.inference.latent.lattice import Lattice
from spatreg.inference.latent.loose import LooseModel
from spatreg.inference.latent.model import LatentModel
from spatreg.inference.latent.observations import Likelihood
from spatreg.linalg.arrays import Array
from spatreg.linalg.constrained import ConstrainedNormal

_ROUGH = 8.0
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
    """Given θ, x = `mean` + Tz. The posterior's log density is `level` + an excess − ½|z|².

    The excess is the log-likelihood less the change in its quadratic stand-in. Any stand-in is
    valid, and a good one makes the excess nearly constant.
    """

    model: LatentModel
    candidate: Candidate
    likelihood: Likelihood
    normal: ConstrainedNormal
    prior: Array
    mean: Array
    eta: Array
    slope: Array
    weights: Array
    level: float

    def move(self, white: Array) -> tuple[Array, Array]:
        """What z adds to x, and to η."""
        shift = self.normal.colorize(white, self.model.size)
        return shift, self.model.predictor(shift)

    def excess(self, white: Array, shift: Array, change: Array) -> float:
        terms = self.likelihood.terms(self.eta + change)
        return terms.sum() - change @ (self.slope - 0.5 * self.weights * change)

    def force(self, white: Array, shift: Array, change: Array) -> Array:
        """The excess's gradient about z."""
        slopes = self.likelihood.score(self.eta + change) - self.slope + self.weights * change
        return self.normal.pull_back(self.model.pull(slopes))


class _LooseFrame(Frame):
    """Where T whitens the stand-in only roughly, the excess is found from the posterior itself."""

    def excess(self, white: Array, shift: Array, change: Array) -> float:
        before, after = (self.model.penalty(self.prior, self.mean + s)[0] for s in (0, shift))
        return self.likelihood.terms(self.eta + change).sum() + before - after + white @ white / 2

    def force(self, white: Array, shift: Array, change: Array) -> Array:
        restoring = self.model.penalty(self.prior, self.mean + shift)[1]
        pull = self.model.pull(self.likelihood.score(self.eta + change))
        return self.normal.pull_back(pull - restoring) + white


class Proposal:
    """θ from `Jumps`, and x given θ.

    Parameters
    ----------
    anchors
        Those of the lattice's first nodes. The stand-in is built at the nearest, so it
        is a fixed function of θ, as Metropolis–Hastings needs, and costs one factorisation.
    """

    def __init__(self, model: LatentModel, lattice: Lattice, anchors: list[Anchor]) -> None:
        self.model, self._axes, self._anchors = model, lattice.axes, anchors
        self.jumps, self._loose = Jumps(lattice), isinstance(model, LooseModel)
        self._cache: dict[int, _Quadratic] = {}
        self.batch = int(np.clip(_BATCH_NUMBERS // len(model.cholesky.places), 1, 64))
        """How many `points` to ask for at once."""
        rough = [anchor.roughness > _ROUGH for anchor in anchors]
        self.smooth = bool(lattice.weights[: len(anchors)] @ rough < 0.005) and not self._loose
        """Whether the normal approximation is close even in θ's tails."""
        self._constant = all(p.fixed is not None for p in model.family.parameters)

    def draw(self, generator: np.random.Generator, size: int) -> list[Candidate]:
        return self.describe(self.jumps.draw(generator, size))

    @np.errstate(all="ignore")
    def describe(self, positions: Array) -> list[Candidate]:
        """Candidates at these positions, one a row."""
        hyper, working = self.model.hyper, self._axes.working(positions)
        priors = hyper.log_priors(working).sum(axis=1) + self._axes.log_volume(positions)
        proposals, squares = self.jumps.log_density(positions)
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
        pull = model.pull(slope)
        pull[model.n_latent :] += model.coordinates_precision @ model.coordinates_mean
        quadratic = _Quadratic(likelihood, slope, weights, model.information(weights), pull)
        if self._constant and len(self._cache) * len(quadratic.information) < _MOST_CACHED_NUMBERS:
            self._cache[candidate.anchor] = quadratic
        return quadratic

    def frame(self, candidate: Candidate) -> Frame | None:
        """None where the prior vanishes, or the precision is numerically singular."""
        if not candidate.prior > -np.inf:
            return None
        model = self.model
        try:
            prior, quadratic = model.prior(candidate.values), self._quadratic(candidate)
            normal = model.normal(prior, quadratic.information)
            log_ratio = model.field.log_det(candidate.values) - normal.log_det
        except np.linalg.LinAlgError:
            return None
        mean = normal.solve(quadratic.pull)
        level = candidate.prior + log_ratio / 2 - model.penalty(prior, mean)[0]
        linear, weights = model.predictor(mean), quadratic.weights
        slope, eta = quadratic.slope - weights * linear, model.offset + linear
        parts = quadratic.likelihood, normal, prior, mean, eta, slope, weights, level
        return (_LooseFrame if self._loose else Frame)(model, candidate, *parts)

    def points(self, candidates: list[Candidate], generator: np.random.Generator) -> list[Point]:
        """Each candidate with a draw from its `frame`; on a small map, in a third of the time."""
        model, fields = self.model, np.full(len(candidates), np.nan)
        priors = np.zeros((len(candidates), model.n_prior))
        for k, candidate in enumerate(candidates):
            with suppress(np.linalg.LinAlgError):
                if candidate.prior > -np.inf:
                    priors[k] = model.prior(candidate.values)
                    fields[k] = model.field.log_det(candidate.values)
        likelihoods, *parts = zip(*map(self._quadratic, candidates), strict=True)
        slopes, weights, information, pulls = map(np.array, parts)
        entries = np.hstack([priors, information])
        log_dets, means, white, shifts = model.cholesky.sample(entries, pulls, generator)
        penalties = [model.penalty(*pair)[0] for pair in zip(priors, means, strict=True)]
        linear, change = model.predictors(means.T), model.predictors(shifts.T)
        likelihood = replace(likelihoods[0], values=np.hstack([k.values for k in likelihoods]))
        terms = likelihood.terms(model.offset[:, None] + linear + change)
        excess = (terms - change * (slopes.T - weights.T * (linear + change / 2))).sum(axis=0)
        levels = [candidate.prior for candidate in candidates] + (fields - log_dets) / 2 - penalties
        return list(map(Point, candidates, white, means + shifts, (levels + excess).tolist()))
