"""Check a model's input, and make its `Design`.

The steps are: read the data, parse the formula, choose the rows, encode the covariates, code the
response, and place the rows on the map. What the summary should say of each is gathered as notes.
"""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from spatreg.design.areas import GroupedSpace
from spatreg.design.coordinates import coordinate_names
from spatreg.design.design import Design, estimated_columns
from spatreg.design.exposure import unpopulated_rows
from spatreg.design.inputs import Inputs
from spatreg.design.missing import chosen_rows, complete_rows, is_complete
from spatreg.design.precision_weights import require_column_name, weightless_rows, weights_notes
from spatreg.design.response import blank_response, read_response, response_notes
from spatreg.design.space import Space
from spatreg.errors import (
    DataError,
    FormulaError,
    SpatregError,
    calling_frame,
    counted,
    require_choice,
    rows,
)
from spatreg.families import Family, resolve_family
from spatreg.formula.columns import column, missing_rows
from spatreg.formula.engines import ENGINES
from spatreg.formula.matrices import Encoder, require_full_rank
from spatreg.formula.parsing import Formula, parse_formula
from spatreg.formula.random_terms import refusal
from spatreg.io.files import as_frame
from spatreg.linalg.arrays import Array, Indices, keep_freed_memory


def build_design(
    inputs: Inputs,
    *,
    observed: bool = True,
    predicts: bool = False,
    takes_terms: bool = False,
    also: Sequence[str] = (),
    like: Design | None = None,
) -> Design:
    """Check a model's input.

    Parameters
    ----------
    inputs
    observed
        False if there is no response yet, as in a simulation.
    predicts
        Whether a row that lacks only its response stays in the model, to be predicted.
    takes_terms
        Whether the formula may have groups, smooths and the like.
    also
        Further columns that a row must have, as it must its covariates.
    like
        The design of another part of the same model, whose rows without population this shares.
    """
    family = resolve_family(inputs.family)
    if family.is_noiseless and not (observed and predicts):
        raise SpatregError(
            "Gaussian(scale=0) leaves a latent field as the only error, and is for sr.sglmm. Here, "
            "leave scale out or make it positive."
        )
    require_column_name(inputs.weights)
    require_choice("missing", inputs.missing, ("raise", "drop"))
    require_choice("formula_engine", inputs.formula_engine, ENGINES)
    if not isinstance(inputs.formula, str):
        parse_formula(inputs.formula, [], [], {})  # Raises before the data are taken for a path.
    frame = as_frame(inputs.data, inputs.encoding, inputs.layer, inputs.sheet)
    named = _named_columns(inputs, frame)
    formula = _parse(inputs, frame, named, observed)
    if formula.random and not takes_terms:
        raise FormulaError(refusal(formula.random[0], formula.label))

    weightless = weightless_rows(frame, inputs.weights)
    if like is None:
        unpopulated = unpopulated_rows(formula, inputs.formula_engine, frame, family, inputs.trials)
        unpopulated |= weightless
    else:
        unpopulated = np.isin(np.arange(len(frame)), like.unpopulated)
    populated = np.flatnonzero(~unpopulated)
    needed = [*named["coords="], *named["area="], *named["time="], *also]
    fitted, predicted = _choose_rows(
        chosen_rows(frame, populated), formula, inputs, needed, predicts
    )
    kept = populated[fitted]
    unobserved = populated[predicted]
    dropped = np.setdiff1d(populated, np.r_[kept, unobserved], assume_unique=True)
    notes = _variable_notes(formula) + _row_notes(frame.index[unobserved], frame.index[dropped])

    complete = chosen_rows(frame, kept)
    encoder = Encoder(formula, inputs.formula_engine, complete)
    columns = estimated_columns(encoder, family)
    matrix = encoder.matrix[:, columns]
    names = [encoder.names[j] for j in columns]
    if observed:
        _require_estimable(matrix, names, family)
        response = read_response(encoder, complete, family, inputs)
        family = family.with_levels(response.levels)
        notes += response_notes(response, family, formula, by_name=isinstance(inputs.family, str))
        notes += weights_notes(inputs.weights, family, are_trials=response.weights is None)
    else:
        response = blank_response(encoder, complete, family, inputs.trials)
    family = family.with_trials(response.trials)

    design = Design(
        inputs=inputs.remembered(family),
        family=family,
        encoder=encoder,
        response=response,
        matrix=matrix,
        names=names,
        space=_space(inputs, frame, kept),
        notes=tuple(notes),
        unobserved=unobserved,
        unpopulated=np.flatnonzero(unpopulated),
    )
    _require_predictable(design)
    keep_freed_memory()
    if not unpopulated.any():
        return design
    empty = _empty_notes(frame.index[unpopulated & ~weightless], frame.index[weightless])
    design = replace(design, notes=(*design.notes, *empty))
    return _predicting_unpopulated(design, needed, like) if predicts else design


def covariate_design(inputs: Inputs) -> Design:
    """The design of a formula's right side alone. As for counts, an exposure may be zero."""
    return build_design(replace(inputs, family="poisson"), observed=False, predicts=True)


def _named_columns(inputs: Inputs, frame: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that each argument other than the formula names. They must exist."""
    named = {
        "coords=": [] if inputs.coords is None else list(coordinate_names(inputs.coords)),
        "trials=": inputs.trials_columns,
        "weights=": inputs.weights_columns,
        "area=": [] if inputs.area is None else [inputs.area],
        "time=": inputs.time_columns,
    }
    for argument, names in named.items():
        for name in names:
            column(frame, name, argument)
    return named


def _parse(
    inputs: Inputs, frame: pd.DataFrame, named: dict[str, list[str]], observed: bool
) -> Formula:
    """The formula, whose "." stands for the columns that have no other role."""
    taken = {inputs.ids}.union(*named.values())
    candidates = [
        name for name, kind in frame.dtypes.items() if kind.name != "geometry" and name not in taken
    ]
    caller, _ = calling_frame()  # As in R, a formula may use the variables where it was written.
    scope = ChainMap(caller.f_locals, caller.f_globals)
    return parse_formula(inputs.formula, list(frame.columns), candidates, scope, observed)


def _choose_rows(
    frame: pd.DataFrame, formula: Formula, inputs: Inputs, needed: list[str], predicts: bool
) -> tuple[Indices, Indices]:
    """The positions of the complete rows, and of any to be predicted that lack only a response.

    Every row must have the columns `needed`, as it must its covariates.
    """
    used = [*formula.columns.values(), *inputs.trials_columns, *inputs.weights_columns, *needed]
    if not (predicts and missing_rows(frame, used)):
        return complete_rows(frame, used, inputs.missing), np.zeros(0, dtype=np.int64)
    covariates = formula.columns_in(formula.terms, *formula.offsets, *formula.random_expressions)
    modelled = complete_rows(frame, [*covariates, *needed], inputs.missing)
    with_response = complete_rows(frame, formula.columns_in(*formula.response), "drop")
    observed = np.intersect1d(modelled, with_response)
    # A row with a response needs its trials and weight too; one that is only predicted does not.
    kept = observed[complete_rows(frame.iloc[observed], used, inputs.missing)]
    return kept, np.setdiff1d(modelled, observed)


def _variable_notes(formula: Formula) -> list[str]:
    """The settings, such as a spline's knots, that came from the caller's variables."""
    return [
        f"The formula takes {name} = {value!r} from your variables."
        for name, value in formula.variables.items()
        if np.isscalar(value) or isinstance(value, list | tuple)
    ]


def _row_notes(unobserved: pd.Index, dropped: pd.Index) -> list[str]:
    notes = []
    if len(unobserved):
        notes.append(f"The response is missing, and is predicted, in {rows(unobserved)}.")
    if len(dropped):
        notes.append(
            f"Dropped {counted(len(dropped), 'row')} with missing values: {rows(dropped)}."
        )
    return notes


def _empty_notes(unpopulated: pd.Index, weightless: pd.Index) -> list[str]:
    notes = []
    if len(unpopulated):
        notes.append(f"There is no population, and so no information, in {rows(unpopulated)}.")
    if len(weightless):
        notes.append(f"The weight is zero in {rows(weightless)}, which the fit leaves out.")
    return notes


def _require_estimable(matrix: Array, names: list[str], family: Family) -> None:
    """Raise if the columns are collinear, counting an intercept that the family supplies."""
    if family.has_intercept:
        matrix = np.c_[np.ones(len(matrix)), matrix]
        names = ["the thresholds", *names]
    require_full_rank(matrix, names)


def _space(inputs: Inputs, frame: pd.DataFrame, kept: Indices) -> Space:
    if inputs.area is None:
        return Space(frame, kept, inputs.graph, inputs.coords, inputs.ids)
    return GroupedSpace(frame, kept, inputs.graph, inputs.coords, inputs.ids, inputs.area)


def _require_predictable(design: Design) -> None:
    """Raise if a row without a response cannot be encoded, as when it has a new level."""
    if not len(design.unobserved):
        return
    try:
        design.modelled_rows()
    except SpatregError as error:
        cause = "The rows without a response cannot be predicted from those with one."
        raise DataError(f"{cause} {error}") from error


def _predicting_unpopulated(design: Design, needed: list[str], like: Design | None) -> Design:
    """The design in which rows without population are predicted, if their covariates allow it.

    A covariate such as a share of the population has no value there.
    """
    frame = design.space.frame
    usable = np.flatnonzero(is_complete(frame, [*design.encoder.columns, *needed]))
    positions = np.intersect1d(design.unpopulated, usable)
    if like is not None:
        positions = np.intersect1d(positions, like.modelled)
    cause = "Some covariate has no value there."
    wider = replace(design, unobserved=np.union1d(design.unobserved, positions))
    try:
        wider.modelled_rows()
    except SpatregError as error:
        wider = design
        first_sentence = str(error).partition(". ")[0]
        cause = f"{first_sentence}."
    left_out = np.setdiff1d(design.unpopulated, wider.unobserved)
    lack = "population" if design.inputs.weights is None else "population or weight"
    note = f"Rows without {lack} get their risk from the model."
    if len(left_out):
        note = f"No risk is given for {rows(frame.index[left_out])}. {cause}"
    return replace(wider, notes=(*wider.notes, note))
