"""The one counting loop: the column sums of chosen rows of a bit matrix, 256 columns at a time.

Rows are samples. Columns, called *lanes*, are permutations or variants, and 256 of them make a *strip*.
The sums are kept bit-sliced, so one logic instruction advances all 256, and a row costs under two cycles.
A matrix of uint64 holds two strips in each row, which then fills a cache line and an AVX-512 register.
"""

from typing import Any

import numpy as np

from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.kernels.jit.simd import (
    COMPRESSES_BYTES,
    add_bits,
    convert,
    load,
    load_like,
    popcount,
    set_bits,
    splat,
    stack,
    store,
    trailing_zeros,
    unstack,
    widen_bytes,
)

STRIP = 256
ROW = 8  # Words in a row.
FRESH = -1
SPARE = 72  # Entries that may be written beyond the end of a list.


def aligned(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    buffer = np.zeros(size + 64, np.uint8)
    return buffer[-buffer.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def pack_samples(flags: np.ndarray) -> np.ndarray:
    """(…, samples) booleans as (…, words) uint64 masks, padded with zeros."""
    packed = np.zeros((*flags.shape[:-1], -(-flags.shape[-1] // 64) * 8), np.uint8)
    packed[..., : -(-flags.shape[-1] // 8)] = np.packbits(flags, axis=-1, bitorder="little")
    return packed.view(np.uint64)


def in_strips(
    masks: np.ndarray,
    samples: int,
    complemented: bool = False,
    counts: type = np.int32,
    doubled: bool = False,
) -> np.ndarray:
    """(lanes, planes, words) sample masks as a (strips, planes, rows, ROW) matrix for `count_rows`.

    Row 0 is empty and pads the lists; sample s is row 1 + s. With `complemented`, row 1 + samples + s
    is its complement, and counting that row subtracts the sample. `counts` is the type to count in.
    If `doubled`, the matrix has half as many strips, of 64-bit words.
    """
    lanes, planes, _ = masks.shape
    width, word = (2 * STRIP, np.uint64) if doubled else (STRIP, np.uint32)
    matrix = aligned((-(-lanes // width), planes, 1 + samples * (1 + complemented), ROW), word)
    # The byte from which `widen_bytes` delivers each of a register's lanes in order.
    byte = np.arange(width // 8).reshape(-1, np.dtype(counts).itemsize).T.ravel()
    _transpose(np.ascontiguousarray(masks), byte, matrix.view(np.uint8))
    if complemented:
        np.invert(matrix[:, :, 1 : 1 + samples], out=matrix[:, :, 1 + samples :])
    return matrix


@kernel
def _transpose(masks: np.ndarray, byte: np.ndarray, matrix: np.ndarray) -> None:
    """masks (lanes, planes, words); byte (bytes,); matrix (strips, planes, rows, bytes) uint8, zero."""
    for lane in range(masks.shape[0]):
        eighth, within = divmod(lane, len(byte))
        strip, column, bit = np.uintp(eighth // 8), np.uintp(byte[within]), np.uint8(1 << eighth % 8)
        for plane in range(masks.shape[1]):
            for w in range(masks.shape[2]):
                word = masks[lane, plane, w]
                while word:
                    matrix[strip, plane, np.uintp(1 + 64 * w + trailing_zeros(word)), column] |= bit
                    word &= word - np.uint64(1)


@inline
def halves_apart(matrix: np.ndarray, strips_apart: int) -> tuple[int, int]:
    """The strips in each row of a matrix, and the `apart` of `count_rows`."""
    return (2, strips_apart) if matrix.itemsize == 8 else (1, STRIP // 2)


@inline
def list_word(word: np.uint64, first_row: int, rows: np.ndarray, end: int) -> int:
    """Append the row of each set bit to `rows`, and return the list's new end. Writes `SPARE` beyond it."""
    stop = end + popcount(word)
    if COMPRESSES_BYTES:
        every = (convert(set_bits(word), np.uint32) + first_row) * ROW
        store(rows, end, unstack(every)[0])
        if stop > end + 16:
            store(rows, end, every)
        return stop
    while True:
        # Writing a fixed number, wanted or not, spares a mispredicted branch for most words.
        for step in range(6):
            rows[np.uintp(end + step)] = first_row * ROW + trailing_zeros(word) * ROW
            word &= word - np.uint64(1)
        end += 6
        if end >= stop:
            return stop


@inline
def close_list(rows: np.ndarray, end: int) -> int:
    """Pad a list with the empty row to a multiple of 8, and return where the next may start."""
    store(rows, end, splat(np.uint32(0), 8))
    return (end + 7) & -8


@inline
def _exchange(low: Any, high: Any, distance: int, mask: int) -> tuple[Any, Any]:
    moved = ((low >> distance) ^ high) & mask
    return low ^ (moved << distance), high ^ moved


@inline
def _as_counts(p0: Any, p1: Any, p2: Any, p3: Any, p4: Any, p5: Any, p6: Any, p7: Any) -> Any:
    """Eight bit planes as a byte for each lane, in two halves: an 8 × 8 bit transposition in every byte."""
    low, high = _exchange(stack((p0, p2, p4, p6)), stack((p1, p3, p5, p7)), 1, 0x5555555555555555)
    (p0, p2, p4, p6), (p1, p3, p5, p7) = unstack(low), unstack(high)
    low, high = _exchange(stack((p0, p1, p4, p5)), stack((p2, p3, p6, p7)), 2, 0x3333333333333333)
    (p0, p1, p4, p5), (p2, p3, p6, p7) = unstack(low), unstack(high)
    return _exchange(stack((p0, p1, p2, p3)), stack((p4, p5, p6, p7)), 4, 0x0F0F0F0F0F0F0F0F)


@inline
def _accumulate(counts: Any, out: np.ndarray, at: int, source: int, weight: int, less: int) -> None:
    if weight == 1:
        store(out, at, counts - less + load_like(out, source, counts))
    elif source == FRESH:
        store(out, at, counts * weight)
    else:
        store(out, at, (counts - less) * weight + load_like(out, source, counts))


@inline
def count_rows(
    matrix: np.ndarray,
    base: int,
    rows: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
    at: int,
    source: int,
    weight: int,
    less: int,
    apart: int = STRIP // 2,
) -> None:
    """out[at:][:256] = out[source:][:256] + weight × (column sums − less); `source` may be FRESH.

    matrix  from `in_strips`; `base` is the flat position of one strip's plane
    rows    uint32; `rows[start:stop]` is a closed list
    out     flat, of the type given to `in_strips`
    less    how many complemented rows the list has; 0 with a FRESH source
    apart   from the first half of the lanes to the second, in `out`
    """
    while True:
        end = min(stop, start + 248)  # Eight planes count to 255.
        p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = splat(matrix.dtype.type(0), ROW)
        if start < end:
            p0, p1, p2, p3 = _add_eight(matrix, base, rows, start, p0, p1, p2)
            start += 8
        if start >= end:  # A short list: LLVM drops the work on the upper planes, which are empty.
            low, high = _as_counts(p0, p1, p2, p3, p4, p5, p6, p7)
        else:
            while start < end:
                p0, p1, p2, carry = _add_eight(matrix, base, rows, start, p0, p1, p2)
                p3, carry = p3 ^ carry, p3 & carry
                p4, carry = p4 ^ carry, p4 & carry
                p5, carry = p5 ^ carry, p5 & carry
                p6, p7 = p6 ^ carry, p7 | (p6 & carry)
                start += 8
            low, high = _as_counts(p0, p1, p2, p3, p4, p5, p6, p7)
        first, second = widen_bytes(low, out), widen_bytes(high, out)
        if source == FRESH and weight == 1:
            store(out, at, first)
            store(out, at + apart, second)
        else:
            _accumulate(first, out, at, source, weight, less)
            _accumulate(second, out, at + apart, source if source == FRESH else source + apart, weight, less)
        if start >= stop:
            return
        source, less = at, 0


@inline
def _add_eight(matrix: np.ndarray, base: int, rows: np.ndarray, start: Any, p0: Any, p1: Any, p2: Any) -> Any:
    """The three lowest bit planes with eight more rows, and their carry."""
    r = np.uintp(start)
    p0, a = add_bits(p0, _row(matrix, base, rows, r, 0), _row(matrix, base, rows, r, 1))
    p0, b = add_bits(p0, _row(matrix, base, rows, r, 2), _row(matrix, base, rows, r, 3))
    p1, c = add_bits(p1, a, b)
    p0, a = add_bits(p0, _row(matrix, base, rows, r, 4), _row(matrix, base, rows, r, 5))
    p0, b = add_bits(p0, _row(matrix, base, rows, r, 6), _row(matrix, base, rows, r, 7))
    p1, d = add_bits(p1, a, b)
    p2, carry = add_bits(p2, c, d)
    return p0, p1, p2, carry


@inline
def _row(matrix: np.ndarray, base: int, rows: np.ndarray, start: int, step: int) -> Any:
    return load(matrix, base + rows[start + np.uintp(step)], 8)
