"""Screens quantitative traits, a band at a time, for an anchor against many partners, which are the lanes."""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import STRIP
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.lookups import REGISTER
from chunkstat.kernels.jit.reference import reference
from chunkstat.kernels.jit.simd import (
    WIDTH,
    below,
    convert,
    load,
    load_like,
    popcount,
    splat,
    stack,
    store,
    take,
    trailing_zeros,
    unstack,
)
from chunkstat.kernels.pairs.blocks import (
    ANCHOR,
    CELLS,
    LANE,
    MISSING,
    PARTNER,
    PLANES,
    Block,
    Rule,
    wanted_among,
)
from chunkstat.kernels.pairs.cell_counts import Sums, counted, load_scores, pattern, splat_scores, table
from chunkstat.kernels.pairs.gates import GATE, Worst, as_constants, gauge, set_gate
from chunkstat.kernels.pairs.screens import ALL, bound, weigh
from chunkstat.kernels.pairs.subset_sums import (
    BAND,
    RUN,
    Partners,
    SubsetScratch,
    index_partners,
    list_spans,
    sum_band,
)

MOST_WEIGHTS = 30  # Vectors that a screen's `weigh` may give.


class Bands(NamedTuple):
    """The traits. Lane k is trait k + 1, as in `in_bands`. Sums are int16 or int32."""

    count: int  # type: ignore[assignment]
    values: np.ndarray  # (bands, rows × ROW) int32
    whole: np.ndarray  # (bands × BAND, REGISTER): each trait's sum, in every column
    margins: np.ndarray  # (bands, strips, BAND, PLANES, STRIP): the partners'
    first_squares: np.ndarray  # (anchors or 1, lanes) float32: Σy² over each anchor's called samples
    second_lost: np.ndarray  # (lanes or 1, partners in whole strips) float32: Σy² over missing ones
    worst: Worst


class PartnerScratch(NamedTuple):
    """It keeps an anchor's state from one call to the next."""

    spans: np.ndarray  # (PLANES + 1,): where the list of each of the anchor's planes starts
    cells: np.ndarray  # (strips, BAND, CELLS, STRIP), zero
    margins: np.ndarray  # (BAND, PLANES, STRIP): the anchor's, in the first REGISTER columns
    weights: np.ndarray  # (partners, at most MOST_WEIGHTS) float32: WIDTH partners' stack, then the next's
    gates: np.ndarray  # (partners, GATE) int16: likewise, for a REGISTER of partners
    kinds: np.ndarray  # (partners,) int32
    chosen: np.ndarray  # (partners / REGISTER,): a bit for each partner that has a test


@borrowing_kernel
def screen_partners(
    screen: Any,
    rule: Rule,
    lowest: np.ndarray,
    first: Block,
    second: Block,
    partners: Partners,
    bands: Bands,
    subsets: SubsetScratch,
    scratch: PartnerScratch,
    step: int,
    found: np.ndarray,
) -> tuple[int, int, int]:
    """Go on from `step`, writing the (i, j, lane) of each candidate to `found` (enough + BAND × partners, 3).

    `lowest` (kinds,) float32 is each kind's lowest floor.
    Returns the next step or −1, the candidates, and the tests screened.
    """
    rule, first, second, partners = reference(rule), reference(first), reference(second), reference(partners)
    bands, subsets, scratch = reference(bands), reference(subsets), reference(scratch)
    each, count, tests = len(bands.values), 0, 0
    anchors = min(len(first.planes), second.start + len(second.planes) - 1 - first.start)
    while step < anchors * each:
        if count >= rule.enough:
            return step, count, tests
        i, band = divmod(step, each)
        step += 1
        begin = max(first.start + i + 1 - second.start, 0) & -REGISTER
        if not band:
            for plane in range(PLANES):
                scratch.spans[plane + 1] = list_spans(
                    first.planes[i, plane], subsets.rows, scratch.spans[plane]
                )
            index_partners(partners, begin // RUN, scratch.spans[PLANES], subsets)
        missing = partners.missing or first.sizes[MISSING, i] > 0
        for plane in range(2 + missing):
            start, stop = scratch.spans[plane], scratch.spans[plane + 1]
            sum_band(bands.values[band], partners, begin // RUN, plane, start, stop, subsets, scratch.cells)
            for trait in range(BAND):
                total = convert(splat(subsets.totals[trait], REGISTER), scratch.margins.dtype.type)
                store(scratch.margins, (trait * PLANES + plane) * STRIP, total)
        if not band:
            for j in range(begin, len(second.planes), WIDTH):
                chosen = _weigh(screen, rule, lowest, first, i, second, j, bands, missing, scratch)
                earlier = scratch.chosen[j // REGISTER] if j % REGISTER else 0
                scratch.chosen[j // REGISTER] = earlier | chosen << j % REGISTER
                tests += bands.count * popcount(chosen)
        for j in range(begin, len(second.planes), REGISTER):
            through = _sift(screen, j, bands, band, missing, scratch)
            while through:
                trait, half = divmod(trailing_zeros(through), 2)
                through &= through - 1
                count = _screen(
                    screen,
                    rule,
                    first,
                    i,
                    j + half * WIDTH,
                    bands,
                    band,
                    trait,
                    missing,
                    scratch,
                    found,
                    count,
                )
    return -1, count, tests


@inline
def _sums(
    bands: Bands, band: int, trait: int, j: int, missing: bool, scratch: PartnerScratch, squares: Any
) -> Sums:
    strip, k = divmod(j, STRIP)
    return Sums(
        scratch.cells,
        (strip * BAND + trait) * CELLS * STRIP + k,
        scratch.margins,
        trait * PLANES * STRIP,
        bands.margins,
        ((band * len(scratch.cells) + strip) * BAND + trait) * PLANES * STRIP + k,
        bands.whole,
        (band * BAND + trait) * REGISTER,
        missing,
        squares,
    )


@inline
def _weigh(
    screen: Any,
    rule: Rule,
    lowest: np.ndarray,
    first: Block,
    i: int,
    second: Block,
    j: int,
    bands: Bands,
    missing: bool,
    scratch: PartnerScratch,
) -> int:
    """Keep what WIDTH pairs need in every band, and return a bit for each that has a test."""
    chosen = wanted_among(rule, first, i, second, j)
    if not chosen:
        return 0
    sizes = table(reference(_sums(bands, 0, 0, j, missing, scratch, 0)), 0)
    kinds = convert(take(rule.kinds, pattern(sizes)), np.int32)
    store(scratch.kinds, j, kinds)
    a, b = splat_scores(first.values, i), load_scores(second.values, j)
    weights = weigh(screen, sizes, a, b)
    store(scratch.weights, j * len(unstack(weights)), weights)
    gate = set_gate(screen, weights, sizes, a, b, take(lowest, kinds), bands.worst, i, j)
    for row, constant in enumerate(unstack(as_constants(gate))):
        store(scratch.gates, (j & -REGISTER) * GATE + row * REGISTER + j % REGISTER, constant)
    return chosen & below(0, kinds)


@inline
def _sift(screen: Any, j: int, bands: Bands, band: int, missing: bool, scratch: PartnerScratch) -> int:
    """For a REGISTER of partners, two bits for each trait: whether each half needs the screen."""
    chosen, through, one = scratch.chosen[j // REGISTER], 0, load(scratch.gates, 0, REGISTER)
    constants = load_like(
        scratch.gates, j * GATE, stack((one, one, one, one, one, one, one, one, one, one, one))
    )
    for trait in range(BAND):
        sums = reference(_sums(bands, band, trait, j, missing, scratch, 0))
        value = gauge(
            screen, constants, counted(sums, 0, load(scratch.cells, 0, REGISTER)), bands.worst.shift
        )
        left = chosen & ~below(value, unstack(constants)[0])
        if left and 0 < band * BAND + trait <= bands.count:
            through |= ((left & ALL != 0) | (left > ALL) << 1) << 2 * trait
    return through


@inline
def _screen(
    screen: Any,
    rule: Rule,
    first: Block,
    i: int,
    j: int,
    bands: Bands,
    band: int,
    trait: int,
    missing: bool,
    scratch: PartnerScratch,
    found: np.ndarray,
    count: int,
) -> int:
    lane = band * BAND + trait - 1
    lost = load(bands.second_lost, min(lane, len(bands.second_lost) - 1) * len(scratch.kinds) + j, WIDTH)
    squares = bands.first_squares[min(i, len(bands.first_squares) - 1), lane] - lost
    sums = reference(_sums(bands, band, trait, j, missing, scratch, squares))
    # These two give only their types, so LLVM computes neither.
    sizes = table(sums, 0)
    like = weigh(screen, sizes, splat_scores(first.values, i), splat_scores(first.values, i))
    weights = load_like(scratch.weights, j * len(unstack(like)), like)
    floor = take(rule.floors, load(scratch.kinds, j, WIDTH) * rule.floors.shape[1] + lane)
    hits = scratch.chosen[j // REGISTER] >> j % REGISTER & ALL
    hits &= ~below(bound(screen, weights, sizes, sums, floor), floor)
    while hits:
        found[count, ANCHOR], found[count, PARTNER], found[count, LANE] = i, j + trailing_zeros(hits), lane
        count += 1
        hits &= hits - 1
    return count
