"""Give R's operators their meaning in a Python expression, and restrict what one may contain."""

import ast
import functools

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


def restricted(tree: ast.Expression, source: str) -> ast.Expression:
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
        # Python's integers are unbounded, so 9^9^9^9 would never finish.
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) and not _has_column(node):
            node.left = ast.BinOp(ast.Constant(1.0), ast.Mult(), node.left)
    return tree


def _has_column(tree: ast.AST) -> bool:
    nodes = list(ast.walk(tree))
    names = sum(isinstance(node, ast.Name) for node in nodes)
    return names > sum(isinstance(node, ast.Call) for node in nodes)
