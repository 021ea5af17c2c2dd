"""Areas and strata without population, whose count of zero says nothing of their risk."""

from contextlib import suppress

import numpy as np
import pandas as pd

from spatreg.design.missing import chosen_rows, is_complete
from spatreg.errors import DataError, SpatregError, rows
from spatreg.families import Family
from spatreg.formula.columns import numbers
from spatreg.formula.parsing import Formula
from spatreg.formula.variables import Variables
from spatreg.linalg.arrays import Array, Mask


def unexposed_rows(variables: Variables, frame: pd.DataFrame, family: Family) -> Mask:
    """The rows in which an offset is the log of zero, where that makes the mean zero."""
    found = np.zeros(len(frame), dtype=bool)
    if family.link in ("log", "cloglog") and family.has_point_masses:
        for expression in variables.formula.offsets:
            found |= _values(variables, expression, frame) == -np.inf
    return found


def unpopulated_rows(
    formula: Formula, engine: str, frame: pd.DataFrame, family: Family, trials: str | int | None
) -> Mask:
    """The rows with no exposure or no trials. Their response must be zero or missing."""
    if not (formula.offsets or len(formula.response) == 2 or isinstance(trials, str)):
        return np.zeros(len(frame), dtype=bool)
    variables = Variables(formula, engine)  # The covariates may have no value in such rows.
    found = unexposed_rows(variables, frame, family)
    if family.has_trials and isinstance(trials, str):
        found |= numbers(frame, trials, "trials=") == 0
    elif family.has_trials and len(formula.response) == 2:
        counts = [_values(variables, expression, frame) for expression in formula.response]
        found |= (counts[0] == 0) & (counts[1] == 0)
    if found.all():
        raise DataError(
            "Every row has zero exposure or zero trials. Check the offset or the totals."
        )
    if found.any() and formula.response:
        impossible = found & (np.abs(_values(variables, formula.response[0], frame)) > 0)
        if impossible.any():
            raise DataError(
                f"{formula.label(formula.response[0])} is not zero in "
                f"{rows(frame.index[impossible])}, where the exposure or the number of trials is. "
                "Correct the population there, or set the response to missing."
            )
    return found


def _values(variables: Variables, expression: str, frame: pd.DataFrame) -> Array:
    """The expression in each row.

    It is NaN where a column is missing, and for what gives no numbers: later checks report those.
    """
    complete = is_complete(frame, variables.formula.columns_in(expression))
    result = np.full(len(frame), np.nan)
    with suppress(SpatregError):
        values = variables.evaluate(expression, chosen_rows(frame, np.flatnonzero(complete)))
        if pd.api.types.is_numeric_dtype(values):
            result[complete] = values.to_numpy(dtype=float)
    return result
