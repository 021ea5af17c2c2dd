"""A regular grid of new rows over a design's points."""

import numpy as np
import pandas as pd

from spatreg.design.design import Design, NewRows
from spatreg.design.field import Placement
from spatreg.design.targets import points_of
from spatreg.errors import require_count
from spatreg.linalg.arrays import require_memory


class Raster:
    """The centres of square cells, in the data's own coordinates and row by row from the south."""

    def __init__(self, design: Design, side: int) -> None:
        require_count("grid", side, 2)
        require_memory(40 * side**2, f"A grid of {side:,} cells a side", "Lower grid.")
        self._design, xy = design, design.space.locations.xy
        low, sides = xy.min(axis=0), np.ptp(xy, axis=0)
        step = sides.max() / side
        counts = np.maximum(np.ceil(sides / step - 1e-9), 1)
        self.edges = [
            middle + step * (np.arange(count + 1) - count / 2)
            for middle, count in zip(low + sides / 2, counts, strict=True)
        ]
        space = design.space
        self._evaluated = set(design.encoder.columns) <= set(space.coords or ())
        self.averaged = not self._evaluated and bool(np.ptp(design.matrix, axis=0).any())
        """Whether the covariates are held at their means."""

    def rows(self, placement: Placement) -> NewRows:
        """The cells that the field reaches are kept."""
        design, space = self._design, self._design.space
        x, y = (side.ravel() for side in np.meshgrid(*((e[1:] + e[:-1]) / 2 for e in self.edges)))
        if space.coords is None:
            import geopandas

            shapes = geopandas.points_from_xy(x, y, crs=space.locations.crs)
            frame = geopandas.GeoDataFrame(geometry=shapes)
        else:
            frame = pd.DataFrame(dict(zip(space.coords, (x, y), strict=True)))
        kept = np.flatnonzero(placement.reaches(points_of(space, frame)))
        matrix = np.tile(design.matrix.mean(axis=0), (len(kept), 1))
        if self._evaluated:
            matrix = design.new_rows(frame.iloc[kept], with_trials=False).matrix
        return NewRows(frame, kept, matrix, np.zeros(len(kept)), None)
