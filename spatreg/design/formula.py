"""Read an R-style formula into Python expressions over the frame's columns.

Each column is replaced by an alias before any formula engine sees it. A column may then have any
name, cannot shadow a function, and cannot be mistaken for one of the caller's variables.
"""

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

import numpy as np

from spatreg.design.transforms import ENGINE_NAMES, FUNCTIONS
from spatreg.errors import FormulaError, listing, suggestion, warn

_TOKEN = re.compile(
    r"""\s+|`[^`]+`|Q\(\s*"[^"]*"\s*\)|Q\(\s*'[^']*'\s*\)|"[^"]*"|'[^']*'|%in%"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[^\W\d][\w.]*|\*\*|[<>=!]=|.""",
    re.DOTALL,
)
_ALIAS = re.compile(r"_column(\d+)_")
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "pi": repr(np.pi)}
_OPEN, _CLOSE = ("(", "[", "{"), (")", "]", "}")
_PLAIN_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.List),
    *(ast.Tuple, ast.Name, ast.Constant, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)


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

    def aliases(self, *expressions: str) -> list[str]:
        """The aliases that occur in `expressions`."""
        return list(dict.fromkeys(m.group() for e in expressions for m in _ALIAS.finditer(e)))

    def label(self, expression: str) -> str:
        """An expression in the user's own names."""
        return _ALIAS.sub(lambda match: self.columns.get(match.group(), match.group()), expression)


def parse_formula(
    text: str,
    columns: Collection[str],
    candidates: Collection[str],
    namespace: Mapping[str, Any] | None,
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
        The caller's variables. None for a formula from outside Python, which may then use only
        columns, arithmetic and the package's transforms.
    needs_response
        If False, whatever stands left of ``~`` is ignored.
    """
    if not isinstance(text, str):
        raise FormulaError(
            f"The first argument is the formula, as text such as 'y ~ x', not a "
            f"{type(text).__name__}. The data come second."
        )
    tokens = [token for token in _TOKEN.findall(text) if not token.isspace()]
    sides = _split(text, tokens, "~")
    if len(sides) != 2 or not sides[1] or (needs_response and not sides[0]):
        raise FormulaError(f"A formula has the form 'response ~ terms', which {text!r} has not.")
    reader = _Reader(text, columns, namespace)
    response = reader.response(sides[0]) if needs_response else ()
    terms, offsets = reader.right_side(sides[1])
    if "." in terms:
        taken = {reader.columns[a.group()] for e in response + offsets for a in _ALIAS.finditer(e)}
        rest = " + ".join(reader.alias(name) for name in candidates if name not in taken)
        terms = [f"({rest or 1})" if token == "." else token for token in terms]
    return Formula(text, response, " ".join(terms), offsets, reader.columns, reader.variables)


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
    namespace: Mapping[str, Any] | None
    columns: dict[str, str] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)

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
        padded = ["", *tokens, ""]
        for before, token, after in zip(padded, tokens, padded[2:], strict=False):
            if not _is_name(token):
                pieces.append({"^": "**"}.get(token, token))
            elif before == "." or after == "=":  # An attribute, or the name of an argument.
                pieces.append(token.replace(".", "_"))
            else:
                pieces.append(self._name(token, called=after == "("))
        try:
            tree = ast.parse(" ".join(_bracket_logic(self.text, pieces)), mode="eval")
        except SyntaxError:
            raise FormulaError(
                f"Cannot read {' '.join(tokens)!r} in the formula {self.text!r}. A column name "
                "with spaces or symbols goes between backticks."
            ) from None
        if self.namespace is None:
            tree = _restricted(tree, "".join(tokens))
        return ast.unparse(tree)

    def _name(self, token: str, called: bool) -> str:
        quoted = _quoted_name(token)
        if quoted is not None or (token in self.known and not called):
            return self.alias(quoted or token)
        token = "factor" if token == "as.factor" else token
        root, dot, attribute = token.partition(".")
        if token in _CONSTANTS or keyword.iskeyword(token):
            return _CONSTANTS.get(token, token)
        if token in ENGINE_NAMES or (called and token in FUNCTIONS):
            return token
        if called and root == "np" and attribute in FUNCTIONS and hasattr(np, attribute):
            return attribute if self.namespace is None else token
        if self.namespace is None:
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
        is_setting = np.isscalar(value) or (isinstance(value, list | tuple) and len(value) <= 20)
        if dot or not is_setting or token.casefold() in {name.casefold() for name in self.known}:
            raise self._unknown(token)
        self.variables[root] = value
        return token

    def _unknown(self, name: str) -> FormulaError:
        return FormulaError(missing_column(name, self.known, "The formula"))

    def _unknown_function(self, name: str) -> FormulaError:
        limit = ""
        if self.namespace is None:
            limit = " Outside Python a formula may use only columns, arithmetic and: "
            limit += ", ".join(sorted(FUNCTIONS, key=str.lower)) + "."
        hint = suggestion(name, [*FUNCTIONS, "offset"])
        if name in ("offset", "cbind"):
            hint = f" {name}() cannot stand inside another function or on this side of '~'."
        return FormulaError(f"The formula calls {name}(), which is not known there.{hint}{limit}")


def missing_column(name: object, known: Collection[str], user: str) -> str:
    """The message for a column that is not there."""
    text = f"{user} uses {name!r}, which is not a column of the data."
    for cut in known:
        if len(cut) == 10 and str(name).casefold().startswith(cut.casefold()):
            return f"{text} Shapefiles cut names to ten characters: did you mean {cut!r}?"
        if " " in cut and str(name) in cut.split():
            return f"{text} Did you mean `{cut}`? Names with spaces go between backticks."
    return text + (suggestion(name, known) or f" The columns are {listing(known, 12)}.")


def _ends_term(tokens: list[str], end: int) -> bool:
    return tokens[end + 1 : end + 2] in ([], ["+"], ["-"])


def _bracket_logic(text: str, pieces: list[str]) -> list[str]:
    """Make & and | bind more loosely than comparisons, as in R and unlike in Python."""
    if "&" not in pieces and "|" not in pieces:
        return pieces
    for separator in (",", "=", "|", "&"):
        parts = [
            _bracket_logic(text, p) if p != pieces else p for p in _split(text, pieces, separator)
        ]
        if len(parts) > 1:
            if separator in "&|":
                parts = [["(", "(", *part, ")", "!=", "0", ")"] for part in parts]
            return [piece for part in parts for piece in (separator, *part)][1:]
    start = next(i for i, piece in enumerate(pieces) if piece in _OPEN)
    end = _closing(text, pieces, start)
    inside, rest = pieces[start + 1 : end], pieces[end + 1 :]
    inside, rest = _bracket_logic(text, inside), _bracket_logic(text, rest)
    return [*pieces[: start + 1], *inside, pieces[end], *rest]


def _restricted(tree: ast.Expression, source: str) -> ast.Expression:
    """Admit only arithmetic and calls by name, and no arithmetic on text or lists."""
    for node in ast.walk(tree):
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else []
        literals = [operand.value for operand in operands if isinstance(operand, ast.Constant)]
        if (
            not isinstance(node, _PLAIN_SYNTAX)
            or (isinstance(node, ast.Call) and not isinstance(node.func, ast.Name))
            or (isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"))
            or any(isinstance(operand, ast.List | ast.Tuple) for operand in operands)
            or any(isinstance(literal, str) for literal in literals)
        ):
            raise FormulaError(
                f"{source!r} is not allowed. Outside Python a formula may use only columns, "
                "arithmetic and the package's own transforms."
            )
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow | ast.LShift):
            # Python's integers are unbounded, so 9^9^9^9 would never finish.
            if isinstance(node.op, ast.LShift) or not _ALIAS.search(ast.unparse(node)):
                node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
    return tree
