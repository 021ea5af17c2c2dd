"""Factors of matrices that are built from a Kronecker product A ⊗ B.

A vector holds all of B's elements for A's first element, then for its second, and so on.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.sparse import SparseFactor


@dataclass(frozen=True)
class KroneckerFactor:
    """Of A ⊗ B itself, from the factors of A and of B. The methods are `SparseFactor`'s."""

    outer: SparseFactor
    inner: SparseFactor

    @property
    def log_det(self) -> float:
        n_outer = len(self.outer.order)
        n_inner = len(self.inner.order)
        return n_inner * self.outer.log_det + n_outer * self.inner.log_det

    def inverse_diagonal(self) -> Array:
        return np.outer(self.outer.inverse_diagonal(), self.inner.inverse_diagonal()).ravel()

    def colorize_inverse(self, white: Array, rows: Indices, scales: Array) -> Array:
        n_outer = len(self.outer.order)
        n_inner = len(self.inner.order)
        block = _colorized(self.inner, white.reshape(n_inner, -1))
        block = block.reshape(n_inner, n_outer, -1).swapaxes(0, 1)
        block = _colorized(self.outer, block.reshape(n_outer, -1))
        return block.reshape(white.shape)[rows] * scales[:, None]


def _colorized(factor: SparseFactor, white: Array) -> Array:
    return factor.colorize_inverse(white, np.arange(len(white)), np.ones(len(white)))


@dataclass(frozen=True)
class RotatedFactor:
    """Of A ⊗ B + I ⊗ D. With A = VΛVᵀ, turning by V ⊗ I leaves the separate blocks λₖB + D.

    The methods are `SparseFactor`'s.
    """

    vectors: Array
    """V."""
    blocks: SparseFactor
    """The factor of Λ ⊗ B + I ⊗ D."""

    @property
    def log_det(self) -> float:
        return self.blocks.log_det

    def whiten(self, block: Array) -> Array:
        return self.blocks.whiten(_mixed(self.vectors.T, block))

    def whiten_sums(self, block: Array, rows: Indices, weights: Array) -> Array:
        shape = len(self.blocks.order), len(rows)
        return self.whiten(
            sparse.csc_array((weights, rows, np.arange(len(rows) + 1)), shape) @ block
        )

    def solve(self, block: Array) -> Array:
        return _mixed(self.vectors, self.blocks.solve(_mixed(self.vectors.T, block)))

    def inverse_diagonal(self) -> Array:
        return _mixed(self.vectors**2, self.blocks.inverse_diagonal())


def _mixed(matrix: Array, block: Array) -> Array:
    """(`matrix` ⊗ I) times a block or a vector."""
    return (matrix @ block.reshape(len(matrix), -1)).reshape(block.shape)


Factor = SparseFactor | RotatedFactor
"""Whatever can whiten, solve, and give its inverse's diagonal."""
