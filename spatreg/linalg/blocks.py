"""The wide supernodes of a sparse factor, which LAPACK handles as dense blocks.

On a large map a few dozen of them hold most of the arithmetic. A block has w adjacent
columns of L, and below them the m rows J. Its *panel* is the transpose of those columns: w rows of
w + m numbers, zero up to the diagonal. The other names are those of `spatreg.linalg.elimination`.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from spatreg.linalg.arrays import Array, Indices, Mask, compiled_in_place

LEAST_WIDTH = 48
LEAST_WORK = 2e7
"""With fewer operations than this, calling LAPACK costs more than it saves."""


class Block(NamedTuple):
    """The columns from `first` up to `stop`, whose entries lie from `begin` up to `end`."""

    first: int
    stop: int
    begin: int
    end: int

    def _unpacked(
        self, pointers: Indices, rows: Indices, lower: Array
    ) -> tuple[Array, Mask, Indices]:
        """The panel, its places that L holds, and J."""
        below = rows[pointers[self.stop - 1] : self.end]
        width = self.stop - self.first
        held = np.arange(width + len(below)) > np.arange(width)[:, None]
        panel = np.zeros(held.shape)
        panel[held] = lower[self.begin : self.end]
        return panel, held, below

    def eliminate(self, pointers: Indices, rows: Indices, lower: Array, pivots: Array) -> bool:
        """Finish the columns, and update all later ones. False if a pivot is not positive.

        Earlier columns must have made their updates.
        """
        panel, held, below = self._unpacked(pointers, rows, lower)
        own = slice(self.first, self.stop)
        width = len(panel)
        np.fill_diagonal(panel, pivots[own])
        root, failed = lapack.dpotrf(panel[:, :width].T, lower=True)
        scales = root.diagonal()
        if failed or not np.isfinite(scales).all():
            return False
        panel[:, :width] = root.T
        if len(below):
            rest = blas.dtrsm(1.0, root, panel[:, width:].T, side=True, lower=True, trans_a=True)
            update = blas.dsyrk(1.0, rest, lower=True).T
            _exchange(pointers, rows, below, update, lower, pivots, True)
            panel[:, width:] = rest.T
        panel /= scales[:, None]
        lower[self.begin : self.end] = panel[held]
        pivots[own] = scales**2
        return True

    def invert(
        self,
        pointers: Indices,
        rows: Indices,
        lower: Array,
        pivots: Array,
        inverse: Array,
        diagonal: Array,
    ) -> None:
        """Fill these columns of S = A⁻¹, given all later ones, as `_takahashi` does one by one.

        With K the block's own rows and Y = L[J, K](I + L[K, K])⁻¹, S[J, K] = −S[J, J]Y.
        """
        panel, held, below = self._unpacked(pointers, rows, lower)
        own = slice(self.first, self.stop)
        width = len(panel)
        np.fill_diagonal(panel, 1)
        unit = np.asfortranarray(panel[:, :width].T)
        within = lapack.dpotri(unit * np.sqrt(pivots[own]), lower=True, overwrite_c=True)[0]
        if len(below):
            later = np.empty((len(below), len(below)))
            _exchange(pointers, rows, below, later, inverse, diagonal, False)
            slopes = blas.dtrsm(1.0, unit, panel[:, width:].T, side=True, lower=True)
            across = blas.dsymm(-1.0, later.T, slopes, lower=True)
            within = blas.dgemm(-1.0, slopes, across, 1.0, within, trans_a=True, overwrite_c=True)
            panel[:, width:] = across.T
        panel[:, :width] = within.T
        inverse[self.begin : self.end] = panel[held]
        diagonal[own] = within.diagonal()


@compiled_in_place
def _exchange(
    pointers: Indices,
    rows: Indices,
    among: Indices,
    dense: Array,
    lower: Array,
    diagonal: Array,
    subtract: bool,
) -> None:
    """Read a submatrix into the upper triangle of `dense`, or `subtract` that from it.

    The matrix is held on the pattern of L, which has every pair of the rows `among`.
    """
    for a in range(len(among)):
        k = among[a]
        line = dense[a]
        if subtract:
            diagonal[k] -= line[a]
        else:
            line[a] = diagonal[k]
        entry = np.uint64(pointers[k])
        for b in range(np.uint64(a + 1), np.uint64(len(among))):
            while rows[entry] != among[b]:
                entry += np.uint64(1)
            if subtract:
                lower[entry] -= line[b]
            else:
                line[b] = lower[entry]
            entry += np.uint64(1)
