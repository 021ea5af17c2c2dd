"""Give R's operators their meaning in a Python expression, and restrict what one may contain."""

import ast
import functools
from collections.abc import Mapping
from typing import Any

from spatreg.design.transforms import FUNCTIONS
from spatreg.errors import FormulaError

OPERATORS = {"^": "**", "&": "and", "|": "or", "!": "not", "%in%": "in"}
"""Python's keywords bind as R's logical operators do, more loosely than comparisons."""

_PLAIN_SYNTAX = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.List),
    *(ast.Tuple, ast.Name, ast.Constant, ast.Load, ast.operator, ast.unaryop, ast.cmpop),
)


def elementwise(tree: ast.Expression) -> ast.Expression:
    """Make ``and``, ``or``, ``not`` and ``in`` work on whole columns."""
    return _Elementwise().visit(tree)


class _Elementwise(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        operands = [self._truth(value) for value in node.values]
        return functools.reduce(lambda left, right: ast.BinOp(left, operator, right), operands)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if isinstance(node.op, ast.Not | ast.Invert):
            return ast.Compare(self.visit(node.operand), [ast.Eq()], [ast.Constant(0)])
        return self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.In):
            return ast.Call(ast.Name("isin", ast.Load()), [node.left, *node.comparators], [])
        return node

    def _truth(self, node: ast.expr) -> ast.expr:
        """Boolean columns reach a formula as floats, which have no & or |."""
        value = self.visit(node)
        if isinstance(node, ast.Compare | ast.BoolOp) or isinstance(value, ast.Compare):
            return value
        return ast.Compare(value, [ast.NotEq()], [ast.Constant(0)])


def require_plain(tree: ast.Expression, source: str, settings: Mapping[str, Any]) -> None:
    """Admit only arithmetic and calls by name, and no arithmetic on text or lists."""

    def literal(node: ast.AST) -> Any:
        """The value of a constant or a setting, but for its sign."""
        if isinstance(node, ast.UnaryOp):
            return literal(node.operand)
        if isinstance(node, ast.List | ast.Tuple):
            return node.elts
        return settings.get(node.id) if isinstance(node, ast.Name) else getattr(node, "value", None)

    def endless(node: ast.AST) -> bool:
        """Python's integers are unbounded, so 9^9^9^9 would never finish."""
        if not _is(node, ast.Pow) or _has_column(node):
            return False
        assert isinstance(node, ast.BinOp)
        exponent = literal(node.right)
        small = isinstance(exponent, int | float) and abs(exponent) <= 1000
        nested = any(_is(part, ast.Pow) for part in ast.walk(node.left))
        return nested or not (small or _is(node.right, ast.Div))

    functions = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    of_numpy = [f for f in functions if isinstance(f, ast.Attribute) and _is_numpy(f)]
    for node in ast.walk(tree):
        operands = [node.left, node.right] if isinstance(node, ast.BinOp) else []
        if (
            not (isinstance(node, _PLAIN_SYNTAX) or node in of_numpy)
            or (node in functions and not isinstance(node, ast.Name | ast.Attribute))
            or (isinstance(node, ast.keyword) and (node.arg or "_").startswith("_"))
            or any(isinstance(literal(operand), str | list) for operand in operands)
            or endless(node)
        ):
            raise FormulaError(
                f"{source!r} is not allowed. Outside Python a formula may use only columns, "
                "arithmetic and the package's own transforms."
            )


def _is(node: ast.AST, operator: type[ast.operator]) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, operator)


def _is_numpy(function: ast.Attribute) -> bool:
    """Whether it is NumPy's namesake of one of the package's transforms."""
    return ast.unparse(function.value) == "np" and function.attr in FUNCTIONS


def _has_column(tree: ast.AST) -> bool:
    return any(isinstance(n, ast.Name) and n.id.startswith("_column") for n in ast.walk(tree))
