"""Screens one trait, or none, for an anchor against many partners, which are the SIMD lanes."""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import FRESH, ROW, STRIP, close_list, count_rows, list_word
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.reference import reference
from chunkstat.kernels.jit.simd import (
    WIDTH,
    below,
    load,
    popcount,
    splat,
    store,
    take,
    trailing_zeros,
)
from chunkstat.kernels.pairs.blocks import (
    ANCHOR,
    CELLS,
    CHANNEL,
    LANE,
    MISSING,
    PARTNER,
    PATTERNS,
    PLANES,
    WEIGHT,
    Block,
    Rule,
    wanted_among,
)
from chunkstat.kernels.pairs.cell_counts import Sums, load_scores, pattern, splat_scores, table
from chunkstat.kernels.pairs.screens import ALL, bound, weigh

SOURCE = 2  # This kernel's recipe has it in place of OPENS.
START, STOP = range(2)  # Of a list in `rows`.


class MaskedTrait(NamedTuple):
    """One trait. Its channels are followed by one that counts the samples. Sums are int16 or int32."""

    masks: np.ndarray  # (masks, words) uint64
    recipe: (
        np.ndarray
    )  # (masks, 3): each mask's CHANNEL and WEIGHT, and the SOURCE channel it adds to or FRESH
    whole: np.ndarray  # (channels, STRIP), the same in the first WIDTH lanes
    first_margins: np.ndarray  # (variants, channels, PLANES)
    second_margins: np.ndarray  # (strips, channels, PLANES, STRIP)
    first_squares: np.ndarray  # (variants,) float32: Σy² over each variant's called samples
    second_lost: np.ndarray  # (variants in whole strips,) float32: Σy² over its missing ones


class VariantScratch(NamedTuple):
    rows: np.ndarray  # uint32, for one group's lists
    lists: np.ndarray  # (group, PLANES, masks, 2): START and STOP
    margins: np.ndarray  # (channels, PLANES, STRIP)
    cells: np.ndarray  # flat (channels, CELLS, STRIP)
    floors: np.ndarray  # (PATTERNS,) float32; infinite if there is no test


@borrowing_kernel
def screen_variants(
    screen: Any,
    rule: Rule,
    first: Block,
    second: Block,
    matrix: np.ndarray,
    trait: MaskedTrait,
    scratch: VariantScratch,
    step: int,
    found: np.ndarray,
) -> tuple[int, int, int]:
    """Go on from `step`, writing the (i, j, 0) of each candidate to `found` (enough + group × STRIP, 3).

    `matrix` (strips, PLANES, rows, ROW) is the second block's planes, from `in_strips`.
    Returns the next step or −1, the candidates, and the tests screened.
    """
    rule, first, second = reference(rule), reference(first), reference(second)
    trait, scratch = reference(trait), reference(scratch)
    anchors, group, strips = len(first.planes), len(scratch.lists), len(matrix)
    for occupied in range(PATTERNS):
        kind = rule.kinds[occupied]
        scratch.floors[occupied] = min(rule.floors[kind, 0], 1e38) if kind else np.inf
    count, tests, listed = 0, 0, -1
    while step < strips * -(-anchors // group):
        if count >= rule.enough:
            return step, count, tests
        # A strip stays in cache while a group of anchors passes by.
        start, strip = step // strips * group, step % strips
        stop, last = min(start + group, anchors), min((strip + 1) * STRIP, len(second.planes)) - 1
        step += 1
        if listed != start:
            _list_rows(first, start, stop, trait, scratch)
            listed = start
        missing, low, high = False, second.coordinates[last], second.coordinates[last]
        for j in range(strip * STRIP, last + 1):
            missing |= second.sizes[MISSING, j] > 0
            low, high = min(low, second.coordinates[j]), max(high, second.coordinates[j])
        for i in range(start, min(stop, second.start + last - first.start)):
            here = first.coordinates[i]
            nearest, farthest = max(low - here, here - high, 0), max(high - here, here - low)
            if nearest > rule.farthest or farthest < rule.nearest:
                continue
            either = missing or first.sizes[MISSING, i] > 0
            _count_cells(matrix, strip, trait, i - start, either, scratch)
            by_distance = nearest < rule.nearest or farthest > rule.farthest
            count, screened = _screen(
                screen, rule, first, i, second, strip, trait, either, by_distance, scratch, found, count
            )
            tests += screened
    return -1, count, tests


@inline
def _list_rows(first: Block, start: int, stop: int, trait: MaskedTrait, scratch: VariantScratch) -> None:
    end = 0
    for i in range(start, stop):
        for a in range(PLANES):
            for mask in range(len(trait.masks)):
                scratch.lists[i - start, a, mask, START] = end
                for w in range(first.planes.shape[2] if first.sizes[a, i] else 0):
                    end = list_word(
                        first.planes[i, a, w] & trait.masks[mask, w], 1 + 64 * w, scratch.rows, end
                    )
                end = close_list(scratch.rows, end)
                scratch.lists[i - start, a, mask, STOP] = end


@inline
def _count_cells(
    matrix: np.ndarray, strip: int, trait: MaskedTrait, here: int, missing: bool, scratch: VariantScratch
) -> None:
    for b in range(2 + missing):
        base = (strip * PLANES + b) * matrix.shape[2] * ROW
        for a in range(2 + missing):
            for mask in range(len(trait.masks)):
                at = (trait.recipe[mask, CHANNEL] * CELLS + a * PLANES + b) * STRIP
                source = trait.recipe[mask, SOURCE]
                if source != FRESH:
                    source = (source * CELLS + a * PLANES + b) * STRIP
                begin, end = scratch.lists[here, a, mask, START], scratch.lists[here, a, mask, STOP]
                count_rows(
                    matrix,
                    base,
                    scratch.rows,
                    begin,
                    end,
                    scratch.cells,
                    at,
                    source,
                    trait.recipe[mask, WEIGHT],
                    0,
                )


@inline
def _screen(
    screen: Any,
    rule: Rule,
    first: Block,
    i: int,
    second: Block,
    strip: int,
    trait: MaskedTrait,
    missing: bool,
    by_distance: bool,
    scratch: VariantScratch,
    found: np.ndarray,
    count: int,
) -> tuple[int, int]:
    channels, tests = len(trait.whole), 0
    for channel in range(channels):
        for a in range(PLANES):
            store(
                scratch.margins,
                (channel * PLANES + a) * STRIP,
                splat(trait.first_margins[i, channel, a], WIDTH),
            )
    values = splat_scores(first.values, i)
    begin = max(first.start + i + 1 - second.start, strip * STRIP)
    end = min(len(second.planes), (strip + 1) * STRIP)
    for j in range(begin & -WIDTH, end, WIDTH):
        chosen = ALL
        if by_distance or j < begin or j + WIDTH > end:
            chosen = wanted_among(rule, first, i, second, j)
        k = j - strip * STRIP
        held = Sums(
            scratch.cells,
            k,
            scratch.margins,
            0,
            trait.second_margins,
            strip * channels * PLANES * STRIP + k,
            trait.whole,
            0,
            missing,
            trait.first_squares[i] - load(trait.second_lost, j, WIDTH),
        )
        sums = reference(held)
        sizes = table(sums, channels - 1)
        floor = take(scratch.floors, pattern(sizes))
        chosen &= below(floor, np.inf)
        tests += popcount(chosen)
        others = load_scores(second.values, j)
        hits = chosen & ~below(bound(screen, weigh(screen, sizes, values, others), sizes, sums, floor), floor)
        while hits:
            found[count, ANCHOR], found[count, PARTNER], found[count, LANE] = i, j + trailing_zeros(hits), 0
            count += 1
            hits &= hits - 1
    return count, tests
