"""A vector of 16 float32 for numba kernels.

The network's matrices are so narrow that BLAS spends half of its time packing them, and numba
does not keep a tile of sums in registers by itself. LLVM maps this type to whatever vector
registers the processor has.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from skecg.preprocessing.convnet.unet import LANES

# Callers leave out an intrinsic's first argument, which numba's own type hints do not know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_FLOATS = types.Array(types.float32, 1, "C")


class _VectorType(types.Type):
    def __init__(self) -> None:
        super().__init__("skecg_float32x16")


register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
_vector = _VectorType()


def _operation(signature: Any, build: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """Pair a signature with code that gets the builder and the arguments, arrays as pointers."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if signature.args[0] == _FLOATS:
            data = context.make_array(_FLOATS)(context, builder, args[0]).data
            args = (builder.gep(data, [args[1]], inbounds=True), *args[2:])
        result = build(builder, *args)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return signature, codegen


def _as_vector(builder: Any, pointer: Any) -> Any:
    return builder.bitcast(pointer, _VECTOR.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index : index + 16]``. Like the others, it checks no bounds."""
    return _operation(
        _vector(_FLOATS, types.intp), lambda b, at: b.load(_as_vector(b, at), align=4)
    )


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Set ``array[index : index + 16]``."""
    return _operation(
        types.none(_FLOATS, types.intp, _vector),
        lambda b, at, value: b.store(value, _as_vector(b, at), align=4),
    )


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """Return 16 copies of a number."""
    return _operation(_vector(types.float32), _splat)


@intrinsic
def multiply_add(_: Any, array: Any, index: Any, vector: Any, total: Any) -> Any:
    """Return ``array[index] * vector + total``."""

    def build(builder: Any, at: Any, *operands: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.fmuladd.v16f32")
        return builder.call(function, [_splat(builder, builder.load(at)), *operands])

    return _operation(_vector(_FLOATS, types.intp, _vector, _vector), build)


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """Return the sum of two vectors."""
    return _operation(_vector(_vector, _vector), lambda b, u, v: b.fadd(u, v))


@intrinsic
def maximum(_: Any, first: Any, second: Any) -> Any:
    """Return the greater of two vectors, lane by lane."""
    return _operation(
        _vector(_vector, _vector), lambda b, u, v: b.select(b.fcmp_ordered(">", u, v), u, v)
    )
