"""Divide a sparse factorisation into small dense ones, the *fronts* of the multifrontal method.

A front eliminates a few columns of L, its *pivots*, that are connected in the elimination tree. Its
other rows, the *boundary*, are those of its last pivot's column. What is left on the boundary is
added to its *parent*, the front that eliminates the first of those rows. Within a front the rows
have *slots* in the reverse of their order of elimination, so the boundary comes first.

`pointers` and `rows` are L's pattern, as in `spatreg.linalg.elimination`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.tiles import TILE
from spatreg.linalg.vectors import aligned, as_written, padded

_MOST_PIVOTS = 96  # Their rows then stay in the cache.
_PER_FRONT = 5000
_PER_PASSED = 50
"""What a front costs, and each entry that it passes on, in sixths of a multiplication."""

_FRONT = np.dtype(
    [
        (name, np.int64)
        for name in (
            "boundary",  # The number of rows in it.
            "size",  # Of the boundary and the pivots together.
            "stride",  # From one of its rows to the next.
            "start",  # In the stack.
            "parent_stride",
            "parent_start",
            "unset",  # Its size if no other front adds to it, and otherwise zero.
            "parent_unset",  # Its parent's, if it is the first to add to that.
            "first_pivot",  # In `Fronts.columns`.
            "first_passed",  # In `Fronts.passed`.
            "first_entry",  # In `Fronts.entries`, as is the next.
            "stop_entry",
        )
    ]
)


class Fronts(NamedTuple):
    """The plan of a factorisation."""

    table: Any
    """A record for each front, children before their parents."""
    pointers: Indices
    columns: Indices
    """The pivots' columns of L, front by front and in the order of their slots."""
    slots: Indices
    """Of the row of each of L's entries, in its column's front."""
    passed: Indices
    """The slots in its parent of each front's boundary."""
    entries: Indices
    """The matrix's entries, front by front: each one's number, and its place in the front."""
    stack_size: int
    panel_size: int

    def workspace(self) -> Array:
        """The stack of fronts, followed by a panel for the pivots' columns of any one."""
        return aligned(self.stack_size + self.panel_size)


def plan_fronts(pointers: Indices, rows: Indices, places: Indices, columns: Indices) -> Fronts:
    """For a matrix whose entries have these `places` in L, then D, and lie in these `columns`."""
    size = len(pointers) - 1
    counts = pointers[1:] - pointers[:-1]
    parents = np.full(size, size)
    parents[counts > 0] = rows[pointers[:-1][counts > 0]]
    widths, tops = np.ones((2, size), dtype=np.int64)
    _merge(parents, counts, widths, tops)
    # From here on a front is known by its last pivot. The number `size` is the parent of all roots.
    lasts = np.flatnonzero(tops == np.arange(size))
    parents = np.append(tops, size)[parents]
    sizes = np.append(counts + widths, 0)
    strides = padded(sizes + TILE - 1)  # A tile may start at the last row or column.
    volumes = strides * (sizes + TILE - 1)
    state = np.zeros((7, size + 1), dtype=np.int64)
    _schedule(lasts, parents, volumes, state)
    turns, firsts, on_second, starts = state[:4]
    starts = starts + on_second * (starts + volumes)[lasts][on_second[lasts] == 0].max(initial=0)
    lasts = lasts[np.argsort(turns[lasts])]
    parents = parents[lasts]
    turns = turns[tops]

    pivot_starts, backwards = grouped(turns[::-1], len(lasts))
    entry_starts, numbers = grouped(turns[columns], len(lasts))
    passed_stops = np.cumsum(counts[lasts])
    fields = (
        *(counts[lasts], sizes[lasts], strides[lasts], starts[lasts]),
        *(strides[parents], starts[parents]),
        *(sizes[lasts] * (firsts[lasts] == 0), sizes[parents] * (firsts[parents] == lasts + 1)),
        *(pivot_starts[:-1], passed_stops - counts[lasts], entry_starts[:-1], entry_starts[1:]),
    )
    table = np.array(fields).T.copy().view(_FRONT)[:, 0]
    pivots = size - 1 - backwards
    slots = np.empty(len(rows) + size, dtype=np.uint16)
    passed = np.empty(counts[lasts].sum(), dtype=np.uint16)
    _find_slots(table, pointers, rows, pivots, slots, passed, np.empty(size, dtype=np.uint16))
    entries = np.empty((len(places), 2), dtype=np.uint32)
    entries[:, 0] = numbers
    entries[:, 1] = ((slots[len(rows) :] * strides[tops])[columns] + slots[places])[numbers]
    return Fronts(
        table=table,
        pointers=pointers,
        columns=pivots,
        slots=slots,
        passed=passed,
        entries=entries,
        stack_size=int((starts + volumes)[lasts].max(initial=0)),
        panel_size=int((strides[lasts] * (widths[lasts] + 2 * TILE)).max(initial=0)),
    )


def grouped(labels: Indices, size: int) -> tuple[Indices, Indices]:
    """Where each of `size` labels starts once they are sorted, and the stable order that sorts."""
    count = len(labels)
    if size <= 2**16:  # NumPy sorts such small numbers by counting.
        order = np.argsort(labels.astype(np.uint16), kind="stable")
    else:  # And SciPy does so when it transposes a matrix.
        parts = np.ones(count, bool), labels, np.arange(count + 1)
        order = sparse.csc_array(parts, (size, count)).tocsr().indices.astype(np.int64)
    starts = np.zeros(size + 1, dtype=np.int64)
    np.cumsum(np.bincount(labels, minlength=size), out=starts[1:])
    return starts, order


@compiled_in_place
def _merge(parents: Indices, counts: Indices, widths: Indices, tops: Indices) -> None:
    """Join each column's front to its parent's, unless that adds more work on zeros than it saves.

    It fills `tops` with the last pivot of each column's front, and `widths` there with the number
    of pivots. A front of s rows with a boundary of b takes (s³ − b³) / 6 multiplications.
    """
    size = len(parents)
    for j in range(size):
        tops[j] = j
        parent = parents[j]
        if parent < size and widths[j] + widths[parent] <= _MOST_PIVOTS:
            width = widths[j]
            own = counts[j]
            joined = widths[parent] + counts[parent]
            added = 3 * width * (joined - own) * (joined + own + width)
            if added < _PER_FRONT + _PER_PASSED * own * own // 2:
                widths[parent] += width
                tops[j] = parent
    for j in range(size):
        as_written()
        tops[size - 1 - j] = tops[tops[size - 1 - j]]


@compiled_in_place
def _schedule(lasts: Indices, parents: Indices, volumes: Indices, state: Indices) -> None:
    """Find the first four rows of `state`: each front's turn, first child, stack and start in it.

    A front is in memory from when its first child is done until it is done itself. That child, held
    here plus one, has the most descendants, so few fronts are there at once. Parents and children
    are on different ones of two stacks.
    """
    turn, first, on_second, start, other_start, descendants, free_turn = range(7)
    for front in lasts:
        parent = parents[front]
        state[descendants, parent] += state[descendants, front] + 1
        rival = state[first, parent] - 1
        if rival < 0 or state[descendants, front] > state[descendants, rival]:
            state[first, parent] = front + 1
    state[turn, -1] = state[free_turn, -1] = len(lasts)
    for k in range(len(lasts)):
        front = lasts[len(lasts) - 1 - k]
        parent = parents[front]
        on_top = state[start, parent]
        if state[first, parent] == front + 1:
            own = state[turn, parent] - state[descendants, parent] + state[descendants, front]
        else:
            own = state[free_turn, parent] - 1
            state[free_turn, parent] = own - state[descendants, front]
            on_top += volumes[parent]
        state[turn, front] = state[free_turn, front] = own
        state[on_second, front] = 1 - state[on_second, parent]
        state[start, front] = state[other_start, parent]
        state[other_start, front] = on_top


@compiled_in_place
def _find_slots(
    table: Any,
    pointers: Indices,
    rows: Indices,
    columns: Indices,
    slots: Indices,
    passed: Indices,
    of_row: Indices,
) -> None:
    """Fill `slots`, for L's entries and then its diagonal, and `passed`. Parents go first."""
    for k in range(len(table)):
        front = table[len(table) - 1 - k]
        boundary = front.boundary
        begin = pointers[columns[front.first_pivot]]
        # The boundary's first row is one of the parent's pivots, whose column has all the others.
        place = len(rows) + rows[begin] if boundary else 0
        for a in range(boundary):
            row = rows[begin + a]
            if a == 1:
                place = pointers[rows[begin]]
            while a and rows[place] != row:
                place += 1
            of_row[row] = boundary - 1 - a
            passed[front.first_passed + boundary - 1 - a] = slots[place]
        for slot in range(boundary, front.size):
            j = columns[front.first_pivot + slot - boundary]
            of_row[j] = slots[len(rows) + j] = slot
            for entry in range(pointers[j], pointers[j + 1]):
                as_written()
                slots[entry] = of_row[rows[entry]]
