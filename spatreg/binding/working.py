"""Put the fields of the robust intervals on a design's map."""

from dataclasses import replace

import numpy as np

from spatreg.dependence.base import Copula
from spatreg.dependence.markov import MarkovCopula
from spatreg.dependence.working import WorkingMap
from spatreg.design.design import Design
from spatreg.design.space import Space
from spatreg.errors import DataError
from spatreg.linalg.arrays import Array


def working_map(design: Design, copula: Copula) -> WorkingMap:
    """Where the robust intervals' trial fields lie: on the `copula`'s graph, or at its points."""
    space = design.space
    times = None if copula.timeline is None else copula.timeline.row_times
    if not isinstance(copula, MarkovCopula):
        return WorkingMap.at_points(space.locations.points, copula.ranks, times)
    on_map = WorkingMap.on_graph(
        copula.adjacency, copula.row_areas, _area_points(space), copula.ranks, copula.factoring
    )
    return replace(on_map, times=times)


def _area_points(space: Space) -> Array | None:
    """Where each row's area lies; None if that is not known, since a graph does not need it."""
    areas = space.areas
    try:
        points = areas.locations.points
    except DataError:
        return None
    if not np.ptp(points, axis=0).any():
        return None
    return points[np.searchsorted(areas.kept, space.sites[space.kept])]
