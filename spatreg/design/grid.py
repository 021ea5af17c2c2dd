"""A regular grid of new rows over a design's points."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spatreg.design.coordinates import locate
from spatreg.design.design import Design, NewRows
from spatreg.design.field import Placement
from spatreg.design.targets import points_of
from spatreg.errors import require_count
from spatreg.linalg.arrays import require_memory


class Raster:
    """The centres of square cells, in the data's own coordinates and row by row from the south."""

    def __init__(self, design: Design, side: int) -> None:
        require_count("grid, unless it is a table of points,", side, 2)
        require_memory(40 * side**2, f"A grid of {side:,} cells a side", "Lower grid.")
        design = replace(design, encoder=design.encoder.without_offsets())
        self._design, space = design, design.space
        xy, self.xy = locate(space.frame.iloc[design.modelled], space.coords).xy, space.locations.xy
        """The fitted rows' places; across the antimeridian, with longitudes up to 360."""
        if space.locations.geographic and np.ptp(xy[:, 0] % 360) < np.ptp(xy[:, 0]) - 1:
            xy, self.xy = (np.column_stack([v[:, 0] % 360, v[:, 1]]) for v in (xy, self.xy))
        low, sides = xy.min(axis=0), np.ptp(xy, axis=0)
        step = sides.max() / side
        counts = np.maximum(np.ceil(sides / step - 1e-9), 1)
        self.edges = [
            middle + step * (np.arange(count + 1) - count / 2)
            for middle, count in zip(low + sides / 2, counts, strict=True)
        ]
        self._others = [name for name in design.encoder.columns if name not in (space.coords or ())]
        self.averaged = bool(self._others)
        """Whether any covariate is held at its mean."""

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
        if len(self._others) < len(design.encoder.columns):
            # The row nearest the means supplies the others, for terms that mix them with places.
            gaps = (design.matrix - design.matrix.mean(axis=0)) / (
                design.matrix.std(axis=0) + 1e-300
            )
            typical = np.full(len(kept), space.kept[np.abs(gaps).clip(0, 9).sum(axis=1).argmin()])
            cells = space.frame.iloc[typical].assign(
                **{k: v.to_numpy()[kept] for k, v in frame.items()}
            )
            evaluated = design.new_rows(cells, with_trials=False).matrix
            matrix = np.where(np.ptp(evaluated, axis=0) > 0, evaluated, matrix)
        return NewRows(frame, kept, matrix, np.zeros(len(kept)), None)
