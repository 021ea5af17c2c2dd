"""Draws from an automodel: exact ones for binary responses, and Gibbs sampling for counts."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse, special

from spatreg.errors import CoalescenceError
from spatreg.linalg.arrays import Array, Indices, compiled

MOST_SWEEPS = 8192
"""How far into the past a perfect sample may reach."""
GIBBS_SWEEPS = 100


class Sampler(ABC):
    """Sweeps over the areas in a given `order`, so that a seed does not depend on the rows'."""

    def __init__(self, adjacency: sparse.csr_array, order: Indices) -> None:
        graph = sparse.csr_array(adjacency[order][:, order])
        graph.sort_indices()
        self._graph = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32), graph.data
        self._order, self._places = order, np.argsort(order)

    @abstractmethod
    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        """A block of responses, whose linear predictors are `base` + κAy."""


class PerfectSampler(Sampler):
    """Coupling from the past (Propp and Wilson 1996), with bounds that serve either sign of κ."""

    def __init__(self, adjacency: sparse.csr_array, order: Indices) -> None:
        super().__init__(adjacency, order)
        starts, _, weights = self._graph
        sizes = np.diff(starts).astype(np.int64) + 1
        # With unit weights, an area has one chance for each number of neighbours that are on.
        self._owners = np.repeat(order, sizes * bool((weights == 1).all() and sizes.max() < 2**16))
        self._counts = (np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes))[
            : len(self._owners)
        ]

    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        chances = special.expit(base[self._owners] + kappa * self._counts)
        keys = generator.integers(2**64, size=size, dtype=np.uint64)
        result = np.empty((size, len(base)))
        if not _couple(*self._graph, base[self._order], kappa, chances, keys, MOST_SWEEPS, result):
            raise CoalescenceError(
                f"Coupling from the past did not coalesce within {MOST_SWEEPS:,} sweeps at kappa = "
                f"{kappa:.3g}: the dependence is too strong on this graph for perfect sampling."
            )
        return np.ascontiguousarray(result.T[self._places])


@compiled
def _uniform(key: np.uint64, position: int) -> float:
    """SplitMix64's number at any position, so that the past's numbers need not be stored."""
    z = key + np.uint64(position) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53  # type: ignore[return-value]


@compiled
def _couple(
    starts: Indices,
    neighbours: Indices,
    weights: Array,
    base: Array,
    kappa: float,
    chances: Array,
    keys: Indices,
    most: int,
    result: Array,
) -> bool:
    """A state holds an area's lower bound in its low 16 bits, and its upper bound above them."""
    size = len(base)
    states = np.empty(size, dtype=np.uint32)
    for draw in range(len(keys)):
        reach, open_areas = 8, 1
        while open_areas:
            if reach > most:
                return False
            states[:] = 1 << 16
            for sweep in range(reach, 0, -1):
                open_areas = 0
                for i in range(size):
                    if len(chances):
                        total = 0
                        for entry in range(starts[i], starts[i + 1]):
                            total += states[neighbours[entry]]
                        first = chances[np.uint64(starts[i] + i + (total & 0xFFFF))]
                        second = chances[np.uint64(starts[i] + i + (total >> 16))]
                    else:
                        low, high = base[i], base[i]
                        for entry in range(starts[i], starts[i + 1]):
                            low += kappa * weights[entry] * (states[neighbours[entry]] & 1)
                            high += kappa * weights[entry] * (states[neighbours[entry]] >> 16)
                        first, second = 1 / (1 + math.exp(-low)), 1 / (1 + math.exp(-high))
                    uniform = _uniform(keys[draw], sweep * size + i)
                    one, other = uniform < first, uniform < second
                    states[i] = (one & other) + ((one | other) << 16)
                    open_areas += one ^ other
            reach *= 2
        for i in range(size):
            result[draw, i] = states[i] & 1
    return True


class GibbsSampler(Sampler):
    """For Poisson counts that stop at `limit`. Each draw is `GIBBS_SWEEPS` sweeps from `start`."""

    def __init__(
        self, adjacency: sparse.csr_array, order: Indices, limit: int, start: Array
    ) -> None:
        super().__init__(adjacency, order)
        self._limit, self._start = limit, start[order]

    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        result = np.tile(self._start, (size, 1))
        _gibbs(*self._graph, base[self._order], kappa, self._limit, GIBBS_SWEEPS, generator, result)
        return np.ascontiguousarray(result.T[self._places])


@compiled
def _gibbs(
    starts: Indices,
    neighbours: Indices,
    weights: Array,
    base: Array,
    kappa: float,
    limit: int,
    sweeps: int,
    generator: np.random.Generator,
    states: Array,
) -> None:
    for counts in states:
        for _ in range(sweeps):
            for i in range(len(base)):
                total = 0.0
                for entry in range(starts[i], starts[i + 1]):
                    total += weights[entry] * counts[neighbours[entry]]
                mean = min(math.exp(base[i] + kappa * total), 100.0 + 2 * limit)
                counts[i] = min(generator.poisson(mean), limit)
