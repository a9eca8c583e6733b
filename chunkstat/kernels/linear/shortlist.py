"""Each null trait's best tests in a window of variants, found with rounded traits and then computed exactly.

The columns are rounded to small integers, so that one instruction serves many, and each variant's sums come
from its parent's, as in `differences`. Integers wrap, so only a finished sum has to fit its type. A sum gives
a *ceiling* on the size of the partial correlation r, and only a test whose ceiling matters is recomputed.
"""

from typing import Any

import numpy as np

from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.simd import (
    absolute,
    below,
    convert,
    load,
    load_like,
    maximum,
    splat,
    stack,
    store,
    trailing_zeros,
    view,
)
from chunkstat.kernels.linear.adjustment import add_imputed
from chunkstat.kernels.linear.differences import unlike_calls
from chunkstat.kernels.linear.products import LANES, WORD, load_row

STRIP = 8 * LANES  # Columns screened at a time.
RUN = 16  # Variants that share a stored ceiling.
SLOPE, MARGIN, MEAN = range(
    3
)  # A variant's ceiling is |sum + mean · sum at its missing calls| · slope + margin.
NEARLY = 1 - 1e-6  # A test this close to the best may have the same p-value.

_ROUNDING = 1.5 * 2.0**52  # Adding it leaves the nearest integer in a float64's low bits.


@inline
def _strip_of(value: Any) -> Any:
    return stack((splat(value, 32), splat(value, 32), splat(value, 32)))


@inline
def _load_strip(array: np.ndarray, row: int) -> Any:
    at = row * STRIP
    return stack((load(array, at, 32), load(array, at + 32, 32), load(array, at + 64, 32)))


@inline
def _round(columns: np.ndarray, unit: float, rounded: np.ndarray) -> None:
    for panel in range(len(columns)):
        for sample in range(len(rounded)):
            row = load_row(columns, (panel * columns.shape[1] + sample) * LANES) * unit + _ROUNDING
            store(rounded, sample * STRIP + panel * LANES, convert(view(row, np.int64), rounded.dtype.type))


@inline
def _sum(variant: int, tree: tuple, rounded: np.ndarray, sums: np.ndarray) -> Any:
    parents, starts, samples, steps = tree
    here = np.uint64(variant)
    total = _load_strip(sums, parents[here] + 1)
    at, stop = np.uint64(starts[here]), np.uint64(starts[here + np.uint64(1)])
    while at < stop:
        after = at + np.uint64(1)
        one, other = _load_strip(rounded, samples[at]), _load_strip(rounded, samples[after])
        total = total + (one * steps[at] + other * steps[after])
        at += np.uint64(2)
    store(sums, (variant + 1) * STRIP, total)
    return total


@inline
def _fill_ceilings(
    first: int, stop: int, tree: tuple, gaps: tuple, terms: np.ndarray, rounded: np.ndarray, work: tuple
) -> None:
    """Each run's highest ceilings, and in the last row those of the window."""
    (starts, samples), (sums, ceilings) = gaps, work
    top = _strip_of(np.float32(0))
    for run in range((stop - first + RUN - 1) // RUN):
        highest = _strip_of(np.float32(0))
        for variant in range(first + run * RUN, min(first + (run + 1) * RUN, stop)):
            here = np.uint64(variant)
            value = convert(_sum(variant, tree, rounded, sums), np.float32)
            if starts[here] < starts[here + np.uint64(1)]:
                absent = _load_strip(sums, 0)
                for at in range(starts[here], starts[here + np.uint64(1)]):
                    absent = absent + _load_strip(rounded, samples[np.uint64(at)])
                value = value + convert(absent, np.float32) * terms[here, MEAN]
            highest = maximum(absolute(value) * terms[here, SLOPE] + terms[here, MARGIN], highest)
        store(ceilings, run * STRIP, highest)
        top = maximum(highest, top)
    store(ceilings, (len(ceilings) - 1) * STRIP, top)


@inline
def _ceiling(
    variant: int, lane: int, gaps: tuple, terms: np.ndarray, rounded: np.ndarray, sums: np.ndarray
) -> float:
    (starts, samples), here, column = gaps, np.uint64(variant), np.uint64(lane)
    value = np.float64(sums[here + np.uint64(1), column])
    for at in range(starts[here], starts[here + np.uint64(1)]):
        value += np.float64(rounded[samples[at], column]) * terms[here, MEAN]
    return abs(value) * terms[here, SLOPE] + terms[here, MARGIN]


@inline
def _lanes_reaching(ceilings: np.ndarray, run: int, cuts: np.ndarray, part: int) -> np.uint64:
    """Of 32 lanes. A cut of NaN is never reached."""
    own = load(ceilings, run * STRIP + part, 32)
    return np.uint64(below(load_like(cuts, part, own), own))


@inline
def _exact_change(panel: np.ndarray, lane: int, words: np.ndarray, earlier: int, variant: int) -> float:
    """A column's product with one variant, less that with another. −1 stands for none."""
    change = 0.0
    for word in range(words.shape[1]):
        own, other = words[np.uint64(variant + 1), word], words[np.uint64(earlier + 1), word]
        unlike = unlike_calls(own, other)
        while unlike:
            bit = np.uint64(trailing_zeros(unlike))
            step = np.int64(own >> bit & np.uint64(3)) - np.int64(other >> bit & np.uint64(3))
            change += step * panel[np.uint64(WORD * word) + (bit >> np.uint64(1)), np.uint64(lane)]
            unlike &= unlike - np.uint64(1)
    return change


@inline
def _exact_size(
    columns: np.ndarray, lane: int, variant: int, exact: tuple, gaps: tuple, last: tuple
) -> float:
    """|r|, to the bit as `adjust` gives it. A column's candidates are alike, so each starts from the last."""
    (words, scales, means), (starts, samples), (variants, products, scratch) = exact, gaps, last
    panel, within = lane // LANES, lane % LANES
    products[lane] += _exact_change(columns[panel], within, words, variants[lane], variant)
    variants[lane], scratch[0, 0, within] = variant, products[lane]
    count = starts[variant + 1] - starts[variant]
    if count:
        add_imputed(columns[panel : panel + 1], samples[starts[variant] :], count, means[variant], scratch, 0)
    return abs(scratch[0, 0, within] * scales[variant])


@borrowing_kernel
def mark_ancestors(parents: np.ndarray, first: int, needed: np.ndarray) -> None:
    """Set needed[1 + v] for each v that a variant from `first` on descends from. It ends with the window."""
    for variant in range(len(needed) - 2, -1, -1):
        needed[parents[variant] + 1] |= needed[variant + 1] | (variant >= first)


@borrowing_kernel
def shortlist(
    columns: np.ndarray,
    wanted: np.ndarray,
    unit: float,
    pooled: float,
    ancestors: np.ndarray,
    first: int,
    stop: int,
    tree: tuple,
    gaps: tuple,
    terms: np.ndarray,
    exact: tuple,
    space: tuple,
    cells: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """List each column's best tests among variants `first` to `stop`, and all whose |r| reaches `pooled`.

    Returns how many, or −1 if they do not fit. A few lesser tests may be among them.

    columns       (panels, samples, LANES), rounded as by `Design.make_exact`
    wanted        bool (panels · LANES,)
    unit          what 1 becomes in the rounded columns
    ancestors     the earlier variants that the window's sums start from, ascending
    tree          parents (variants,), starts (variants + 1,), samples and steps, of `list_differences`
    gaps          starts (variants + 1,) and samples: the missing calls that take the mean
    terms         float32 (variants, 3); a slope and a margin of 0 leave a variant out
    exact         the words of `list_differences`, and (variants,) each: 1 / √variant_squares, and the mean
    space         rounded (samples, STRIP) and zeroed sums (1 + variants, STRIP), both of the steps' type;
                  float32 ceilings (runs + 1, STRIP) and cuts (STRIP,); best (STRIP,); and for `_exact_size`
                  int64 (STRIP,), (STRIP,) and (1, 1, LANES)
    cells, sizes  (room, 2) and (room,), get each test's variant and place in `wanted`, and its |r|
    """
    rounded, sums, ceilings, cuts, best, last = space
    runs, found = (stop - first + RUN - 1) // RUN, 0
    for start in range(0, len(wanted), STRIP):
        strip = columns[start // LANES : (start + STRIP) // LANES]
        _round(strip, unit, rounded)
        for variant in ancestors:
            _sum(variant, tree, rounded, sums)
        _fill_ceilings(first, stop, tree, gaps, terms, rounded, (sums, ceilings))
        for lane in range(STRIP):
            asked = start + lane < len(wanted) and wanted[start + lane]
            cuts[lane] = ceilings[-1, lane] * NEARLY if asked else np.nan
            best[lane], last[0][lane], last[1][lane] = -1.0, -1, 0.0

        # The test with the highest ceiling is seldom far from the best, so it sets the cut.
        for run in range(runs):
            for part in range(0, STRIP, 32):
                reaching = _lanes_reaching(ceilings, run, cuts, part)
                while reaching:
                    lane, reaching = part + trailing_zeros(reaching), reaching & (reaching - np.uint64(1))
                    peak, highest = first, 0.0
                    for variant in range(first + run * RUN, min(first + (run + 1) * RUN, stop)):
                        ceiling = _ceiling(variant, lane, gaps, terms, rounded, sums)
                        peak, highest = (variant, ceiling) if ceiling > highest else (peak, highest)
                    cuts[lane], best[lane] = np.nan, _exact_size(strip, lane, peak, exact, gaps, last)
        for lane in range(STRIP):
            cuts[lane], best[lane] = min(best[lane], pooled) * NEARLY if best[lane] >= 0 else np.nan, -1.0

        for run in range(runs):
            for part in range(0, STRIP, 32):
                reaching = _lanes_reaching(ceilings, run, cuts, part)
                while reaching:
                    lane, reaching = part + trailing_zeros(reaching), reaching & (reaching - np.uint64(1))
                    for variant in range(first + run * RUN, min(first + (run + 1) * RUN, stop)):
                        if _ceiling(variant, lane, gaps, terms, rounded, sums) <= cuts[lane]:
                            continue
                        size = _exact_size(strip, lane, variant, exact, gaps, last)
                        if size >= pooled or (size >= cuts[lane] and size != best[lane]):
                            if found == len(sizes):
                                return -1
                            cells[found, 0], cells[found, 1], sizes[found] = variant, start + lane, size
                            best[lane], found = max(best[lane], size), found + 1
    return found
