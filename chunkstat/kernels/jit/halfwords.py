"""Products of 16-bit integers, which a CPU sums twice as fast as those of float32."""

from typing import Any

from llvmlite import ir
from numba import types

from chunkstat.kernels.jit.simd import _INDEX, _lanewise, intrinsic


@intrinsic
def add_halfword_products(_: Any, sums: Any, vectors: Any, word: Any) -> Any:
    """Each int32 lane of `vectors`, like `word`, holds two int16. Both products are added to its sum."""

    def emit(builder: Any, kind: Any, _: Any, total: Any, *factors: Any) -> Any:
        narrow, wide = (ir.VectorType(ir.IntType(bits), 2 * kind.lanes) for bits in (16, 32))
        products = builder.mul(*(builder.sext(builder.bitcast(factor, narrow), wide) for factor in factors))
        halves = (ir.VectorType(_INDEX, kind.lanes)(list(range(k, 2 * kind.lanes, 2))) for k in (0, 1))
        return builder.add(
            total, builder.add(*(builder.shuffle_vector(products, products, h) for h in halves))
        )

    return sums(sums, vectors, types.int32), _lanewise(emit, 3)
