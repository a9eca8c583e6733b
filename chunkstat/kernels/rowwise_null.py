"""The tables of each variant against many permutations of one trait.

A variant's samples are listed by level, with missing as the last level. A cell is then a sum of rows of a
sample-major matrix whose lanes are permutations. The commonest level follows from the totals.
"""

import numpy as np

from chunkstat.kernels.compile import inline, kernel
from chunkstat.kernels.counting import FRESH, ROW, STRIP, count_rows
from chunkstat.kernels.simd import load, splat, store

SUM_LANES = 32  # Permutations of a quantitative trait whose sums stay in registers.
SLOTS = 1 << 17  # Of the hash table: twice the most tables that 16 bits can number.


@kernel
def count_levels(codes: np.ndarray, margins: np.ndarray) -> None:
    """codes: int8 (variants, samples). margins: zeroed (variants, levels + 1), so that −1 counts last."""
    for variant in range(len(codes)):
        for sample in range(codes.shape[1]):
            margins[variant, codes[variant, sample]] += 1


@inline
def _list_samples(codes: np.ndarray, margin: np.ndarray, starts: np.ndarray, rows: np.ndarray) -> int:
    """Make `rows[starts[level]:starts[level + 1]]` a list for `count_rows`. Returns the commonest level."""
    baseline = end = 0
    for level in range(len(margin)):
        if level < len(margin) - 1 and margin[level] > margin[baseline]:
            baseline = level
        starts[level] = end + margin[level]
        store(rows, starts[level], splat(np.uint32(0), 8))
        end = (starts[level] + 7) & -8
    starts[len(margin)] = end
    for sample in range(len(codes) - 1, -1, -1):
        level = codes[sample] if codes[sample] >= 0 else len(margin) - 1
        starts[np.uintp(level)] -= 1
        rows[np.uintp(starts[np.uintp(level)])] = (1 + sample) * ROW
    return baseline


@inline
def _extend_keys(keys: np.ndarray, counts: np.ndarray, at: int, radix: np.uint64) -> None:
    for lane in range(STRIP):
        keys[lane] = keys[lane] * radix + np.uint64(counts[np.uintp(at + lane)])


@inline
def _look_up(
    keys: np.ndarray,
    lane: int,
    lanes: int,
    slots: np.ndarray,
    table_keys: np.ndarray,
    first: int,
    places: np.ndarray,
    at: int,
) -> int:
    """Record the table of each lane while it is in its key's own slot. Returns the lane that is not."""
    while lane < lanes:
        key = keys[np.uintp(lane)]
        table = slots[key & np.uint64(SLOTS - 1)]  # Like tables lie close together, and stay in the cache.
        if table < first or table_keys[np.uintp(table)] != key:
            break
        places[np.uintp(at + lane)] = table
        lane += 1
    return lane


@inline
def _probe(key: np.uint64, slots: np.ndarray, table_keys: np.ndarray, first: int) -> np.uint64:
    """The key's slot, or a free one, by double hashing."""
    slot = key & np.uint64(SLOTS - 1)
    stride = (key * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40) | np.uint64(1)
    while slots[slot] >= first and table_keys[slots[slot]] != key:
        slot = (slot + stride) & np.uint64(SLOTS - 1)
    return slot


@inline
def _tally(places: np.ndarray, times: np.ndarray) -> None:
    for table in places:
        times[table] += 1


@inline
def _write_table(
    counts: np.ndarray,
    lane: int,
    totals: np.ndarray,
    permutation: int,
    margin: np.ndarray,
    baseline: int,
    tables: np.ndarray,
    table: int,
) -> None:
    """`counts` has a strip for each class but the first, and each level."""
    _, classes, levels = tables.shape
    for level in range(levels):
        tables[table, 0, level] = margin[level]
    for plane in range(classes - 1):
        rest = totals[permutation, plane]
        for level in range(levels + 1):
            cell = counts[(plane * (levels + 1) + level) * STRIP + lane] if margin[level] else 0
            if level != baseline:
                rest -= cell
                if level < levels:
                    tables[table, plane + 1, level] = cell
                    tables[table, 0, level] -= cell
        tables[table, plane + 1, baseline] = rest
        tables[table, 0, baseline] -= rest


@kernel
def distinct_tables(
    codes: np.ndarray,
    margins: np.ndarray,
    order: np.ndarray,
    matrix: np.ndarray,
    totals: np.ndarray,
    kinds: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    tables: np.ndarray,
    times: np.ndarray,
    found: np.ndarray,
) -> tuple[int, int]:
    """Count the variants of `order` until an output is full. Returns how many variants, and tables.

    With small samples few tables are possible, so neighbours in `order` with equal margins share theirs.

    codes, margins  as for `count_levels`
    matrix          from `in_strips`, with a plane for each class but the first
    totals          (permutations, planes) sizes of those classes
    kinds           uint64 (lanes,), below the number of permutations, and equal where the totals are
    tables, times   out: (capacity, classes, levels), and how often each occurs
    found           out: uint16 (variants, permutations), the table of each test
    """
    starts, rows, counts, keys, slots, table_keys = scratch
    strips, planes, height, _ = matrix.shape
    permutations, levels = found.shape[1], margins.shape[1]
    done = used = first = 0
    slots[:] = -1
    while done < min(len(order), len(found)) and used + permutations <= len(tables):
        margin, places = margins[order[done]], found[done]
        baseline = _list_samples(codes[order[done]], margin, starts, rows)
        possible = float(permutations)
        for level in range(levels):
            if done and margin[level] != margins[order[done - 1], level]:
                first = used  # Slots that hold an earlier table now count as free.
            for _ in range(planes if level != baseline else 0):
                possible *= (margin[level] + 1) | 1
        for strip in range(strips):
            for lane in range(STRIP):
                keys[lane] = kinds[np.uintp(strip * STRIP + lane)]
            for plane in range(planes):
                base = (strip * planes + plane) * height * ROW
                for level in range(levels):
                    if level != baseline and margin[level]:
                        at = (plane * levels + level) * STRIP
                        count_rows(
                            matrix, base, rows, starts[level], starts[level + 1], counts, at, FRESH, 1, 0
                        )
                        _extend_keys(keys, counts, at, np.uint64((margin[level] + 1) | 1))
            if possible > 2.0**63:  # The keys have overflowed, so every test gets one of its own.
                for lane in range(STRIP):
                    keys[lane] = used + lane
            lane, lanes = 0, min(STRIP, permutations - strip * STRIP)
            while True:
                lane = _look_up(keys, lane, lanes, slots, table_keys, first, places, strip * STRIP)
                if lane == lanes:
                    break
                slot = _probe(keys[lane], slots, table_keys, first)
                if slots[slot] < first:
                    slots[slot], table_keys[used], times[used] = used, keys[lane], 0
                    _write_table(counts, lane, totals, strip * STRIP + lane, margin, baseline, tables, used)
                    used += 1
                places[strip * STRIP + lane] = slots[slot]
                lane += 1
        _tally(places, times)
        done += 1
    return done, used


@kernel
def contenders(found: np.ndarray, scores: np.ndarray, best: np.ndarray, out: np.ndarray) -> int:
    """List the tests that reach the best score so far of their permutation, and return how many.

    found  from `distinct_tables`, with `scores` (tables,)
    best   (permutations,), raised as the list grows
    out    (tests, 2): permutation and table
    """
    listed = 0
    for variant in range(len(found)):
        for permutation in range(len(best)):
            table = found[variant, permutation]
            if scores[table] >= best[permutation]:
                best[permutation] = scores[table]
                out[listed, 0], out[listed, 1] = permutation, table
                listed += 1
    return listed


@inline
def _sum_rows(
    matrix: np.ndarray, strip: int, rows: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    total, base = splat(0.0, SUM_LANES), strip * matrix.shape[1] * SUM_LANES
    for place in range(start, stop):
        total = total + load(matrix, base + rows[np.uintp(place)] * (SUM_LANES // ROW), SUM_LANES)
    store(out, 0, total)


@kernel
def permuted_moments(
    codes: np.ndarray,
    margins: np.ndarray,
    y: np.ndarray,
    squares: np.ndarray,
    totals: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    moments: np.ndarray,
) -> None:
    """Fill `moments` (variants, permutations, 3, levels), with all of Σy² in the first level.

    codes, margins  as for `count_levels`
    y, squares      (strips, 1 + samples, SUM_LANES) from `exact_trait`, after an empty row
    totals          (2, lanes), the sums of both
    """
    starts, rows, sums = scratch
    variants, permutations, _, levels = moments.shape
    for variant in range(variants):
        margin = margins[variant]
        baseline = _list_samples(codes[variant], margin, starts, rows)
        for strip in range(len(y)):
            for level in range(levels + 1):
                size = 0 if level == baseline else margin[level]
                _sum_rows(y, strip, rows, starts[level], starts[level] + size, sums[level])
            _sum_rows(squares, strip, rows, starts[levels], starts[levels] + margin[levels], sums[levels + 1])
            for lane in range(min(SUM_LANES, permutations - strip * SUM_LANES)):
                k = strip * SUM_LANES + lane
                rest = totals[0, k] - sums[levels, lane]
                for level in range(levels):
                    rest -= sums[level, lane]
                    moments[variant, k, 0, level] = margin[level]
                    moments[variant, k, 1, level] = sums[level, lane]
                    moments[variant, k, 2, level] = 0.0
                moments[variant, k, 1, baseline] = rest
                moments[variant, k, 2, 0] = totals[1, k] - sums[levels + 1, lane]
