"""Put a latent field on a design's map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.areal import GraphStructure
from spatreg.dependence.field import Field
from spatreg.dependence.registry import resolve_structure
from spatreg.design.design import Design
from spatreg.design.ordering import graph_order, ranks
from spatreg.errors import counted
from spatreg.linalg.arrays import Indices


@dataclass(frozen=True, eq=False)
class BoundField:
    """A field, and what the results say of it."""

    field: Field
    sites: Indices
    """The field's site for each area of the map."""
    facts: dict[str, str]
    notes: tuple[str, ...]


def ordered_map(design: Design, adjacency: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """The graph in an order that does not depend on the rows', and each area's place in it."""
    space = design.space
    totals = np.bincount(space.sites[space.kept], ranks(design.content) + 1, adjacency.shape[0])
    order = graph_order(totals.astype(np.int64), adjacency)
    return sparse.csr_array(adjacency[order][:, order]), np.argsort(order)


def bind_field(design: Design, spatial: Any) -> BoundField:
    """The field that the argument `spatial` names."""
    structure, areas = (
        resolve_structure("bym2" if spatial is None else spatial, "spatial"),
        design.space.areas,
    )
    assert isinstance(structure, GraphStructure)
    adjacency, sites = ordered_map(design, areas.adjacency)
    notes = list(areas.graph_notes)
    if unseen := len(sites) - len(areas.kept):
        notes.append(f"The field is predicted in {counted(unseen, 'area')} without a response.")
    facts = {"Field": structure.title, "Graph": areas.graph_description}
    return BoundField(structure.field(adjacency), sites, facts, tuple(notes))
