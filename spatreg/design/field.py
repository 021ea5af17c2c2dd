"""Put a latent field on a design's map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from spatreg.dependence.areal import GraphStructure
from spatreg.dependence.field import Field
from spatreg.dependence.projection import Projection
from spatreg.dependence.registry import resolve_structure
from spatreg.design.design import Design
from spatreg.design.ordering import graph_order, ranks
from spatreg.errors import counted
from spatreg.linalg.arrays import Array, Indices
from spatreg.linalg.eigen import Eigenpairs


@dataclass(frozen=True, eq=False)
class BoundField:
    """A field, and what the results say of it."""

    field: Field
    sites: Indices
    """The field's site for each area of the map."""
    facts: dict[str, str]
    notes: tuple[str, ...]
    label: str
    """Its name in a comparison."""
    basis: Eigenpairs | None = None
    """The Moran vectors that span it, on the map's areas."""
    confounded: Array | None = None
    """If restricted, the covariance of what an ICAR field with τ = 1 adds to the coefficients."""
    projection: Projection | None = None
    trends: Array | None = None
    """By area, what is taken from each covariate."""

    def detrended(self, matrix: Array, areas: Indices) -> Array:
        """The covariates of rows in these areas, as the model uses them."""
        return matrix if self.trends is None else matrix - self.trends[areas]


def ordered_map(design: Design, adjacency: sparse.csr_array) -> tuple[sparse.csr_array, Indices]:
    """The graph in an order that does not depend on the rows', and each area's place in it."""
    space = design.space
    totals = np.bincount(space.sites[space.kept], ranks(design.content) + 1, adjacency.shape[0])
    order = graph_order(totals.astype(np.int64), adjacency)
    return sparse.csr_array(adjacency[order][:, order]), np.argsort(order)


def bind_field(design: Design, spatial: Any, other: sparse.csr_array | None = None) -> BoundField:
    """The field that the argument `spatial` names, on the design's graph or an `other`."""
    structure = resolve_structure("bym2" if spatial is None else spatial, "spatial")
    assert isinstance(structure, GraphStructure)
    adjacency, sites = ordered_map(design, design.space.areas.adjacency if other is None else other)
    return described(design, structure.field(adjacency), sites, structure.name)


def described(design: Design, field: Field, sites: Indices, label: str) -> BoundField:
    """A field with the facts and notes of the design's map."""
    areas = design.space.areas
    notes = list(areas.graph_notes)
    if unseen := len(sites) - len(areas.kept):
        notes.append(f"The field is predicted in {counted(unseen, 'area')} without a response.")
    facts = {"Field": field.structure.title, "Graph": areas.graph_description}
    return BoundField(field, sites, facts, tuple(notes), label)
