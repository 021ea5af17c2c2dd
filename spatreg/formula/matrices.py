"""Evaluate a parsed formula on a frame, and again on new data with the same state."""

import re
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from spatreg.errors import DataError, FormulaError, counted, listing, rows
from spatreg.formula.cautions import check_covariates, warn_of_coding
from spatreg.formula.columns import is_boolean
from spatreg.formula.evaluation import explained
from spatreg.formula.expressions import is_condition_of
from spatreg.formula.parsing import Formula
from spatreg.formula.random_terms import RandomTerm
from spatreg.formula.syntax import excerpt, shortened
from spatreg.formula.terms import Term, count_columns, is_variable, lacks_margin
from spatreg.formula.values import as_numbers, bare, is_condition, is_factor
from spatreg.formula.variables import Variables
from spatreg.linalg.arrays import MEMORY_LIMIT, Array, require_memory

_VARIABLE = re.compile(r"(_variable\d+_)(\[T\.True\])?")
_WIDE = 200
_COPIES = 7
"""How many design matrices and covariances a fit holds at once. It counts beyond `_WIDE`."""


def _right_side(formula: Formula) -> str:
    """The right side, without the columns that are only turned into numbers."""
    return re.sub(r"as_numeric\(\w+\)", "", " + ".join([formula.terms, *formula.offsets]))


class Encoder(Variables):
    """Turns complete rows into a design matrix and an offset.

    Levels, centres, knots and the like are learnt from the frame given here, whose `matrix`,
    column `names` and `offset` are kept.

    Inside, ``labels`` is the user's index, by which errors name rows.
    """

    def __init__(self, formula: Formula, engine: str, frame: pd.DataFrame) -> None:
        super().__init__(formula, engine)
        self._labels = frame.index
        self._training = self._table(frame)
        check_covariates(formula, _right_side(formula), frame, self._training)

        # The engine knows each variable only by a name of this form.
        used = formula.tokens if formula.expanded is None else chain(*formula.expanded)
        self._variables = {
            expression: f"_variable{number}_"
            for number, expression in enumerate(dict.fromkeys(filter(is_variable, used)))
        }
        self._coded_conditions: set[str] = set()
        """The conditions that go to the engine as factors, and not as 0 and 1."""
        self._unsuffixed: set[str] = set()
        """The variables whose column for TRUE is named without "[T.True]"."""
        values = self._values(self._training, frame.index)
        if formula.expanded is not None:
            self._plan_coding(formula.expanded, values, frame)
        self.matrix, self.names = self._matrix(values, frame.index)
        self.offset = self._offset(self._training, frame.index)

    @property
    def columns(self) -> list[str]:
        """The columns that new data must have."""
        formula = self.formula
        return formula.columns_in(formula.terms, *formula.offsets, *formula.random_expressions)

    def term_columns(self) -> dict[Term, list[str]]:
        """The names of the columns of each term that has any, less the intercept."""
        self._restore_specification()
        expressions = {name: expression for expression, name in self._variables.items()}
        return {
            tuple(expressions[name] for name in term): self.names[columns]
            for term, columns in self._engine.term_columns().items()
            if term and self.names[columns]
        }

    def label(self, expression: str) -> str:
        """One of the terms' variables, as the coefficients' names have it."""
        return self.formula.label(self._engine.spelt(expression))

    def categories(self, expression: str, frame: pd.DataFrame) -> pd.Categorical | None:
        """An expression's values if it is a factor or a condition, and otherwise None."""
        value = bare(self._value(expression, self._table(frame, self.formula.aliases(expression))))
        return pd.Categorical(value) if is_factor(value) or is_condition(value) else None

    def _restore_specification(self) -> None:
        if self._engine.specification is None:  # It is lost in pickling.
            self._encode(self._training, self._labels)

    def with_random(self, terms: Iterable[RandomTerm]) -> "Encoder":
        """A copy that asks new data for the columns of only these random terms."""
        other = copy(self)
        other.formula = replace(self.formula, random=tuple(terms))
        return other

    def transform(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The design matrix and offset of new rows."""
        self._restore_specification()
        table = self._table(frame)
        for alias in self.formula.aliases(_right_side(self.formula)):
            table[alias] = self._like_training(alias, table[alias])
        if not self.formula.calls_python:
            return self._encode(table, frame.index), self._offset(table, frame.index)
        # A function such as np.mean remembers nothing, so it is given the fitted rows again.
        size = len(self._training)
        table = pd.concat([self._training, table], ignore_index=True)
        labels = pd.Index([*self._labels, *frame.index], dtype=object, tupleize_cols=False)
        matrix = self._encode(table, labels)
        offset = self._offset(table, labels)
        fitted = np.column_stack([self.matrix, self._offset(self._training, self._labels)])
        change = np.abs(np.column_stack([matrix, offset])[:size] - fitted).max(axis=0)
        changed = np.flatnonzero(change > 1e-10 * np.abs(fitted).max(axis=0))
        if len(changed):
            name = [*self.names, "The offset"][changed[0]]
            raise FormulaError(
                f"{shortened(name)} depends on the other rows, so it "
                "would mean something else for new data. Use mean(), sd() or scale(), which "
                "remember the fitted rows, or compute it beforehand as a column."
            )
        return matrix[size:], offset[size:]

    def without_offsets(self) -> "Encoder":
        """The same encoder of the covariates, with an offset of zero."""
        other = copy(self)
        other.formula = replace(self.formula, offsets=())
        other.offset = 0 * self.offset
        return other

    def _plan_coding(self, terms: list[Term], values: dict[str, Any], frame: pd.DataFrame) -> None:
        """Decide which conditions are factors, and check the matrix's size before it is made.

        R has every condition as a factor. Where one column of 0 and 1 gives the same model, that
        is used. Either way the column for TRUE is named by the condition alone, but for those that
        patsy would code itself.
        """
        columns = self.formula.columns
        booleans = {
            alias for alias in self.formula.right_aliases if is_boolean(frame[columns[alias]])
        }
        factors = {expression for expression, value in values.items() if is_factor(value)}
        conditions = [
            expression
            for expression, value in values.items()
            if is_condition(value) or is_condition_of(expression, booleans)
        ]
        for expression in conditions:
            if is_condition(values[expression]) and self._engine.codes_conditions:
                self._coded_conditions.add(expression)
            elif lacks_margin(terms, expression, factors):
                self._coded_conditions.add(expression)
                self._unsuffixed.add(self._variables[expression])
        levels = {expression: _width(values[expression]) for expression in factors}
        warn_of_coding(self.formula, terms, levels | dict.fromkeys(conditions, 2))
        levels |= dict.fromkeys(self._coded_conditions, 2)
        widths = {expression: _width(value) for expression, value in values.items()} | levels
        width = count_columns(terms, widths, levels, enough=int(MEMORY_LIMIT) // len(frame))
        _require_matrix_memory(len(frame), width)
        if self.formula.response and width > len(frame):
            _require_more_rows(len(frame), width)

    def _like_training(self, alias: str, new: pd.Series) -> Any:
        """A new column, with the fitted one's levels if it is a factor."""
        old = self._training[alias].array
        name = self.formula.columns[alias]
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

    def _encode(self, table: pd.DataFrame, labels: pd.Index) -> Array:
        return self._matrix(self._values(table, labels), labels)[0]

    def _values(self, table: pd.DataFrame, labels: pd.Index) -> dict[str, Any]:
        """Each variable's value, by its expression."""
        values = {expression: self._value(expression, table) for expression in self._variables}
        for expression, value in values.items():
            if is_condition(value) or (isinstance(value, pd.Series) and value.dtype == float):
                name = excerpt(self.formula.label(expression))
                require_finite(f"The term {name}", as_numbers(value), labels)
        return values

    def _matrix(self, values: dict[str, Any], labels: pd.Index) -> tuple[Array, list[str]]:
        """The design matrix and its columns' names, from each variable's value."""
        formula = self.formula
        given = {self._variables[key]: self._coded(key, value) for key, value in values.items()}
        terms: list[Term] | str
        if formula.expanded is None:
            terms = " ".join(self._variables.get(token, token) for token in formula.tokens)
        else:
            terms = [tuple(self._variables[key] for key in term) for term in formula.expanded]
        with explained(formula, formula.terms):
            matrix = self._engine.matrix(terms, given, len(labels))
            matrix = np.ascontiguousarray(matrix, dtype=float).reshape(len(labels), -1)
        names = self._names()
        for j in np.flatnonzero(~np.isfinite(matrix).all(axis=0)):
            require_finite(f"The term {shortened(names[j])}", matrix[:, j], labels)
        return matrix, names

    def _coded(self, expression: str, value: Any) -> Any:
        """The value as the engine gets it."""
        if expression not in self._coded_conditions:
            return value
        codes = np.asarray(as_numbers(value) != 0, dtype=int)
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index([False, True], dtype=object)))

    def _names(self) -> list[str]:
        """The engine's names of the columns, in the user's own words."""
        labels = {name: self.label(expression) for expression, name in self._variables.items()}

        def written(match: re.Match[str]) -> str:
            suffix = "" if match[1] in self._unsuffixed else match[2] or ""
            return labels.get(match[1], match[1]) + suffix

        return [_VARIABLE.sub(written, name) for name in self._engine.specification.column_names]

    def _offset(self, table: pd.DataFrame, labels: pd.Index) -> Array:
        """The sum of the formula's offsets."""
        total = np.zeros(len(table))
        for expression in self.formula.offsets:
            with explained(self.formula, f"offset({expression})"):
                values = as_numbers(self._evaluate(expression, table)).to_numpy()
            require_finite(f"offset({excerpt(self.formula.label(expression))})", values, labels)
            total += values
        return total


def _width(value: Any) -> int:
    """A factor's number of levels, or another variable's number of columns."""
    value = bare(value)
    return len(value.cat.categories) if is_factor(value) else int(np.prod(np.shape(value)[1:]))


def _require_matrix_memory(size: int, width: int) -> None:
    what = f"The design matrix of {size:,} rows and at least {width:,} columns"
    remedy = (
        "Use factors with fewer levels, or fewer interactions. To give each of many areas an "
        "effect, use sr.sglmm(..., area=)."
    )
    require_memory(size * width, what, remedy)
    if width > _WIDE:
        require_memory(_COPIES * width * (size + width), f"{what}, with its workspace,", remedy)


def _require_more_rows(size: int, width: int) -> None:
    if size <= width:
        raise DataError(
            f"The model has {counted(width, 'coefficient')} and only "
            f"{counted(size, 'usable row')}. Use fewer terms or more data."
        )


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
    _require_more_rows(len(matrix), len(names))
    names = [shortened(name) for name in names]
    lengths = np.linalg.norm(matrix, axis=0)
    triangle: Any = np.linalg.qr(matrix / np.where(lengths > 0, lengths, 1), mode="r")
    dependent = np.flatnonzero(np.abs(triangle.diagonal()) < 1e-9)
    if len(dependent):
        j = dependent[0]
        if lengths[j] == 0:
            raise DataError(f"The term {names[j]} is zero in every row used. Remove it.")
        involved = np.flatnonzero(np.abs(np.linalg.solve(triangle[:j, :j], triangle[:j, j])) > 1e-6)
        raise DataError(
            f"The terms are collinear: {names[j]} is a linear combination of "
            f"{listing([names[i] for i in involved], 8)}. Remove one of them."
        )
