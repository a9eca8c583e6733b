"""A variant's cross-products from those of a like neighbour, and the few samples in which the two differ.

In dense genotypes nearly every variant has such a neighbour, and this is several times quicker than
`add_calls`. It sums in another order, so it is only for columns that are rounded to make every sum exact.
"""

import numpy as np

from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.kernels.jit.simd import popcount, store, trailing_zeros
from chunkstat.kernels.linear.products import LANES, ORIGIN, WORD, decode_word, load_row, row_of

NEIGHBOURS = 32  # Earlier variants to choose from.
MORE_NEIGHBOURS = 96  # The same, for lists that serve many designs.
WORTHWHILE = 8  # Differences for each word, on average, that cost as much as `add_calls`.
GRACE = 32  # Variants' worth of differences that the first, which have few neighbours, may overdraw.

_LOW = np.uint64(0x5555555555555555)


@inline
def unlike_calls(one: np.uint64, other: np.uint64) -> np.uint64:
    changed = one ^ other
    return (changed | changed >> np.uint64(1)) & _LOW


@kernel
def list_differences(
    words: np.ndarray,
    n: int,
    neighbours: int,
    moments: np.ndarray,
    parents: np.ndarray,
    ends: np.ndarray,
    samples: np.ndarray,
    steps: np.ndarray,
) -> bool:
    """Choose each variant's parent, and list where and by how much they differ. False if that would not pay.

    words           uint64 (1 + variants, words): zeros, then packed calls, made into counts from the origin
    parents, ends   (variants,): the parent, or −1 for none, and the end of the variant's list
    samples, steps  (WORTHWHILE · words · (variants + GRACE) + n + 1,), the lists, each of even length
    """
    n_words, found = words.shape[1], 0
    for variant in range(len(parents)):
        row = words[1 + variant]
        from_two = ~np.uint64(0) if moments[variant, ORIGIN] else np.uint64(0)
        for word in range(n_words):
            _, one, two = decode_word(row[word], from_two)
            row[word] = one | two << np.uint64(1)
        row[n_words - 1] &= ~np.uint64(0) >> np.uint64(2 * (WORD * n_words - n))

        nearest, least = 0, n + 1
        for back in range(min(neighbours, variant) + 1):
            candidate = variant - back if back < neighbours else 0
            other, distance = words[candidate], 0
            for word in range(n_words):
                distance += popcount(unlike_calls(row[word], other[word]))
            if distance < least:
                nearest, least = candidate, distance
            if not least:
                break
        for word in range(n_words):
            own, parent = row[word], words[nearest, word]
            unlike = unlike_calls(own, parent)
            while unlike:
                bit = np.uint64(trailing_zeros(unlike))
                samples[found] = WORD * word + np.int64(bit) // 2
                steps[found] = np.int64(own >> bit & np.uint64(3)) - np.int64(parent >> bit & np.uint64(3))
                found, unlike = found + 1, unlike & (unlike - np.uint64(1))
        samples[found], steps[found] = 0, 0
        found += found % 2
        parents[variant], ends[variant] = nearest - 1, found
        if found > WORTHWHILE * n_words * (variant + GRACE):
            return False
    return True


@kernel
def sum_differences(
    columns: np.ndarray,
    parents: np.ndarray,
    ends: np.ndarray,
    samples: np.ndarray,
    steps: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill products (panels, variants, LANES) from columns (panels, samples, LANES) and the lists."""
    for panel in range(len(columns)):
        rows, out, at = columns[panel], products[panel], np.uint64(0)
        for variant in range(len(parents)):
            even = odd = row_of(0.0)
            while at < np.uint64(ends[variant]):
                after = at + np.uint64(1)
                even = even + load_row(rows, samples[at] * LANES) * steps[at]
                odd = odd + load_row(rows, samples[after] * LANES) * steps[after]
                at += np.uint64(2)
            if parents[variant] >= 0:
                even = even + load_row(out, parents[variant] * LANES)
            store(out, variant * LANES, even + odd)
