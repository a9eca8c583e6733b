"""Loops over calls in PLINK's two-bit code."""

import numpy as np

from chunkstat.kernels.jit.compile import inline, kernel

HALF, HAPLOID = range(2)  # The totals of `tally_calls`.


@inline
def _two_bits(count: int) -> int:
    # Counts −1, 0, 1 and 2 end in the bits 11, 00, 01 and 10, and become 01, 11, 10 and 00.
    return (0b01_00_10_11 >> (2 * (count & 3))) & 3


@kernel
def pack_rows(counts: np.ndarray, packed: np.ndarray) -> None:
    """counts: int8 (variants, samples). packed: uint8 (variants, ⌈samples / 4⌉), padded with zeros."""
    n_samples = counts.shape[1]
    for variant in range(counts.shape[0]):
        row, out = counts[variant], packed[variant]
        for byte in range(n_samples // 4):
            low = _two_bits(row[4 * byte]) | _two_bits(row[4 * byte + 1]) << 2
            out[byte] = low | _two_bits(row[4 * byte + 2]) << 4 | _two_bits(row[4 * byte + 3]) << 6
        if n_samples % 4:
            last = 0
            for place in range(n_samples % 4):
                last |= _two_bits(row[n_samples // 4 * 4 + place]) << (2 * place)
            out[n_samples // 4] = last


@kernel
def unpack_rows(packed: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """packed: uint8 (variants, bytes). values: (256, 4), what each byte holds. out: (variants, samples)."""
    n_samples = out.shape[1]
    for variant in range(out.shape[0]):
        row, target = packed[variant], out[variant]
        for byte in range(n_samples // 4):
            code = row[byte]
            a, b, c, d = values[code, 0], values[code, 1], values[code, 2], values[code, 3]
            target[4 * byte], target[4 * byte + 1], target[4 * byte + 2], target[4 * byte + 3] = a, b, c, d
        for sample in range(n_samples // 4 * 4, n_samples):
            target[sample] = values[row[sample // 4], sample % 4]


@kernel
def plan_squeeze(samples: np.ndarray, masks: np.ndarray, widths: np.ndarray) -> None:
    """Masks that close the gaps between the kept calls of each 64-bit word, in five shifts.

    samples: ascending int64. masks: zeroed uint64 (6, words); row 0 keeps, and row k + 1 moves by 2^k calls.
    widths: zeroed uint64 (words,), the bits kept.
    """
    for index in range(len(samples)):
        word, place = samples[index] // 32, samples[index] % 32
        distance = place - np.int64(widths[word]) // 2
        widths[word] += np.uint64(2)
        masks[0, word] |= np.uint64(3) << np.uint64(2 * place)
        for step in range(5):
            if distance >> step & 1:
                masks[step + 1, word] |= np.uint64(3) << np.uint64(2 * place)
                place -= 1 << step


@inline
def _moved(word: np.uint64, mask: np.uint64, bits: int) -> np.uint64:
    return (word & ~mask) | (word & mask) >> np.uint64(bits)


@kernel
def squeeze_rows(
    packed: np.ndarray,
    rows: np.ndarray,
    masks: np.ndarray,
    widths: np.ndarray,
    words: np.ndarray,
    word_bytes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Copy the planned samples of `packed[rows]` to `out`, uint8 (len(rows), bytes).

    words: uint64 (len(widths) + 1,) of scratch space. word_bytes: the same memory as uint8.
    """
    keep, by1, by2, by4, by8, by16 = masks[0], masks[1], masks[2], masks[3], masks[4], masks[5]
    for index in range(len(rows)):
        row, target = packed[rows[index]], out[index]
        for byte in range(len(row)):
            word_bytes[byte] = row[byte]
        for at in range(len(widths)):
            word = _moved(_moved(words[at] & keep[at], by1[at], 2), by2[at], 4)
            words[at] = _moved(_moved(_moved(word, by4[at], 8), by8[at], 16), by16[at], 32)
        pending, filled, done = np.uint64(0), np.uint64(0), np.uint64(0)
        for at in range(len(widths)):
            word = words[at]
            pending |= word << filled
            words[done] = pending
            overflow = (word >> np.uint64(1)) >> (np.uint64(63) - filled)
            filled += widths[at]
            pending = overflow if filled >= np.uint64(64) else pending
            done += filled >> np.uint64(6)
            filled &= np.uint64(63)
        words[done] = pending
        for byte in range(len(target)):
            target[byte] = word_bytes[byte]


@kernel
def count_alleles(calls: np.ndarray, sites: np.ndarray, alleles: np.ndarray, out: np.ndarray) -> None:
    """How often `alleles[i]` occurs in each call of `sites[i]`. A haploid call counts twice.

    calls: (sites, samples, 2) allele numbers; −1 is missing and −2 pads a haploid call.
    out: int8 (len(sites), samples), −1 where an allele is missing.
    """
    for index in range(len(sites)):
        row, target = calls[sites[index]].reshape(-1), out[index]
        allele = np.int16(alleles[index])  # A wider one would widen every comparison.
        for sample in range(len(target)):
            first, second = row[2 * sample], row[2 * sample + 1]
            second = first if second == -2 else second
            target[sample] = -1 if (first | second) < 0 else (first == allele) + (second == allele)


@kernel
def tally_calls(calls: np.ndarray, n_alleles: np.ndarray, totals: np.ndarray) -> int:
    """Add the half and the haploid calls to int64 `totals` (2,). `calls` is as for `count_alleles`.

    Returns the first site that calls an allele beyond its `n_alleles`, or −1.
    """
    for site in range(len(calls)):
        row, lowest, highest = calls[site].reshape(-1), np.int16(0), np.int16(0)
        for at in range(len(row)):
            lowest, highest = min(lowest, np.int16(row[at])), max(highest, np.int16(row[at]))
        if highest >= n_alleles[site]:
            return site
        if lowest == 0:
            continue
        half = haploid = np.int32(0)
        for sample in range(calls.shape[1]):
            first, second = row[2 * sample], row[2 * sample + 1]
            half = np.int32(half + (((first == -1) & (second >= 0)) | ((first >= 0) & (second == -1))))
            haploid = np.int32(haploid + ((first >= 0) & (second == -2)))
        totals[HALF] += half
        totals[HAPLOID] += haploid
    return -1


@kernel
def count_missing(packed: np.ndarray, n_samples: int) -> int:
    """packed: uint8 (variants, ⌈n_samples / 4⌉)."""
    total = 0
    for variant in range(len(packed)):
        row, count = packed[variant], np.uint32(0)
        for byte in range(n_samples // 4):
            marks = np.uint8(row[byte] & ~(row[byte] >> 1) & 0x55)
            pairs = np.uint8((marks + (marks >> 2)) & 0x33)
            count = np.uint32(count + np.uint8((pairs + (pairs >> 4)) & 0x0F))
        for sample in range(n_samples // 4 * 4, n_samples):
            total += (row[sample // 4] >> (2 * (sample % 4))) & 3 == 1
        total += int(count)
    return total
