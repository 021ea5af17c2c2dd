"""Where the rows are: their graph and their coordinates, each worked out when first needed."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely
from scipy import sparse, spatial
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from spatreg.dependence.solver import nearest_others
from spatreg.design.coordinates import Locations, locate
from spatreg.design.missing import chosen_rows
from spatreg.design.ordering import ranks
from spatreg.design.weights import align, neighbours_of, row_labels, symmetric_weights
from spatreg.errors import DataError, GraphError, SpatregError, counted, rows, warn
from spatreg.geometry.globe import meet_at_cut, turn_of
from spatreg.geometry.shapes import contiguous, from_edges, geometry_of, has_polygons, require_links
from spatreg.linalg.arrays import Array, Indices, require_memory

_NEAREST = range(1, 7)  # In diagnostics, a point's neighbours are its six nearest.


@dataclass(frozen=True, eq=False)
class KnownGraph:
    """A graph that an earlier `Space` has matched to the same areas and checked."""

    source: str
    """Either "supplied", "queen contiguity" or "rook contiguity"."""
    given: bool
    """Whether the user passed ``graph=``."""
    weights: sparse.csr_array | None
    """None for a contiguity that was never needed."""
    notes: list[str]
    labels: pd.Index | None = None
    """Of the areas, where those are not the rows."""
    flat_globe: bool = False
    """Whether longitudes are taken as they stand, as in a fit that release 0.1.0 saved."""


def is_contiguity(graph: Any) -> bool:
    """Whether the argument `graph` leaves the neighbours to be found from the polygons."""
    return graph is None or (isinstance(graph, str) and graph in ("queen", "rook"))


def describes_areas(geometry: Any, coords: Any, has_graph: bool) -> bool:
    """Whether neighbours, and not distances, are the natural description of some data."""
    return has_graph or (coords is None and has_polygons(geometry))


class Space:
    """The map of all the frame's rows, each of which is an area or a point.

    Parameters
    ----------
    frame
    kept
        The positions of the rows that are fitted. The others stay on the map.
    graph, coords, ids
        The model's arguments. The graph may also be a `KnownGraph`.
    """

    def __init__(
        self, frame: pd.DataFrame, kept: Indices, graph: Any, coords: Any, ids: str | None
    ) -> None:
        self.frame = frame
        self.kept = kept
        self.coords = coords
        self.ids = ids
        self.geometry = geometry_of(frame)
        self.graph_notes: list[str] = []
        self.flat_globe = False
        self.has_graph = graph is not None
        self.supplied_weights: sparse.csr_array | None = None
        """None if the graph is to be found from the polygons."""
        if isinstance(graph, KnownGraph):
            self.flat_globe = graph.flat_globe
            self.has_graph = graph.given
            self.graph_source = graph.source
            self.graph_notes = list(graph.notes)
            self.supplied_weights = graph.weights
        elif is_contiguity(graph):
            self.graph_source = f"{graph or 'queen'} contiguity"
            if ids is not None:
                row_labels(frame, ids)  # Raises unless they name each row.
        else:
            self.graph_source = "supplied"
            self.supplied_weights = self._read_graph(graph, ids)
        if coords is not None:
            _ = self.locations  # Faults in the coordinates show before the fit.

    def keeping(self, kept: Indices) -> Self:
        """The same map, with other rows in the model."""
        other = copy(self)
        other.kept = kept
        other.graph_notes = list(self.graph_notes)
        for name in ("locations", "neighbours"):  # These are cached for the old rows.
            vars(other).pop(name, None)
        return other

    @property
    def is_areal(self) -> bool:
        """Whether the rows are taken as areas, unless the model says otherwise."""
        return describes_areas(self.geometry, self.coords, self.has_graph)

    @property
    def is_torn(self) -> bool:
        """Whether `flat_globe` parts polygons, or the pieces of one, that meet on the globe."""
        if not (self.flat_globe and has_polygons(self.geometry)):
            return False
        turn = turn_of(self.geometry.crs)
        return turn is not None and meet_at_cut(np.array(self.geometry.array, dtype=object), turn)

    @property
    def areas(self) -> "Space":
        """The map with one row an area."""
        return self

    @property
    def sites(self) -> Indices:
        """The area of each of the frame's rows, as a position in `areas`; −1 if it has none."""
        return np.arange(len(self.frame))

    @property
    def is_grouped(self) -> bool:
        """Whether the rows name their areas in a column."""
        return self.areas is not self

    @property
    def n_repeated(self) -> int:
        """How many of the frame's rows share their area with another."""
        counts = np.bincount(self.sites[self.sites >= 0])
        return int(counts[counts > 1].sum())

    def pooled(self, residuals: Array) -> Array:
        """A block of standardized residuals, with one row for each observed area."""
        return residuals

    @property
    def known_graph(self) -> KnownGraph:
        """What gives another `Space` this one's graph."""
        areas = self.areas
        labels = areas.frame.index
        weights = vars(areas).get("adjacency", areas.supplied_weights)  # Without building it.
        # The other space will make these notes itself.
        derived = [] if weights is None else connection_notes(weights, labels)
        notes = [note for note in areas.graph_notes if note not in derived]
        return KnownGraph(
            source=areas.graph_source,
            given=areas.has_graph,
            weights=weights,
            notes=notes,
            labels=labels if self.is_grouped else None,
            flat_globe=self.flat_globe,
        )

    @property
    def graph_description(self) -> str:
        """For the summary, as in "queen, 245 edges"."""
        return f"{self.graph_source.split()[0]}, {self.adjacency.nnz // 2:,} edges"

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """Symmetric weights between all the frame's rows."""
        adjacency = self.supplied_weights
        if adjacency is None:
            rook = self.graph_source.startswith("rook")
            adjacency = contiguous(self.geometry, rook, 0.0, self.graph_notes)
        if not adjacency.nnz:
            raise GraphError(
                "No area has a neighbour. If the polygons should touch, use "
                "sr.graphs.contiguity(data, snap=...); otherwise use a point structure such as "
                "'exponential'."
            )
        self.graph_notes += connection_notes(adjacency, self.frame.index)
        return adjacency

    @cached_property
    def locations(self) -> Locations:
        """Of the rows in the model."""
        return locate(chosen_rows(self.frame, self.kept), self.coords, flat_globe=self.flat_globe)

    @cached_property
    def neighbours(self) -> sparse.csr_array:
        """Weights among the rows in the model, for diagnostics: the graph, or nearest points."""
        if self.is_areal:
            return sparse.csr_array(self.adjacency[self.kept][:, self.kept])
        return self.linked_points(_NEAREST)

    def linked_points(self, places: Sequence[int]) -> sparse.csr_array:
        """The `nearest_links` of the rows in the model."""
        return nearest_links(self.locations.points, places)

    def linked_areas(self, steps: int) -> sparse.csr_array:
        """Links between the rows in the model whose areas are at most `steps` apart."""
        adjacency = self.areas.adjacency
        one_step = (adjacency != 0) + sparse.eye_array(adjacency.shape[0], dtype=bool)
        return linked_rows(sparse_linalg.matrix_power(one_step, steps), self.sites[self.kept])

    def _read_graph(self, graph: Any, ids: str | None) -> sparse.csr_array:
        """A supplied graph's symmetric weights, in the order of the rows."""
        alignment = align(neighbours_of(graph), self.frame, ids)
        if alignment.note:
            self.graph_notes.append(alignment.note)
        weights = symmetric_weights(alignment.weights, self.frame.index, self.graph_notes)
        # SPOCK's projected graph links distant areas on purpose.
        centres = None if getattr(graph, "projected", False) else self._rough_centres()
        if centres is None and alignment.assumed:
            warn(f"{alignment.note} If the rows have been reordered since, match them with ids=.")
        if centres is not None:
            for message in _graph_doubts(weights, centres):
                self.graph_notes.append(message)
                warn(message)
        return weights

    def _rough_centres(self) -> Array | None:
        """Where the rows are, well enough to check a graph against; None if that is not known."""
        if self.geometry is not None and turn_of(self.geometry.crs) is None:
            bounds = shapely.bounds(self.geometry.array)
            centres = (bounds[:, :2] + bounds[:, 2:]) / 2
            return centres if np.isfinite(centres).all() else None
        try:
            return locate(self.frame, self.coords).points
        except SpatregError:
            return None


def nearest_links(points: Array, places: Sequence[int]) -> sparse.csr_array:
    """Each point linked to its 1st, 2nd, … nearest, for those numbers in `places`.

    Ties are broken by position, and so whatever the order of the points.
    """
    order = np.argsort(ranks(points), kind="stable")
    wanted = [k for k in places if k < len(points)]
    # Rounding makes ties of distances that differ only by the map's units or origin.
    scaled = np.round((points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1), 9)
    found = nearest_others(scaled[order], max(wanted))[:, np.subtract(wanted, 1)]
    return from_edges(np.repeat(order, len(wanted)), order[found].ravel(), len(points))


def linked_rows(near: sparse.csr_array, sites: Indices) -> sparse.csr_array:
    """Links between distinct rows whose `sites` are `near`, as each is to itself."""
    counts = np.bincount(sites, minlength=near.shape[0])
    n_pairs = int(counts @ (near @ counts) - len(sites)) // 2
    require_memory(
        20 * n_pairs,
        f"The {n_pairs:,} pairs of rows in nearby areas",
        "Combine the rows of each area, or use sr.sgcrm.",
    )
    upper = sparse.triu(near[sites][:, sites], 1, format="csr")
    return sparse.csr_array(upper + upper.T)


def connection_notes(adjacency: sparse.csr_array, labels: pd.Index) -> list[str]:
    """What a summary says of islands and components."""
    islands = np.diff(adjacency.indptr) == 0
    notes = []
    if islands.any():
        notes.append(
            f"The graph has {counted(islands.sum(), 'island')} ({rows(labels[islands])}), "
            "independent of all other areas. sr.graphs.connect_islands can link them."
        )
    parts = csgraph.connected_components(adjacency, directed=False)[0] - islands.sum()
    if parts > 1:
        notes.append(
            f"The graph falls into {parts:,} components, which are independent of each other."
        )
    return notes


def nearest(points: Array, k: int) -> tuple[Indices, Indices]:
    """Each point paired with its `k` nearest others."""
    if k >= len(points):
        raise DataError(f"k={k} needs more than {k} rows, and there are {len(points)}.")
    require_links(len(points) * int(k), f"The graph of {k:,} nearest neighbours", "Lower k.")
    return np.repeat(np.arange(len(points)), k), nearest_others(points, k).ravel()


def _graph_doubts(weights: sparse.csr_array, centres: Array) -> Iterator[str]:
    """Signs that a supplied graph does not belong to the areas with these `centres`."""
    if weights.nnz and (far := _far_share(weights, centres)) > 0.25:
        yield (
            f"The graph's order looks wrong: {far:.0%} of its neighbours are far apart on the "
            "map. Use a labelled graph with ids=, or put the rows in the graph's order."
        )
    if _are_distances(weights, centres):
        yield (
            "The graph's weights grow with distance, so the farthest neighbours count most. "
            "GeoDa writes distances into GWT files; for equal weights use "
            "sr.graphs.read(path).transform('b')."
        )


def _are_distances(weights: sparse.csr_array, centres: Array) -> bool:
    """Whether the weights rise with the lengths of their edges."""
    if weights.nnz < 10 or not np.ptp(weights.data):
        return False
    links = weights.tocoo()
    lengths = np.linalg.norm(centres[links.row] - centres[links.col], axis=1)
    return bool(np.ptp(lengths) and np.corrcoef(links.data, lengths)[0, 1] > 0.9)


def _far_share(weights: sparse.csr_array, centres: Array) -> float:
    """The share of edges over twice as long as either end's reach to its nearest points."""
    degree = int(np.ceil(weights.nnz / len(centres)))
    reach = spatial.KDTree(centres).query(centres, k=[min(degree + 1, len(centres))])[0][:, 0]
    left, right = weights.nonzero()
    lengths = np.linalg.norm(centres[left] - centres[right], axis=1)
    return float(np.mean(lengths > 2 * np.maximum(reach[left], reach[right])))
