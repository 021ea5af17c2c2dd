"""Draws from an automodel: exact ones for binary responses, and Gibbs sampling for counts.

Given the other responses, that of area i has the linear predictor baseᵢ + κ Σⱼ Aᵢⱼyⱼ, where A is
the graph's adjacency matrix and κ the strength of dependence. A *sweep* redraws each area in turn
from that distribution. The compiled loops take A by rows: area i's `neighbours` and their `weights`
lie from ``starts[i]`` up to ``starts[i + 1]``.
"""

import math
from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
from scipy import sparse, special

from spatreg.errors import CoalescenceError
from spatreg.inference import workers
from spatreg.linalg.arrays import Array, Indices, compiled
from spatreg.linalg.functions import exp_into

MOST_SWEEPS = 8192
"""How far into the past a perfect sample may reach."""
GIBBS_SWEEPS = 100

_MOST_AT_ONCE = 512  # Areas of one colour.
_RUN = 128  # Counts that are drawn together.
_MOST_INVERTED = 60  # From this mean on, the generator's own method is the quicker.

# The perfect sampler packs an area's two bounds, each 0 or 1, into one number:
# lower + (upper << _SHIFT). One sum over the neighbours then counts the ones of both bounds.
_SHIFT = 16
_LOWER_BITS = (1 << _SHIFT) - 1


class Sampler(ABC):
    """Sweeps over the areas in a given `order`, so that a seed does not depend on the rows'."""

    def __init__(self, adjacency: sparse.csr_array, order: Indices) -> None:
        graph = sparse.csr_array(adjacency[order][:, order])
        graph.sort_indices()
        self._graph = graph.indptr.astype(np.uint32), graph.indices.astype(np.uint32), graph.data
        self._order = order
        self._places = np.argsort(order)

    @abstractmethod
    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        """`size` sets of responses, (areas × size), whose linear predictors are `base` + κAy."""

    def for_large_map(self) -> "Sampler":
        """The quickest sampler of the same distribution. A seed may give it other draws."""
        return self


class PerfectSampler(Sampler):
    """Coupling from the past (Propp and Wilson 1996), with bounds that serve either sign of κ."""

    def __init__(self, adjacency: sparse.csr_array, order: Indices) -> None:
        super().__init__(adjacency, order)
        starts, _, weights = self._graph
        # With unit weights, an area's chance of a one depends only on how many of its neighbours
        # are ones. A table then lists the chances, area by area, for each count from none to all.
        n_counts = np.diff(starts).astype(np.int64) + 1
        self._use_table = bool((weights == 1).all() and n_counts.max() <= _LOWER_BITS)
        firsts = np.cumsum(n_counts) - n_counts
        self._table_areas = np.repeat(order, n_counts)
        self._table_counts = np.arange(n_counts.sum()) - np.repeat(firsts, n_counts)

    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        table = np.zeros(0)
        if self._use_table:
            table = special.expit(base[self._table_areas] + kappa * self._table_counts)
        keys = generator.integers(2**64, size=size, dtype=np.uint64)
        result = np.empty((size, len(base)))
        coalesced = _couple(
            *self._graph,
            base[self._order],
            kappa,
            self._use_table,
            table,
            keys,
            MOST_SWEEPS,
            result,
        )
        if not coalesced:
            raise CoalescenceError(
                f"Coupling from the past did not coalesce within {MOST_SWEEPS:,} sweeps at kappa = "
                f"{kappa:.3g}: the dependence is too strong on this graph for perfect sampling."
            )
        return np.ascontiguousarray(result.T[self._places])


@compiled
def _uniform(key: np.uint64, position: int) -> float:
    """The uniform number at a `position` of the stream `key`, so that none need be stored.

    The constants are those of the generator SplitMix64; its top 53 bits make the fraction.
    """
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
    use_table: bool,
    table: Array,
    keys: Indices,
    most_sweeps: int,
    result: Array,
) -> bool:
    """Fill a row of `result` with an exact draw for each key. False if one does not coalesce.

    Gibbs chains from every possible start, `reach` sweeps ago, share their uniform numbers. Only
    each area's lowest and highest value among them is followed. Where the two agree in every area
    after the last sweep, the start no longer matters, and that value is the draw. Otherwise the
    chains start twice as far back, and meet the same numbers in the sweeps that they repeat.
    """
    size = len(base)
    bounds = np.empty(size, dtype=np.uint32)
    for draw in range(len(keys)):
        reach = 8
        n_uncoalesced = size
        while n_uncoalesced > 0:
            if reach > most_sweeps:
                return False
            bounds[:] = 1 << _SHIFT  # Nothing is known: the lower bound is 0, and the upper 1.
            for sweeps_ago in range(reach, 0, -1):
                n_uncoalesced = 0
                for i in range(size):
                    # The chance of a one, with the neighbours at their lower and upper bounds.
                    if use_table:
                        counts = 0
                        for entry in range(starts[i], starts[i + 1]):
                            counts += bounds[neighbours[entry]]
                        # Each earlier area has one place more in the table than it has neighbours.
                        offset = starts[i] + i
                        at_lower = table[np.uint64(offset + (counts & _LOWER_BITS))]
                        at_upper = table[np.uint64(offset + (counts >> _SHIFT))]
                    else:
                        eta_lower = base[i]
                        eta_upper = base[i]
                        for entry in range(starts[i], starts[i + 1]):
                            packed = bounds[neighbours[entry]]
                            eta_lower += kappa * weights[entry] * (packed & 1)
                            eta_upper += kappa * weights[entry] * (packed >> _SHIFT)
                        at_lower = 1 / (1 + math.exp(-eta_lower))
                        at_upper = 1 / (1 + math.exp(-eta_upper))
                    uniform = _uniform(keys[draw], sweeps_ago * size + i)
                    # Under a negative κ the lower neighbours give the higher chance, so the new
                    # bounds are the minimum (and) and the maximum (or) of the two outcomes.
                    lower = (uniform < at_lower) & (uniform < at_upper)
                    upper = (uniform < at_lower) | (uniform < at_upper)
                    bounds[i] = lower + (upper << _SHIFT)
                    n_uncoalesced += lower != upper
            reach *= 2
        for i in range(size):
            result[draw, i] = bounds[i] & 1
    return True


class GibbsSampler(Sampler):
    """For Poisson counts that stop at `limit`. Each draw is `GIBBS_SWEEPS` sweeps from `start`."""

    def __init__(
        self, adjacency: sparse.csr_array, order: Indices, limit: int, start: Array
    ) -> None:
        super().__init__(adjacency, order)
        self._adjacency = adjacency
        self._limit = limit
        self._start = start[order]

    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        result = np.tile(self._start, (size, 1))
        _gibbs(*self._graph, base[self._order], kappa, self._limit, GIBBS_SWEEPS, generator, result)
        return np.ascontiguousarray(result.T[self._places])

    def for_large_map(self) -> Sampler:
        return ColouredGibbsSampler(
            self._adjacency, self._order, self._limit, self._start[self._places]
        )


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
    """Sweep each row of `states`, a count for every area, in place."""
    # At this mean a count all but surely passes the limit, so a higher one would change nothing,
    # and could be too large for the generator.
    highest_mean = 100.0 + 2 * limit
    for counts in states:
        for _ in range(sweeps):
            for i in range(len(base)):
                total = 0.0
                for entry in range(starts[i], starts[i + 1]):
                    total += weights[entry] * counts[neighbours[entry]]
                mean = min(math.exp(base[i] + kappa * total), highest_mean)
                counts[i] = min(generator.poisson(mean), limit)


class ColouredGibbsSampler(Sampler):
    """As `GibbsSampler`, but all the areas of one colour are redrawn at once, in every data set.

    No two neighbours share a colour, so such areas are independent given the others.
    """

    def __init__(
        self, adjacency: sparse.csr_array, order: Indices, limit: int, start: Array
    ) -> None:
        colours = _colours(sparse.csr_array(adjacency[order][:, order]))
        order = order[np.argsort(colours, kind="stable")]
        super().__init__(adjacency, order)
        self._limit = limit
        self._start = start[order]
        # A large class is split, so that its work stays in the processor's cache.
        edges = np.union1d(np.cumsum(np.bincount(colours)), np.arange(0, len(order), _MOST_AT_ONCE))
        self._classes = [slice(*ends) for ends in pairwise(edges)]

    def __call__(
        self, base: Array, kappa: float, generator: np.random.Generator, size: int
    ) -> Array:
        starts, neighbours, weights = self._graph
        # The neighbours' sums wait on memory, of which single precision needs half.
        entries = (kappa * weights).astype(np.float32)
        graph = sparse.csr_array((entries, neighbours, starts), shape=(len(base),) * 2)
        base = base[self._order, None]
        classes = [(areas, graph[areas]) for areas in self._classes]
        counts = np.tile(self._start[:, None].astype(np.float32), size)
        for _ in range(GIBBS_SWEEPS):
            workers.stop_if_abandoned()
            for areas, links in classes:
                predictors = (base[areas] + links @ counts).reshape(-1)
                counts[areas] = _draw_counts(predictors, self._limit, generator).reshape(-1, size)
        return counts[self._places].astype(float)


def _colours(graph: sparse.csr_array) -> Indices:
    """Each area in turn takes the lowest number that none of its neighbours has."""
    neighbours = graph.indices.tolist()
    colours = [-1] * graph.shape[0]
    for i, (first, last) in enumerate(pairwise(graph.indptr.tolist())):
        taken = {colours[j] for j in neighbours[first:last]}
        colour = 0
        while colour in taken:
            colour += 1
        colours[i] = colour
    return np.array(colours)


@compiled
def _draw_counts(predictors: Array, limit: int, generator: np.random.Generator) -> Array:
    """Poisson counts that have these log means, and stop at the `limit`.

    A count is the number of the probabilities P(0), P(1), … that can be taken from a uniform number
    and leave it positive. That is done for a run of counts together, in loops that vectorise.
    """
    key = np.uint64(generator.random() * 2.0**53)
    result = np.zeros(len(predictors))
    means = np.empty(len(result))
    chances = np.empty(len(result))
    exp_into(predictors, means)
    exp_into(-means, chances)
    left = np.empty(len(result))
    for i in range(len(result)):
        left[i] = _uniform(key, i) if means[i] < _MOST_INVERTED else 0.0
    for first in range(0, len(result), _RUN):
        run = slice(first, first + _RUN)
        run_means, run_chances, run_left, counts = means[run], chances[run], left[run], result[run]
        for k in range(1, min(limit, 4 * _MOST_INVERTED) + 1):
            n_unfinished = 0
            inverse = 1 / k
            for i in range(len(counts)):
                run_left[i] -= run_chances[i]
                run_chances[i] *= run_means[i] * inverse
                counts[i] += run_left[i] > 0
                n_unfinished += run_left[i] > 0
            if not n_unfinished:
                break
    for i in range(len(result)):
        if means[i] >= _MOST_INVERTED:
            result[i] = min(generator.poisson(min(means[i], 100.0 + 2 * limit)), limit)
    return result
