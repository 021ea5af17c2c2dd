"""Which rows have the columns that a model needs."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from spatreg.errors import DataError, rows
from spatreg.formula.columns import missing_rows
from spatreg.linalg.arrays import Indices, Mask


def is_complete(frame: pd.DataFrame, names: Iterable[str]) -> Mask:
    """Whether each row has a value in all these columns."""
    complete = np.ones(len(frame), dtype=bool)
    for absent in missing_rows(frame, names).values():
        complete &= ~absent
    return complete


def complete_rows(frame: pd.DataFrame, names: list[str], missing: str) -> Indices:
    """The positions of the rows that have all these columns.

    It is an error if there are none or, under ``missing="raise"``, if any row is left out.
    """
    absent = missing_rows(frame, names)
    if not absent:
        return np.arange(len(frame))
    kept = np.flatnonzero(~np.any(list(absent.values()), axis=0))
    if missing == "raise" or not len(kept):
        where = "; ".join(f"{name!r} in {rows(frame.index[at])}" for name, at in absent.items())
        fix = "Fill them in, or give the model missing='drop' to leave those rows out."
        raise DataError(
            f"Values are missing: {where}. {fix if len(kept) else 'No row is complete.'}"
        )
    return kept


def chosen_rows(frame: pd.DataFrame, positions: Indices) -> pd.DataFrame:
    """The rows at these increasing positions; the frame itself, if they are all of them."""
    return frame if len(positions) == len(frame) else frame.iloc[positions]
