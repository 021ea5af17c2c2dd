"""One map in longitude and latitude, at any turn about the pole."""

import geopandas as gpd
import numpy as np
import shapely

from tests.contract.cases import towns


def in_degrees(regular=False):
    """The contract's towns, each about a degree wide, from 0 to 9 east and 50 to 57 north."""
    data = towns()
    shapes = shapely.transform(data.geometry.array, lambda xy: xy / 1000 - [500, 4950])
    if regular:
        row, column = np.divmod(np.arange(len(data)), 9)
        shapes = shapely.box(column, 50 + row, column + 1, 51 + row)
    return data.set_geometry(gpd.GeoSeries(shapes, data.index, crs=4326))


def turned(data, degrees, split=True):
    """With longitudes from -180 to 180. Polygons across that meridian are `split`, or leap back."""
    shapes = np.array(data.translate(degrees).array)
    if not split or (data.geom_type == "Point").all():
        shapes = shapely.transform(shapes, lambda xy: xy - np.outer(xy[:, 0] > 180, [360, 0]))
    else:
        near = shapely.clip_by_rect(shapes, -180, -90, 180, 90)
        far = gpd.GeoSeries(shapely.clip_by_rect(shapes, 180, -90, 540, 90)).translate(-360)
        shapes = shapely.union(near, np.array(far.array))
    return data.set_geometry(gpd.GeoSeries(shapes, data.index, crs=data.crs))
