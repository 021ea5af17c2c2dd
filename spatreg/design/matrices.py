"""Evaluate a parsed formula on a frame, and again on new data with the same state."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning
from formulaic.utils.stateful_transforms import stateful_eval

from spatreg.design.columns import column, plain, reject_numbers_as_text
from spatreg.design.formula import Formula
from spatreg.design.transforms import FUNCTIONS, patsy_functions
from spatreg.errors import DataError, FormulaError, SpatregError, counted, listing, rows
from spatreg.linalg.arrays import Array, require_memory

ENGINES = ("formulaic", "patsy")


def _source(formula: Formula) -> str:
    """The right side, without the columns that are only turned into numbers."""
    return re.sub(r"as_numeric\(\w+\)", "", " + ".join([formula.terms, *formula.offsets]))


class Encoder:
    """Turns complete rows into a design matrix and an offset.

    Levels, centres, knots and the like are learnt from the frame given here.
    """

    def __init__(self, formula: Formula, engine: str, frame: pd.DataFrame) -> None:
        self.formula, self._engine, self._labels = formula, engine, frame.index
        self._aliases = formula.aliases(formula.terms, *formula.offsets)
        self._training = self._table(frame)
        self._source = _source(formula)
        self._state: dict[str, Any] = {}
        self._specification: Any = None
        self._reject_unintended_factors(frame)
        self.matrix, self.names = self._encode(self._training, frame.index)
        self.offset = self._offset(self._training, frame.index)

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_specification": None}  # patsy's cannot be pickled.

    @property
    def columns(self) -> list[str]:
        """The columns that new data must have."""
        return [self.formula.columns[alias] for alias in self._aliases]

    def transform(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The design matrix and offset of new rows."""
        if self._specification is None:
            self._encode(self._training, self._labels)
        table = self._table(frame)
        for alias in self.formula.aliases(self._source):
            table[alias] = self._like_training(alias, table[alias])
        if not self.formula.calls_python:
            return self._encode(table, frame.index)[0], self._offset(table, frame.index)
        # A function such as np.mean remembers nothing, so it is given the fitted rows again.
        size = len(self._training)
        table = pd.concat([self._training, table], ignore_index=True)
        labels = pd.Index([*self._labels, *frame.index], dtype=object, tupleize_cols=False)
        matrix, offset = self._encode(table, labels)[0], self._offset(table, labels)
        fitted = np.column_stack([self.matrix, self._offset(self._training, self._labels)])
        change = np.abs(np.column_stack([matrix, offset])[:size] - fitted).max(axis=0)
        for j in np.flatnonzero(change > 1e-10 * np.abs(fitted).max(axis=0))[:1]:
            raise FormulaError(
                f"{[*self.names, 'The offset'][j]} depends on the other rows, so it would mean "
                "something else for new data. Use mean(), sd() or scale(), which remember the "
                "fitted rows, or compute it beforehand as a column."
            )
        return matrix[size:], offset[size:]

    def without_offsets(self) -> "Encoder":
        other = copy(self)
        other.formula, other.offset = replace(self.formula, offsets=()), 0 * self.offset
        other._aliases = self.formula.aliases(self.formula.terms)
        other._source = _source(other.formula)
        return other

    def evaluate(self, expression: str, frame: pd.DataFrame) -> pd.Series:
        """One expression, such as the response, on the frame's index."""
        table = self._table(frame, self.formula.aliases(expression))
        return self._evaluate(expression, table).set_axis(frame.index)

    def _table(self, frame: pd.DataFrame, aliases: list[str] | None = None) -> pd.DataFrame:
        names = {
            a: self.formula.columns[a] for a in (self._aliases if aliases is None else aliases)
        }
        values = {a: plain(column(frame, name, "The formula")) for a, name in names.items()}
        return pd.DataFrame(values, index=pd.RangeIndex(len(frame)))

    def _reject_unintended_factors(self, frame: pd.DataFrame) -> None:
        width = 0
        for alias in self.formula.aliases(self._source):
            values = self._training[alias].array
            if not isinstance(values, pd.Categorical):
                continue
            name = self.formula.columns[alias]
            as_levels = rf"\b(?:C|factor|relevel|isin)\({alias}|{alias} [=!]=|{alias}\."
            if alias in re.sub(as_levels, "", self._source):
                reject_numbers_as_text(frame[name], values)
            if re.search(rf"isin\({alias}|{alias} [=!]=|{alias}\.", self._source):
                continue
            width += len(values.categories)
            if len(values.categories) == len(values) > 2:
                raise DataError(
                    f"The column {name!r} is text that differs in every row, so each row would get "
                    f"its own coefficient. Leave it out of the formula (with '.', add '- {name}')."
                )
            if len(values.categories) == 1:
                raise DataError(
                    f"The column {name!r} has the one value {values[0]!r} in the rows used, so its "
                    "effect cannot be estimated. Leave it out of the formula."
                )
        require_memory(width * len(frame), "The design matrix", "Use factors with fewer levels.")

    def _like_training(self, alias: str, new: pd.Series) -> Any:
        old, name = self._training[alias].array, self.formula.columns[alias]
        if not isinstance(old, pd.Categorical):
            if isinstance(new.array, pd.Categorical):
                raise DataError(f"The column {name!r} was numeric in the fit; convert the new one.")
            return new
        codes = old.categories.get_indexer(new.to_numpy(dtype=object))
        if (codes < 0).any():
            raise DataError(
                f"The column {name!r} has levels that the fit never saw: "
                f"{listing(new[codes < 0].unique())}. Use only {listing(old.categories, 10)}."
            )
        return pd.Categorical.from_codes(codes, old.categories)

    def _encode(self, table: pd.DataFrame, labels: pd.Index) -> tuple[Array, list[str]]:
        with self._explained(self.formula.terms):
            encode = self._with_patsy if self._engine == "patsy" else self._with_formulaic
            matrix = np.array(encode(table), dtype=float, order="C").reshape(len(table), -1)
        names = [self.formula.label(name) for name in self._specification.column_names]
        for name, values in zip(names, matrix.T, strict=True):
            require_finite(f"The term {name}", values, labels)
        return matrix, names

    def _with_formulaic(self, table: pd.DataFrame) -> Any:
        specification = self._specification or formulaic.ModelSpec(
            formula=formulaic.Formula(self.formula.terms), output="numpy", na_action="ignore"
        )
        context = {**FUNCTIONS, **self.formula.variables}
        matrix = specification.get_model_matrix(table, context=context)
        self._specification = matrix.model_spec
        return matrix if matrix.model_spec.column_names else np.empty((len(table), 0))

    def _with_patsy(self, table: pd.DataFrame) -> Any:
        import patsy

        matrix = patsy.dmatrix(
            self._specification or self.formula.terms,
            table,
            eval_env=patsy.EvalEnvironment([patsy_functions(), self.formula.variables]),
            NA_action=patsy.NAAction(NA_types=[]),
        )
        self._specification = matrix.design_info
        return matrix

    def _offset(self, table: pd.DataFrame, labels: pd.Index) -> Array:
        total = np.zeros(len(table))
        for expression in self.formula.offsets:
            with self._explained(f"offset({expression})"):
                values = self._evaluate(expression, table).to_numpy(dtype=float)
            require_finite(f"offset({self.formula.label(expression)})", values, labels)
            total += values
        return total

    def _evaluate(self, expression: str, table: pd.DataFrame) -> pd.Series:
        if expression in table:
            return table[expression]
        scope = {**FUNCTIONS, "np": np, **self.formula.variables, **dict(table.items())}
        with self._explained(expression):
            value = stateful_eval(expression, scope, None, self._state, None)
            result = pd.Series(getattr(value, "__wrapped__", value), index=table.index)
        return result.astype("category") if expression.startswith("C(") else result

    @contextmanager
    def _explained(self, expression: str) -> Iterator[None]:
        """Report whatever an engine or a user's function raises in the user's own terms."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                yield
            except SpatregError:
                raise
            except Exception as error:
                if isinstance(error.__cause__, SpatregError):
                    raise error.__cause__ from None
                cause = str(error.__cause__ or error)
                cause = re.sub(r"\x1b\[[\d;]*m", "", cause).split("\n")[0].rstrip(".")
                if re.search("dtype category|Categorical|convert string", cause):
                    cause = "it needs numbers, and was given a column of text or categories"
                unseen = re.search(r"dataset\): (.*)\. They|value (.*) does not match any", cause)
                if unseen:
                    level = re.sub(r"np\.\w+\((.*?)\)", r"\1", unseen[1] or unseen[2])
                    cause = f"the data have a level that the fit never saw, {level}. Recode it"
                message = self.formula.label(f"Cannot evaluate '{expression}': {cause}.")
                raise FormulaError(message) from error


def require_finite(what: str, values: Array, labels: pd.Index) -> None:
    """Raise, with the rows, unless every value is finite."""
    bad = ~np.isfinite(values)
    if bad.any():
        raise DataError(
            f"{what} is not finite in {rows(labels[bad])}. Look there for an infinite value, a "
            "division by zero or the log of a number that is not positive, and correct or remove "
            "those rows."
        )


def require_full_rank(matrix: Array, names: list[str]) -> None:
    """Raise, naming the terms, if a column is a combination of earlier ones."""
    if len(matrix) <= len(names):
        raise DataError(
            f"The model has {counted(len(names), 'coefficient')} and only "
            f"{counted(len(matrix), 'usable row')}. Use fewer terms or more data."
        )
    lengths = np.linalg.norm(matrix, axis=0)
    triangle: Any = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    for j in np.flatnonzero(np.abs(triangle.diagonal()) < 1e-9)[:1]:
        if lengths[j] == 0:
            raise DataError(f"The term {names[j]} is zero in every row used. Remove it.")
        involved = np.flatnonzero(np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) > 1e-6)
        raise DataError(
            f"The terms are collinear: {names[j]} is a linear combination of "
            f"{listing([names[i] for i in involved], 8)}. Remove one of them."
        )
