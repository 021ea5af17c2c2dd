"""The arithmetic of a sparse LDLᵀ factorisation and of its selected inverse, front by front.

The words are those of `spatreg.linalg.fronts` and `spatreg.linalg.tiles`, and the first arguments
are a `Fronts`. Whole vectors and tiles reach past the part of a front that is in use. What they
leave there is never read into that part.
"""

from typing import Any

from spatreg.linalg.arrays import Array, Indices, compiled_in_place
from spatreg.linalg.tiles import DEPTH, TILE, clear, subtract_product
from spatreg.linalg.vectors import WIDTH, as_written, load, pointer, store


@compiled_in_place
def eliminate(
    table: Any,
    pointers: Indices,
    columns: Indices,
    slots: Indices,
    passed: Indices,
    entries: Indices,
    stack_size: int,
    matrix: Array,
    factor: Array,
    work: Array,
) -> None:
    """Write L, and then D, into `factor`, from the `matrix`'s entries.

    Only a front's lower triangle is in use, and its last row is eliminated first. That row is then
    a column of LD, and the same row of the `panel` is that column of L.
    """
    given = pointer(matrix, 0)
    lower = pointer(factor, 0)
    pivots = pointer(factor, len(factor) - len(columns))
    starts = pointer(pointers, 0)
    slot_of = pointer(slots, 0)
    for front in table:
        boundary = front.boundary
        size = front.size
        stride = front.stride
        dense = pointer(work, front.start)
        panel = pointer(work, stack_size - boundary * stride)
        column_at = pointer(columns, front.first_pivot - boundary)
        clear(dense, stride, 0, front.unset)
        for k in range(front.first_entry, front.stop_entry):
            as_written()
            entry = pointer(entries, 2 * k)
            dense[entry[1]] += given[entry[0]]

        for a in range((size - 1) // TILE * TILE, -1, -TILE):
            tile = pointer(dense, a * stride)
            done = max(boundary, a + TILE)  # The rows from here on are eliminated.
            if done < size:
                left = pointer(panel, done * stride + a)
                right = pointer(dense, done * stride)
                subtract_product(tile, left, 1, stride, right, stride, a + TILE, size - done)
            for p in range(min(a + TILE, size) - 1, max(a, boundary) - 1, -1):
                row = pointer(dense, p * stride)
                column = pointer(panel, p * stride)
                j = column_at[p]
                pivots[j] = row[p]
                inverse = 1 / row[p]
                # What the tile's earlier rows lose. Its others are done, and lose nothing.
                first = row[a] * inverse if p > a else 0.0
                second = row[a + 1] * inverse if p > a + 1 else 0.0
                third = row[a + 2] * inverse if p > a + 2 else 0.0
                for c in range(0, p, WIDTH):
                    as_written()
                    vector = load(row, c)
                    store(column, c, inverse * vector)
                    store(tile, c, load(tile, c) - first * vector)
                    store(tile, c + stride, load(tile, c + stride) - second * vector)
                    store(tile, c + 2 * stride, load(tile, c + 2 * stride) - third * vector)
                for k in range(starts[j], starts[j + 1]):
                    as_written()
                    lower[k] = column[slot_of[k]]

        parent_stride = front.parent_stride
        parent = pointer(work, front.parent_start)
        in_parent = pointer(passed, front.first_passed)
        clear(parent, parent_stride, 0, front.parent_unset)
        for a in range(boundary):
            source = pointer(dense, a * stride)
            target = pointer(parent, in_parent[a] * parent_stride)
            for b in range(a + 1):
                as_written()
                target[in_parent[b]] += source[b]


@compiled_in_place
def invert(
    table: Any,
    pointers: Indices,
    columns: Indices,
    slots: Indices,
    passed: Indices,
    stack_size: int,
    lower: Array,
    pivots: Array,
    result: Array,
    work: Array,
) -> None:
    """Write the diagonal of S = A⁻¹ at the end of `result`, after S on L's pattern if that fits.

    These are Takahashi's equations: with J the rows of column j, S[j, J] = −L[J, j]ᵀS[J, J] and
    S[j, j] = 1/D[j] − S[j, J]L[J, j]. A front takes S on its boundary from its parent, and grows
    by a tile of rows at a time, whose columns of L are in the `panel`. Both triangles are in use.
    """
    given = pointer(lower, 0)
    selected = pointer(result, 0)
    diagonal = pointer(result, len(result) - len(columns))
    starts = pointer(pointers, 0)
    slot_of = pointer(slots, 0)
    for turn in range(len(table)):
        front = table[len(table) - 1 - turn]
        boundary = front.boundary
        size = front.size
        stride = front.stride
        dense = pointer(work, front.start)
        column_at = pointer(columns, front.first_pivot - boundary)
        parent_stride = front.parent_stride
        parent = pointer(work, front.parent_start)
        in_parent = pointer(passed, front.first_passed)
        for a in range(0, boundary, 2):
            target = pointer(dense, a * stride)
            source = pointer(parent, in_parent[a] * parent_stride)
            other = pointer(parent, in_parent[min(a + 1, boundary - 1)] * parent_stride)
            for b in range(boundary):
                as_written()
                slot = in_parent[b]
                target[b] = source[slot]
                target[b + stride] = other[slot]

        for a in range(boundary, size, TILE):
            stop = min(a + TILE, size)
            tile = pointer(dense, a * stride)
            left = pointer(work, stack_size)
            panel = pointer(left, -a * stride)
            within = pointer(left, TILE * stride)  # For the tile's part of the diagonal.
            clear(within, stride, 0, TILE)
            clear(panel, stride, a, stop)
            clear(dense, stride, a, stop)
            for p in range(a, stop):
                column = pointer(panel, p * stride)
                j = column_at[p]
                within[(p - a) * (stride + 1)] = 1 / pivots[j]
                for k in range(starts[j], starts[j + 1]):
                    as_written()
                    column[slot_of[k]] = given[k]
            for k in range(0, a, DEPTH):
                right = pointer(dense, k * stride)
                depth = min(DEPTH, a - k)
                subtract_product(tile, pointer(left, k), stride, 1, right, stride, a, depth)
            # The tile's rows depend on each other through this corner of L.
            corner = pointer(left, a)
            w10 = corner[stride]
            w20 = corner[2 * stride]
            w21 = corner[2 * stride + 1]
            w30 = corner[3 * stride]
            w31 = corner[3 * stride + 1]
            w32 = corner[3 * stride + 2]
            for b in range(a):
                as_written()
                first = tile[b]
                second = tile[b + stride] - w10 * first
                third = tile[b + 2 * stride] - w20 * first - w21 * second
                fourth = tile[b + 3 * stride] - w30 * first - w31 * second - w32 * third
                mirror = pointer(dense, b * stride + a)
                mirror[0] = first
                mirror[1] = tile[b + stride] = second
                mirror[2] = tile[b + 2 * stride] = third
                mirror[3] = tile[b + 3 * stride] = fourth
            subtract_product(within, left, stride, 1, pointer(dense, a), stride, TILE, a)
            block = pointer(tile, a)
            for p in range(TILE):
                for q in range(p + 1):
                    value = within[p * stride + q]
                    for b in range(p):
                        value -= corner[p * stride + b] * block[q * stride + b]
                    block[p * stride + q] = block[q * stride + p] = value
            for p in range(a, stop):
                row = pointer(dense, p * stride)
                j = column_at[p]
                diagonal[j] = row[p]
                if len(result) > len(columns):
                    for k in range(starts[j], starts[j + 1]):
                        as_written()
                        selected[k] = row[slot_of[k]]
