"""Read an R-style formula into Python expressions over the frame's columns.

Each column is replaced by an alias before any formula engine sees it. A column may then have any
name, cannot shadow a function, and cannot be mistaken for one of the caller's variables.
"""

import ast
import builtins
import keyword
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from spatreg.design.columns import missing_column
from spatreg.design.expressions import OPERATORS, elementwise, require_plain
from spatreg.design.transforms import ENGINE_NAMES, FUNCTIONS
from spatreg.errors import FormulaError, suggestion, warn

_TOKEN = re.compile(
    r"""\s+|`[^`]+`|Q\(\s*"[^"]*"\s*\)|Q\(\s*'[^']*'\s*\)|"[^"]*"|'[^']*'|%in%|\w+::"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[^\W\d][\w.]*|\*\*|[<>=!]=|.""",
    re.DOTALL,
)
_ALIAS = re.compile(r"_column(?:\d+_)+")
_CONSTANTS = {
    **{"TRUE": "True", "T": "True", "FALSE": "False", "F": "False", "NULL": "None"},
    **{"pi": repr(np.pi), "np.pi": repr(np.pi), "Inf": "1e999", "np.inf": "1e999"},
}
_RENAMED = {"as.factor": "factor", "as.numeric": "as_numeric"}
_RENAMED |= {f"contr.{name.lower()}": name for name in ("Sum", "Helmert", "Poly")}
_OPEN, _CLOSE = ("(", "[", "{"), (")", "]", "}")
_LONGEST_SETTING = 20


class PlainFormula(str):
    """A formula from outside Python: columns, arithmetic and the package's transforms only.

    Its `settings` stand in for the caller's variables.
    """

    settings: Mapping[str, Any]

    def __new__(cls, text: str, settings: Mapping[str, Any] | None = None) -> "PlainFormula":
        formula = super().__new__(cls, text)
        formula.settings = settings or {}
        return formula


@dataclass(frozen=True)
class Formula:
    """A formula whose parts refer to columns by their aliases."""

    text: str
    response: tuple[str, ...]
    """One expression, the two of ``cbind``, or none."""
    terms: str
    offsets: tuple[str, ...]
    columns: dict[str, str]
    """The column behind each alias."""
    variables: dict[str, Any]
    """What the formula takes from the caller's namespace."""

    @property
    def calls_python(self) -> bool:
        """Whether the right side calls a method, or a function that is not the package's."""
        source = " ".join([self.terms, *self.offsets])
        return bool(re.search(r"\.[^\W\d]\w*\(", source)) or any(
            map(callable, self.variables.values())
        )

    def aliases(self, *expressions: str) -> list[str]:
        """The aliases that occur in `expressions`."""
        return list(dict.fromkeys(m.group() for e in expressions for m in _ALIAS.finditer(e)))

    def label(self, expression: str) -> str:
        """An expression in the user's own names."""
        expression = expression.replace("1e309", "Inf").replace("as_numeric(", "as.numeric(")
        return _ALIAS.sub(lambda match: self.columns.get(match.group(), match.group()), expression)


def parse_formula(
    text: str,
    columns: Collection[str],
    candidates: Collection[str],
    namespace: Mapping[str, Any],
    needs_response: bool = True,
) -> Formula:
    """Parse `text`.

    Parameters
    ----------
    text
    columns
        The frame's columns.
    candidates
        Those that ``.`` may stand for.
    namespace
        The caller's variables, which a `PlainFormula` cannot reach.
    needs_response
        If False, whatever stands left of ``~`` is ignored.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The first argument is the formula, as text such as 'y ~ x', not a "
            f"{type(text).__name__}. The data come second."
        )
    # R's package prefixes, as in splines::bs, are dropped.
    tokens = [t for t in _TOKEN.findall(text) if not t.isspace() and not t.endswith("::")]
    sides = _split(text, tokens, "~")
    if len(sides) != 2 or not sides[1] or (needs_response and not sides[0]):
        raise FormulaError(f"A formula has the form 'response ~ terms', which {text!r} has not.")
    reader = _Reader(text, columns, text.settings if isinstance(text, PlainFormula) else namespace)
    response = reader.response(sides[0]) if needs_response else ()
    terms, offsets = reader.right_side(sides[1])
    if "." in terms:
        taken = {reader.columns[a.group()] for e in response + offsets for a in _ALIAS.finditer(e)}
        terms, removed = _without_removed(terms)
        taken |= {reader.columns[alias] for alias in removed}
        rest = " + ".join(reader.alias(name) for name in candidates if name not in taken)
        terms = [f"({rest or 1})" if token == "." else token for token in terms]
    if len(response) == 1 and response[0] in terms:
        raise FormulaError(
            f"The response {reader.columns.get(response[0], response[0])} also stands on the right "
            f"of {text!r}. Remove it there."
        )
    used = {
        match.group() for part in (*response, *terms, *offsets) for match in _ALIAS.finditer(part)
    }
    names = {alias: name for alias, name in reader.columns.items() if alias in used}
    return Formula(text, response, " ".join(terms), offsets, names, reader.variables)


def with_right_side(text: str, other: Any, argument: str) -> str:
    """A formula's response with the terms of an `other`, which may repeat that response."""
    left = "".join(_split(text, _TOKEN.findall(text), "~")[0])
    *own, right = _split(other, _TOKEN.findall(other), "~") if isinstance(other, str) else [[]]
    if not right or ["".join(side).strip() for side in own] not in ([], [""], [left.strip()]):
        raise FormulaError(f"{argument}= takes only terms, as in '~ x', and not {other!r}.")
    joined = f"{left}~{''.join(right)}"
    return PlainFormula(joined, text.settings) if isinstance(text, PlainFormula) else joined


def _without_removed(terms: list[str]) -> tuple[list[str], list[str]]:
    """Take each ``- column`` out of ``. - column``, so that the column is not even looked at."""
    padded = ["+", *terms, "+"]
    alone = [
        i
        for i in range(1, len(padded) - 1)
        if padded[i - 1] in ("+", "-")
        and padded[i + 1] in ("+", "-")
        and padded[:i].count("(") == padded[:i].count(")")
    ]
    if sum(padded[i] == "." for i in alone) < terms.count("."):
        return terms, []
    removed = [
        i
        for i in alone
        if padded[i - 1] == "-" and _ALIAS.fullmatch(padded[i]) and terms.count(padded[i]) == 1
    ]
    kept = [token for i, token in enumerate(padded) if i not in removed and i + 1 not in removed]
    return kept[1:-1], [padded[i] for i in removed]


def _split(text: str, tokens: list[str], separator: str) -> list[list[str]]:
    """Split at each `separator` that is outside all brackets."""
    parts: list[list[str]] = [[]]
    position = 0
    while position < len(tokens):
        end = _closing(text, tokens, position) if tokens[position] in _OPEN else position
        if tokens[position] in _CLOSE:
            raise FormulaError(f"The formula {text!r} closes a bracket that it never opened.")
        if tokens[position] == separator:
            parts.append([])
        else:
            parts[-1] += tokens[position : end + 1]
        position = end + 1
    return parts


def _closing(text: str, tokens: list[str], start: int) -> int:
    depth = 0
    for position in range(start, len(tokens)):
        depth += (tokens[position] in _OPEN) - (tokens[position] in _CLOSE)
        if depth == 0:
            return position
    raise FormulaError(f"The formula {text!r} opens a bracket that it never closes.")


def _quoted_name(token: str) -> str | None:
    if token.startswith("`") and len(token) > 1:
        return token[1:-1]
    return token[2:-1].strip()[1:-1] if token.startswith("Q(") else None


def _is_name(token: str) -> bool:
    return token[0].isidentifier() or _quoted_name(token) is not None


@dataclass
class _Reader:
    """Rewrites tokens, and records the columns and variables that they use."""

    text: str
    known: Collection[str]
    namespace: Mapping[str, Any]
    columns: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)

    @property
    def plain(self) -> bool:
        return isinstance(self.text, PlainFormula)

    def alias(self, name: str) -> str:
        if name not in self.known:
            raise self._unknown(name)
        names = list(self.columns.values())
        alias = f"_column{names.index(name) if name in names else len(names)}_"
        self.columns[alias] = name
        return alias

    def response(self, tokens: list[str]) -> tuple[str, ...]:
        if tokens[:2] != ["cbind", "("] or _closing(self.text, tokens, 1) != len(tokens) - 1:
            return (self.expression(tokens),)
        parts = _split(self.text, tokens[2:-1], ",")
        if len(parts) != 2:
            raise FormulaError("cbind() takes two arguments: cbind(successes, failures).")
        return tuple(self.expression(part) for part in parts)

    def right_side(self, tokens: list[str]) -> tuple[list[str], tuple[str, ...]]:
        """The terms as tokens, each a whole factor or an operator, and the offsets."""
        terms: list[str] = []
        offsets: list[str] = []
        position = depth = 0
        while position < len(tokens):
            token, end = tokens[position], position
            if token == "{":
                end = _closing(self.text, tokens, position)
                terms.append(self.expression(["I", "(", *tokens[position + 1 : end], ")"]))
            elif _is_name(token) and tokens[position + 1 : position + 2] == ["("]:
                end = _closing(self.text, tokens, position + 1)
                if token != "offset":
                    terms.append(self.expression(tokens[position : end + 1]))
                elif depth or terms[-1:] not in ([], ["+"]) or not _ends_term(tokens, end):
                    raise FormulaError(
                        "An offset is added as a term of its own, as in 'y ~ x + offset(log(E))'. "
                        "To subtract one, write offset(-x)."
                    )
                else:
                    offsets.append(self.expression(tokens[position + 2 : end]))
                    terms = terms[:-1] or ["1"]
            elif _is_name(token):
                terms.append(self.alias(_quoted_name(token) or token))
            else:
                terms.append(self._operator(token, terms))
                depth += (token == "(") - (token == ")")
            position = end + 1
        return terms, tuple(offsets)

    def _operator(self, token: str, terms: list[str]) -> str:
        if token in ("^", "**"):
            if terms and terms[-1] not in (")", "."):
                name = _ALIAS.sub(lambda match: self.columns[match.group()], terms[-1])
                warn(
                    f"In a formula '{name}^k' crosses {name} with itself, so it means just "
                    f"{name}. For a power write I({name}^2)."
                )
            return "**"
        if token == "%in%":
            return ":"
        if token == "|":
            raise FormulaError("Random effects such as (1 | group) are not supported; remove '|'.")
        if token not in ("+", "-", "*", "/", ":", "(", ")", ".") and not token.isdigit():
            raise FormulaError(
                f"{token!r} cannot stand among the terms of {self.text!r}. Put arithmetic inside "
                "I(), and a column name with spaces or symbols between backticks."
            )
        return token

    def expression(self, tokens: list[str]) -> str:
        """Python source for an R-style expression."""
        pieces = []
        padded = ["", *_with_ranges(tokens), ""]
        for before, token, after in zip(padded, padded[1:], padded[2:], strict=False):
            if not _is_name(token):
                pieces.append(OPERATORS.get(token, token))
            elif before == "." or after == "=":  # An attribute, or the name of an argument.
                pieces.append(token.replace(".", "_"))
            else:
                pieces.append(self._name(token, called=after == "("))
        try:
            tree = elementwise(ast.parse(" ".join(pieces), mode="eval"))
        except SyntaxError:
            raise FormulaError(
                f"Cannot read {''.join(tokens)!r} in the formula {self.text!r}. Check its commas "
                "and operators; a column name with spaces or symbols goes between backticks."
            ) from None
        if self.plain:
            require_plain(tree, "".join(tokens), self.variables)
        self._tell_repeats_apart(tree, Counter())
        source = ast.unparse(tree)
        if not _ALIAS.search(source):  # Then what looked like a setting was meant for a column.
            for name in tokens:
                if name in self.variables and not callable(self.variables[name]):
                    raise self._unknown(name)
        return source

    def _tell_repeats_apart(self, node: ast.AST, seen: Counter[str]) -> None:
        """Give a call that recurs, as in (x - min(x)) / (max(x) - min(x)), another alias of x.

        Of two calls with the same text, formulaic keeps the state of only one.
        """
        for child in ast.iter_child_nodes(node):
            self._tell_repeats_apart(child, seen)
        if not isinstance(node, ast.Call):
            return
        names = [n for n in ast.walk(node) if isinstance(n, ast.Name) and n.id in self.columns]
        earlier = seen[source := ast.unparse(node)]
        seen[source] += 1
        if earlier and names:
            alias = f"_column{earlier}_{names[0].id.removeprefix('_column')}"
            self.columns[alias] = self.columns[names[0].id]
            names[0].id = alias

    def _name(self, token: str, called: bool) -> str:
        quoted = _quoted_name(token)
        if quoted is not None or (token in self.known and not called):
            return self.alias(quoted or token)
        token = _RENAMED.get(token, token)
        root, dot, attribute = token.partition(".")
        if (token in _CONSTANTS and not self._is_misspelt(token)) or keyword.iskeyword(token):
            return _CONSTANTS.get(token, token)
        if token in ENGINE_NAMES or (called and token in FUNCTIONS):
            return token
        if called and root == "np" and attribute in FUNCTIONS and hasattr(np, attribute):
            return token
        if self.plain and (called or dot):
            raise self._unknown_function(token) if called else self._unknown(token)
        if root in ("np", "contr") and dot:
            return token
        if called and dot and root in self.known:  # A method of the column, as in x.clip(0, 1).
            return f"{self.alias(root)}.{attribute}"
        value = self.namespace.get(root, getattr(builtins, root, None) if called else None)
        if called and (callable(value) or (dot and isinstance(value, ModuleType))):
            self.variables[root] = value
            return token
        if called:
            raise self._unknown_function(token)
        # A setting such as a degree or some knots may come from the caller; data may not.
        short = isinstance(value, list | tuple) and len(value) <= _LONGEST_SETTING
        if dot or not (short or np.isscalar(value)) or self._is_misspelt(token):
            raise self._unknown(token)
        self.variables[root] = [_builtin(item) for item in value] if short else _builtin(value)  # type: ignore[union-attr]
        return token

    def _is_misspelt(self, token: str) -> bool:
        return token.casefold() in {name.casefold() for name in self.known}

    def _unknown(self, name: str) -> FormulaError:
        for odd in self.known:
            pieces = _TOKEN.findall(odd)
            if (name in pieces and odd in self.text) or name == re.sub(r"\W", ".", odd):
                return FormulaError(
                    f"The formula uses {name!r}, which is not a column of the data. Did you "
                    f"mean `{odd}`? Names with spaces or symbols go between backticks."
                )
        return FormulaError(missing_column(name, self.known, "The formula"))

    def _unknown_function(self, name: str) -> FormulaError:
        limit = " Outside Python it may use only" if self.plain else " It may use"
        limit += f" columns, arithmetic and: {', '.join(sorted(FUNCTIONS, key=str.lower))}."
        hint = suggestion(name, [*FUNCTIONS, "offset"])
        if name in ("offset", "cbind"):
            hint = f" {name}() cannot stand inside another function or on this side of '~'."
        return FormulaError(f"The formula calls {name}(), which is not known there.{hint}{limit}")


def _builtin(value: Any) -> Any:
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def _ends_term(tokens: list[str], end: int) -> bool:
    return tokens[end + 1 : end + 2] in ([], ["+"], ["-"])


def _with_ranges(tokens: list[str]) -> list[str]:
    """Spell out an argument such as 1:4."""
    result: list[str] = []
    for token in tokens:
        result.append(token)
        match = re.fullmatch(r"([(,=]|%in%) (\d{1,4}) : (\d{1,4})", " ".join(result[-4:]))
        if match:
            first, last = int(match[2]), int(match[3])
            step = 1 if first <= last else -1
            result[-3:] = [
                "c",
                "(",
                *" , ".join(map(str, range(first, last + step, step))).split(),
                ")",
            ]
    return result
