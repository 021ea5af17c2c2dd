"""Checked geometry, and which polygons touch."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spatreg.errors import DataError, GraphError, listing, rows, warn
from spatreg.linalg.arrays import Indices

_POLYGONAL = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
_NEARLY_TOUCHING = 1e-3  # A gap, as a share of the typical polygon's width.


def geometry_of(data: Any) -> Any:
    """The active GeoSeries of a frame, or None."""
    if getattr(getattr(data, "dtype", None), "name", None) == "geometry":
        return data
    name = getattr(data, "active_geometry_name", None)
    return data[name] if name is not None and name in data.columns else None


def has_polygons(geometry: Any) -> bool:
    return geometry is not None and bool(
        np.isin(shapely.get_type_id(geometry.array), _POLYGONAL).any()
    )


def checked_shapes(geometry: Any) -> np.ndarray:
    """The shapes as an array, once none is missing or empty."""
    shapes = np.array(geometry.array, dtype=object)
    absent = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if absent.any():
        raise DataError(
            f"The geometry is missing or empty in {rows(geometry.index[absent])}. Supply it, or "
            "remove those rows: data[data.geometry.notna() & ~data.geometry.is_empty]."
        )
    return shapes


def valid_polygons(geometry: Any, notes: list[str]) -> np.ndarray:
    """The polygons, with invalid ones repaired in a copy."""
    if not has_polygons(geometry):
        raise GraphError(
            "Neighbours by contiguity need polygons, and the data have none. Pass graph=, for "
            "instance sr.graphs.symmetrize(sr.graphs.knn(data, k=6)), or for points use a "
            "structure such as 'exponential', with coords=('x', 'y') if they have no geometry."
        )
    shapes = checked_shapes(geometry)
    invalid = ~shapely.is_valid(shapes)
    if invalid.any():
        shapes[invalid] = shapely.make_valid(shapes[invalid])
        notes.append(
            f"Invalid polygons were repaired for the graph: {rows(geometry.index[invalid])}."
        )
    flat = ~(shapely.area(shapes) > 0)
    if flat.any():
        raise DataError(
            f"The geometry has no area in {rows(geometry.index[flat])}. Among polygons, a point, a "
            "line or a collapsed polygon has no neighbours: correct or remove those rows."
        )
    return shapes


def require_distinct(shapes: np.ndarray, labels: pd.Index) -> None:
    """Raise if two rows have the same polygon."""
    bounds = pd.DataFrame(shapely.bounds(shapes))
    suspects = np.flatnonzero(bounds.duplicated(keep=False))
    keys = pd.Series(shapely.to_wkb(shapely.normalize(shapes[suspects])), dtype=object)
    repeated = suspects[keys.duplicated(keep=False).to_numpy()]
    if len(repeated):
        raise GraphError(
            f"Several rows have the same polygon: {rows(labels[repeated])}. This model takes one "
            "row an area; select one, or add them up (GeoDataFrame.dissolve). Or, in a copula or "
            "latent-field model, name the areas with area=."
        )


def touching(shapes: np.ndarray, rook: bool, snap: float) -> sparse.csr_array:
    """Binary adjacency: a shared point (queen) or stretch of border (rook), within `snap`.

    Polygons need not share vertices, and those that overlap are neighbours.
    """
    tree = shapely.STRtree(shapes)
    if snap:
        left, right = tree.query(shapes, predicate="dwithin", distance=snap)
    else:
        left, right = tree.query(shapes, predicate="intersects")
    left, right = left[left < right], right[left < right]
    if rook and snap:
        # Around a mere corner, a few times `snap` of border lies within `snap` of the other.
        near = shapely.intersection(
            shapely.boundary(shapes)[left], shapely.buffer(shapes, snap)[right]
        )
        shared = shapely.length(near) > 5 * snap
        left, right = left[shared], right[shared]
    elif rook:
        relations = shapely.relate(shapes[left], shapes[right])
        shared = np.array([r[0] == "2" or r[4] == "1" for r in relations], dtype=bool)
        left, right = left[shared], right[shared]
    return from_edges(left, right, len(shapes))


def from_edges(left: Indices, right: Indices, size: int) -> sparse.csr_array:
    """Binary symmetric adjacency from pairs, which may repeat."""
    pairs = (np.concatenate([left, right]), np.concatenate([right, left]))
    adjacency = sparse.csr_array((np.ones(2 * len(left)), pairs), shape=(size, size))
    adjacency.data[:] = 1
    return adjacency


def contiguous(geometry: Any, rook: bool, snap: float, notes: list[str]) -> sparse.csr_array:
    """The contiguity graph of checked polygons, with a warning about slivers."""
    shapes = valid_polygons(geometry, notes)
    require_distinct(shapes, geometry.index)
    adjacency = touching(shapes, rook, snap)
    islands = np.flatnonzero(np.diff(adjacency.indptr) == 0)
    if len(islands) and len(shapes) > 1:
        reach = _NEARLY_TOUCHING * np.sqrt(np.median(shapely.area(shapes)))
        (found, _), gaps = shapely.STRtree(shapes).query_nearest(
            shapes[islands], reach, return_distance=True, exclusive=True, all_matches=False
        )
        found, gaps = found[gaps > snap], gaps[gaps > snap]
        if len(gaps):
            warn(
                f"Some polygons have no neighbour but nearly touch one "
                f"({listing(geometry.index[islands[found]])}; the widest gap is {gaps.max():.2g}). "
                f"If the gaps are slivers, pass graph=sr.graphs.contiguity(data, "
                f"snap={2 * gaps.max():.1g})."
            )
    return adjacency
