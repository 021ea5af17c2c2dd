"""Adaptive importance sampling of θ, for a posterior that is bent or has several modes.

Where two terms compete for one variance, either may vanish, and the posterior is shaped like an L.
No normal distribution covers that. So samples are drawn in stages, each from a mixture of Student's
t distributions that is fitted to all the stages before it. Every point is weighed against the
average of all the mixtures (Cornuet, Marin, Mira and Robert 2012), and so none is wasted. The
points come from a fixed quasi-random sequence.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy  # It loads its stats, which is slow, on first use.
from scipy import special

from spatreg.inference.latent.clusters import cluster
from spatreg.inference.methods.ascent import ascend
from spatreg.inference.methods.composite import SCORES, Composite, NormalMap, rough_covariance
from spatreg.inference.methods.interface import Objective
from spatreg.inference.methods.search import Peak
from spatreg.linalg.arrays import Array

_FREEDOM = 6
"""Of the t distributions."""
_MOST_COMPONENTS = 8
_ARM_LENGTH = 3.5
"""How far, in the logarithm of a variance, an arm is sought from the peak."""
_ENOUGH = 300
"""The effective size at which the sampling stops."""


class WeightedSample(NamedTuple):
    points: Array
    log_densities: Array
    """Of the posterior, up to a constant."""
    weights: Array

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))


@dataclass(frozen=True)
class Particles(Composite):
    """The nodes of an adaptive sample. Their marginals are normal, but jointly they are not."""

    def kernels(self) -> tuple[Array, Array, float]:
        return self.nodes, self.weights, 0.2 + 0.04 * self.nodes.shape[1]


class _Mixture(NamedTuple):
    """Of multivariate t distributions."""

    shares: Array
    centres: Array
    roots: Array
    """The Cholesky factors of their scale matrices."""

    def draw(self, uniform: Array) -> Array:
        """A point for each row of `uniform`, which has two columns more than a point."""
        which = np.searchsorted(np.cumsum(self.shares)[:-1], uniform[:, 0])
        stretch = np.sqrt(_FREEDOM / scipy.stats.chi2.ppf(uniform[:, 1], _FREEDOM))
        white = special.ndtri(uniform[:, 2:]) * stretch[:, None]
        return self.centres[which] + np.einsum("pij,pj->pi", self.roots[which], white)

    def log_parts(self, points: Array) -> Array:
        """(components × points): each share times its density, up to a constant."""
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        power = (_FREEDOM + points.shape[1]) / 2
        levels = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return levels[:, None] - power * np.log1p((white**2).sum(axis=2) / _FREEDOM)


def find_arms(objective: Objective, peak: Peak, axes: NormalMap) -> list[Peak]:
    """Where a term all but vanishes, another takes its variance, and the density is still high.

    `axes` has the marginals that were traced from the peak.
    """
    evidence = objective.evidence
    if "posterior" not in evidence.differentiated:
        return []
    covariance = rough_covariance(peak)
    arms = []
    for j, parameter in enumerate(evidence.model.hyper.free):
        side = -np.sign(parameter.power)  # Down for a variance, up for a precision, else zero.
        if (side * (axes.quantiles[j] - peak.point[j])).max() < _ARM_LENGTH / 3:
            continue
        is_held = np.arange(len(peak.point)) == j
        start = peak.point + side * _ARM_LENGTH * is_held
        reach = np.where(is_held, 0, 2 * _ARM_LENGTH)
        found = ascend(objective.at, start, (start - reach, start + reach), spacing=0.25, gain=0.1)
        moves = np.abs(found.point - start) / np.sqrt(covariance.diagonal())
        if found.value > peak.value - 6 and moves.max() > 0.7:
            curvature = np.where(is_held | is_held[:, None], 0, found.curvature)
            arms.append(replace(found, curvature=curvature))
    return arms


def adapt(log_density: Callable[[Array], float], peaks: list[Peak], budget: int) -> WeightedSample:
    """Sample until the effective size is enough, or about `budget` densities have been spent.

    The first stage is spread around each of the `peaks`.
    """
    size = len(peaks[0].point)
    batch = 128 if size < 6 else 256
    sequence = scipy.stats.qmc.Sobol(size + 2, seed=0)
    roots = np.linalg.cholesky([rough_covariance(peak) for peak in peaks])
    mixture = _Mixture(
        shares=np.repeat([0.75, 0.25], len(peaks)) / len(peaks),
        centres=np.tile([peak.point for peak in peaks], (2, 1)),
        roots=np.vstack([roots, 2 * roots]),
    )
    mixtures = []
    points = np.zeros((0, size))
    log_densities = np.zeros(0)
    while True:
        mixtures.append(mixture)
        drawn = mixture.draw(sequence.random(batch))
        points = np.vstack([points, drawn])
        log_densities = np.r_[log_densities, [log_density(point) for point in drawn]]
        proposed = special.logsumexp(np.vstack([m.log_parts(points) for m in mixtures]), axis=0)
        sample = WeightedSample(points, log_densities, special.softmax(log_densities - proposed))
        if sample.effective_size > _ENOUGH or len(points) >= budget:
            return sample
        mixture = _fitted(points, sample.weights)


def _fitted(points: Array, weights: Array) -> _Mixture:
    """By the EM algorithm. The largest weights are first cut, so that no few points decide."""
    size = points.shape[1]
    weights = np.minimum(weights, np.sort(weights)[-3 * size]) + 1e-300
    weights /= weights.sum()
    n_effective = 1 / (weights @ weights)
    gaps = points - weights @ points
    whole = (gaps.T * weights) @ gaps + 1e-8 * np.eye(size)
    count = int(np.clip(n_effective / (2 * size), 2, _MOST_COMPONENTS))
    start = cluster(points, weights, count)
    roots = np.tile(np.linalg.cholesky(whole / 2), (len(start.weights), 1, 1))
    mixture = _Mixture(start.weights, start.centres, roots)
    for _ in range(15):
        owned = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-300
        shares = owned.sum(axis=1)
        centres = owned @ points / shares[:, None]
        gaps = points - centres[:, None]
        scatters = (gaps.swapaxes(1, 2) * owned[:, None]) @ gaps
        # As if each component had one more point, with half the whole sample's covariance.
        prior = 1 / n_effective
        covariances = (scatters + prior * whole / 2) / (shares + prior)[:, None, None]
        mixture = _Mixture(shares, centres, np.linalg.cholesky(covariances))
    return mixture


def thinned(sample: WeightedSample, count: int) -> WeightedSample:
    """At most `count` of the points, by systematic resampling along the first coordinate."""
    order = np.argsort(sample.points[:, 0])
    levels = (np.arange(count) + 0.5) / count
    picks = order[np.searchsorted(np.cumsum(sample.weights[order]), levels)]
    kept, times = np.unique(picks, return_counts=True)
    return WeightedSample(sample.points[kept], sample.log_densities[kept], times / count)


def marginal_map(sample: WeightedSample) -> NormalMap:
    """The map that has the sample's marginal quantiles, and its normal scores' correlations."""
    # Beyond these scores the sample is too thin, and each marginal goes on as a normal tail does.
    inner = np.clip(SCORES, -2.25, 2.25)
    quantiles = []
    scores = []
    for column in sample.points.T:
        order = np.argsort(column)
        levels = np.cumsum(sample.weights[order]) - sample.weights[order] / 2
        found = np.interp(special.ndtr(inner), levels, column[order])
        ends = np.interp([-2.25, -1.5, 1.5, 2.25], SCORES, found)
        slopes = np.where(SCORES < 0, ends[1] - ends[0], ends[3] - ends[2]) / 0.75
        quantiles.append(found + slopes * (SCORES - inner) + 1e-6 * SCORES)
        scores.append(np.interp(column, quantiles[-1], SCORES))
    covariance = np.atleast_2d(np.cov(scores, aweights=sample.weights, ddof=0))
    covariance += 0.02 * np.eye(len(scores))
    sds = np.sqrt(covariance.diagonal())
    return NormalMap(
        scores=SCORES,
        quantiles=np.array(quantiles),
        mean=np.zeros(len(scores)),
        root=np.linalg.cholesky(covariance / np.outer(sds, sds)),
    )
