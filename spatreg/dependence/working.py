"""The fields from which robust intervals build their working covariances.

They are the same whichever copula is named: a rough field of any range, by its sparse precision,
and the smooth bumps of `spatreg.dependence.bumps`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy import sparse, spatial

from spatreg.dependence.areal import CAR
from spatreg.dependence.bumps import bumps_at_points, bumps_on_graph
from spatreg.dependence.factoring import Factoring
from spatreg.dependence.kernels import Exponential, Matern
from spatreg.dependence.solver import distinct_points
from spatreg.dependence.vecchia import VecchiaSolver
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.elimination import SparseCholesky
from spatreg.linalg.kronecker import Factor
from spatreg.linalg.pencil import Pencil
from spatreg.linalg.sparse import SparseFactor

_NEIGHBOURS = 8
_PROBES = 12
_SMOOTHNESSES = (0.5, 1.0)
_MOST_POINTS = 10_000
_LEAST_POINTS = 300
_TYPICAL_TIMES = 10  # More than so many are likely to be merged.
_MOST_CENTROIDS = 1000  # The field on the graph carries what is finer.
_MOST_KEPT = 30_000  # With more sites, a factor is found again rather than kept.
_NUGGET = 1e-4  # It keeps the field's precision regular where points nearly coincide.


@dataclass(frozen=True)
class RoughField:
    """The field S·x at the sites, where x has a sparse precision Q and S is diagonal."""

    factor: Callable[[Array], Factor]
    """From a vector to the factor of Q with that added to its diagonal."""
    prior: Callable[[], Factor]
    """Gives the factor of Q itself."""
    log_det: float
    """log |Q|."""
    scales: Array
    """The diagonal of S."""
    swing: Callable[[], float]
    """Gives how far the variance among the rows of one draw tends to be from the true one.

    That is its standard deviation, and half of the share that hides in the map's level. The other
    half is left out since many fields, the intrinsic ones among them, have no level.
    """

    def given(self, precisions: Array) -> Factor:
        """The factor of x's precision, once the field is seen with these `precisions`."""
        return self.factor(precisions * self.scales**2)

    def covariance(self, contrasts: Array) -> Array:
        """Of the field's products with these columns."""
        white = self.prior().whiten(self.scales[:, None] * contrasts)
        return white.T @ white


def site_totals(sites: Indices, n_sites: int, block: Array) -> Array:
    """Each column of the block, added up over the rows at each site."""
    return np.transpose([np.bincount(sites, column, n_sites) for column in block.T])


class Fields(ABC):
    """One kind of field, at any range. `sites` is the one of its `n_sites` that each row sees."""

    def __init__(self, sites: Indices, n_sites: int) -> None:
        self.sites = sites
        self.n_sites = n_sites
        self.row_order = np.arange(len(sites))
        """An order of the rows in which a factor passes through memory only once."""

    @abstractmethod
    def at(self, reach: float) -> RoughField:
        """The field at a `reach` from 0, next to independence, to 1, as long as the map."""


class RoughFields(Fields):
    """One kind of field on one map.

    Parameters
    ----------
    sites
        The site of each row.
    pattern
        The rows and the columns of the precision's entries, one of each symmetric pair.
    cholesky
        The pattern's analysis.
    """

    def __init__(
        self,
        sites: Indices,
        pattern: tuple[Indices, Indices],
        cholesky: SparseCholesky,
    ) -> None:
        rows, columns = pattern
        on_diagonal = np.flatnonzero(rows == columns)
        super().__init__(sites, len(on_diagonal))
        self.pattern = pattern
        self._cholesky = cholesky
        self._diagonal = on_diagonal[np.argsort(rows[on_diagonal])]
        self.row_order = np.argsort(self._cholesky.positions[sites], kind="stable")
        levels = (np.arange(_PROBES) + 0.5) / _PROBES
        self._probes = np.sort(sites)[(levels * len(sites)).astype(int)]
        self._shares = np.bincount(sites, minlength=self.n_sites) / len(sites)
        self._known: dict[float, RoughField] = {}
        self._entries: dict[float, Array] = {}

    @abstractmethod
    def _precision(self, reach: float) -> Array:
        """The entries of Q."""

    def entries(self, reach: float) -> Array:
        """Those of Q, at the `pattern`."""
        if reach not in self._entries:
            self._entries[reach] = self._precision(reach)
        return self._entries[reach]

    def at(self, reach: float) -> RoughField:
        """It has one variance at every site, and unit variance about its own mean over the rows.

        Without that last step a long range would pass for a weak field, since most of its variance
        is a level that the intercept absorbs.
        """
        if reach not in self._known:
            self._known[reach] = self._standardized(self.entries(reach))
        return self._known[reach]

    def _standardized(self, entries: Array) -> RoughField:
        cholesky = self._cholesky
        factor = cholesky.factor(entries)
        scales = factor.inverse_diagonal() ** -0.5
        variance_of_mean = float((factor.whiten((scales * self._shares)[:, None]) ** 2).sum())
        scales /= np.sqrt(max(1 - variance_of_mean, 0.01))
        factor_with = partial(_factor, cholesky, entries, self._diagonal)
        prior = (lambda: factor) if self.n_sites <= _MOST_KEPT else partial(factor_with, 0.0)
        swing = partial(_swing, prior, scales, self._shares, self._probes, variance_of_mean)
        return RoughField(
            factor=factor_with,
            prior=prior,
            log_det=factor.log_det,
            scales=scales,
            swing=cache(swing),
        )


def _factor(
    cholesky: SparseCholesky, entries: Array, diagonal: Indices, added: Array | float
) -> SparseFactor:
    entries = entries.copy()
    entries[diagonal] += added
    return cholesky.factor(entries)


def _swing(
    prior: Callable[[], SparseFactor],
    scales: Array,
    shares: Array,
    probes: Indices,
    variance_of_mean: float,
) -> float:
    """It needs the mean square of the centred covariances, which their columns at `probes` give."""
    contrasts = np.repeat(-(scales * shares)[:, None], len(probes), axis=1)
    contrasts[probes, np.arange(len(probes))] += scales[probes]
    covariances = scales[:, None] * prior().solve(contrasts)
    mean_square = np.mean(shares @ (covariances - shares @ covariances) ** 2)
    return float(np.hypot(np.sqrt(2 * mean_square), variance_of_mean / 2))


class GraphFields(RoughFields):
    """The CAR field. It shares the analysis of any `known` precision that has its pattern."""

    def __init__(
        self, adjacency: sparse.csr_array, sites: Indices, known: Factoring | None = None
    ) -> None:
        self._pencil = Pencil(CAR().terms(adjacency))
        pattern = self._pencil.rows, self._pencil.columns
        if known is not None and np.array_equal((known.pencil.rows, known.pencil.columns), pattern):
            cholesky = known.cholesky
        else:
            cholesky = _analysed(pattern, adjacency.shape[0])
        super().__init__(sites, pattern, cholesky)

    def _precision(self, reach: float) -> Array:
        # The range in steps is about (1 − ρ)^(−1/2), and a map is about √n steps across.
        rho = -np.expm1(-reach * (np.log(self.n_sites) + 2))
        return self._pencil.entries([1, rho])


class Sites:
    """The sites of fields at the distinct `places`, of which each row is `at` one.

    Beyond `most` places, each row takes the field's value at the nearest of so many.
    """

    def __init__(self, places: Array, at: Indices, most: int) -> None:
        self.longest = 2 * float(np.linalg.norm(places - places.mean(axis=0), axis=1).max())
        if len(places) > most:
            chosen = np.random.RandomState(0).permutation(len(places))[:most]
            at = spatial.KDTree(places[chosen]).query(places)[1][at]
            places = places[chosen]
        self.shortest = self.longest / (4 * np.sqrt(len(places)))
        self.of_rows = at
        self.solver = VecchiaSolver(places, np.arange(len(places)), _NEIGHBOURS)
        self.pattern = self.solver.pattern
        self.cholesky = _analysed(self.pattern, len(places))


class PointFields(RoughFields):
    """The Matérn field at some `sites`, by Vecchia's approximation.

    The approximation is of the field and not of the noisy responses, whose few nearest neighbours
    would say little of a weak field with a long range.
    """

    def __init__(self, sites: Sites, smoothness: float) -> None:
        super().__init__(sites.of_rows, sites.pattern, sites.cholesky)
        self._sites = sites
        self._smoothness = smoothness

    def _precision(self, reach: float) -> Array:
        sites = self._sites
        length = sites.shortest * (sites.longest / sites.shortest) ** reach
        values = {
            "range": length / np.sqrt(2 * self._smoothness),
            "smoothness": self._smoothness,
            "nugget": _NUGGET,
        }
        kernel = Exponential() if self._smoothness == 0.5 else Matern()
        between = partial(kernel.between, values=values)
        return sites.solver.precision(sites.solver.correlation(between))


def _analysed(pattern: tuple[Indices, Indices], size: int) -> SparseCholesky:
    return SparseCholesky(sparse.coo_array((np.ones(len(pattern[0])), pattern), (size, size)))


@dataclass(frozen=True)
class WorkingMap:
    """What may vary over the rows of one design."""

    fields: tuple[RoughFields, ...]
    """On the graph or at the points, as the copula is."""
    bumps: Array
    """Smooth functions, (rows × few). With standard normal coefficients they have unit variance."""
    ranks: Indices
    """Each row's number in an order that does not depend on the rows'."""
    by_distance: RoughFields | None = None
    """For areas with locations. Distance sees what a graph does not, such as a river's far bank."""
    times: Array | None = None
    """In a panel, each row's time in steps. `working_panel` then lets all of these change."""

    @classmethod
    def at_points(cls, points: Array, ranks: Indices, times: Array | None = None) -> "WorkingMap":
        """From each row's coordinates, and any times."""
        most_sites = _MOST_POINTS
        if times is not None:
            # A field has all its sites at every time. If locations seldom repeat, most would be
            # empty, so it gets only twice as many as there are rows at one time.
            at_one_time = len(times) // min(len(np.unique(times)), _TYPICAL_TIMES)
            most_sites = min(max(2 * at_one_time, _LEAST_POINTS), most_sites)
        places, at_places = distinct_points(points)
        sites = Sites(places, at_places, most_sites)
        fields = tuple(PointFields(sites, smoothness) for smoothness in _SMOOTHNESSES)
        return cls(
            fields=fields, bumps=bumps_at_points(places)[at_places], ranks=ranks, times=times
        )

    @classmethod
    def on_graph(
        cls,
        adjacency: sparse.csr_array,
        sites: Indices,
        points: Array | None,
        ranks: Indices,
        known: Factoring | None = None,
    ) -> "WorkingMap":
        """From each row's area and any coordinates. `known` is as in `GraphFields`."""
        fields = (GraphFields(adjacency, sites, known),)
        if points is None:
            return cls(fields=fields, bumps=bumps_on_graph(adjacency)[sites], ranks=ranks)
        places, at_places = distinct_points(points)
        return cls(
            fields=fields,
            bumps=bumps_at_points(places)[at_places],
            ranks=ranks,
            by_distance=PointFields(Sites(places, at_places, _MOST_CENTROIDS), _SMOOTHNESSES[0]),
        )
