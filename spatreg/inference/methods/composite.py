"""The posterior of θ from a central composite design, whose cost grows slowly with its dimension.

Each coordinate's marginal density is first traced along the ridge of the others. Those marginals,
joined by a Gaussian copula, map standard normal *positions* to points, and so take up skewness and
long tails. A central composite design (Rue, Martino and Chopin 2009) in the positions then weighs
each of its nodes by the true density. It also fits a quadratic to the log density there, which
corrects the copula's mean and covariance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, count
from typing import Any

import numpy as np
import scipy  # It loads its stats, which is slow, on first use.
from scipy import special

from spatreg.inference.methods.interface import Evaluation
from spatreg.inference.methods.rule import Rule, smooth_cdf
from spatreg.inference.methods.search import Peak
from spatreg.linalg.arrays import Array, Indices, Mask

_RADIUS = 1.1
"""The nodes lie this many times √dimension from the centre, which leaves the centre some weight."""
SCORES = np.linspace(-3.5, 3.5, 29)
"""The normal scores at which a marginal's quantiles are kept."""
_DEPTH = 6.5
"""How far below its top, on the log scale, a marginal is traced."""
_LEAST_CURVATURE = 0.25
_NARROW = 0.125
"""A working value with a smaller standard deviation has a skewness of about a tenth at most."""


@dataclass(frozen=True)
class NormalMap:
    """Position p has the normal scores `mean` + `root` p, and each score gives one coordinate."""

    scores: Array
    quantiles: Array
    """(coordinates × scores). Between them the map is straight, and beyond them it goes on so."""
    mean: Array
    root: Array

    @property
    def centre(self) -> Array:
        """The point at the origin."""
        return self.point(np.zeros(len(self.mean)))

    def _segments(self, positions: Any) -> tuple[Array, Array]:
        """Each coordinate, and its slope about its score."""
        scores = self.mean + np.asarray(positions) @ self.root.T
        segment = np.searchsorted(self.scores[1:-1], scores)
        coordinate = np.arange(len(self.mean))
        slopes = (np.diff(self.quantiles) / np.diff(self.scores))[coordinate, segment]
        return self.quantiles[coordinate, segment] + slopes * (
            scores - self.scores[segment]
        ), slopes

    def point(self, positions: Any) -> Array:
        """The point at a position, or at each row of positions."""
        return self._segments(positions)[0]

    def positions(self, points: Array) -> Array:
        """The inverse of `point`, for rows of points. It stops at the outermost quantiles."""
        pairs = zip(points.T, self.quantiles, strict=True)
        scores = np.column_stack([np.interp(column, row, self.scores) for column, row in pairs])
        return np.linalg.solve(self.root, (scores - self.mean).T).T

    def log_volume(self, positions: Any) -> Any:
        """The log Jacobian of `point`, up to a constant."""
        return np.log(self._segments(positions)[1]).sum(axis=-1)


@dataclass(frozen=True)
class Composite(Rule):
    """The nodes of a design or of an importance sample. Its positions are near N(0, I)."""

    axes: NormalMap

    def cloud(self) -> tuple[Indices, Array]:
        positions = even_normal(2**13, len(self.axes.mean))
        squares = (self.nodes**2).sum(axis=1) - 2 * positions @ self.nodes.T
        return squares.argmin(axis=1), self.axes.point(positions)

    def draw(self, size: int, generator: np.random.Generator) -> tuple[Indices, Array]:
        """Each point is near its node, and together they have the positions' two moments."""
        chosen = generator.choice(len(self.weights), size, p=self.weights)
        gaps = self.nodes - self.weights @ self.nodes
        variances, axes = np.linalg.eigh((gaps.T * self.weights) @ gaps)
        standardized = gaps @ (axes / np.sqrt(np.maximum(variances, 0.25)) @ axes.T)
        noise = generator.standard_normal((size, gaps.shape[1]))
        return chosen, self.axes.point(0.8 * standardized[chosen] + 0.6 * noise)

    def quantiles(self, levels: Array) -> Array:
        axes = self.axes
        independent = replace(axes, root=np.diag(np.linalg.norm(axes.root, axis=1)))
        return independent.point(np.tile(special.ndtri(levels)[:, None], len(axes.mean)))

    def kernels(self) -> tuple[Array, Array, float]:
        return np.zeros((1, len(self.axes.mean))), np.ones(1), 1.15


def even_normal(n_points: int, size: int) -> Array:
    """(points × size): a fixed sample of N(0, I) from Sobol's sequence, for a power of two."""
    return special.ndtri(
        scipy.stats.qmc.Sobol(size, scramble=False).random(n_points) + 0.5 / n_points
    )


def design(size: int) -> tuple[Array, Array]:
    """The nodes, centre first, and weights that give N(0, I) its first two moments exactly.

    In one dimension Gauss's three nodes give five moments, and in two so does a hexagon.
    """
    if size == 1:
        return np.sqrt(3) * np.array([[0], [1], [-1]]), np.array([4, 1, 1]) / 6
    if size == 2:
        angles = np.arange(6) * np.pi / 3
        outer = 2 * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.vstack([np.zeros(2), outer]), np.r_[6, np.ones(6)] / 12
    axial = np.sqrt(size) * np.vstack([np.eye(size), -np.eye(size)])
    outer = _RADIUS * np.vstack([axial, _fractional_factorial(size)])
    weights = np.r_[1 - _RADIUS**-2, np.full(len(outer), _RADIUS**-2 / len(outer))]
    return np.vstack([np.zeros(size), outer]), weights


def _fractional_factorial(size: int) -> Array:
    """Corners of a cube, at which every main effect and every product of two are orthogonal.

    The columns are Walsh functions, chosen greedily (Sanchez and Sanchez 2005). The product of two
    of them is the one whose index is the exclusive or of theirs.
    """
    indices: list[int] = []
    taken = {0}
    for candidate in count(1):
        products = {candidate, *(candidate ^ index for index in indices)}
        if not products & taken:
            indices.append(candidate)
            taken |= products
        if len(indices) == size:
            break
    runs = np.arange(2 ** indices[-1].bit_length())
    return 1.0 - 2 * (np.bitwise_count(runs[:, None] & indices) % 2)


def rough_covariance(peak: Peak) -> Array:
    """The inverse of the peak's curvature, which is not trusted where it is nearly flat."""
    sizes, axes = np.linalg.eigh(peak.curvature)
    return axes / np.maximum(sizes, _LEAST_CURVATURE) @ axes.T


def narrow(peak: Peak) -> Mask:
    """The coordinates whose marginals are so narrow that they are as good as normal."""
    return rough_covariance(peak).diagonal() < _NARROW**2


def normal_map(peak: Peak, evaluate: Callable[[Array], Evaluation], normal: Mask) -> NormalMap:
    """The map with the peak's correlations. All but the `normal` marginals are traced from it."""
    covariance = rough_covariance(peak)
    curvature = np.linalg.inv(covariance)
    sds = np.sqrt(covariance.diagonal())
    quantiles = []
    for j in range(len(sds)):
        if normal[j]:
            quantiles.append(peak.point[j] + sds[j] * SCORES)
            continue
        below, above = (
            _trace(peak, curvature, j, side * sds[j], evaluate, normal) for side in (-1, 1)
        )
        knots, logs = np.transpose([*below[::-1], (peak.point[j], peak.value), *above])
        fine, cdf = smooth_cdf(knots, logs - logs.max())
        quantiles.append(np.interp(special.ndtr(SCORES), cdf, fine) + 1e-6 * SCORES)
    return NormalMap(
        scores=SCORES,
        quantiles=np.array(quantiles),
        mean=np.zeros(len(sds)),
        root=np.linalg.cholesky(covariance / np.outer(sds, sds)),
    )


def _trace(
    peak: Peak,
    curvature: Array,
    j: int,
    sd: float,
    evaluate: Callable[[Array], Evaluation],
    normal: Mask,
) -> list[tuple[float, float]]:
    """Values of coordinate j on one side of the peak, and the highest log density at each.

    The other coordinates follow the ridge: by regression at first, and then by a Newton step from
    each point. That needs the evidence's gradient, or differences if the others are all `normal`.
    """
    others = np.arange(len(curvature)) != j
    among_others = np.linalg.inv(curvature[np.ix_(others, others)])
    direction = np.ones(len(others))
    direction[others] = -among_others @ curvature[others, j]
    point = peak.point
    last = top = peak.value
    step = 1.5 * sd
    traced: list[tuple[float, float]] = []
    for _ in range(12):
        trial = point + step * direction
        found = evaluate(trial)
        value = found.value
        if not value > last - 12:  # Over a cliff, or impossible.
            step /= 3
            continue
        gradient = found.gradient()
        del found  # It may be large.
        if gradient is not None:
            gradient = gradient + peak.left_out(trial)
        elif others.any() and normal[others].all():
            gradient = _slopes(evaluate, trial, value, curvature, others)
        if gradient is not None:
            correction = among_others @ gradient[others]
            promised = gradient[others] @ correction / 2
            trusted = min(1, np.sqrt(2 / (promised + 1e-300)))
            trial[others] += trusted * correction
            # Far off the ridge the promise is wild, so it may stop a fall but not make a rise.
            value = min(value + promised * trusted * (2 - trusted), max(value, last))
            direction = (trial - point) / step
        traced.append((trial[j], value))
        top = max(top, value)
        if value < top - _DEPTH:
            break
        # Aim at a fall of about three from one point to the next.
        step *= np.clip(3 / max(last - value, 1e-9), 0.7, 1.25 if len(traced) == 1 else 2)
        point = trial
        last = value
    return traced or [(peak.point[j] + step, peak.value - 20)]


def _slopes(
    evaluate: Callable[[Array], Evaluation],
    point: Array,
    value: float,
    curvature: Array,
    along: Mask,
) -> Array | None:
    """By one difference `along` each of some coordinates, whose `curvature` is known."""
    result = np.zeros(len(point))
    for k in np.flatnonzero(along):
        width = curvature[k, k] ** -0.5 / 2
        rise = evaluate(point + width * (np.arange(len(point)) == k)).value - value
        result[k] = rise / width + curvature[k, k] * width / 2
    return result if np.isfinite(result).all() else None


def refit(axes: NormalMap, nodes: Array, log_densities: Array) -> tuple[NormalMap, Array, float]:
    """Correct a map by a quadratic fit to the log densities of the positions at a design's nodes.

    Returns the new map, the nodes' positions under it, and about how far the posterior lies from
    the old map's N(0, I), as a Kullback–Leibler divergence. Nodes with more mass count for more.
    """
    size = nodes.shape[1]
    log_ratios = log_densities + (nodes**2).sum(axis=1) / 2
    log_ratios = np.fmax(log_ratios - np.nanmedian(log_ratios), -4)
    pairs = [*combinations(range(size), 2), *((j, j) for j in range(size))]
    first, second = np.transpose(pairs)
    columns = np.column_stack([np.ones(len(nodes)), nodes, nodes[:, first] * nodes[:, second]])
    root_weights = np.exp(np.minimum(log_ratios, 1) / 4)
    fitted = np.linalg.lstsq(columns * root_weights[:, None], log_ratios * root_weights)[0]

    quadratic = np.zeros((size, size))
    quadratic[first, second] = fitted[size + 1 :]
    precisions, directions = np.linalg.eigh(np.eye(size) - quadratic - quadratic.T)
    precisions = precisions.clip(0.5, 4)
    mean = directions @ (fitted[1 : size + 1] @ directions / precisions)
    mean /= max(np.linalg.norm(mean) / 2, 1)
    root = directions / np.sqrt(precisions) @ directions.T
    divergence = (mean @ mean + (1 / precisions - 1 + np.log(precisions)).sum()) / 2
    corrected = replace(axes, mean=axes.mean + axes.root @ mean, root=axes.root @ root)
    return corrected, np.linalg.solve(root, (nodes - mean).T).T, float(divergence)
