"""Vectors of 16 numbers for kernels, where a loop is too short or too tangled for the compiler's own vectoriser.

LLVM maps them to whatever the processor has. They know `+ - * /` and `>=`, with a vector or a number on the right.
Only kernels can use them. Arrays are contiguous and indexed as if flat, and no bounds are checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"vector of {dtype}")


@register_model(Vector)
class _Register(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def in_every_lane(builder: Any, number: Any) -> Any:
    """The instructions that make a vector of one number."""
    first = builder.insert_element(ir.VectorType(number.type, LANES)(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Any) -> Any:
    if isinstance(wanted, Vector) and kind != wanted:
        return in_every_lane(builder, context.cast(builder, value, kind, wanted.dtype))
    return context.cast(builder, value, kind, wanted)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if kind.layout != "C":
        raise TypeError(f"vectors need a contiguous array; got {kind}")
    element = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    return builder.bitcast(element, context.get_value_type(Vector(kind.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *arguments), align=1)

    return Vector(array.dtype)(array, types.intp), generate


@intrinsic
def store(_: Any, array: Any, first: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature.args[0], *arguments[:2]), align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, Vector(array.dtype)), generate


@intrinsic
def spread(_: Any, number: Any, like: Any) -> Any:
    """`number` in every lane, in the precision of the array or vector `like`."""
    return Vector(like.dtype)(like.dtype, like), lambda _, builder, __, given: in_every_lane(builder, given[0])


@intrinsic
def total(_: Any, values: Any) -> Any:
    """The sum over the lanes."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums, word = arguments[0], ir.IntType(32)
        while half := sums.type.count // 2:
            parts = (ir.VectorType(word, half)(list(range(first, first + half))) for first in (0, half))
            sums = builder.fadd(*(builder.shuffle_vector(sums, sums, part) for part in parts))
        return builder.extract_element(sums, word(0))

    return values.dtype(values), generate


@intrinsic
def choose(_: Any, holds: Any, then: Any, otherwise: Any) -> Any:
    """`np.where` for vectors."""
    return then(holds, then, then), lambda _, builder, __, arguments: builder.select(*arguments)


def _extreme(symbol: str) -> Any:
    def typed(typing: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, Vector) else typing.unify_types(types.unliteral(a), types.unliteral(b))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            x, y = (_converted(context, builder, *pair, kind) for pair in zip(arguments, signature.args, strict=True))
            compare = builder.icmp_signed if isinstance(kind, types.Integer) else builder.fcmp_ordered
            return builder.select(compare(symbol, y, x), y, x)

        return kind(a, b), generate

    return intrinsic(typed)


# `max` and `min` of two vectors or signed numbers. For its own, numba compiles a function per pair of types.
larger, smaller = _extreme(">"), _extreme("<")


def _define(operation: Any, instruction: str) -> None:
    @type_callable(operation)
    def typed(_: Any) -> Any:
        def result(a: Any, b: Any) -> Any:
            if isinstance(a, Vector) and (b == a or isinstance(b, types.Number)):
                return Vector(types.boolean) if instruction == ">=" else a
            return None

        return result

    @lower_builtin(operation, Vector, types.Any)
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments[0], _converted(context, builder, arguments[1], signature.args[1], signature.args[0])
        if instruction == ">=":
            return builder.fcmp_ordered(instruction, a, b)
        return getattr(builder, instruction)(a, b, flags=["contract"])


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
_define(operator.ge, ">=")
