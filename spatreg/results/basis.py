"""The members of a fit whose spatial part lies in a Moran basis."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from spatreg.inference.moran import moran_statistics
from spatreg.linalg.eigen import Eigenpairs
from spatreg.results.base import Results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class BasisResults(Results):
    """A fit whose spatial part may lie in a Moran basis."""

    @abstractmethod
    def _basis(self) -> tuple[Eigenpairs, pd.Index]:
        """The vectors on the map's areas, and their numbers."""

    @property
    def _on_points(self) -> bool:
        return False

    @property
    def basis(self) -> pd.DataFrame:
        """The eigenvectors, one a column, numbered from 1 by their scale."""
        pairs, numbers = self._basis()
        return pd.DataFrame(pairs.vectors, self._design.space.areas.frame.index, numbers, copy=True)

    @property
    def basis_moran(self) -> pd.Series:
        """Each vector's Moran's I, which on areas is proportional to its eigenvalue."""
        (pairs, numbers), space = self._basis(), self._design.space.areas
        if self._on_points:
            return pd.Series(
                moran_statistics(pairs.vectors[space.kept], space.neighbours), numbers, name="moran"
            )
        adjacency = space.adjacency
        return pd.Series(pairs.values * adjacency.shape[0] / adjacency.sum(), numbers, name="moran")

    def plot_basis(
        self, which: Sequence[int] | None = None, fig: "Figure | None" = None
    ) -> "Figure":
        """Map the columns of `basis` with these numbers; by default four, from first to last."""
        from spatreg.plots.confounding import plot_basis

        return plot_basis(self._design.space.areas, self.basis, self.basis_moran, which, fig)
