"""The processor's prefetch instruction, with which a kernel asks for memory before it is needed."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

_WORD = ir.IntType(32)
_ADDRESS = ir.PointerType(ir.IntType(8))


def _prefetch(_: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        start = context.make_array(array)(context, builder, arguments[0]).data
        kind = ir.FunctionType(ir.VoidType(), [_ADDRESS, _WORD, _WORD, _WORD])
        load = builder.module.declare_intrinsic("llvm.prefetch", [_ADDRESS], kind)
        reading = _WORD(0)
        highest_locality = _WORD(3)
        data_cache = _WORD(1)
        builder.call(
            load, [builder.bitcast(start, _ADDRESS), reading, highest_locality, data_cache]
        )

    return types.void(array), generate


prefetch: Any = intrinsic(_prefetch)
"""Prefetch the start of an array. That changes no result, and an empty array is safe."""
