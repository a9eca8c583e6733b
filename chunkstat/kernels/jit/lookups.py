"""Tables of 16-bit integers that fit in a register, so that one instruction looks up a whole vector."""

from typing import Any

from llvmlite import ir
from numba import types

from chunkstat.kernels.jit.internals import cgutils, cpu_features
from chunkstat.kernels.jit.simd import _INDEX, AVX512, Vector, intrinsic

LOOKS_UP = AVX512 or "+avx2" in cpu_features()
# The int16 in a register, and the bits of an index. AVX2 has a table of eight in each half.
REGISTER, SPAN = (32, 5) if AVX512 else (16, 3)
# Entry e has the index e × STEP + ORIGIN. AVX2 looks up bytes, so its index names both of an entry's.
STEP, ORIGIN = (1, 0) if AVX512 else (0x202, 0x100)


def _lanes(builder: Any, low: Any, high: Any, start: int, count: int) -> Any:
    return builder.shuffle_vector(low, high, ir.VectorType(_INDEX, count)(list(range(start, start + count))))


@intrinsic
def look_up(_: Any, tables: Any, indices: Any) -> Any:
    """Each of the stacked `tables` at `indices`, which fill 2ᵏ registers. Needs `LOOKS_UP`."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        words = ir.VectorType(ir.IntType(16), REGISTER)
        form = words if AVX512 else ir.VectorType(ir.IntType(8), 2 * REGISTER)
        name = "llvm.x86.avx512.permvar.hi.512" if AVX512 else "llvm.x86.avx2.pshuf.b"
        permute = cgutils.get_or_insert_function(builder.module, ir.FunctionType(form, [form, form]), name)
        whole = builder.extract_value(values[1], 0)

        def entries(table: Any, start: int, count: int) -> Any:
            if count > REGISTER:
                low, high = (entries(table, at, count // 2) for at in (start, start + count // 2))
                return _lanes(builder, low, high, 0, count)
            operands = table, _lanes(builder, whole, whole, start, REGISTER)
            return builder.bitcast(builder.call(permute, [builder.bitcast(v, form) for v in operands]), words)

        layers = cgutils.unpack_tuple(builder, values[0], tables.depth)
        return cgutils.pack_array(builder, [entries(table, 0, indices.lanes) for table in layers])

    return Vector(types.int16, indices.lanes, tables.depth)(tables, indices), codegen
