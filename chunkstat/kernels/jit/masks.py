"""Chooses a vector's lanes by the bits of an integer, counts its own bits, and sums across its lanes."""

from typing import Any

from llvmlite import ir

from chunkstat.kernels.jit.internals import cgutils
from chunkstat.kernels.jit.simd import _function, _llvm, intrinsic


@intrinsic
def where_bits(_: Any, bits: Any, chosen: Any, other: Any) -> Any:
    """Lane k of `chosen` where bit k is set, and else of `other`. Both are like stacks."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        low = builder.trunc(values[0], ir.IntType(chosen.lanes))
        mask = builder.bitcast(low, ir.VectorType(ir.IntType(1), chosen.lanes))
        layers = zip(*(cgutils.unpack_tuple(builder, v, chosen.depth) for v in values[1:]), strict=True)
        return cgutils.pack_array(builder, [builder.select(mask, a, b) for a, b in layers])

    return chosen(bits, chosen, other), codegen


@intrinsic
def popcounts(_: Any, value: Any) -> Any:
    return _function(_llvm("ctpop"), value)


@intrinsic
def across(_: Any, value: Any) -> Any:
    """The sum of the lanes of one vector of integers."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        vector = builder.extract_value(values[0], 0)
        name = f"llvm.vector.reduce.add.v{value.lanes}i{value.dtype.bitwidth}"
        kind = ir.FunctionType(vector.type.element, [vector.type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [vector])

    return value.dtype(value), codegen
