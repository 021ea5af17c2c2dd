"""A design's map, projected away from its covariates."""

from dataclasses import replace
from typing import Any

import numpy as np

from spatreg.dependence.projection import NEIGHBOUR_RULES, Projection, agreement, project, relink
from spatreg.design.coordinates import locate
from spatreg.design.design import Design
from spatreg.design.field import BoundField, bind_field
from spatreg.design.geometry import from_edges
from spatreg.design.ordering import ranks
from spatreg.errors import counted, require_choice


def project_map(design: Design, neighbors: str) -> Projection:
    """An area's covariates are the mean over its rows; one without any is not moved."""
    require_choice("neighbors", neighbors, NEIGHBOUR_RULES)
    areas, sites = design.space.areas, design.space.sites[design.modelled]
    adjacency, points = areas.adjacency, locate(areas.frame, areas.coords, main_part=True).planar
    matrix, counts = design.modelled_rows().matrix, np.bincount(sites, minlength=len(points))
    means = np.zeros((len(points), matrix.shape[1]))
    np.add.at(means, sites, matrix[:, np.argsort(design.names)] / counts[sites, None])
    known = counts > 0
    means = means[:, np.ptp(means[known], axis=0) > 1e-12 * np.abs(means).max(axis=0)]
    # In an order of their own, so that neither rounding nor ties depend on the rows'.
    order = np.argsort(ranks(np.hstack([points, means])), kind="stable")
    projected, moved = points.copy(), order[known[order]]
    projected[moved] = project(points[moved], means[moved])
    degrees = np.diff(adjacency.indptr)
    left, right = relink(points[order], projected[order], degrees[order], neighbors)
    return Projection(
        points, projected, adjacency, from_edges(order[left], order[right], len(order))
    )


def bind_projected(design: Design, spatial: Any, neighbors: str) -> BoundField:
    """The field that `spatial` names, on the projected map."""
    projection = project_map(design, neighbors)
    adjacency = projection.projected_adjacency
    bound = bind_field(design, spatial, adjacency)
    kept, old = agreement(projection.adjacency, adjacency).values()
    notes = [
        f"The projected graph keeps {kept:.0%} of the map's edges, which are {old:.0%} of its own. "
        "As in restricted regression, the coefficients include the spatial trend that lines up "
        "with the covariates, and their intervals can cover too rarely."
    ]
    if unmoved := len(bound.sites) - len(np.unique(design.space.sites[design.modelled])):
        notes.append(f"The projection does not move {counted(unmoved, 'area')} without covariates.")
    return replace(
        bound,
        label=f"spock {bound.label}",
        facts=bound.facts | {"Graph": f"projected, {adjacency.nnz // 2:,} edges"},
        notes=(*notes, *bound.notes),
        projection=projection,
    )
