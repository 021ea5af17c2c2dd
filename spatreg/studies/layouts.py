"""Real maps and point layouts, with their own covariates and populations, to simulate on."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spatreg import datasets
from spatreg.dependence.solver import distinct_points, extent_of
from spatreg.design.coordinates import locate
from spatreg.design.space import Space
from spatreg.linalg.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Layout:
    """Rows at sites, which are areas or distinct locations."""

    frame: pd.DataFrame
    """One row an observation: the standardized covariate ``w``, and the ``size`` at risk."""
    sites: Indices
    """The site of each row."""
    points: Array | None
    """The sites' coordinates, in units of the map's diagonal; None if there is only a graph."""
    graph: sparse.csr_array | None
    """The sites' adjacency; None at points."""

    @property
    def n_sites(self) -> int:
        return int(self.sites.max()) + 1

    def placed(self, response: Array) -> dict[str, Any]:
        """The arguments that give a model this response and this map."""
        frame = self.frame.assign(response=response)
        arguments: dict[str, Any] = {"data": frame, "graph": self.graph}
        if self.points is not None:
            # In thousandths, since coordinates below one would look like degrees.
            frame["east"], frame["north"] = 1000 * self.points[self.sites].T
            arguments["coords"] = ("east", "north")
        if self.graph is not None and len(frame) > self.n_sites:
            frame["site"] = self.sites
            arguments["area"] = "site"
        return arguments


_COLUMNS = {
    "slovenia": ("slovenia194", "SEc", "E"),
    "spain": ("spain", "geometry.centroid.y", "exp"),
    "carolina": ("nc_sids", "NWBIR74 / BIR74", "BIR74"),
    "carolina_by_size": ("nc_sids", "log(BIR74)", "BIR74"),
    "scotland": ("scotland", "AFF", "E"),
    "counties": ("infant", "black", "births"),
    "glasgow": ("glasgow", "pm10", "expected"),
    "glasgow_years": ("glasgow", "pm10", "expected"),
    "malaria": ("malaria", "green", "size"),
    "moose": ("moose", "elev", None),
    "moss": ("moss", "log_dist2road", None),
    "weed": ("weed", "organic", None),
    "cod": ("cod", "depth_scaled", None),
}
"""Each layout's data set, its covariate, and the column of its populations."""


@cache
def layout(name: str) -> Layout:
    """A layout by its name. ``"glasgow"`` has the first year, and ``"glasgow_years"`` all five."""
    source, covariate, size = _COLUMNS[name]
    dataset = datasets.load(source)
    rows = areas = dataset.data
    sites: Indices = np.arange(len(rows))
    if source == "glasgow":
        areas = rows[rows["year"] == rows["year"].min()]
        rows = areas if name == "glasgow" else rows
        sites = pd.Index(areas["IZ"]).get_indexer(rows["IZ"])
    space = Space(areas, np.arange(len(areas)), dataset.graph, None, None)
    points = None
    if space.geometry is not None:
        points = locate(areas, None).planar
        points = (points - points.min(axis=0)) / extent_of(points)
        if not space.is_areal:
            points, sites = distinct_points(points)
    values = np.asarray(rows.eval(covariate), dtype=float)
    frame = pd.DataFrame({"w": (values - values.mean()) / values.std()})
    frame["size"] = 1.0 if size is None else rows[size].to_numpy(dtype=float)
    graph = space.adjacency if space.is_areal else None
    return Layout(frame=frame, sites=sites, points=points, graph=graph)
