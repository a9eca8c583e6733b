"""A hint to the cache."""

from typing import Any

from llvmlite import ir
from numba import types

from chunkstat.kernels.jit.internals import cgutils
from chunkstat.kernels.jit.simd import _element, intrinsic


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring the element at flat position `offset` into the second-level cache. It never faults."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        element = _element(context, builder, array, *values)
        word, pointer = ir.IntType(32), builder.bitcast(element, ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, word, word, word])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [pointer, word(0), word(2), word(1)])

    return types.void(array, types.intp), codegen
