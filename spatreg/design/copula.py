"""Put a dependence structure on a design's map."""

from typing import Any

import numpy as np

from spatreg.dependence.areal import CAR, ArealStructure
from spatreg.dependence.base import Copula
from spatreg.dependence.dense import require_dense
from spatreg.dependence.kernels import Exponential, PointStructure
from spatreg.dependence.markov import MarkovCopula
from spatreg.dependence.points import MOST_EXACT, PointCopula
from spatreg.dependence.registry import resolve_structure
from spatreg.design.design import Design
from spatreg.design.field import ordered_map
from spatreg.design.ordering import ranks
from spatreg.errors import SpatregError, warn


def bind_copula(design: Design, copula: Any) -> tuple[Copula, list[str]]:
    """The copula that the argument `copula` names, and notes on its map for the summary."""
    if copula is None:
        copula = CAR() if design.space.is_areal else Exponential()
    structure = resolve_structure(copula)
    if isinstance(structure, ArealStructure):
        if structure.tau is not None:
            raise SpatregError("A copula has unit variances, and so no tau. Leave tau= out.")
        return _on_graph(design, structure), design.space.graph_notes
    assert isinstance(structure, PointStructure)
    return _on_points(design, structure)


def _on_graph(design: Design, structure: ArealStructure) -> Copula:
    adjacency, areas = ordered_map(design, design.space.adjacency)
    return MarkovCopula(structure, adjacency, areas, design.space.kept)


def _on_points(design: Design, structure: PointStructure) -> tuple[Copula, list[str]]:
    if design.space.has_graph:
        raise SpatregError(
            f"The {structure.title} copula depends on distances and would ignore graph=. Leave "
            "graph= out, or choose 'car', 'leroux' or 'sar'."
        )
    if structure.approx == "exact":
        require_dense(len(design.matrix))  # At once, before the points are even sorted.
    locations, notes = design.space.locations, []
    order = np.argsort(ranks(np.column_stack([locations.xy, design.content])), kind="stable")
    copula = PointCopula(structure, locations.points[order], np.argsort(order))
    if locations.look_like_degrees:
        notes.append(
            "The coordinates look like degrees but have no CRS, so they were taken as planar. For "
            "distances in km, pass a GeoDataFrame with a CRS, such as data.set_crs(4326)."
        )
        warn(notes[-1])
    if copula.n_repeated and structure.nugget is None:
        notes.append(
            f"{copula.n_repeated:,} rows share their location with another, so a nugget is "
            "estimated."
        )
    if structure.approx == "auto" and copula.approx != "exact":
        notes.append(
            f"With more than {MOST_EXACT:,} points, approx='auto' chose the approximation "
            f"'{copula.approx}'."
        )
    return copula, notes
