"""Products of small dense matrices, for which BLAS takes longer to prepare than to multiply.

A matrix here is a `pointer` to padded rows that lie `stride` apart. A *tile* is `TILE` such rows.
"""

from typing import Any

import numpy as np

from spatreg.linalg.arrays import Array, compiled_in_place, compiled_inner
from spatreg.linalg.vectors import (
    HAS_MANY_REGISTERS,
    WIDTH,
    as_written,
    load,
    padded,
    padded_rows,
    padded_zeros,
    pointer,
    store,
)

TILE = 4
DEPTH = 32
"""Along more long rows than this at once, the processor no longer reads ahead."""
_ROWS_AT_ONCE = 48


@compiled_inner
def subtract_product(
    tile: Any, left: Any, across: int, down: int, right: Any, stride: int, length: int, depth: int
) -> None:
    """Take Σₖ left[i·across + k·down] right[k, :length] from each row i of the `tile`."""
    for c in range(0, length, WIDTH):
        first = load(tile, c)
        second = load(tile, c + stride)
        third = load(tile, c + 2 * stride)
        fourth = load(tile, c + 3 * stride)
        for k in range(depth):
            as_written()
            vector = load(right, c + k * stride)
            weights = pointer(left, k * down)
            first -= weights[0] * vector
            second -= weights[across] * vector
            third -= weights[2 * across] * vector
            fourth -= weights[3 * across] * vector
        store(tile, c, first)
        store(tile, c + stride, second)
        store(tile, c + 2 * stride, third)
        store(tile, c + 3 * stride, fourth)


@compiled_inner
def _subtract_long_product(
    tile: Any, left: Any, across: int, down: int, right: Any, stride: int, length: int, depth: int
) -> None:
    """The same by two vectors of each row, which is faster if there are registers for them.

    It takes longer to compile, and a sparse factor's rows are too short to gain much.
    """
    paired = (length + WIDTH - 1) // (2 * WIDTH) * (2 * WIDTH) * HAS_MANY_REGISTERS
    for c in range(0, paired, 2 * WIDTH):
        at = pointer(tile, c)
        a0, a1 = load(at, 0), load(at, WIDTH)
        b0, b1 = load(at, stride), load(at, stride + WIDTH)
        c0, c1 = load(at, 2 * stride), load(at, 2 * stride + WIDTH)
        d0, d1 = load(at, 3 * stride), load(at, 3 * stride + WIDTH)
        for k in range(depth):
            as_written()
            v0, v1 = load(right, c + k * stride), load(right, c + k * stride + WIDTH)
            weights = pointer(left, k * down)
            a0, a1 = a0 - weights[0] * v0, a1 - weights[0] * v1
            b0, b1 = b0 - weights[across] * v0, b1 - weights[across] * v1
            c0, c1 = c0 - weights[2 * across] * v0, c1 - weights[2 * across] * v1
            d0, d1 = d0 - weights[3 * across] * v0, d1 - weights[3 * across] * v1
        store(at, 0, a0)
        store(at, WIDTH, a1)
        store(at, stride, b0)
        store(at, stride + WIDTH, b1)
        store(at, 2 * stride, c0)
        store(at, 2 * stride + WIDTH, c1)
        store(at, 3 * stride, d0)
        store(at, 3 * stride + WIDTH, d1)
    rest = pointer(right, paired)
    subtract_product(
        pointer(tile, paired), left, across, down, rest, stride, length - paired, depth
    )


@compiled_inner
def clear(matrix: Any, stride: int, first: int, stop: int) -> None:
    """Set the tiles from row `first` up to `stop` to zero, as far as the diagonal."""
    for a in range(first, stop, TILE):
        tile = pointer(matrix, a * stride)
        for c in range(0, a + TILE, WIDTH):
            as_written()
            store(tile, c, 0.0)
            store(tile, c + stride, 0.0)
            store(tile, c + 2 * stride, 0.0)
            store(tile, c + 3 * stride, 0.0)


def tiled_products(columns: Array, weights: Array) -> Array:
    """XᵀWX, for at least a vector's width of contiguous `columns`, and at least one row."""
    size, width = columns.shape
    stride = padded(width)
    work = padded_zeros(stride + 2 * _ROWS_AT_ONCE, width)
    weights = np.ascontiguousarray(weights, dtype=float)
    if stride == width:
        _add_products(columns, weights, work)
    else:  # A row's last vector reaches into the next row, which the last row lacks.
        _add_products(columns[: size - 1], weights, work)
        _add_products(padded_rows(columns[-1:]), weights[-1:], work)
    return work[:width, :width]


@compiled_in_place
def _add_products(columns: Array, weights: Array, work: Array) -> None:
    """The sum goes in the first rows of `work`, and the others hold some rows of X and of −WX."""
    size, width = columns.shape
    stride = work.shape[1]
    total = pointer(work, 0)
    plain = pointer(total, stride * stride)
    weighted = pointer(plain, _ROWS_AT_ONCE * stride)
    for first in range(0, size, _ROWS_AT_ONCE):
        depth = min(_ROWS_AT_ONCE, size - first)
        for k in range(depth):
            for c in range(0, width, WIDTH):
                as_written()
                vector = load(pointer(columns, c), (first + k) * width)
                store(plain, k * stride + c, vector)
                store(weighted, k * stride + c, -weights[first + k] * vector)
        for a in range(0, width, TILE):
            tile = pointer(total, a * stride)
            _subtract_long_product(
                tile, pointer(weighted, a), 1, stride, plain, stride, a + TILE, depth
            )
    for a in range(width):
        for b in range(a):
            as_written()
            total[b * stride + a] = total[a * stride + b]


def subtract_narrow(result: Array, left: Array, right: Array) -> None:
    """Take `left` times `right` from `result`, reading a large `left` once and in any layout.

    The other two are contiguous, with a few columns that fill whole vectors.
    """
    whole = len(result) // TILE * TILE
    across, down = (stride // left.itemsize for stride in left.strides)
    _subtract_narrow(result[:whole], left, across, down, right, 1024 if down == 1 else DEPTH)
    result[whole:] -= left[whole:] @ right


@compiled_in_place
def _subtract_narrow(
    result: Array, left: Array, across: int, down: int, right: Array, most_depth: int
) -> None:
    size, width = result.shape
    for k in range(0, len(right), most_depth):
        depth = min(most_depth, len(right) - k)
        part = pointer(right, k * width)
        for a in range(0, size, TILE):
            tile = pointer(result, a * width)
            weights = pointer(left, a * across + k * down)
            _subtract_long_product(tile, weights, across, down, part, width, width, depth)
