"""Loops on vectors that are written as instructions, because they shuffle lanes or keep many sums in registers.

Only kernels can call them, with contiguous float32 arrays and flat indices, and they check no bounds.
"""

from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from ecgfeat.dsp.vectors import LANES, in_every_lane

_HAS_WIDE_REGISTERS = config.CPU_NAME is None and binding.get_host_cpu_features().get("avx512f", False)
TILE = 12 if _HAS_WIDE_REGISTERS else 6  # frames whose sums fit in the registers

_VECTOR, _INDICES = (ir.VectorType(kind, LANES) for kind in (ir.FloatType(), ir.IntType(32)))
_EVEN, _ODD = (_INDICES(list(range(at, 2 * LANES, 2))) for at in (0, 1))


class _Code:
    """Writes instructions. Arrays among the `arguments` become pointers to their first element."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, reads: bool = True) -> None:
        arrays = [kind for kind in signature.args if isinstance(kind, types.Array)]
        if reads and any((kind.layout, kind.dtype) != ("C", types.float32) for kind in arrays):
            raise TypeError(f"the arrays must be contiguous float32; got {signature}")
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def moved(self, pointer: Any, *factors: Any) -> Any:
        """`pointer` plus the product of the factors."""
        offset = cgutils.intp_t(1)
        for factor in factors:
            offset = self.builder.mul(offset, cgutils.intp_t(factor) if isinstance(factor, int) else factor)
        return self.builder.gep(pointer, [offset])

    def load(self, pointer: Any) -> Any:
        return self.builder.load(self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def store(self, value: Any, pointer: Any) -> None:
        self.builder.store(value, self.builder.bitcast(pointer, _VECTOR.as_pointer()), align=4)

    def spread(self, scalar: Any) -> Any:
        return in_every_lane(self.builder, scalar)

    def add_product(self, total: Any, a: Any, b: Any) -> None:
        product = self.builder.fmul(a, b, flags=["contract"])
        self.builder.store(self.builder.fadd(product, self.builder.load(total), flags=["contract"]), total)


@intrinsic
def prefetch(_: Any, source: Any, first: Any, count: Any) -> Any:
    """Ask for `count` values to be brought into the cache. They need not exist.

    The processor does not foresee the jump from one beat to the next.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code, word = _Code(context, builder, signature, arguments, reads=False), ir.IntType(32)
        source, first, count = code.arguments
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, first, builder.add(first, count), cgutils.intp_t(LANES)) as (index, _):
            address = builder.bitcast(code.moved(source, index), cgutils.voidptr_t)
            builder.call(hint, [address, word(0), word(3), word(1)])  # to read data, and to keep it near
        return context.get_dummy_value()

    return types.void(source, types.intp, types.intp), generate


@intrinsic
def blend(_: Any, source: Any, first: Any, step: Any, weights: Any, offset: Any, out: Any, at: Any, count: Any) -> Any:
    """out[at + i] = offset + Σ weights[k] · source[first + step · i + k], for `count` values, at least `LANES`.

    There are four weights, and `step` is 1 or 2. With 2, one more value of `source` is read.
    """

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        code = _Code(context, builder, *call)
        source, first, step, weights, offset, out, at, count = code.arguments
        weights, lanes = (
            [code.spread(weight) for weight in cgutils.unpack_tuple(builder, weights)],
            cgutils.intp_t(LANES),
        )

        def blended(pointer: Any) -> Any:
            total = cgutils.alloca_once_value(builder, code.spread(offset))
            for index, weight in enumerate(weights):
                code.add_product(total, weight, code.load(code.moved(pointer, index)))
            return builder.load(total)

        last = builder.sub(count, lanes)
        with cgutils.for_range_slice(builder, cgutils.intp_t(0), count, lanes) as (index, _):
            index = builder.select(builder.icmp_signed("<", index, last), index, last)  # the last vector overlaps
            start, target = code.moved(code.moved(source, first), index, step), code.moved(out, builder.add(at, index))
            code.store(values := blended(start), target)
            with builder.if_then(builder.icmp_signed("==", step, cgutils.intp_t(2))):
                code.store(builder.shuffle_vector(values, blended(code.moved(start, LANES)), _EVEN), target)
        return context.get_dummy_value()

    index, number = types.intp, types.float32
    return types.void(source, index, index, types.UniTuple(number, 4), number, out, index, index), generate


@intrinsic
def four_dots(_: Any, a: Any, a_first: Any, b: Any, b_firsts: Any, count: Any) -> Any:
    """Σ a[a_first + i] · b[first + i] over `count` terms, at least `LANES`, for each of four `b_firsts`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        code = _Code(context, builder, signature, arguments)
        a, a_first, b, b_firsts, count = code.arguments
        a, rows = code.moved(a, a_first), [code.moved(b, first) for first in cgutils.unpack_tuple(builder, b_firsts)]
        lanes = cgutils.intp_t(LANES)
        n_whole = builder.udiv(builder.sub(count, cgutils.intp_t(1)), lanes)
        # The last vector ends with the last term, so it leaves out those that the whole ones hold.
        last = builder.sub(count, lanes)
        overlap = builder.trunc(builder.sub(builder.mul(n_whole, lanes), last), ir.IntType(32))
        is_new = builder.icmp_signed(">=", _INDICES(list(range(LANES))), code.spread(overlap))
        tail = builder.select(is_new, code.load(code.moved(a, last)), _VECTOR(None))
        totals = [cgutils.alloca_once_value(builder, builder.fmul(tail, code.load(code.moved(r, last)))) for r in rows]
        with cgutils.for_range(builder, n_whole) as loop:
            for row, total in zip(rows, totals, strict=True):
                code.add_product(total, *(code.load(code.moved(start, loop.index, LANES)) for start in (a, row)))

        def pair_sums(x: Any, y: Any) -> Any:
            return builder.fadd(*(builder.shuffle_vector(x, y, half) for half in (_EVEN, _ODD)))

        w, x, y, z = map(builder.load, totals)
        sums = pair_sums(pair_sums(w, x), pair_sums(y, z))
        for _ in range(2):
            sums = pair_sums(sums, sums)
        values = [builder.extract_element(sums, ir.IntType(32)(at)) for at in range(4)]
        return context.make_tuple(builder, signature.return_type, values)

    return types.UniTuple(types.float32, 4)(a, types.intp, b, types.UniTuple(types.intp, 4), types.intp), generate


@intrinsic
def convolve_tile(
    _: Any, piece: Any, start: Any, parameters: Any, layout: Any, out: Any, first: Any, count: Any
) -> Any:
    """A layer's output for `TILE` frames, whose input starts at `piece[start]`. `count` of them go to `out[first:]`.

    `layout` holds the numbers of taps, inputs and outputs, the dilation, whether to rectify and to add the input, and
    where in `parameters` the bias starts, which the weights follow.
    """

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        code = _Code(context, builder, *call)
        piece, start, parameters, layout, out, first, count = code.arguments
        taps, n_in, n_out, dilation, *flags, offset = cgutils.unpack_tuple(builder, layout)
        bias = code.moved(parameters, offset)
        weights = code.moved(bias, n_out)
        rectify, residual = (cgutils.as_bool_bit(builder, flag) for flag in flags)
        rows = [code.moved(code.moved(piece, start), frame, n_in) for frame in range(TILE)]
        with cgutils.for_range(builder, builder.udiv(n_out, cgutils.intp_t(LANES))) as lanes:
            lane = builder.mul(lanes.index, cgutils.intp_t(LANES))
            totals = [cgutils.alloca_once_value(builder, code.load(code.moved(bias, lane))) for _ in rows]
            # With a constant width the frames need no register each, and the long stacks have that width.
            with builder.if_else(builder.icmp_signed("==", n_in, cgutils.intp_t(LANES))) as branches:
                for branch, width in zip(branches, (cgutils.intp_t(LANES), n_in), strict=True):
                    with branch, cgutils.for_range(builder, taps) as tap, cgutils.for_range(builder, width) as channel:
                        own = code.moved(code.moved(weights, lane), tap.index, width, n_out)
                        weight = code.load(code.moved(own, channel.index, n_out))
                        inputs = code.moved(code.moved(rows[0], tap.index, dilation, width), channel.index)
                        for frame, total in enumerate(totals):
                            code.add_product(total, code.spread(builder.load(code.moved(inputs, frame, width))), weight)
            middle = builder.udiv(taps, cgutils.intp_t(2))
            for frame, (row, total) in enumerate(zip(rows, totals, strict=True)):
                with builder.if_then(builder.icmp_signed(">", count, cgutils.intp_t(frame)), likely=True):
                    value, zero = builder.load(total), _VECTOR(None)
                    positive = builder.select(builder.fcmp_ordered(">", value, zero), value, zero)
                    # Without a residual the input may be narrower than a vector, so the bias is read instead.
                    own = builder.select(residual, code.moved(code.moved(row, lane), middle, dilation, n_in), bias)
                    addend = builder.select(residual, code.load(own), zero)
                    target = code.moved(code.moved(code.moved(out, first), lane), frame, n_out)
                    code.store(builder.fadd(builder.select(rectify, positive, value), addend), target)
        return context.get_dummy_value()

    index = types.intp
    return types.void(piece, index, parameters, types.UniTuple(index, 7), out, index, index), generate
