"""The exact tables of chosen pairs, counted afresh, so that they do not depend on how a pair was found."""

from typing import Any

import numpy as np

from chunkstat.kernels.jit.compile import borrowing_kernel, inline, kernel
from chunkstat.kernels.jit.masks import across, popcounts, where_bits
from chunkstat.kernels.jit.simd import load, popcount, splat, stack, trailing_zeros, unstack
from chunkstat.kernels.moments import SIZE, SQUARES, SUM
from chunkstat.kernels.pairs.blocks import ANCHOR, LANE, MISSING, PARTNER


@inline
def _even_bits(word: np.uint64) -> np.uint64:
    word &= np.uint64(0x5555555555555555)
    word = (word | word >> np.uint64(1)) & np.uint64(0x3333333333333333)
    word = (word | word >> np.uint64(2)) & np.uint64(0x0F0F0F0F0F0F0F0F)
    word = (word | word >> np.uint64(4)) & np.uint64(0x00FF00FF00FF00FF)
    word = (word | word >> np.uint64(8)) & np.uint64(0x0000FFFF0000FFFF)
    return (word | word >> np.uint64(16)) & np.uint64(0xFFFFFFFF)


@kernel
def split_calls(calls: np.ndarray, everyone: np.ndarray, levels: np.ndarray) -> None:
    """Packed `calls` (variants, 2 × words) as masks of 0, 1 and 2 effect alleles (variants, 3, words)."""
    one, half = np.uint64(1), np.uint64(32)
    for variant in range(len(calls)):
        for w in range(len(everyone)):
            front, back = calls[variant, 2 * w], calls[variant, 2 * w + 1]
            low = _even_bits(front) | _even_bits(back) << half
            high = _even_bits(front >> one) | _even_bits(back >> one) << half
            levels[variant, 0, w] = everyone[w] & high & low
            levels[variant, 1, w] = everyone[w] & high & ~low
            levels[variant, 2, w] = everyone[w] & ~(high | low)


@inline
def _count(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[int, int]:
    """The samples in masks `a` and `b` (words,), and those of them in `c`."""
    words, both, all_three = len(a), 0, 0
    if words < 8:
        for w in range(words & 7):
            both, all_three = both + popcount(a[w] & b[w]), all_three + popcount(a[w] & b[w] & c[w])
        return both, all_three
    counts = none = splat(np.uint64(0), 8)
    for w in range(0, words, 8):
        at = min(w, words - 8)  # The last load steps back, and leaves out what was counted.
        cell = where_bits(-1 << w - at, load(a, at, 8) & load(b, at, 8), none)
        counts += popcounts(cell) + (popcounts(cell & load(c, at, 8)) << 32)
    total = int(np.int64(across(counts)))
    return total & 0xFFFFFFFF, total >> 32


@borrowing_kernel
def count_tables(levels: np.ndarray, classes: np.ndarray, found: np.ndarray, tables: np.ndarray) -> None:
    """
    levels   (variants, L, words) uint64 sample masks
    classes  (lanes, C − 1, words) uint64: every class but the first
    found    (tests, 3): two variants and a lane
    tables   (tests, C, L²) float64
    """
    count = levels.shape[1]
    for t in range(len(found)):
        i, j, lane = np.uintp(found[t, ANCHOR]), np.uintp(found[t, PARTNER]), np.uintp(found[t, LANE])
        for a in range(count):
            for b in range(count):
                first, second = levels[i, a], levels[j, b]
                rest = 0 if classes.shape[1] else _count(first, second, first)[0]
                for c in range(classes.shape[1]):
                    size, cases = _count(first, second, classes[lane, c])
                    tables[t, c + 1, a * count + b] = cases
                    rest += (0 if c else size) - cases
                tables[t, 0, a * count + b] = rest


@inline
def _across(column: Any, complete: bool) -> tuple[int, int, int]:
    top, one, two = unstack(column)
    return across(top - one - two if complete else top), across(one), across(two)


@inline
def _sum_cells(octets: np.ndarray, i: int, a: int, j: int, b: int, y: np.ndarray, complete: bool) -> Any:
    """Nine cells from levels `a` and `b`, by columns, over the whole eights of the samples.

    They are `complete` if they hold every sample. Then the first row and column need no masks.
    """
    last = octets.shape[1] - 1
    rows = octets[i, a], octets[i, min(a + 1, last)], octets[i, min(a + 2, last)]
    columns = octets[j, b], octets[j, min(b + 1, last)], octets[j, min(b + 2, last)]
    none = splat(np.int64(0), 8)
    left = middle = right = stack((none, none, none))
    at, step = 0, min(len(y), 1)  # LLVM would unroll a loop of known step, with twice the instructions.
    while at < len(y) // 8:
        eight = load(y, 8 * at, 8)
        top = eight if complete else where_bits(np.int64(rows[0][np.uintp(at)]), eight, none)
        by_row = stack(
            (
                top,
                where_bits(np.int64(rows[1][np.uintp(at)]), eight, none),
                where_bits(np.int64(rows[2][np.uintp(at)]), eight, none),
            )
        )
        left = (
            left + by_row if complete else where_bits(np.int64(columns[0][np.uintp(at)]), left + by_row, left)
        )
        middle = where_bits(np.int64(columns[1][np.uintp(at)]), middle + by_row, middle)
        right = where_bits(np.int64(columns[2][np.uintp(at)]), right + by_row, right)
        at += step
    if complete:
        left -= middle + right
    return _across(left, complete), _across(middle, complete), _across(right, complete)


@inline
def _squares(word: np.uint64, y: np.ndarray, start: int) -> float:
    total = 0.0
    while word:
        total += float(y[np.uintp(start + trailing_zeros(word))]) ** 2
        word &= word - np.uint64(1)
    return total


@borrowing_kernel
def sum_tables(
    levels: np.ndarray,
    octets: np.ndarray,
    traits: np.ndarray,
    squares: np.ndarray,
    found: np.ndarray,
    order: np.ndarray,
    moments: np.ndarray,
) -> None:
    """As `count_tables`. The first cell receives the whole of Σy²: the formulas need only that total.

    octets   `levels` as uint8
    traits   (lanes, samples) int64, from `exact_trait`
    squares  (lanes, words), from `square_words`
    order    (tests,) in which to work
    moments  (tests, 3, L²), zero
    """
    count, words, samples = levels.shape[1], levels.shape[2], traits.shape[1]
    for place in range(len(order)):
        t = np.uintp(order[place])
        i, j, lane = np.uintp(found[t, ANCHOR]), np.uintp(found[t, PARTNER]), np.uintp(found[t, LANE])
        y, called = traits[lane], 0
        for a in range(count):
            for b in range(count):
                size, total = _count(levels[i, a], levels[j, b], levels[i, a])[0], 0
                for s in range(samples & -8, samples):
                    total += y[s] * ((octets[i, a, s >> 3] & octets[j, b, s >> 3]) >> (s & 7) & 1)
                moments[t, SIZE, a * count + b], moments[t, SUM, a * count + b] = size, total
                called += size
        for top in range(0, count, 3):
            for side in range(0, count, 3):
                sums = _sum_cells(octets, i, top, j, side, y, count == 3 and called == samples)
                for a in range(top, min(top + 3, count)):
                    for b in range(side, min(side + 3, count)):
                        moments[t, SUM, a * count + b] += sums[b - side][a - top]
        squared = 0.0  # It rounds, so it is always summed in one order: word by word.
        for w in range(words):
            if called < samples:
                called_i = called_j = np.uint64(0)
                for a in range(count):
                    called_i, called_j = called_i | levels[i, a, w], called_j | levels[j, a, w]
                if ~(called_i & called_j):
                    squared += _squares(called_i & called_j, y, 64 * w)
                    continue
            squared += squares[lane, w]
        moments[t, SQUARES, 0] = squared


@kernel
def square_words(traits: np.ndarray, everyone: np.ndarray, out: np.ndarray) -> None:
    """Σy² of `traits` (lanes, samples) over each word of `everyone`, into `out` (lanes, words)."""
    for lane in range(len(traits)):
        for w in range(len(everyone)):
            out[lane, w] = _squares(everyone[w], traits[lane], 64 * w)


@kernel
def sum_squares(masks: np.ndarray, traits: np.ndarray, out: np.ndarray) -> None:
    """Σy² of `traits` (lanes, samples) over `masks` (variants, words), into `out` (variants, lanes)."""
    for lane in range(len(traits)):
        for variant in range(len(masks)):
            total = 0.0
            for w in range(masks.shape[1]):
                total += _squares(masks[variant, w], traits[lane], 64 * w)
            out[variant, lane] = total


@kernel
def count_differences(planes: np.ndarray, distances: np.ndarray) -> None:
    """The samples on which two variants differ: `planes` (variants, 3, words) to the upper triangle."""
    for i in range(len(planes)):
        for j in range(i + 1, len(planes)):
            count = 0
            for w in range(planes.shape[2]):
                differ = (planes[i, 0, w] ^ planes[j, 0, w]) | (planes[i, 1, w] ^ planes[j, 1, w])
                count += popcount(differ | (planes[i, MISSING, w] ^ planes[j, MISSING, w]))
            distances[i, j] = count
