"""Place the rows of a prediction on the fitted map."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatreg.design.columns import column, missing_rows, numbers
from spatreg.design.coordinates import locate
from spatreg.design.design import Design, NewRows
from spatreg.design.geometry import geometry_of
from spatreg.design.matrices import require_finite
from spatreg.design.space import Space
from spatreg.design.weights import as_text, find_labels
from spatreg.errors import DataError, rows
from spatreg.linalg.arrays import Array, Indices

_HOW = (
    "Keep the rows to be predicted in the data, with a missing response, and fit with "
    "missing='drop'."
)


def conditional_rows(design: Design, newdata: Any, areal: bool) -> tuple[NewRows, Any]:
    """The rows to predict, and their places: areas, or coordinates.

    Without `newdata` they are the rows that were left out of the fit for want of a response.
    """
    space, positions = design.space, None
    if newdata is None:
        lacking = missing_rows(space.frame, [*design.encoder.columns, *(space.coords or ())])
        usable = ~np.any([np.zeros(len(space.frame), dtype=bool), *lacking.values()], axis=0)
        positions = np.setdiff1d(np.flatnonzero(usable & (space.sites >= 0)), space.kept)
        if not len(positions):
            more = "" if areal else " Or pass new points as newdata."
            raise DataError(f"Every row is observed, so there is none to predict. {_HOW}{more}")
        newdata = space.frame.iloc[positions]
    new = design.new_rows(newdata)
    positions = new.positions if positions is None else positions
    if not areal:
        return new, points_of(space, new.frame.iloc[new.kept])
    if positions is None:
        return new, _areas(space, new.frame.iloc[new.kept])
    return new, space.sites[positions]


def areas_of_rows(design: Design, new: NewRows) -> Indices:
    """The area of each new row in a latent-field model."""
    space, frame = design.space, new.frame
    how = "For the covariates' part alone, pass conditional=False."
    if new.positions is not None:
        return space.sites[new.positions]
    if space.is_grouped:
        column(frame, space.ids, "Placing the new rows")
    elif frame.index.equals(space.frame.index) and frame.index.has_duplicates:
        if _resembles(design, frame, np.arange(len(frame))):
            return new.kept
    elif (
        # Any new frame has this index, which would put its rows in the map's first areas.
        frame.index.equals(pd.RangeIndex(len(frame)))
        and not _is_keyed(space, frame)
        and not _resembles(design, frame, _match(space, frame, how)[0])
    ):
        raise DataError(
            "The new rows are numbered from 0, and nothing shows that they are the areas with "
            f"those labels. Keep the fitted data's index or columns, or fit with ids=. {how}"
        )
    return _match(space, frame.iloc[new.kept], how)[0]


def _resembles(design: Design, frame: pd.DataFrame, positions: Indices) -> bool:
    """Whether these are the fitted rows at `positions`.

    A column that tells rows apart proves it. Covariates may have been changed on purpose, so
    they count only when the other columns are silent.
    """
    fitted, covariates = design.space.frame, design.encoder.columns
    agrees, witnessed, permuted = {}, False, False
    names = [table.columns.drop_duplicates(keep=False) for table in (frame, fitted)]
    for name in sorted(names[0].intersection(names[1]), key=lambda name: name in covariates):
        cells = [str(getattr(cell, "bounds", cell)) for cell in (*fitted[name], *frame[name])]
        old, new = np.split(pd.factorize(np.array(cells, dtype=object))[0], [len(fitted)])
        if old.max() > 0:
            agrees[name] = np.array_equal(old[positions], new)
            permuted |= not agrees[name] and np.array_equal(np.sort(old), np.sort(new))
            witnessed |= agrees[name] and old.max() >= 0.9 * (len(fitted) - 1)
        if witnessed and name not in covariates:
            return True
    others = [same for name, same in agrees.items() if name not in covariates]
    return not permuted and all(others) and (witnessed or len(frame) == len(fitted))


def _is_keyed(space: Space, frame: pd.DataFrame) -> bool:
    return space.ids in frame.columns and space.ids in space.frame.columns


def _match(space: Space, frame: pd.DataFrame, how: str) -> tuple[Indices, str]:
    """Each row's area, and the words for how it was found."""
    keyed = _is_keyed(space, frame)
    known, asked = (table[space.ids] if keyed else table.index for table in (space.frame, frame))
    known = space.areas.frame.index if space.is_grouped else pd.Index(known)
    if pd.Index(as_text(known)).has_duplicates:
        raise DataError(
            "The fitted data's index repeats, so new rows cannot be matched to areas. Leave "
            "newdata out, or fit with ids=."
        )
    positions = find_labels(known, asked)
    by = f"Areas are matched by {f'the column {space.ids!r}' if keyed else 'the index'}"
    if (positions < 0).any():
        raise DataError(f"{by}, and the map has none for {rows(frame.index[positions < 0])}. {how}")
    return positions, by


def _areas(space: Space, frame: pd.DataFrame) -> Indices:
    """Each new row's area. Unless areas have several rows, it must be one without a response."""
    if space.is_grouped:
        column(frame, space.ids, "Placing the new rows")
    positions, by = _match(space, frame, _HOW)
    seen = np.isin(positions, space.areas.kept)
    if seen.any() and not space.n_repeated:
        raise DataError(
            f"{by}, and the response is already observed in {rows(frame.index[seen])}. {_HOW}"
        )
    return positions


def points_of(space: Space, frame: Any) -> Array:
    """New rows' locations, as `Locations.points` has the fitted ones."""
    fitted = space.locations
    if space.coords is not None:
        xy = np.column_stack([numbers(frame, name, "coords=") for name in space.coords])
        require_finite("A coordinate", xy.sum(axis=1), frame.index)
        return replace(fitted, xy=xy).points
    geometry = geometry_of(frame)
    if geometry is None:
        raise DataError("The new data have no geometry. Pass a GeoDataFrame, as in the fit.")
    if (geometry.crs is None) != (fitted.crs is None):
        which = "new" if geometry.crs is None else "fitted"
        raise DataError(
            f"The {which} data have no CRS and the others have one, so their coordinates cannot "
            f"be compared. Give the {which} data theirs, with set_crs."
        )
    projected = frame if fitted.crs is None else frame.to_crs(fitted.crs)
    return replace(fitted, xy=locate(projected, None, flat_globe=space.flat_globe).xy).points
