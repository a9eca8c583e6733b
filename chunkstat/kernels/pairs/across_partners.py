"""Screens quantitative traits, a band at a time, for a few anchors against many partners, the lanes."""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import STRIP
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.lookups import REGISTER
from chunkstat.kernels.jit.prefetch import prefetch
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
    list_parts,
    sum_band,
)

MOST_WEIGHTS = 30  # Vectors that a screen's `weigh` may give.


class Bands(NamedTuple):
    """The traits. Lane k is trait k + 1, as in `in_bands`. Sums are int16 or int32."""

    count: int  # type: ignore[assignment]
    values: np.ndarray  # (bands, rows × ROW) int32
    whole: np.ndarray  # (bands × BAND, REGISTER): each trait's sum, in every column
    first_margins: np.ndarray  # (bands, strips, BAND, PLANES, STRIP)
    second_margins: np.ndarray
    first_squares: np.ndarray  # (anchors or 1, lanes) float32: Σy² over each anchor's called samples
    second_lost: np.ndarray  # (lanes or 1, partners in whole strips) float32: Σy² over missing ones
    worst: Worst


class PartnerScratch(NamedTuple):
    """It keeps a group of anchors' state from one call to the next. Their pairs follow each other."""

    cells: np.ndarray  # (anchors, strips, BAND, CELLS, STRIP), zero
    margins: np.ndarray  # (BAND, PLANES, STRIP): one anchor's, in the first REGISTER columns
    weights: np.ndarray  # (pairs, at most MOST_WEIGHTS) float32: WIDTH partners' stack, then the next's
    gates: np.ndarray  # (pairs, GATE) int16: likewise, for a REGISTER of partners
    kinds: np.ndarray  # (pairs,) int32
    floors: np.ndarray  # (pairs,) float32: the lowest of any lane
    chosen: np.ndarray  # (pairs / REGISTER,): a bit for each that has a test


class Pairs(NamedTuple):
    """An anchor and the partners from `j`, in one band."""

    i: int
    j: int
    at: int  # The first pair's place in the scratch.
    band: int
    missing: bool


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
    """Go on from `step`, writing the (i, j, lane) of each candidate to `found` (enough + BAND × pairs, 3).

    `lowest` (kinds,) float32 is each kind's lowest floor.
    Returns the next step or −1, the candidates, and the tests screened.
    """
    rule, first, second, partners = reference(rule), reference(first), reference(second), reference(partners)
    bands, subsets, scratch = reference(bands), reference(subsets), reference(scratch)
    (group, strips), each, count, tests = scratch.cells.shape[:2], len(bands.values), 0, 0
    anchors = min(len(first.planes), second.start + len(second.planes) - 1 - first.start)
    while step < -(-anchors // group) * each:
        if count >= rule.enough:
            return step, count, tests
        start, band = step // each * group, step % each
        step, stop = step + 1, min(start + group, anchors)
        begin, missing = max(first.start + start + 1 - second.start, 0) & -REGISTER, partners.missing
        for i in range(start, stop):
            missing |= first.sizes[MISSING, i] > 0
        if not band:
            index_partners(partners, begin // RUN, list_parts(first.planes[start:stop], subsets), subsets)
        sum_band(
            bands.values[band], partners, begin // RUN, stop - start, 2 + missing, subsets, scratch.cells
        )
        for i in range(start, stop):
            at = (i - start) * strips * STRIP
            for trait in range(BAND):
                for plane in range(PLANES):
                    margin = splat(bands.first_margins[band, i // STRIP, trait, plane, i % STRIP], REGISTER)
                    store(scratch.margins, (trait * PLANES + plane) * STRIP, margin)
            for j in range(begin, 0 if band else len(second.planes), WIDTH):
                chosen = _weigh(
                    screen, rule, lowest, first, second, Pairs(i, j, at + j, 0, missing), bands, scratch
                )
                earlier = scratch.chosen[(at + j) // REGISTER] if j % REGISTER else 0
                scratch.chosen[(at + j) // REGISTER] = earlier | chosen << j % REGISTER
                tests += bands.count * popcount(chosen)
            for j in range(begin, len(second.planes), REGISTER):
                through = _sift(screen, Pairs(i, j, at + j, band, missing), bands, scratch)
                while through:
                    trait, half = divmod(trailing_zeros(through), 2)
                    through &= through - 1
                    pairs = Pairs(i, j + half * WIDTH, at + j + half * WIDTH, band, missing)
                    count = _screen(screen, rule, first, pairs, trait, bands, scratch, found, count)
    return -1, count, tests


@inline
def _sums(pairs: Pairs, trait: int, bands: Bands, scratch: PartnerScratch, squares: Any) -> Sums:
    strip, k = divmod(pairs.j, STRIP)
    return Sums(
        scratch.cells,
        (pairs.at // STRIP * BAND + trait) * CELLS * STRIP + k,
        scratch.margins,
        trait * PLANES * STRIP,
        bands.second_margins,
        ((pairs.band * scratch.cells.shape[1] + strip) * BAND + trait) * PLANES * STRIP + k,
        bands.whole,
        (pairs.band * BAND + trait) * REGISTER,
        pairs.missing,
        squares,
    )


@inline
def _weigh(
    screen: Any,
    rule: Rule,
    lowest: np.ndarray,
    first: Block,
    second: Block,
    pairs: Pairs,
    bands: Bands,
    scratch: PartnerScratch,
) -> int:
    """Keep what WIDTH pairs need in every band, and return a bit for each that has a test."""
    i, j, at, _, _ = pairs
    chosen = wanted_among(rule, first, i, second, j)
    if not chosen:
        return 0
    sizes = table(reference(_sums(pairs, 0, bands, scratch, 0)), 0)
    kinds = convert(take(rule.kinds, pattern(sizes)), np.int32)
    floor = take(lowest, kinds)
    store(scratch.kinds, at, kinds)
    store(scratch.floors, at, floor)
    a, b = splat_scores(first.values, i), load_scores(second.values, j)
    weights = weigh(screen, sizes, a, b)
    store(scratch.weights, at * len(unstack(weights)), weights)
    gate = set_gate(screen, weights, sizes, a, b, floor, bands.worst, i, j)
    for row, constant in enumerate(unstack(as_constants(gate))):
        store(scratch.gates, (at & -REGISTER) * GATE + row * REGISTER + j % REGISTER, constant)
    return chosen & below(0, kinds)


@inline
def _sift(screen: Any, pairs: Pairs, bands: Bands, scratch: PartnerScratch) -> int:
    """For a REGISTER of partners, two bits for each trait: whether each half needs the screen."""
    chosen, through, one = scratch.chosen[pairs.at // REGISTER], 0, load(scratch.gates, 0, REGISTER)
    constants = load_like(
        scratch.gates, pairs.at * GATE, stack((one, one, one, one, one, one, one, one, one, one, one))
    )
    for trait in range(BAND):
        sums = reference(_sums(pairs, trait, bands, scratch, 0))
        next_band = sums.columns_at + scratch.cells.shape[1] * BAND * PLANES * STRIP
        prefetch(sums.columns, next_band)
        prefetch(sums.columns, next_band + STRIP)
        if pairs.missing:  # The gate is then wider, and the screen would often wait for these.
            lost_at = ((pairs.band + 1) * BAND + trait - 1) * bands.second_lost.shape[1] + pairs.j
            prefetch(bands.second_lost, lost_at)
            prefetch(bands.second_lost, lost_at + WIDTH)
            prefetch(sums.columns, next_band + MISSING * STRIP)
        value = gauge(
            screen, constants, counted(sums, 0, load(scratch.cells, 0, REGISTER)), bands.worst.shift
        )
        left = chosen & ~below(value, unstack(constants)[0])
        if left and 0 < pairs.band * BAND + trait <= bands.count:
            through |= ((left & ALL != 0) | (left > ALL) << 1) << 2 * trait
    return through


@inline
def _screen(
    screen: Any,
    rule: Rule,
    first: Block,
    pairs: Pairs,
    trait: int,
    bands: Bands,
    scratch: PartnerScratch,
    found: np.ndarray,
    count: int,
) -> int:
    i, j, at, band, _ = pairs
    lane, (rows, width) = band * BAND + trait - 1, bands.second_lost.shape
    lost = load(bands.second_lost, min(lane, rows - 1) * width + j, WIDTH)
    squares = bands.first_squares[min(i, len(bands.first_squares) - 1), lane] - lost
    sums = reference(_sums(pairs, trait, bands, scratch, squares))
    # These two give only their types, so LLVM computes neither.
    sizes = table(sums, 0)
    like = weigh(screen, sizes, splat_scores(first.values, i), splat_scores(first.values, i))
    weights = load_like(scratch.weights, at * len(unstack(like)), like)
    floor = load(scratch.floors, at, WIDTH)
    value = bound(screen, weights, sizes, sums, floor)
    hits = scratch.chosen[at // REGISTER] >> j % REGISTER & ALL & ~below(value, floor)
    if hits:
        hits &= ~below(value, take(rule.floors, load(scratch.kinds, at, WIDTH) * rule.floors.shape[1] + lane))
    while hits:
        found[count, ANCHOR], found[count, PARTNER], found[count, LANE] = i, j + trailing_zeros(hits), lane
        count += 1
        hits &= hits - 1
    return count
