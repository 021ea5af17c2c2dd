"""The values of a formula's expressions on a frame, by R's rules."""

from typing import Any

import numpy as np
import pandas as pd

from spatreg.formula.columns import column, plain
from spatreg.formula.engines import ENGINES
from spatreg.formula.evaluation import Evaluator, explained
from spatreg.formula.factors import factor
from spatreg.formula.parsing import Formula
from spatreg.formula.values import as_numbers, bare, is_condition, is_factor, is_text


class Variables:
    """Evaluates expressions one at a time. `engine` names one of the `ENGINES`.

    Inside, a ``table`` has the plain form of each column under its alias.
    """

    def __init__(self, formula: Formula, engine: str) -> None:
        self.formula = formula
        self._engine = ENGINES[engine]()
        self._evaluator = Evaluator(formula, bases_as_matrices=engine == "patsy")

    def evaluate(self, expression: str, frame: pd.DataFrame) -> pd.Series:
        """One expression, such as the response, on the frame's index."""
        table = self._table(frame, self.formula.aliases(expression))
        return self._evaluate(expression, table).set_axis(frame.index)

    def _table(self, frame: pd.DataFrame, aliases: list[str] | None = None) -> pd.DataFrame:
        """The plain columns with these `aliases`; by default those of the right side."""
        if aliases is None:
            aliases = self.formula.right_aliases
        names = {alias: self.formula.columns[alias] for alias in aliases}
        order = self.formula.rules.sorted_levels
        values = {a: plain(column(frame, name, "The formula"), order) for a, name in names.items()}
        return pd.DataFrame(values, index=pd.RangeIndex(len(frame)))

    def _value(self, expression: str, table: pd.DataFrame) -> Any:
        """A value for every row, with text as a factor."""
        with explained(self.formula, expression):
            value = self._evaluator.value(expression, table, self._engine.contrasts())
            if not self.formula.rules.follows_r:
                return value
            if np.ndim(bare(value)) == 0:
                value = np.full(len(table), value)
            if len(bare(value)) != len(table):
                raise ValueError(f"it gives {len(bare(value)):,} values for {len(table):,} rows")
            if is_factor(value) or is_condition(value) or np.ndim(bare(value)) > 1:
                return value
            if is_text(value):
                return factor(value, _state=self._evaluator.state(expression))
            return pd.Series(as_numbers(value))

    def _evaluate(self, expression: str, table: pd.DataFrame) -> pd.Series:
        """An expression that must give one column."""
        value = self._value(expression, table)
        with explained(self.formula, expression):
            value = bare(value)
            if np.ndim(value) > 1:
                raise ValueError("it gives a matrix, where one column is needed")
            result = pd.Series(value, index=table.index)
        return as_numbers(result) if is_condition(result) and result.hasnans else result
