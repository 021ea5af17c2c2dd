"""Products of small dense matrices, for which BLAS takes longer to prepare than to multiply.

A matrix here is a `pointer` to padded rows that lie `stride` apart. A *tile* is `TILE` such rows.
"""

from typing import Any

import numpy as np

from spatreg.linalg.arrays import Array, compiled_in_place, compiled_inner
from spatreg.linalg.vectors import WIDTH, as_written, load, padded_zeros, pointer, store

TILE = 4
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


def narrow_products(columns: Array, weights: Array) -> Array:
    """XᵀWX, for a few contiguous `columns` that fill whole vectors."""
    width = columns.shape[1]
    work = padded_zeros(width + _ROWS_AT_ONCE, width)
    _add_products(columns, np.ascontiguousarray(weights, dtype=float), work)
    return work[:width]


@compiled_in_place
def _add_products(columns: Array, weights: Array, work: Array) -> None:
    """The sum goes in the first rows of `work`, and the others hold some rows of −WX."""
    size, width = columns.shape
    total = pointer(work, 0)
    weighted = pointer(work, width * width)
    for first in range(0, size, _ROWS_AT_ONCE):
        depth = min(_ROWS_AT_ONCE, size - first)
        plain = pointer(columns, first * width)
        for k in range(depth):
            for c in range(k * width, (k + 1) * width, WIDTH):
                as_written()
                store(weighted, c, -weights[first + k] * load(plain, c))
        for a in range(0, width, TILE):
            tile = pointer(total, a * width)
            subtract_product(tile, pointer(weighted, a), 1, width, plain, width, a + TILE, depth)
    for a in range(width):
        for b in range(a):
            as_written()
            total[b * width + a] = total[a * width + b]
