"""Exact quantiles of discrete distributions, from standard normal draws.

Y = F⁻¹(Φ(z)) is the least count k whose threshold Φ⁻¹(F(k)) is at least z.
"""

from collections.abc import Callable

import numpy as np

from spatreg.linalg.arrays import Array, Indices, compiled

Scores = Callable[[Array, Indices], Array]
"""Gives the thresholds of counts, each in its own row's distribution."""

_COVERED = 4.75  # A table spans about this many standard deviations of z, either way.
_MOST_ENTRIES = 10_000_000
_MOST_PER_ROW = 1024


class ThresholdTable:
    """Each row's thresholds over a window of counts, computed once.

    A row whose window is too wide keeps every so-many-th threshold. Draws that fall between two
    of those, or outside the window, are finished by a search on the cdf itself.
    """

    def __init__(self, scores: Scores, mean: Array, spread: Array, largest: Array) -> None:
        self._scores, self._spread, self._largest = scores, spread, largest
        first = np.maximum(np.floor(mean - _COVERED * spread), 0)
        last = np.minimum(np.ceil(mean + _COVERED * spread + 2), largest)
        short = np.arange(len(mean))
        while len(short := short[scores(last[short], short) < _COVERED]):
            last[short] = np.minimum(
                np.ceil(mean[short] + 1.4 * (last[short] - mean[short])), largest[short]
            )
        per_row = np.clip(_MOST_ENTRIES // len(mean), 16, _MOST_PER_ROW)
        self._first, self._stride = first, np.ceil((last - first + 1) / per_row)
        sizes = ((last - first) // self._stride).astype(np.int64) + 1
        self._pointers = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.repeat(np.arange(len(mean)), sizes)
        steps = np.arange(len(rows)) - self._pointers[rows]
        self._thresholds = scores(first[rows] + self._stride[rows] * steps, rows)

    def __call__(self, z: Array) -> Array:
        """The counts for a block of normal draws."""
        z = np.ascontiguousarray(z)
        counts = np.empty_like(z)
        if _look_up(z, self._thresholds, self._pointers, self._first, self._stride, counts):
            rows, columns = np.nonzero(counts < 0)
            counts[rows, columns] = self._finish(z[rows, columns], rows, -1 - counts[rows, columns])
        return counts

    def _finish(self, z: Array, rows: Indices, passed: Array) -> Array:
        """Search between the table's entries, given how many of them each draw has passed."""
        entry = self._pointers[rows] + passed.astype(np.int64)
        has_low, has_high = passed > 0, entry < self._pointers[rows + 1]
        high = self._first[rows] + self._stride[rows] * passed
        bracket = np.array(
            [
                np.where(has_low, high - self._stride[rows], -1),
                np.where(has_high, high, self._largest[rows]),
                np.where(has_low, self._thresholds[entry - 1], -np.inf),
                np.where(has_high, self._thresholds.take(entry, mode="clip"), np.inf),
            ]
        )
        return _narrow(z, rows, bracket, self._scores, self._spread)


def search_quantiles(z: Array, scores: Scores, mean: Array, spread: Array, largest: Array) -> Array:
    """The counts for a block of normal scores, without a table."""
    rows = np.repeat(np.arange(len(z)), z.shape[1])
    bracket = np.empty((4, z.size))
    bracket[0], bracket[1], bracket[2], bracket[3] = -1, largest[rows], -np.inf, np.inf
    return _narrow(z.ravel(), rows, bracket, scores, mean + spread).reshape(z.shape)


def _narrow(z: Array, rows: Indices, bracket: Array, scores: Scores, stride: Array) -> Array:
    """Shrink brackets (low count, high count, their thresholds) until each holds one count."""
    active, turn = np.arange(len(z)), 0
    while len(active := active[bracket[1, active] - bracket[0, active] > 1]):
        low, high, low_score, high_score = bracket[:, active]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = (z[active] - low_score) / (high_score - low_score)
        # Interpolation nearly always ends in two or three turns; halving bounds the rest.
        share[~np.isfinite(low_score + 0 * share) | np.isinf(high_score) | (turn % 4 == 3)] = 0.5
        outward = low + (stride[rows[active]] + 1) * 2.0**turn
        guess = np.where(np.isinf(high), outward, low + share * (high - low))
        guess = np.clip(np.floor(guess), low + 1, high - 1)
        score = scores(guess, rows[active])
        side = (~(score < z[active])).astype(np.int64)
        bracket[side, active], bracket[side + 2, active] = guess, score
        active, turn = active[(guess > low) & (guess < high)], turn + 1  # Floats run out at 2⁵³.
    return bracket[1]


@compiled
def _look_up(
    z: Array, thresholds: Array, pointers: Indices, first: Array, stride: Array, counts: Array
) -> bool:
    """Fill `counts`. Where the table cannot decide, write −1 − (thresholds passed) and say so."""
    undecided = False
    for i in range(z.shape[0]):
        draws, passed = z[i], counts[i]
        table = thresholds[pointers[i] : pointers[i + 1]]
        # Comparing every draw with every threshold vectorises, and beats bisection on short tables.
        if len(table) <= 96:
            for b in range(len(draws)):
                passed[b] = 0.0
            for k in range(len(table)):
                threshold = table[k]
                for b in range(len(draws)):
                    passed[b] += 1.0 if threshold < draws[b] else 0.0
        else:
            for b in range(len(draws)):
                low, size = 0, len(table)
                while size > 1:
                    half = size // 2
                    low += half * (table[low + half - 1] < draws[b])
                    size -= half
                passed[b] = low + (table[low] < draws[b])
        for b in range(len(draws)):
            if stride[i] > 1 or passed[b] == len(table) or (passed[b] == 0 and first[i] > 0):
                passed[b] = -1 - passed[b]
                undecided = True
            else:
                passed[b] += first[i]
    return undecided
