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
from spatreg.design.points import approximation_notes, require_no_graph
from spatreg.errors import SpatregError, require_between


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
    require_no_graph(design, f"The {structure.title} copula", "'car', 'leroux' or 'sar'")
    if structure.variance is not None or structure.anisotropy:
        raise SpatregError(
            "A copula has unit variances and is isotropic. Leave variance= and anisotropy= out, or "
            "use sr.sglmm."
        )
    if not isinstance(structure.nugget, bool | None):
        require_between("A copula's nugget, which is a share,", structure.nugget, 0, 1, "[)")
    if structure.approx == "exact":
        require_dense(len(design.matrix))  # At once, before the points are even sorted.
    locations, notes = design.space.locations, design.space.locations.notes()
    order = np.argsort(ranks(np.column_stack([locations.xy, design.content])), kind="stable")
    copula = PointCopula(structure, locations.points[order], np.argsort(order))
    if copula.n_repeated and structure.nugget is None:
        notes.append(
            f"{copula.n_repeated:,} rows share their location with another, so a nugget is "
            "estimated."
        )
    return copula, notes + approximation_notes(structure, copula.approx, MOST_EXACT)
