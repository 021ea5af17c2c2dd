"""Exact quantiles of discrete distributions, from standard normal draws.

Y = F⁻¹(Φ(z)) is the least count k whose threshold Φ⁻¹(F(k)) is at least z.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from spatreg.linalg.arrays import Array, Indices, compiled

Scores = Callable[[Array, Indices], Array]
"""Gives the thresholds of counts, each in its own row's distribution."""

_COVERED = 4.75  # A table spans about this many standard deviations of z, either way.
_MOST_ENTRIES = 10_000_000
_MOST_PER_ROW = 1024
_CELLS = 2  # Cells of the guide to a row's table, for each of its entries.


class ThresholdTable:
    """Each row's thresholds over a window of counts, computed once.

    A row whose window is too wide keeps every so-many-th threshold. Draws that fall between two
    of those, or outside the window, are finished by a search on the cdf itself.
    """

    def __init__(
        self,
        scores: Scores,
        recursion: tuple[Array, Array] | None,
        mean: Array,
        spread: Array,
        largest: Array,
    ) -> None:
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
        sizes = ((last - first) // self._stride).astype(np.int64) + 2
        self._pointers = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.repeat(np.arange(len(mean)), sizes)
        steps = np.arange(len(rows)) - self._pointers[rows]
        counts = first[rows] + self._stride[rows] * steps
        self._thresholds, direct = np.empty(len(rows)), np.ones(len(rows), dtype=bool)
        if recursion is not None:  # Between a window's ends, sums are far cheaper than the cdf.
            direct = (self._stride[rows] > 1) | (steps == 0) | (steps == sizes[rows] - 2)
        self._thresholds[direct] = scores(counts[direct], rows[direct])
        if recursion is not None:
            tails, ends = (
                np.zeros(len(rows)),
                self._thresholds[np.array([self._pointers[:-1], self._pointers[1:] - 2])],
            )
            ratios = recursion[0][rows, 0] + recursion[1][rows, 0] / (counts + 1)
            _fill_tails(ratios, self._pointers, *special.ndtr([ends[0], -ends[0], -ends[1]]), tails)
            tails = tails[~direct]
            self._thresholds[~direct] = np.copysign(special.ndtri(np.abs(tails)), tails)
        self._thresholds[self._pointers[1:] - 1] = np.inf  # Each row's last entry stops a search.
        self._guide = np.zeros(_CELLS * len(rows), dtype=np.uint16)
        _fill_guide(self._thresholds, self._pointers, self._guide)

    def __call__(self, z: Array) -> Array:
        """The counts for a block of normal draws."""
        z = np.ascontiguousarray(z)
        counts = np.empty_like(z)
        table = self._thresholds, self._pointers, self._guide, self._first, self._stride
        if _look_up(z, *table, counts):
            rows, columns = np.nonzero(counts < 0)
            counts[rows, columns] = self._finish(z[rows, columns], rows, -1 - counts[rows, columns])
        return counts

    def _finish(self, z: Array, rows: Indices, passed: Array) -> Array:
        """Search between the table's entries, given how many of them each draw has passed."""
        entry = self._pointers[rows] + passed.astype(np.int64)
        has_low, has_high = passed > 0, entry < self._pointers[rows + 1] - 1
        high = self._first[rows] + self._stride[rows] * passed
        bracket = np.array(
            [
                np.where(has_low, high - self._stride[rows], -1),
                np.where(has_high, high, self._largest[rows]),
                np.where(has_low, self._thresholds[entry - 1], -np.inf),
                self._thresholds[entry],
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
        share[np.isinf(low_score) | np.isinf(high_score) | np.isnan(share) | (turn % 4 == 3)] = 0.5
        outward = low + (stride[rows[active]] + 1) * 2.0**turn
        guess = np.where(np.isinf(high), outward, low + share * (high - low))
        guess = np.clip(np.floor(guess), low + 1, high - 1)
        score = scores(guess, rows[active])
        side = (~(score < z[active])).astype(np.int64)
        bracket[side, active], bracket[side + 2, active] = guess, score
        active, turn = active[(guess > low) & (guess < high)], turn + 1  # Floats run out at 2⁵³.
    return bracket[1]


@compiled
def _fill_tails(
    ratios: Array, pointers: Indices, below: Array, above: Array, beyond: Array, tails: Array
) -> None:
    """The smaller tail at each count inside a window: −P(Y ≤ k), or else P(Y > k).

    `below` and `above` are the two tails at the window's first count, and `beyond` the upper one at
    its last. The probability between is shared out by the `ratios`.
    """
    for i in range(len(pointers) - 1):
        first, last = pointers[i], pointers[i + 1] - 2
        shares, weight = tails[first + 1 : last + 1], 1.0
        for k in range(len(shares)):
            if weight > 1e200:
                shares[:k] /= weight
                weight = 1.0
            shares[k] = weight
            weight *= ratios[first + 1 + k]
        shares *= (above[i] - beyond[i]) / shares.sum()
        total, split = below[i], 0
        while split < len(shares) and total + shares[split] < 0.5:
            total += shares[split]
            shares[split], split = -total, split + 1
        total = beyond[i]
        for k in range(len(shares) - 1, split - 1, -1):
            shares[k], total = total, total + shares[k]


@compiled
def _fill_guide(thresholds: Array, pointers: Indices, guide: Indices) -> None:
    """Cut the range of z into equal cells, and count each row's thresholds below each cell."""
    for i in range(len(pointers) - 1):
        table = thresholds[pointers[i] : pointers[i + 1]]
        cells = guide[_CELLS * pointers[i] : _CELLS * pointers[i + 1]]
        passed = 0
        for cell in range(1, len(cells)):
            edge = 2 * _COVERED * cell / len(cells) - _COVERED - 1e-9
            while table[passed] < edge:
                passed += 1
            cells[cell] = passed


@compiled
def _look_up(
    z: Array,
    thresholds: Array,
    pointers: Indices,
    guide: Indices,
    first: Array,
    stride: Array,
    counts: Array,
) -> bool:
    """Fill `counts`. Where the table cannot decide, write −1 − (thresholds passed) and say so."""
    undecided = False
    for i in range(z.shape[0]):
        table = thresholds[pointers[i] : pointers[i + 1]]
        cells = guide[_CELLS * pointers[i] : _CELLS * pointers[i + 1]]
        density, top, base = len(cells) / (2 * _COVERED), len(cells) - 1.0, first[i]
        least = len(table) if stride[i] > 1 else int(base > 0)
        for b in range(z.shape[1]):
            draw = z[i, b]
            passed = np.uint64(cells[np.uint64(min(max((draw + _COVERED) * density, 0.0), top))])
            passed += np.uint64(table[passed] < draw)  # Nearly always enough, and no branch.
            while table[passed] < draw:
                passed += np.uint64(1)
            if least <= np.int64(passed) < len(table) - 1:
                counts[i, b] = base + np.int64(passed)
            else:
                counts[i, b] = -1.0 - passed
                undecided = True
    return undecided
