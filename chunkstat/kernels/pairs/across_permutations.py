"""Screens one pair at a time against many permutations, which are the SIMD lanes.

The same loop is TEAM (Zhang 2011, chapter 5) when it is given a spanning tree: a partner with a parent
starts from the parent's counts, and visits only the samples on which the two differ.
"""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import FRESH, ROW, STRIP, close_list, count_rows, halves_apart, list_word
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.reference import reference
from chunkstat.kernels.jit.simd import WIDTH, below, load, trailing_zeros
from chunkstat.kernels.pairs.blocks import (
    ANCHOR,
    BASELINE,
    CELLS,
    CHANNEL,
    CMM,
    LANE,
    LEVELS,
    MISSING,
    OPENS,
    PARTNER,
    PLANES,
    WEIGHT,
    Block,
    Rule,
    wanted,
)
from chunkstat.kernels.pairs.cell_counts import Sums, splat_scores, splat_table
from chunkstat.kernels.pairs.screens import ALL, bound, weigh
from chunkstat.kernels.pairs.sieve import prepare_pair, uncleared

NO_PARENT = -1
# A counted cell's list: where it is in `rows`, its complemented rows, and the samples in the cell.
START, STOP, REMOVED, SIZE = LIST_FIELDS = range(4)


class Lanes(NamedTuple):
    """The permuted traits. Flat arrays are laid out as in `sum_planes`."""

    count: int  # type: ignore[assignment]
    matrix: np.ndarray  # (strips, bits, rows, ROW); with complements if the tree has edges
    recipe: np.ndarray  # (bits, 3)
    whole: np.ndarray  # (strips, channels, STRIP) int32
    first_margins: np.ndarray  # flat (strips, variants, channels, PLANES, STRIP) int32
    second_margins: np.ndarray
    first_squares: np.ndarray  # (variants or 1, lanes) float32: Σy² over each variant's called samples
    second_lost: np.ndarray  # (variants or 1, lanes) float32: Σy² over its missing ones


class Tree(NamedTuple):
    """The order in which the partners are visited, a group at a time, parents first."""

    group: int
    order: np.ndarray  # (variants,)
    parent: np.ndarray  # (variants,) the parent's place in `order`, or NO_PARENT
    slot: np.ndarray  # (variants,) where the counts are kept until the last child has used them


class PermutationScratch(NamedTuple):
    rows: np.ndarray  # uint32, for one group's lists
    lists: np.ndarray  # (group, CELLS, LIST_FIELDS)
    sizes: np.ndarray  # (group, PADDED_CELLS) float32: the full table
    kind: np.ndarray  # (group,)
    cells: (
        np.ndarray
    )  # flat (strips in a row of the matrix, slots, channels, CELLS, STRIP), of the margins' type


@borrowing_kernel
def screen_permutations(
    screen: Any,
    sieve: Any,
    rule: Rule,
    first: Block,
    second: Block,
    lanes: Lanes,
    tree: Tree,
    scratch: PermutationScratch,
    step: int,
    found: np.ndarray,
) -> tuple[int, int, int, int]:
    """Go on from `step`, writing the (i, j, lane) of each candidate to `found` (enough + group × lanes, 3).

    Returns the next step or −1, the candidates, the tests screened, and the rows summed for each lane.
    """
    rule, first, second = reference(rule), reference(first), reference(second)
    lanes, tree, scratch = reference(lanes), reference(tree), reference(scratch)
    anchors, partners = len(first.planes), len(second.planes)
    count = tests = summed = 0
    together, apart = halves_apart(lanes.matrix, len(scratch.cells) // 2)
    while step < anchors * -(-partners // tree.group):
        if count >= rule.enough:
            return step, count, tests, summed
        # A group's margins stay in cache while every anchor passes by.
        start, i = step // anchors * tree.group, step % anchors
        stop = min(start + tree.group, partners)
        step += 1
        missing, any_wanted = first.sizes[MISSING, i] > 0, False
        for j in range(start, stop):
            missing |= second.sizes[MISSING, j] > 0
            any_wanted |= wanted(rule, first, i, second, j)
        if not any_wanted:
            continue
        end = 0
        for place in range(start, stop):
            end, rows = _list_cells(rule, first, i, second, tree, start, place, missing, scratch, end)
            summed += rows
            prepare_pair(sieve, scratch.sizes, place - start, i, tree.order[place], rule.samples)
            tests += lanes.count * (scratch.kind[place - start] > 0)
        for row in range(len(lanes.matrix)):
            for place in range(start, stop):
                at = _count_cells(lanes, row, tree, start, place, missing, scratch, apart)
                pair, last = (
                    (i, tree.order[place], place - start),
                    min(together * (row + 1), len(lanes.whole)),
                )
                for strip in range(together * row, last if scratch.kind[place - start] else 0):
                    count = _screen(
                        screen,
                        sieve,
                        rule,
                        first,
                        second,
                        pair,
                        lanes,
                        strip,
                        missing,
                        scratch,
                        at,
                        found,
                        count,
                    )
                    at += apart
    return -1, count, tests, summed


@inline
def _list_cells(
    rule: Rule,
    first: Block,
    i: int,
    second: Block,
    tree: Tree,
    start: int,
    place: int,
    missing: bool,
    scratch: PermutationScratch,
    end: int,
) -> tuple[int, int]:
    """List the rows that each counted cell needs, and fill in the pair's sizes and kind."""
    j, parent, here, lists = tree.order[place], tree.parent[place], place - start, scratch.lists
    listed = 0
    for a in range(2 + missing):
        for b in range(2 + missing):
            cell, begin = a * PLANES + b, end
            if parent == NO_PARENT:
                for w in range(first.planes.shape[2]):
                    end = list_word(
                        first.planes[i, a, w] & second.planes[j, b, w], 1 + 64 * w, scratch.rows, end
                    )
                size, removed = end - begin, 0
            else:
                removed = 0
                for w in range(first.planes.shape[2]):
                    now = second.planes[j, b, w]
                    changed = first.planes[i, a, w] & (now ^ second.planes[tree.order[parent], b, w])
                    while changed:
                        bit = trailing_zeros(changed)
                        leaves = int(now >> np.uint64(bit) & np.uint64(1) == 0)
                        scratch.rows[np.uintp(end)] = (1 + 64 * w + bit + leaves * rule.samples) * ROW
                        end, removed = end + 1, removed + leaves
                        changed &= changed - np.uint64(1)
                size = lists[parent - start, cell, SIZE] + end - begin - 2 * removed
            listed += end - begin
            end = close_list(scratch.rows, end)
            lists[here, cell, START], lists[here, cell, STOP] = begin, end
            lists[here, cell, REMOVED], lists[here, cell, SIZE] = removed, size

    sizes = scratch.sizes
    sizes[here, BASELINE] = rule.samples - first.sizes[MISSING, i] - second.sizes[MISSING, j]
    sizes[here, BASELINE] += lists[here, CMM, SIZE] * missing
    for a in range(2):
        # Plane a is level 1 + a. Its row and its column each start with the other variant's baseline.
        row, column = (1 + a) * LEVELS, 1 + a
        with_1, with_2 = lists[here, a * PLANES, SIZE], lists[here, a * PLANES + 1, SIZE]
        sizes[here, row] = first.sizes[a, i] - with_1 - with_2
        sizes[here, row] -= lists[here, a * PLANES + MISSING, SIZE] * missing
        sizes[here, column] = second.sizes[a, j] - lists[here, a, SIZE] - lists[here, PLANES + a, SIZE]
        sizes[here, column] -= lists[here, MISSING * PLANES + a, SIZE] * missing
        sizes[here, row + 1], sizes[here, row + 2] = with_1, with_2
    occupied, others = 0, np.float32(0)
    for cell in range(1, CELLS):
        others += sizes[here, cell]
        occupied |= (sizes[here, cell] > 0) << cell
    sizes[here, BASELINE] -= others
    scratch.kind[here] = rule.kinds[occupied | (sizes[here, BASELINE] > 0)] * wanted(
        rule, first, i, second, j
    )
    return end, listed


@inline
def _count_cells(
    lanes: Lanes,
    strip: int,
    tree: Tree,
    start: int,
    place: int,
    missing: bool,
    scratch: PermutationScratch,
    apart: int,
) -> int:
    """Sum a strip's traits over the listed rows, and return where in `scratch.cells` the sums are."""
    _, bits, height, _ = lanes.matrix.shape
    parent, lists, slot = tree.parent[place], scratch.lists, lanes.whole.shape[1] * CELLS * STRIP
    for bit in range(bits):
        base, weight = (strip * bits + bit) * height * ROW, lanes.recipe[bit, WEIGHT]
        for a in range(2 + missing):
            for b in range(2 + missing):
                cell = a * PLANES + b
                within = (lanes.recipe[bit, CHANNEL] * CELLS + cell) * STRIP
                at = source = tree.slot[place] * slot + within
                if lanes.recipe[bit, OPENS]:
                    source = FRESH if parent == NO_PARENT else tree.slot[parent] * slot + within
                begin, end, less = (
                    lists[place - start, cell, START],
                    lists[place - start, cell, STOP],
                    lists[place - start, cell, REMOVED],
                )
                if begin < end or source != at:
                    count_rows(
                        lanes.matrix,
                        base,
                        scratch.rows,
                        begin,
                        end,
                        scratch.cells,
                        at,
                        source,
                        weight,
                        less,
                        apart,
                    )
    return tree.slot[place] * slot


@inline
def _screen(
    screen: Any,
    sieve: Any,
    rule: Rule,
    first: Block,
    second: Block,
    pair: tuple[int, int, int],
    lanes: Lanes,
    strip: int,
    missing: bool,
    scratch: PermutationScratch,
    at: int,
    found: np.ndarray,
    count: int,
) -> int:
    i, j, here = pair
    held, channels, width = scratch.sizes, lanes.whole.shape[1], rule.floors.shape[1]
    rows_at = (strip * len(first.planes) + i) * channels * PLANES * STRIP
    columns_at = (strip * len(second.planes) + j) * channels * PLANES * STRIP
    whole_at, floors_at = strip * channels * STRIP, scratch.kind[here] * width + strip * STRIP
    cells, rows, columns = scratch.cells, lanes.first_margins, lanes.second_margins
    sums = reference(Sums(cells, at, rows, rows_at, columns, columns_at, lanes.whole, whole_at, missing, 0))
    complete = first.sizes[MISSING, i] + second.sizes[MISSING, j] == 0
    groups = uncleared(sieve, here, sums, floors_at, min(STRIP, lanes.count - strip * STRIP), complete)
    if not groups:
        return count

    sizes = splat_table(held, here)
    weights = weigh(screen, sizes, splat_scores(first.values, i), splat_scores(second.values, j))
    squares_at, lost_at = (
        min(i, len(lanes.first_squares) - 1) * width,
        min(j, len(lanes.second_lost) - 1) * width,
    )
    while groups:
        k = WIDTH * trailing_zeros(groups)
        groups &= groups - 1
        lane, floor = strip * STRIP + k, load(rule.floors, floors_at + k, WIDTH)
        squares = load(lanes.first_squares, squares_at + lane, WIDTH) - load(
            lanes.second_lost, lost_at + lane, WIDTH
        )
        few = Sums(
            cells,
            at + k,
            rows,
            rows_at + k,
            columns,
            columns_at + k,
            lanes.whole,
            whole_at + k,
            missing,
            squares,
        )
        hits = below(bound(screen, weights, sizes, reference(few), floor), floor) ^ ALL
        while hits:
            found[count, ANCHOR], found[count, PARTNER], found[count, LANE] = (
                i,
                j,
                lane + trailing_zeros(hits),
            )
            count += lane + trailing_zeros(hits) < lanes.count
            hits &= hits - 1
    return count
