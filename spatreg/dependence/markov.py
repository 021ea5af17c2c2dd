"""The copula of a Markov random field, without any dense n × n matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from spatreg.dependence.areal import ArealStructure
from spatreg.dependence.base import Copula, Correlation, Kriging
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.elimination import SparseCholesky
from spatreg.linalg.pencil import Pencil
from spatreg.linalg.sparse import SparseFactor


class _Precision:
    """A polynomial Σ valueᵏ Mₖ of sparse symmetric matrices, and its factor."""

    def __init__(self, terms: list[sparse.csr_array]) -> None:
        self._pencil, self._powers = Pencil(terms), np.arange(len(terms))
        self._cholesky = SparseCholesky(self._pencil.upper(np.ones(len(self._pencil.rows))))

    def at(self, value: float, added: Array | None = None) -> tuple[sparse.csr_array, SparseFactor]:
        """The matrix, with anything `added` to its diagonal, and its factor."""
        entries = self._pencil.entries(value**self._powers)
        if added is not None:
            entries[self._pencil.rows == self._pencil.columns] += added
        return self._pencil.matrix(entries), self._cholesky.factor(entries)

    def places(self, first: Indices, second: Indices) -> Indices:
        """Where these entries, which are in the pattern, lie in the factor's selected inverse."""
        pencil = self._pencil
        keys = np.maximum(first, second) * pencil.size + np.minimum(first, second)
        return self._cholesky.places[
            np.searchsorted(pencil.columns * pencil.size + pencil.rows, keys)
        ]


class MarkovCopula(Copula):
    """Ω = V^(−1/2) Q⁻¹ V^(−1/2) with V = diag(Q⁻¹), at the observed areas.

    Parameters
    ----------
    structure
    adjacency
        The whole map, unobserved areas included: leaving them out would change the others'
        correlations.
    areas
        The area of each row of the data.
    observed
        The positions of the observed rows.
    """

    method = "exact, sparse"

    def __init__(
        self,
        structure: ArealStructure,
        adjacency: sparse.csr_array,
        areas: Indices,
        observed: Indices,
    ) -> None:
        self._areas, sites = areas, areas[observed]
        self.structure, self.parameters = structure, (structure.parameter,)
        terms = [sparse.csr_array(term) for term in structure.terms(adjacency)]
        self._precision, self.sites = _Precision(terms), sites
        self._hidden = hidden = np.setdiff1d(np.arange(adjacency.shape[0]), sites)
        self._among_hidden = (
            _Precision([term[hidden][:, hidden] for term in terms]) if len(hidden) else None
        )

    def correlation(self, values: dict[str, float]) -> "MarkovCorrelation":
        value = values[self.parameters[0].name]
        precision, factor = self._precision.at(value)
        spread = np.sqrt(factor.inverse_diagonal())
        log_det = -factor.log_det - 2 * np.log(spread[self.sites]).sum()
        hidden_factor = None
        if self._among_hidden is not None:
            hidden_factor = self._among_hidden.at(value)[1]
            log_det += hidden_factor.log_det
        return MarkovCorrelation(
            log_det,
            len(spread),
            precision,
            factor,
            spread,
            self.sites,
            self._hidden,
            hidden_factor,
        )

    def between(self, pairs: Indices) -> Callable[[dict[str, float]], Array]:
        first, second = self.sites[pairs.T].astype(np.int64)
        ends = (first, second), (first, first), (second, second)
        return partial(self._selected, np.array([self._precision.places(*pair) for pair in ends]))

    def _selected(self, places: Indices, values: dict[str, float]) -> Array:
        factor = self._precision.at(values[self.parameters[0].name])[1]
        covariances, first, second = factor.selected_inverse()[places]
        return covariances / np.sqrt(first * second)

    def kriging(self, values: dict[str, float], targets: Indices | None) -> Kriging:
        """`targets` are positions of unobserved rows. Observations add to the field's precision."""
        value, sites = values[self.parameters[0].name], self.sites
        spread = np.sqrt(self._precision.at(value)[1].inverse_diagonal())
        places = sites if targets is None else self._areas[targets]

        def krige(means: Array, noise: Array) -> tuple[Array, Array]:
            added, pull = np.zeros((2, len(spread)))
            added[sites], pull[sites] = 1 / noise, means / noise
            factor = self._precision.at(value, added / spread**2)[1]
            mean = (factor.solve((pull / spread)[:, None])[:, 0] / spread)[places]
            variance = (factor.inverse_diagonal() / spread**2)[places]
            if targets is not None:
                return mean, variance
            without = 1 / (1 / variance - 1 / noise)
            return without * (mean / variance - means / noise), without

        return krige


@dataclass
class MarkovCorrelation(Correlation):
    """The observed areas o have the precision Q_oo − Q_oh Q_hh⁻¹ Q_ho, with h the hidden ones."""

    log_det: float
    n_sites: int
    precision: sparse.csr_array
    factor: SparseFactor
    spread: Array
    sites: Indices
    hidden: Indices
    hidden_factor: SparseFactor | None

    def _field(self, block: Array) -> Array:
        """The rows on the field's own scale, with zero at the hidden areas."""
        field = np.zeros((self.n_sites, block.shape[1]))
        field[self.sites] = block * self.spread[self.sites, None]
        return field

    def quadratic(self, block: Array) -> Array:
        field = self._field(block)
        pulled = self.precision @ field
        result = np.einsum("ib,ib->b", field, pulled)
        if self.hidden_factor is not None:
            result -= (self.hidden_factor.whiten(pulled[self.hidden]) ** 2).sum(axis=0)
        return result

    def solve(self, block: Array) -> Array:
        field = self._field(block)
        if self.hidden_factor is not None:
            field[self.hidden] = -self.hidden_factor.solve((self.precision @ field)[self.hidden])
        return (self.precision @ field)[self.sites] * self.spread[self.sites, None]

    def colorize(self, white: Array) -> Array:
        return self.factor.colorize_inverse(white, self.sites, 1 / self.spread[self.sites])
