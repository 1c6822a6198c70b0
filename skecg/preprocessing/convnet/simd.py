"""Vectors of float32 for numba kernels.

The network's matrices are so narrow that BLAS spends half of its time packing them, and numba
does not keep a tile of sums in registers by itself. LLVM maps these types to whatever vector
registers the processor has.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from skecg.preprocessing.convnet.unet import LANES, WIDE

# Callers leave out an intrinsic's first argument, which numba's own type hints do not know.
intrinsic: Callable[[Any], Any] = extending.intrinsic

_FLOATS = types.Array(types.float32, 1, "C")


class _Vector(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"skecg_float32x{lanes}")

    @property
    def llvm(self) -> Any:
        return ir.VectorType(ir.FloatType(), self.lanes)


register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.llvm))


def _operation(signature: Any, build: Callable[..., Any]) -> tuple[Any, Callable[..., Any]]:
    """Pair a signature with code that gets the builder and the arguments, arrays as pointers."""

    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        if signature.args[0] == _FLOATS:
            data = context.make_array(_FLOATS)(context, builder, args[0]).data
            args = (builder.gep(data, [args[1]], inbounds=True), *args[2:])
        result = build(builder, *args)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return signature, codegen


def _splat(builder: Any, value: Any, kind: Any) -> Any:
    first = builder.insert_element(kind(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), kind.count)(None))


def _zeros(lanes: int) -> Any:
    kind = _Vector(lanes)
    return kind(), lambda *_: kind.llvm(None)


@intrinsic
def narrow_zeros(_: Any) -> Any:
    """Return a vector of ``LANES`` zeros."""
    return _zeros(LANES)


@intrinsic
def wide_zeros(_: Any) -> Any:
    """Return a vector of ``WIDE`` zeros."""
    return _zeros(WIDE)


@intrinsic
def load(_: Any, array: Any, index: Any, like: Any) -> Any:
    """Return as many numbers from ``index`` on as ``like`` has. No bounds are checked here."""
    return _operation(
        like(_FLOATS, types.intp, like),
        lambda b, at, v: b.load(b.bitcast(at, v.type.as_pointer()), align=4),
    )


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from ``index`` on."""
    return _operation(
        types.none(_FLOATS, types.intp, vector),
        lambda b, at, v: b.store(v, b.bitcast(at, v.type.as_pointer()), align=4),
    )


@intrinsic
def multiply_add(_: Any, array: Any, index: Any, vector: Any, total: Any) -> Any:
    """Return ``array[index] * vector + total``."""

    def build(builder: Any, at: Any, *operands: Any) -> Any:
        kind, name = vector.llvm, f"llvm.fmuladd.v{vector.lanes}f32"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(kind, [kind] * 3), name
        )
        return builder.call(function, [_splat(builder, builder.load(at), kind), *operands])

    return _operation(vector(_FLOATS, types.intp, vector, vector), build)


@intrinsic
def add(_: Any, first: Any, second: Any) -> Any:
    """Return the sum of two vectors."""
    return _operation(first(first, first), lambda b, u, v: b.fadd(u, v))


@intrinsic
def where_positive(_: Any, gate: Any, vector: Any) -> Any:
    """Return the vector, with zeros in the lanes where ``gate`` is not above 0."""
    zeros = vector.llvm(None)
    return _operation(
        vector(vector, vector), lambda b, g, v: b.select(b.fcmp_ordered(">", g, zeros), v, zeros)
    )
