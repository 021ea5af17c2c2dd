"""Divide a sparse factorisation into small dense ones, the *fronts* of the multifrontal method.

A front eliminates a few columns of L, its *pivots*, that are connected in the elimination tree. Its
other rows, the *boundary*, are those of its last pivot's column. What is left on the boundary is
added to its *parent*, the front that eliminates the first of those rows. Within a front the rows
have *slots* in the reverse of their order of elimination, so the boundary comes first.

`pointers` and `rows` are L's pattern, as in `spatreg.linalg.elimination`.
"""

from typing import Any, NamedTuple

import numpy as np

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.ordering import grouped
from spatreg.linalg.tiles import TILE
from spatreg.linalg.vectors import aligned, as_written, padded

_MOST_PIVOTS = 96  # Their rows then stay in the cache.
_PER_FRONT = 5000
_PER_PASSED = 50
"""What a front costs, and each entry that it passes on, in sixths of a multiplication."""


def _record(*names: str) -> np.dtype[Any]:
    return np.dtype([(name, np.int64) for name in names])


_FRONT = _record(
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
_NODE = _record(
    "parent",
    "volume",  # What it takes of its stack.
    "n_descendants",
    "first_child",
    "turn",
    "free_turn",  # Its other children and their descendants take the turns before this.
    "is_on_second",  # Of the two stacks.
    "start",  # In its own stack.
    "other_start",  # Where the other stack is free meanwhile.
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
    lasts = np.flatnonzero(tops == np.arange(size))  # Each front's last pivot.
    count = len(lasts)
    # The fronts are numbered as those are. One more, which is empty, is the parent of all roots.
    owners = np.append(np.cumsum(tops == np.arange(size))[tops] - 1, count)
    boundaries = counts[lasts]
    sizes = np.append(boundaries + widths[lasts], 0)
    strides = padded(sizes + TILE - 1)  # A tile may start at the last row or column.
    tree = _scheduled(owners[parents[lasts]], strides * (sizes + TILE - 1))

    own = np.argsort(tree["turn"][:count])
    parent = tree["parent"][own]
    turns = tree["turn"][owners[:size]]
    pivot_starts, backwards = grouped(turns[::-1], count)
    entry_starts, numbers = grouped(turns[columns], count)
    table = np.empty(count, dtype=_FRONT)
    table["boundary"] = boundaries[own]
    table["size"] = sizes[own]
    table["stride"] = strides[own]
    table["start"] = tree["start"][own]
    table["parent_stride"] = strides[parent]
    table["parent_start"] = tree["start"][parent]
    table["unset"] = sizes[own] * (tree["n_descendants"][own] == 0)
    table["parent_unset"] = sizes[parent] * (tree["first_child"][parent] == own)
    table["first_pivot"] = pivot_starts[:-1]
    table["first_passed"] = np.cumsum(table["boundary"]) - table["boundary"]
    table["first_entry"] = entry_starts[:-1]
    table["stop_entry"] = entry_starts[1:]

    pivots = size - 1 - backwards
    slots = np.empty(len(rows) + size, dtype=np.uint16)
    passed = np.empty(boundaries.sum(), dtype=np.uint16)
    _find_slots(table, pointers, rows, pivots, slots, passed, np.empty(size, dtype=np.uint16))
    entries = np.empty((len(places), 2), dtype=np.uint32)
    entries[:, 0] = numbers
    entries[:, 1] = ((slots[len(rows) :] * strides[owners[:size]])[columns] + slots[places])[
        numbers
    ]
    return Fronts(
        table=table,
        pointers=pointers,
        columns=pivots,
        slots=slots,
        passed=passed,
        entries=entries,
        stack_size=int((tree["start"] + tree["volume"]).max()),
        panel_size=int((strides[:count] * (widths[lasts] + 2 * TILE)).max(initial=0)),
    )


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


def _scheduled(parents: Indices, volumes: Indices) -> Any:
    """A `_NODE` for each front and then for the roots' parent, with the stacks laid end to end."""
    tree = np.zeros(len(volumes), dtype=_NODE)
    tree["parent"][:-1] = parents
    tree["volume"] = volumes
    _schedule(tree)
    end_of_first = (tree["start"] + volumes)[tree["is_on_second"] == 0].max()
    tree["start"] += tree["is_on_second"] * end_of_first
    return tree


@compiled_in_place
def _schedule(tree: Any) -> None:
    """Give each front its turn and its place. Children have lower numbers than their parents.

    A front is in memory from when its first child is done until it is done itself. That child has
    the most descendants, so few fronts are there at once. Parents and children are on different
    stacks.
    """
    count = len(tree) - 1
    for k in range(count):
        front = tree[k]
        parent = tree[front.parent]
        if not parent.n_descendants or front.n_descendants > tree[parent.first_child].n_descendants:
            parent.first_child = k
        parent.n_descendants += front.n_descendants + 1
    tree[count].turn = tree[count].free_turn = count
    for k in range(count - 1, -1, -1):
        front = tree[k]
        parent = tree[front.parent]
        front.is_on_second = 1 - parent.is_on_second
        front.start = parent.other_start
        front.other_start = parent.start
        if parent.first_child == k:
            front.turn = parent.turn - parent.n_descendants + front.n_descendants
        else:
            front.turn = parent.free_turn - 1
            parent.free_turn = front.turn - front.n_descendants
            front.other_start += parent.volume
        front.free_turn = front.turn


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
