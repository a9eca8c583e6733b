"""Each null trait's best tests in a window of variants, found with rounded traits and then computed exactly.

The columns are rounded to small integers, so that one instruction serves many, and each variant's sums come
from its parent's, as in `differences`. Integers wrap, so only a finished sum has to fit its type. A sum gives
a *ceiling* on the size of the partial correlation r, and only a test whose ceiling matters is recomputed.
"""

import math
from typing import Any

import numpy as np

from chunkstat.kernels.jit.compile import borrowing_kernel, inline, kernel
from chunkstat.kernels.jit.simd import (
    absolute,
    below,
    convert,
    load,
    load_like,
    maximum,
    splat,
    sqrt,
    stack,
    store,
    trailing_zeros,
    view,
)
from chunkstat.kernels.linear.adjustment import add_imputed, adjust
from chunkstat.kernels.linear.differences import unlike_calls
from chunkstat.kernels.linear.products import LANES, WORD, load_row

STRIP = 8 * LANES  # Columns screened at a time.
RUN = 16  # Variants that share a stored ceiling.
# With q the rounded column at a variant's missing calls, its ceiling is |sum + weights · q| × slope + margin.
# If it drops those samples, that is divided by the root of room − curve × Σ reach × q². See `gaps.Gaps`.
SLOPE, MARGIN, ROOM, CURVE, SHARE, SHRINK = range(6)
NEARLY = 1 - 1e-6  # A test this close to the best may have the same p-value.

_NO_ROOM = np.float32(1e-30)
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
    (starts, samples, weights, reach), (sums, ceilings) = gaps, work
    top = zeros = _strip_of(np.float32(0))
    for run in range((stop - first + RUN - 1) // RUN):
        highest = zeros
        for variant in range(first + run * RUN, min(first + (run + 1) * RUN, stop)):
            here = np.uint64(variant)
            value = convert(_sum(variant, tree, rounded, sums), np.float32)
            begin, end, squares = np.uint64(starts[here]), np.uint64(starts[here + np.uint64(1)]), zeros
            if terms[here, CURVE]:
                for at in range(begin, end):
                    row = convert(_load_strip(rounded, samples[at]), np.float32)
                    value, squares = value + row * weights[at], squares + row * row * reach[at]
            elif begin < end:  # The weights are all the mean.
                absent = _load_strip(sums, 0)
                for at in range(begin, end):
                    absent = absent + _load_strip(rounded, samples[at])
                value = value + convert(absent, np.float32) * weights[begin]
            ceiling = absolute(value) * terms[here, SLOPE] + terms[here, MARGIN]
            if terms[here, CURVE]:
                ceiling /= sqrt(maximum(terms[here, ROOM] - squares * terms[here, CURVE], _NO_ROOM))
            highest = maximum(ceiling, highest)
        store(ceilings, run * STRIP, highest)
        top = maximum(highest, top)
    store(ceilings, (len(ceilings) - 1) * STRIP, top)


@inline
def _ceiling(
    variant: int, lane: int, gaps: tuple, terms: np.ndarray, rounded: np.ndarray, sums: np.ndarray
) -> float:
    (starts, samples, weights, reach), here, column = gaps, np.uint64(variant), np.uint64(lane)
    value, squares = np.float64(sums[here + np.uint64(1), column]), 0.0
    for at in range(starts[here], starts[here + np.uint64(1)]):
        entry = np.float64(rounded[np.uint64(samples[np.uint64(at)]), column])
        value += entry * weights[np.uint64(at)]
        squares += entry * entry * reach[np.uint64(at)]
    ceiling = abs(value) * terms[here, SLOPE] + terms[here, MARGIN]
    if terms[here, CURVE]:
        ceiling /= math.sqrt(max(terms[here, ROOM] - squares * terms[here, CURVE], _NO_ROOM))
    return ceiling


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
def _exact_product(columns: np.ndarray, lane: int, variant: int, words: np.ndarray, last: tuple) -> float:
    """A column's candidates are alike, so each starts from the last."""
    variants, products, _ = last
    products[lane] += _exact_change(columns[lane // LANES], lane % LANES, words, variants[lane], variant)
    variants[lane] = variant
    return products[lane]


@inline
def _size_range(
    columns: np.ndarray,
    lane: int,
    variant: int,
    product: float,
    terms: np.ndarray,
    exact: tuple,
    gaps: tuple,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """The |r| of two tests on all samples, between which this one ranks.

    If it drops no samples, both are its own, to the bit as `adjust` gives it.
    """
    (_, scales, means), (starts, samples, weights, reach) = exact, gaps
    (panel, within), begin, end = divmod(lane, LANES), starts[variant], starts[variant + 1]
    if not terms[variant, CURVE]:
        scratch[0, 0, within] = product
        if begin < end:
            add_imputed(columns[panel : panel + 1], samples[begin:], end - begin, means[variant], scratch, 0)
        size = abs(scratch[0, 0, within] * scales[variant])
        return size, size
    squares, error = 0.0, 1 - NEARLY  # It covers the float32 of the weights, and NEARLY that of the rest.
    for at in range(begin, end):
        entry = columns[panel, samples[at], within]
        product, squares = product + entry * weights[at], squares + entry * entry * reach[at]
        error += abs(entry * weights[at]) * (1 - NEARLY)
    if squares >= NEARLY**2:  # It may be no test at all.
        return 0.0, math.inf
    least = max(abs(product) - error, 0.0) / math.sqrt(1 - squares * terms[variant, SHARE] * NEARLY)
    most = (abs(product) + error) / math.sqrt(1 - squares / NEARLY)
    return least * scales[variant] * terms[variant, SHRINK], most * scales[variant]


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
    gaps          starts (variants + 1,), and the missing calls' samples, float32 weights and float32 reach
    terms         float32 (variants, 6); zeros leave a variant out
    exact         the words of `list_differences`, and (variants,) each: 1 / √variant_squares, and the mean
    space         rounded (samples, STRIP) and zeroed sums (1 + variants, STRIP), both of the steps' type;
                  float32 ceilings (runs + 1, STRIP) and cuts (STRIP,); best (STRIP,); and for exact tests
                  int64 (STRIP,), (STRIP,) and (1, 1, LANES)
    cells, sizes  (room, 2) and (room,), get each test's variant and place in `wanted`, and its |r|
                  or, if it drops samples, its product for `adjust_listed`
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
                    product = _exact_product(strip, lane, peak, exact[0], last)
                    best[lane] = _size_range(strip, lane, peak, product, terms, exact, gaps, last[2])[0]
                    cuts[lane] = np.nan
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
                        product = _exact_product(strip, lane, variant, exact[0], last)
                        least, most = _size_range(strip, lane, variant, product, terms, exact, gaps, last[2])
                        if most < pooled and (most < cuts[lane] or most == best[lane]):
                            continue
                        if found == len(sizes):
                            return -1
                        cells[found, 0], cells[found, 1] = variant, start + lane
                        sizes[found], found = product if terms[variant, CURVE] else most, found + 1
                        best[lane] = max(best[lane], least)
                        cuts[lane] = max(cuts[lane], min(least, pooled) * NEARLY)
    return found


@kernel
def adjust_listed(
    columns: np.ndarray,
    n: int,
    cells: np.ndarray,
    products: np.ndarray,
    variants: tuple,
    gaps: tuple,
    narrow: np.ndarray,
    space: tuple,
) -> None:
    """Replace the `products` of listed tests that drop samples with what `adjust` makes of them.

    It reads a column only where calls are missing, so those entries of a variant's columns go into one panel.

    columns, gaps  as in `shortlist`
    cells          (tests, 2) as `shortlist` leaves them, but sorted by variant
    variants       moments, missing and the products with the basis, as `adjust` takes them
    narrow         (basis panels + 1, samples, LANES), which begins with the basis
    space          the arguments of `adjust` from `products` on, for `narrow` and one variant
    """
    (moments, missing, basis_products), (starts, samples, _, _) = variants, gaps
    own, first = space[0], 0
    while first < len(cells):
        variant, stop = cells[first, 0], first
        while stop < min(first + LANES, len(cells)) and cells[stop, 0] == variant:
            panel, lane = divmod(cells[stop, 1], LANES)
            for sample in samples[starts[variant] : starts[variant + 1]]:
                narrow[-1, sample, stop - first] = columns[panel, sample, lane]
            own[-1, 0, stop - first], stop = products[stop], stop + 1
        for panel in range(len(basis_products)):
            store(own, panel * LANES, load_row(basis_products, (panel * len(moments) + variant) * LANES))
        adjust(narrow, n, False, moments[variant : variant + 1], missing[variant : variant + 1], *space)
        for cell in range(first, stop):
            products[cell] = own[-1, 0, cell - first]
        first = stop
