"""The posterior of θ on a lattice that grows outwards from its mode."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from scipy import integrate, interpolate, special

from spatreg.inference.latent.search import Peak
from spatreg.linalg.arrays import Array, Indices

MOST_NODES = 4000
_STRETCH = 0.15
_STEPS = (1, 0.9, 1.0, 1.25, 1.6, 1.8, 2.0)  # In standard deviations, by the number of axes.

Node = tuple[int, ...]


@dataclass(frozen=True)
class Axes:
    """Node k lies at centre + steps · sinh(ak) / a, so that long tails need few nodes.

    Sums over such a lattice are trapezoid rules, whose error falls exponentially with the step.
    """

    centre: Array
    steps: Array
    """One step along each axis, in the columns."""
    sheared: bool
    depth: float
    """How far below the heaviest node, on the log scale, the lattice ends."""
    stretch: float
    """The rate a at which the steps lengthen."""

    @classmethod
    def around(cls, peak: Peak, sheared: bool, coarse: bool = False) -> "Axes":
        """Steps near the conditional standard deviations, which suit any correlation.

        A narrow ridge then takes many nodes. `sheared` axes follow it instead: each moves its own
        parameter and those before it. A `coarse` lattice is only to guide a sampler.
        """
        size = len(peak.point)
        step, depth = _STEPS[min(size, len(_STEPS) - 1)], {1: 10.0, 2: 7.5}.get(size, 6.5)
        if not (sheared and size > 1):
            sizes = np.maximum(peak.curvature.diagonal(), 1.5)
            return cls(peak.point, np.diag(step / np.sqrt(sizes)), False, depth, _STRETCH)
        least = 1.0 if size < 4 else 0.5
        if coarse and size > 2:
            step, depth, least = max(step, 1.5), 5.0, 0.5
        sizes, axes = np.linalg.eigh(peak.curvature)
        root = np.linalg.cholesky(axes * np.maximum(sizes, least) @ axes.T)
        return cls(peak.point, step * np.triu(np.linalg.inv(root.T)), True, depth, _STRETCH)

    def working(self, positions: Any) -> Array:
        stretched = np.sinh(self.stretch * np.asarray(positions)) / self.stretch
        return self.centre + stretched @ self.steps.T

    def positions(self, working: Array) -> Array:
        stretched = np.linalg.solve(self.steps, working - self.centre)
        return np.arcsinh(self.stretch * stretched) / self.stretch

    def log_volume(self, positions: Any) -> Any:
        """Of the cells there, relative to the central one."""
        return np.log(np.cosh(self.stretch * np.asarray(positions))).sum(axis=-1)


@dataclass(frozen=True)
class Lattice:
    axes: Axes
    nodes: Indices
    log_masses: Array
    complete: bool
    """Whether it reaches the tails on every side."""

    @cached_property
    def weights(self) -> Array:
        return special.softmax(self.log_masses)

    @cached_property
    def _marginals(self) -> list[tuple[Array, Array]]:
        """For each axis, a fine grid of positions and the cdf on it."""
        result = []
        for along in self.nodes.T:
            masses = np.bincount(along - along.min(), self.weights)
            knots, logs = along.min() + np.arange(len(masses)), np.log(masses + 1e-12)
            fine = np.linspace(knots[0], knots[-1], 40 * len(knots))
            smooth = interpolate.CubicSpline(knots, logs)(fine) if len(knots) > 1 else 0 * fine
            # Beside a cliff a spline overshoots.
            nearest = np.maximum(*(np.interp(f(fine), knots, logs) for f in (np.floor, np.ceil)))
            density = np.exp(np.minimum(smooth, nearest + 0.3))
            cdf = integrate.cumulative_trapezoid(density, initial=0)
            result.append((fine, cdf / cdf[-1]))
        return result

    def cloud(self) -> tuple[Indices, Array]:
        """A large fixed sample: each point's node, and its working values."""
        size = 20_000
        chosen = np.searchsorted(self.weights.cumsum(), (np.arange(size) + 0.5) / size)
        uniform = np.random.default_rng(0).random((size, self.nodes.shape[1]))
        return chosen, self._spread(chosen, uniform)

    def draw(self, size: int, generator: np.random.Generator) -> tuple[Indices, Array]:
        """Random nodes, and working values in their cells."""
        chosen = generator.choice(len(self.weights), size, p=self.weights)
        return chosen, self._spread(chosen, generator.random((size, self.nodes.shape[1])))

    def quantiles(self, levels: Array) -> Array:
        """Of each working value, one row for each of a column of levels."""
        if self.axes.sheared:
            return np.quantile(self.cloud()[1], levels[:, 0], axis=0)
        return self._along_axes(levels)

    def _along_axes(self, levels: Array) -> Array:
        """Working values, at levels that have a column for each axis, or one for all."""
        levels = np.broadcast_to(levels, (len(levels), self.nodes.shape[1]))
        positions = np.empty(levels.shape)
        for j, (fine, cdf) in enumerate(self._marginals):
            positions[:, j] = np.interp(levels[:, j], cdf, fine)
        return self.axes.working(positions)

    def _spread(self, chosen: Indices, uniform: Array) -> Array:
        """Working values in the chosen nodes' cells, with smooth marginals along the axes."""
        levels = np.empty(uniform.shape)
        for j, along in enumerate((self.nodes - self.nodes.min(axis=0)).T):
            masses = np.bincount(along, self.weights)
            levels[:, j] = masses.cumsum()[along[chosen]] - uniform[:, j] * masses[along[chosen]]
        return self._along_axes(levels)


def explore(
    axes: Axes, visit: Callable[[Node, Any], tuple[float, Any]], seeds: Iterable[Node], start: Any
) -> Lattice:
    """Visit the neighbours of every node that has mass, those of the heaviest first.

    `visit` takes a node and what its neighbour left to start from. It returns the node's log mass,
    which is NaN if that could not be found, and what to start its own neighbours from.
    """
    size, depth = len(axes.centre), axes.depth
    most = MOST_NODES * max(size - 3, 1)
    ticket, best, lost = count(), -np.inf, -np.inf
    queue = [(-np.inf, next(ticket), node, start) for node in [(0,) * size, *seeds]]
    found: dict[Node, float] = {}
    while queue and len(found) < most and -queue[0][0] > best - depth:
        above, _, node, start = heapq.heappop(queue)
        if node in found:
            continue
        found[node], start = visit(node, start)
        if np.isnan(found[node]) and np.isfinite(above):
            lost = max(lost, -above)
        if found[node] > best - depth:
            best = max(best, found[node])
            for j in range(size):
                for side in (-1, 1):
                    beside = (*node[:j], node[j] + side, *node[j + 1 :])
                    if beside not in found:
                        heapq.heappush(queue, (-found[node], next(ticket), beside, start))
    kept = {node: mass for node, mass in found.items() if np.isfinite(mass)}
    nodes = np.array(list(kept), dtype=np.int64).reshape(len(kept), size)
    complete = len(found) < most and lost < best - 3
    return Lattice(axes, nodes, np.array(list(kept.values())), complete)
