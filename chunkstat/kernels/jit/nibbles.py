"""Tables of sixteen float64, which four bits of each of eight words look up at once."""

from typing import Any

from llvmlite import ir
from numba import types

from chunkstat.kernels.jit.internals import cgutils
from chunkstat.kernels.jit.simd import _INDEX, AVX512, Vector, _element, intrinsic

_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), 8), ir.VectorType(ir.IntType(64), 8)


@intrinsic
def by_low_nibble(_: Any, tables: Any, offset: Any, keys: Any, at: Any, step: Any) -> Any:
    """A stack of 4 × 8 elements of `tables`, each at `offset` plus the low four bits of a byte of `keys`.

    Lane k of layer j has the byte `at` + j · `step` + 8k, and the seven after it must exist. Keys come from
    memory because a load from the next byte is cheaper than a shift.
    """

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        table = _element(context, builder, tables, *values[:2])
        first = _element(context, builder, keys, *values[2:4])
        halves = builder.bitcast(table, _DOUBLES.as_pointer())

        def permuted(start: Any) -> Any:
            low, high = (builder.load(builder.gep(halves, [_INDEX(half)]), align=8) for half in range(2))
            words = builder.load(builder.bitcast(start, _WORDS.as_pointer()), align=1)
            form = ir.FunctionType(_DOUBLES, [_DOUBLES, _WORDS, _DOUBLES])
            name = "llvm.x86.avx512.vpermi2var.pd.512"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, form, name), [low, words, high]
            )

        def loaded(start: Any) -> Any:
            found = _DOUBLES(None)
            for lane in range(8):
                key = builder.zext(builder.load(builder.gep(start, [_INDEX(8 * lane)])), _WORDS.element)
                entry = builder.load(builder.gep(table, [builder.and_(key, key.type(15))]))
                found = builder.insert_element(found, entry, _INDEX(lane))
            return found

        starts = (builder.gep(first, [builder.mul(values[4], values[4].type(layer))]) for layer in range(4))
        return cgutils.pack_array(builder, list(map(permuted if AVX512 else loaded, starts)))

    return Vector(types.float64, 8, 4)(tables, types.intp, keys, types.intp, types.intp), codegen


@intrinsic
def transpose(_: Any, square: Any) -> Any:
    """Of a stack of eight vectors with eight lanes."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, values[0], 8)
        zips = [ir.VectorType(_INDEX, 8)([half + k // 2 + k % 2 * 8 for k in range(8)]) for half in (0, 4)]
        for _round in range(3):
            rows = [builder.shuffle_vector(rows[k], rows[k + 4], order) for k in range(4) for order in zips]
        return cgutils.pack_array(builder, rows)

    return square(square), codegen
