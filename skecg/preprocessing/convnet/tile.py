"""The innermost step of integer inference, written as LLVM code.

Products of 16-bit numbers, summed in pairs, run twice as fast as float32 on common processors, and
give the same result on all of them. numba does not find that instruction by itself, nor keep a tile
of sums in registers. The code names no processor: LLVM maps it to the vectors that it has.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from skecg.preprocessing.convnet.unet import LANES, ROWS, WIDE

# Callers leave out an intrinsic's first argument, which numba's own type hints do not know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_I16, _I32 = ir.IntType(16), ir.IntType(32)
_SUMS, _RESULTS = ir.VectorType(_I32, LANES), ir.VectorType(_I16, LANES)
_PAIRS, _PRODUCTS = ir.VectorType(_I16, 2 * LANES), ir.VectorType(_I32, 2 * LANES)
LARGEST = 2**15 - 1


def _pointer(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index], inbounds=True), kind.as_pointer())


def _load(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.load(_pointer(builder, data, index, kind), align=2)


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_SUMS(None), value, _I32(0))
    return builder.shuffle_vector(first, first, _SUMS(None))


def _pair_products(builder: Any, left: Any, right: Any) -> Any:
    """Return ``left[2 j] * right[2 j] + left[2 j + 1] * right[2 j + 1]`` for each j."""
    products = builder.mul(builder.sext(left, _PRODUCTS), builder.sext(right, _PRODUCTS))
    even, odd = (
        builder.shuffle_vector(products, products, _SUMS(list(range(first, 2 * LANES, 2))))
        for first in (0, 1)
    )
    return builder.add(even, odd)


def _clamp(builder: Any, value: Any, lowest: Any) -> Any:
    highest = _SUMS([LARGEST] * LANES)
    value = builder.select(builder.icmp_signed(">", value, lowest), value, lowest)
    return builder.select(builder.icmp_signed("<", value, highest), value, highest)


def _emit_tile(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pool, weights, biases = (
        context.make_array(kind)(context, builder, array).data
        for kind, array in zip(signature.args[:3], args[:3], strict=True)
    )
    source, inputs, target, outputs, n_left, skip = args[3:9]
    first_weight, n_pairs, first_bias, shift, floor = args[9:]

    def offset(start: Any, count: Any, stride: Any) -> Any:
        return builder.add(start, builder.mul(stride, start.type(count)))

    by, lowest = (_splat(builder, builder.trunc(value, _I32)) for value in (shift, floor))
    has_skip = builder.icmp_signed(">", skip, skip.type(0))

    def emit(n_vectors: int) -> None:
        places = list(product(range(ROWS), range(n_vectors)))
        lanes = skip.type(LANES)
        sums = [
            cgutils.alloca_once_value(
                builder, _load(builder, biases, offset(first_bias, v, lanes), _SUMS)
            )
            for _, v in places
        ]
        starts = [offset(first_weight, 2 * LANES * v, n_pairs) for v in range(n_vectors)]
        with cgutils.for_range(builder, n_pairs) as loop:
            for (row, v), total in zip(places, sums, strict=True):
                pairs = _load(builder, weights, offset(starts[v], 2 * LANES, loop.index), _PAIRS)
                two = _load(builder, pool, offset(offset(source, row, inputs), 2, loop.index), _I32)
                repeated = builder.bitcast(_splat(builder, two), _PAIRS)
                products = _pair_products(builder, repeated, pairs)
                builder.store(builder.add(builder.load(total), products), total)
        for (row, v), total in zip(places, sums, strict=True):
            within = offset(offset(skip.type(0), row, outputs), v, lanes)
            at = builder.select(has_skip, builder.add(skip, within), skip.type(0))
            added = builder.sext(_load(builder, pool, at, _RESULTS), _SUMS)
            result = builder.add(builder.ashr(builder.load(total), by), added)
            place = _pointer(builder, pool, builder.add(target, within), _RESULTS)
            builder.store(builder.trunc(_clamp(builder, result, lowest), _RESULTS), place, align=2)

    if WIDE == LANES:
        emit(1)
    else:
        with builder.if_else(builder.icmp_signed(">=", n_left, n_left.type(WIDE))) as branches:
            for branch, n_vectors in zip(branches, (WIDE // LANES, 1), strict=True):
                with branch:
                    emit(n_vectors)
    return context.get_dummy_value()


@intrinsic
def compute_tile(
    _: Any,
    pool: Any,
    weights: Any,
    biases: Any,
    source: Any,
    inputs: Any,
    target: Any,
    outputs: Any,
    n_left: Any,
    skip: Any,
    first_weight: Any,
    n_pairs: Any,
    first_bias: Any,
    shift: Any,
    floor: Any,
) -> Any:
    """Write ``max((x @ w + bias >> shift) + skip, floor)`` for six rows and ``WIDE`` outputs.

    ``source``, ``target`` and ``skip`` are positions in ``pool``, whose rows lie ``inputs`` and
    ``outputs`` apart. A ``skip`` of 0 or less adds the zeros with which the pool must begin. The
    weights have the shape (n_pairs, 16, 2) for each 16 outputs. Where fewer than ``WIDE`` outputs
    are left, 16 are written. No bounds are checked.
    """
    return types.none(pool, weights, biases, *[types.intp] * 11), _emit_tile
