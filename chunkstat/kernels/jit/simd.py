"""Fixed-width vectors as Numba values. LLVM maps them to whatever registers the host has.

A `Vector` may be a *stack* of several vectors, such as one for each cell of a table. Operators work lane by
lane and broadcast as NumPy's do: a number against a vector, and a vector against a stack.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from chunkstat.kernels.jit.internals import cgutils, cpu_features

# Each intrinsic below receives types, and returns its signature and a function that emits its code.
intrinsic: Callable[[Callable[..., Any]], Any] = numba_intrinsic(prefer_literal=True)
_INDEX = ir.IntType(32)
_FEATURES = cpu_features()
AVX512, COMPRESSES_BYTES = "+avx512vl" in _FEATURES, "+avx512vbmi2" in _FEATURES
WIDTH = 16 if AVX512 else 8  # The float32 lanes worth working on at a time.


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int, depth: int = 1) -> None:
        self.dtype, self.lanes, self.depth = types.unliteral(dtype), lanes, depth
        super().__init__(f"{self.dtype}x{lanes}x{depth}")

    @property
    def floating(self) -> bool:
        return isinstance(self.dtype, types.Float)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.ArrayType(ir.VectorType(element, kind.lanes), kind.depth))


def _register(context: Any, kind: Vector) -> ir.VectorType:
    return context.get_value_type(kind).element


def _layers(context: Any, builder: Any, value: Any, kind: Any, like: Vector) -> list[Any]:
    """The LLVM vectors of a value, broadcast to the depth of `like`."""
    if isinstance(kind, Vector):
        return cgutils.unpack_tuple(builder, value, kind.depth) * (like.depth // kind.depth)
    empty = ir.Constant(_register(context, like), None)
    first = builder.insert_element(empty, context.cast(builder, value, kind, like.dtype), _INDEX(0))
    return [
        builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, like.lanes), None))
    ] * like.depth


def _broadcast(*kinds: Any) -> Vector | None:
    vectors = [kind for kind in kinds if isinstance(kind, Vector)]
    deepest = max(vectors, key=lambda kind: kind.depth, default=None)
    fits = deepest and all(kind in (deepest, Vector(deepest.dtype, deepest.lanes)) for kind in vectors)
    return deepest if fits else None


def _lanewise(emit: Callable[..., Any], operands: int) -> Callable[..., Any]:
    """Code that calls `emit(builder, type, register type, *vectors)` for each layer of the first operands."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds = signature.args[:operands]
        kind, target = _broadcast(*kinds), _register(context, signature.return_type)
        assert kind is not None
        layers = zip(
            *(_layers(context, builder, v, k, kind) for v, k in zip(values, kinds, strict=False)), strict=True
        )
        return cgutils.pack_array(builder, [emit(builder, kind, target, *layer) for layer in layers])

    return codegen


def _llvm(name: str, *flags: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: Vector, target: Any, *vectors: Any) -> Any:
        full = f"llvm.{name}.v{kind.lanes}{'f' if kind.floating else 'i'}{kind.dtype.bitwidth}"
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(target, [target] * len(vectors)), full
        )
        return builder.call(function, vectors, fastmath=flags)

    return emit


def _define(symbol: Any, integer: str, floating: str) -> None:
    def emit(builder: Any, kind: Vector, _: Any, a: Any, b: Any) -> Any:
        if kind.floating:
            return getattr(builder, floating)(a, b, flags=("contract",))
        return getattr(builder, "ashr" if integer == "lshr" and kind.dtype.signed else integer)(a, b)

    for form in (symbol, getattr(operator, "i" + symbol.__name__.rstrip("_"))):
        type_callable(form)(lambda _: lambda a, b: _broadcast(a, b))
        for operands in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
            lower_builtin(form, *operands)(_lanewise(emit, 2))


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "sdiv", "fdiv")
_define(operator.and_, "and_", "")
_define(operator.or_, "or_", "")
_define(operator.xor, "xor", "")
_define(operator.lshift, "shl", "")
_define(operator.rshift, "lshr", "")


def _element(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, array).data, [offset])


@intrinsic
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` elements of a C-contiguous array, from flat position `offset`."""
    kind = Vector(array.dtype, lanes.literal_value)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pointer = _element(context, builder, array, *values[:2])
        return cgutils.pack_array(
            builder, [builder.load(builder.bitcast(pointer, _register(context, kind).as_pointer()), align=1)]
        )

    return kind(array, types.intp, lanes), codegen


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector, or the layers of a stack one after another, from flat position `offset`."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = builder.bitcast(
            _element(context, builder, array, *values[:2]), _register(context, value).as_pointer()
        )
        for index, vector in enumerate(cgutils.unpack_tuple(builder, values[2], value.depth)):
            builder.store(vector, builder.gep(start, [_INDEX(index)]), align=1)

    return types.void(array, types.intp, value), codegen


@intrinsic
def take(_: Any, array: Any, indices: Any) -> Any:
    """The element at each lane's flat position."""
    kind = Vector(array.dtype, indices.lanes)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        positions, result = builder.extract_value(values[1], 0), ir.Constant(_register(context, kind), None)
        for lane in map(_INDEX, range(kind.lanes)):
            position = builder.zext(builder.extract_element(positions, lane), ir.IntType(64))
            pointer = _element(context, builder, array, values[0], position)
            result = builder.insert_element(result, builder.load(pointer), lane)
        return cgutils.pack_array(builder, [result])

    return kind(array, indices), codegen


@intrinsic
def splat(_: Any, scalar: Any, lanes: Any) -> Any:
    kind = Vector(scalar, lanes.literal_value)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return cgutils.pack_array(builder, _layers(context, builder, values[0], kind.dtype, kind))

    return kind(kind.dtype, lanes), codegen


@intrinsic
def stack(_: Any, vectors: Any) -> Any:
    """One stack from a tuple of like vectors, or of like stacks."""
    part = vectors.dtype

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, values[0], vectors.count)
        return cgutils.pack_array(
            builder, [v for p in parts for v in cgutils.unpack_tuple(builder, p, part.depth)]
        )

    return Vector(part.dtype, part.lanes, part.depth * vectors.count)(vectors), codegen


@intrinsic
def unstack(_: Any, value: Any) -> Any:
    """A tuple of a stack's vectors."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        layers = cgutils.unpack_tuple(builder, values[0], value.depth)
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [layer]) for layer in layers])

    return types.UniTuple(Vector(value.dtype, value.lanes), value.depth)(value), codegen


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of a stack's vectors."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        layers = cgutils.unpack_tuple(builder, values[0], value.depth)
        while len(layers) > 1:  # Pairwise, so that the additions do not wait for each other.
            a, b, *layers = layers
            layers.append(builder.fadd(a, b, flags=("contract",)) if value.floating else builder.add(a, b))
        result = layers[0]
        return cgutils.pack_array(builder, [result])

    return Vector(value.dtype, value.lanes)(value), codegen


@intrinsic
def convert(_: Any, value: Any, dtype: Any) -> Any:
    """The same numbers in another type."""
    kind = Vector(dtype.instance_type, value.lanes, value.depth)
    wider = kind.dtype.bitwidth > value.dtype.bitwidth
    if value.floating:
        how = "fptosi" if not kind.floating else "fpext" if wider else "fptrunc"
    elif kind.floating:
        how = "sitofp" if value.dtype.signed else "uitofp"
    else:
        how = "trunc" if not wider else "sext" if value.dtype.signed else "zext"
    return kind(value, dtype), _lanewise(lambda builder, _, target, v: getattr(builder, how)(v, target), 1)


@intrinsic
def view(_: Any, value: Any, dtype: Any) -> Any:
    """The same bits as another type."""
    new = dtype.instance_type
    kind = Vector(new, value.lanes * value.dtype.bitwidth // new.bitwidth, value.depth)
    return kind(value, dtype), _lanewise(lambda builder, _, target, v: builder.bitcast(v, target), 1)


def _function(emit: Callable[..., Any], *operands: Any) -> Any:
    kind: Any = _broadcast(*operands)
    return kind(*operands), _lanewise(emit, len(operands))


def _choose(comparison: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: Vector, _: Any, a: Any, b: Any) -> Any:
        compare = builder.fcmp_ordered if kind.floating else builder.icmp_signed
        return builder.select(compare(comparison, a, b), a, b)

    return emit


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _function(_choose(">"), a, b)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """`b` where either is NaN."""
    return _function(_choose("<"), a, b)


@intrinsic
def high_product(_: Any, a: Any, b: Any) -> Any:
    """The upper half of each product of signed integers."""

    def emit(builder: Any, kind: Vector, target: Any, x: Any, y: Any) -> Any:
        if AVX512 and (kind.dtype.bitwidth, kind.lanes) == (16, 32):  # LLVM would widen a loop's constants.
            name, form = "llvm.x86.avx512.pmulh.w.512", ir.FunctionType(target, [target] * 2)
            return builder.call(cgutils.get_or_insert_function(builder.module, form, name), [x, y])
        wide = ir.VectorType(ir.IntType(2 * kind.dtype.bitwidth), kind.lanes)
        product = builder.mul(builder.sext(x, wide), builder.sext(y, wide))
        return builder.trunc(
            builder.lshr(product, ir.Constant(wide, [kind.dtype.bitwidth] * kind.lanes)), target
        )

    return _function(emit, a, b)


@intrinsic
def add_bits(_: Any, a: Any, b: Any, c: Any) -> Any:
    """A full adder in every bit of three vectors of 8 × 32 or 64 bits: the sum and the carry."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        x, y, z = (builder.extract_value(value, 0) for value in values)
        if AVX512:
            # Each is one instruction, given its truth table. LLVM would use twice as many.
            logic = cgutils.get_or_insert_function(
                builder.module,
                ir.FunctionType(x.type, [x.type] * 3 + [_INDEX]),
                f"llvm.x86.avx512.pternlog.{'d.256' if a.dtype.bitwidth == 32 else 'q.512'}",
            )
            low = builder.call(logic, [x, y, z, _INDEX(0x96)])
            results = low, builder.call(logic, [y, z, low, _INDEX(0xD4)])
        else:
            either = builder.xor(y, z)
            results = builder.xor(x, either), builder.or_(builder.and_(y, z), builder.and_(x, either))
        return cgutils.pack_array(builder, [cgutils.pack_array(builder, [result]) for result in results])

    return types.UniTuple(a, 2)(a, b, c), codegen


@intrinsic
def widen_bytes(_: Any, value: Any, array: Any) -> Any:
    """Each vector's bytes as a stack of `array`'s integers: the low byte of every lane, then the next, …

    Masks and shifts are much cheaper than the shuffles that would keep the bytes in order.
    """
    width = array.dtype.bitwidth
    kind = Vector(array.dtype, value.lanes * value.dtype.bitwidth // width, value.depth * width // 8)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        target = _register(context, kind)
        vectors = [builder.bitcast(v, target) for v in cgutils.unpack_tuple(builder, values[0], value.depth)]
        mask, *shifts = (ir.Constant(target, [number] * kind.lanes) for number in (255, *range(0, width, 8)))
        return cgutils.pack_array(
            builder, [builder.and_(builder.lshr(v, s), mask) for v in vectors for s in shifts]
        )

    return kind(value, array), codegen


@intrinsic
def load_like(_: Any, array: Any, offset: Any, like: Any) -> Any:
    """A stack of the same type as `like`, laid out as `store` would."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        start = builder.bitcast(
            _element(context, builder, array, *values[:2]), _register(context, like).as_pointer()
        )
        places = (builder.gep(start, [_INDEX(index)]) for index in range(like.depth))
        return cgutils.pack_array(builder, [builder.load(place, align=1) for place in places])

    return like(array, types.intp, like), codegen


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    return _function(_llvm("sqrt"), value)


@intrinsic
def absolute(_: Any, value: Any) -> Any:
    return _function(_llvm("fabs"), value)


@intrinsic
def below(_: Any, a: Any, b: Any) -> Any:
    """An integer with bit k set where lane k of `a` is less than `b`'s. NaN is never less."""
    kind: Any = _broadcast(a, b)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        left, right = (_layers(context, builder, v, k, kind)[0] for v, k in zip(values, (a, b), strict=True))
        less = (builder.fcmp_ordered if kind.floating else builder.icmp_signed)("<", left, right)
        return builder.zext(builder.bitcast(less, ir.IntType(kind.lanes)), ir.IntType(64))

    return types.int64(a, b), codegen


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """64 for a word of 0."""
    return types.intp(types.uint64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def set_bits(_: Any, word: Any) -> Any:
    """The places of a word's set bits, then zeros, as a stack of 4 × 16 bytes. Needs `COMPRESSES_BYTES`."""

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        whole, mask = ir.VectorType(ir.IntType(8), 64), ir.VectorType(ir.IntType(1), 64)
        compress = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(whole, [whole, whole, mask]),
            "llvm.x86.avx512.mask.compress.v64i8",
        )
        places = builder.call(
            compress, [whole(list(range(64))), whole(None), builder.bitcast(values[0], mask)]
        )
        quarters = (ir.VectorType(_INDEX, 16)(list(range(start, start + 16))) for start in range(0, 64, 16))
        return cgutils.pack_array(builder, [builder.shuffle_vector(places, places, q) for q in quarters])

    return Vector(types.uint8, 16, 4)(types.uint64), codegen


@intrinsic
def popcount(_: Any, word: Any) -> Any:
    return types.intp(types.uint64), lambda _, builder, __, values: builder.ctpop(values[0])
