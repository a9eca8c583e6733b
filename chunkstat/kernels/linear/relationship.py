"""The genetic relationship matrix times a vector, straight from packed calls.

Two calls make four bits, which look up their sum in a table of sixteen. For Z times the vector the two are
neighbouring samples, and eight variants look up at once. For Z' times that they are neighbouring variants,
and eight samples look up at once. Samples are taken a *line* of eight words at a time.
"""

from typing import Any

import numpy as np

from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.nibbles import by_low_nibble, transpose
from chunkstat.kernels.jit.prefetch import prefetch
from chunkstat.kernels.jit.simd import below, load, load_like, splat, stack, store, view

LINE = 256  # Samples.
GROUP = 32  # Variants that share each load of a table.
BATCH = 256  # Variants whose calls and tables stay in cache.
PAIRS = 32  # Of variants, whose keys are made at a time.
KEYS = 256 * PAIRS + 64  # Room for theirs or a group's, and for a load from their last word.
TABLES = 16 * (LINE // 2 + LINE // 4)  # Room for a line's, which is enough for a batch's too.

_ENTRIES = np.arange(16)
_CODES = np.array([_ENTRIES % 4, _ENTRIES // 4])  # Of an entry's two calls.
_COUNTS, _CALLED = np.array([2.0, 0, 1, 0])[_CODES], np.array([1.0, 0, 1, 1])[_CODES]
_BITS = (_ENTRIES >> np.arange(4)[:, None] & 1).astype(np.float64)
_LOW, _EVEN = np.uint64(0x5555555555555555), np.uint64(0x3333333333333333)


@inline
def _four(vector: Any) -> Any:
    return stack((vector, vector, vector, vector))


@inline
def _copy_lines(packed: np.ndarray, lines: np.ndarray) -> None:
    whole, words = packed.shape[1] // 64, lines.view(np.uint8)
    for variant in range(len(packed)):
        for line in range(whole):
            calls = load(packed, variant * packed.shape[1] + 64 * line, 64)
            store(words, 64 * (line * lines.shape[1] + variant), calls)
        rest, target = packed[variant, 64 * whole :], words[-1, variant]
        for byte in range(len(rest)):
            target[byte] = rest[byte]


@inline
def _tabulate_samples(vector: np.ndarray, tables: np.ndarray) -> None:
    """For each two samples of a line their counts, and then for each four their being missing."""
    for pair in range(LINE // 2):
        entries = load(_COUNTS, 0, 16) * vector[2 * pair] + load(_COUNTS, 16, 16) * vector[2 * pair + 1]
        store(tables, 16 * pair, entries)
    for four in range(LINE // 4):
        at = 32 * (four // 8) + 2 * (four % 8)  # The two halves of a word are interleaved.
        entries = load(_BITS, 0, 16) * vector[at] + load(_BITS, 16, 16) * vector[at + 16]
        entries += load(_BITS, 32, 16) * vector[at + 1] + load(_BITS, 48, 16) * vector[at + 17]
        store(tables, 16 * (LINE // 2 + four), entries)


@inline
def _add_keyed(sums: Any, tables: np.ndarray, table: int, keys: np.ndarray, start: int, size: int) -> Any:
    """Look up the first `size` bytes of a group's words, from `keys[start]` on, in successive tables."""
    for byte in range(size):
        sums += by_low_nibble(tables, 16 * (table + 2 * byte), keys, start + byte, 512)
        sums += by_low_nibble(tables, 16 * (table + 2 * byte + 1), keys, start + byte + 2048, 512)
    return sums


@inline
def _add_dots(line: np.ndarray, first: int, tables: np.ndarray, keys: np.ndarray, dots: np.ndarray) -> None:
    """Add a line to a group's products with the vector: in dots[0] of counts, in dots[1] of missing calls.

    `keys` gets (calls or missing, as they are or shifted by four bits, 4 eights, 8 words, 8 variants).
    """
    words, half, nibble = keys.view(np.uint64), _four(load(line, 0, 8)), np.uint64(4)
    lacking = splat(np.uint64(0), 8)
    for eight in range(4):
        store(words, 64 * eight, transpose(load_like(line, 8 * (first + 8 * eight), stack((half, half)))))
    for at in range(0, 256, 8):
        calls = load(words, at, 8)
        missing = calls & (calls >> np.uint64(1) ^ _LOW) & _LOW
        store(words, 256 + at, calls >> nibble)
        store(words, 512 + at, missing)
        lacking |= missing
    like, size = _four(splat(0.0, 8)), line.shape[1]  # Were it known to be 8, LLVM would unroll too much.
    any_missing = below(0, view(lacking, np.int64))
    if any_missing:
        for at in range(512, 768, 8):
            missing = load(words, at, 8)
            missing |= missing >> np.uint64(31)
            store(words, at, missing)
            store(words, 256 + at, missing >> nibble)
    sums = load_like(dots, first, like)
    for word in range(8):
        sums = _add_keyed(sums, tables, 16 * word, keys, 64 * word, size)
    store(dots, first, sums)
    if any_missing:
        sums = load_like(dots, dots.shape[1] + first, like)
        for word in range(8):
            sums = _add_keyed(sums, tables, LINE // 2 + 8 * word, keys, 4096 + 64 * word, size // 2)
        store(dots, dots.shape[1] + first, sums)


@inline
def _add_pairs(
    line: np.ndarray,
    first: int,
    stop: int,
    tables: np.ndarray,
    keys: np.ndarray,
    out: np.ndarray,
    packed: np.ndarray,
    ahead: int,
) -> None:
    """Add some pairs of variants to a line of samples. Meanwhile fetch the next batch, from byte `ahead` on.

    `keys` gets (pairs, 4 places in a byte, 64 bytes), each with the pair's two calls as its lowest bits.
    """
    words, two, nibble = keys.view(np.uint64), np.uint64(2), np.uint64(4)
    for pair in range(first, stop):
        one, other = load(line, 16 * pair, 8), load(line, 16 * pair + 8, 8)
        even, odd = one & _EVEN | other << two & ~_EVEN, one >> two & _EVEN | other & ~_EVEN
        store(words, 32 * (pair - first), stack((even, odd, even >> nibble, odd >> nibble)))
    like = _four(splat(0.0, 8))
    for half in range(2):
        at = half * LINE // 2
        a, b = load_like(out, at, like), load_like(out, at + 32, like)
        c, d = load_like(out, at + 64, like), load_like(out, at + 96, like)
        for pair in range(first, stop):
            prefetch(packed, ahead + 64 * (2 * pair + half))
            byte = 256 * (pair - first) + 4 * half
            a += by_low_nibble(tables, 16 * pair, keys, byte, 64)
            b += by_low_nibble(tables, 16 * pair, keys, byte + 1, 64)
            c += by_low_nibble(tables, 16 * pair, keys, byte + 2, 64)
            d += by_low_nibble(tables, 16 * pair, keys, byte + 3, 64)
        store(out, at, stack((a, b, c, d)))


@borrowing_kernel
def add_relationship_product(
    packed: np.ndarray,
    means: np.ndarray,
    weights: np.ndarray,
    vector: np.ndarray,
    vector_sum: float,
    out: np.ndarray,
    lines: np.ndarray,
    keys: np.ndarray,
    tables: np.ndarray,
    dots: np.ndarray,
) -> None:
    """out += weight · c (c · vector) for each variant, where c is count − mean, or 0 for a missing call.

    The sums round alike wherever the variants are cut, if that is after an even number of them.

    packed          uint8 (variants, bytes); padding bits may hold anything
    means, weights  (variants,)
    vector          (lines, LINE), padded with zeros
    out             (lines, LINE), each line in the order that `in_sample_order` undoes
    These are scratch space: lines uint64 (lines, 1 + a multiple of GROUP up to BATCH, 8),
    keys uint8 (KEYS,), tables (TABLES,) and dots (2, BATCH).
    """
    batch = lines.shape[1] - 1  # Lines a power of two apart would compete for the same places in the cache.
    for start in range(0, len(packed), batch):
        size = min(batch, len(packed) - start)
        _copy_lines(packed[start : start + size], lines)
        for at in range(0, dots.size, 8):
            store(dots, at, splat(0.0, 8))
        for line in range(len(lines)):
            _tabulate_samples(vector[line], tables)
            for first in range(0, size, GROUP):
                _add_dots(lines[line], first, tables, keys, dots)
        for variant in range(size):
            mean, at, place = means[start + variant], 16 * (variant // 2), 16 * (variant % 2)
            factor = (dots[0, variant] - mean * (vector_sum - dots[1, variant])) * weights[start + variant]
            entries = (load(_COUNTS, place, 16) - load(_CALLED, place, 16) * mean) * factor
            store(tables, at, entries + load(tables, at, 16) if place else entries)
        pairs = (size + 1) // 2
        for line in range(len(lines)):
            ahead = (start + size) * packed.shape[1] + 64 * size * line
            for first in range(0, pairs, PAIRS):
                _add_pairs(
                    lines[line], first, min(first + PAIRS, pairs), tables, keys, out[line], packed, ahead
                )


def in_sample_order(out: np.ndarray) -> np.ndarray:
    return out.reshape(-1, 32, 8).transpose(0, 2, 1).ravel()
