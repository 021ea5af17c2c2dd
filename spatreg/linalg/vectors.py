"""Eight adjacent numbers that compiled code handles as one, in the processor's vector registers.

The compiler vectorises a loop by itself only for long runs, and a sparse factor's are mostly
shorter than its preparations. These functions exist only inside compiled code. Vectors add,
subtract and multiply, with each other and with numbers. Nothing checks an index, so arrays are
padded to whole vectors. A processor with narrower registers uses several for a vector.
"""

import ctypes
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model

from spatreg.linalg.arrays import Array

WIDTH = 8
HAS_MANY_REGISTERS = "+avx512f" in get_host_cpu_features()
"""Room for 32 vectors, and not only for 8. That affects the speed, and no result."""

_REGISTER = ir.VectorType(ir.DoubleType(), WIDTH)
_INSTRUCTIONS = {
    operator.add: "fadd",
    operator.iadd: "fadd",
    operator.sub: "fsub",
    operator.isub: "fsub",
    operator.mul: "fmul",
}


def padded(size: Any) -> Any:
    """The size, raised to whole vectors."""
    return (size + WIDTH - 1) // WIDTH * WIDTH


def aligned(size: int) -> Array:
    """Zeros that start at a line of the cache, so that no vector straddles two."""
    spare = np.zeros(size + WIDTH)
    start = -ctypes.addressof(ctypes.c_char.from_buffer(spare.data)) // 8 % WIDTH
    return spare[start : start + size]


def padded_zeros(n_rows: int, n_columns: int) -> Array:
    """An `aligned` matrix, with its rows `padded`."""
    return aligned(n_rows * padded(n_columns)).reshape(n_rows, padded(n_columns))


def padded_rows(matrix: Array) -> Array:
    """The matrix with zeros that fill each row's last vector; itself, if it needs none."""
    n_rows, n_columns = matrix.shape
    if n_columns % WIDTH == 0:
        return np.ascontiguousarray(matrix, dtype=float)
    result = padded_zeros(n_rows, n_columns)
    result[:, :n_columns] = matrix
    return result


def _intrinsic(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A function of the arguments after `typing`. Its definition gives its type and its code."""
    return intrinsic(definition)


class _Vector(types.Type):
    pass


_vector = _Vector("vector")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _REGISTER)


@_intrinsic
def pointer(typing: Any, array: Any, start: Any) -> Any:
    """An array's memory, or a pointer, from `start` on. Its indices cannot count from the end."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, index = arguments
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [context.cast(builder, index, start, types.intp)])

    return types.CPointer(array.dtype)(array, start), generate


def _address(builder: Any, numbers: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(numbers, [index]), _REGISTER.as_pointer())


@_intrinsic
def load(typing: Any, numbers: Any, index: Any) -> Any:
    """The vector that starts at this index of a `pointer`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, *arguments), align=8)

    return _vector(numbers, types.intp), generate


@_intrinsic
def store(typing: Any, numbers: Any, index: Any, value: Any) -> Any:
    """Write a vector, or eight copies of a number, from this index of a `pointer`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        vector = _as_vector(context, builder, arguments[2], value)
        builder.store(vector, _address(builder, *arguments[:2]), align=8)

    return types.void(numbers, types.intp, value), generate


@_intrinsic
def is_zero(typing: Any, vector: Any) -> Any:
    """Whether all of a vector's numbers are."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        differ = builder.fcmp_unordered("!=", arguments[0], _REGISTER(None))
        bits = builder.bitcast(differ, ir.IntType(WIDTH))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return types.boolean(vector), generate


@_intrinsic
def as_written(typing: Any) -> Any:
    """Keep the enclosing loop from being unrolled or vectorised, which slows a short one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


def _as_vector(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _vector:
        return value
    value = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_REGISTER(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @templates.infer_global(operation)
    class Typing(templates.AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return _vector(*kinds) if _vector in kinds else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, signature.args, strict=True)
        left, right = (_as_vector(context, builder, *pair) for pair in pairs)
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for kinds in ((_Vector, _Vector), (types.Number, _Vector)):
        lower_builtin(operation, *kinds)(generate)


for _operation, _instruction in _INSTRUCTIONS.items():
    _define(_operation, _instruction)
