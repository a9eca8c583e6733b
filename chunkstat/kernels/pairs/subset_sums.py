"""Sums rounded traits over the samples that an anchor shares with each of many partners.

The anchor's samples are taken SPAN at a time. A trait's sums over every subset of those fit in one register,
and a partner's bits at those samples are an index into it. So one lookup adds SPAN samples for a whole
register of partners. The indices serve every trait, and the tables every partner.

A few anchors may go together. Their samples are then sorted into *parts* by the plane that they are on in
each anchor. A part is summed once, and added to the cells of all the anchors that it is off baseline in.
"""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import ROW, STRIP, aligned, close_list, list_word
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.lookups import ORIGIN, REGISTER, SPAN, STEP, look_up
from chunkstat.kernels.jit.masks import where_bits
from chunkstat.kernels.jit.prefetch import prefetch
from chunkstat.kernels.jit.simd import (
    AVX512,
    below,
    convert,
    load,
    load_like,
    maximum,
    splat,
    stack,
    store,
    trailing_zeros,
    unstack,
    view,
)
from chunkstat.kernels.pairs.blocks import MISSING, PLANES

# The sums of a BAND of traits for a RUN of partners fill most of the registers.
BAND, RUN = 6, REGISTER * (4 if AVX512 else 2)
DEPTH = 1792 // REGISTER  # Spans whose tables are held at a time, in the first-level cache.
LARGEST = 2**15 - 1

_HALF, _TABLES = REGISTER // 2, BAND * REGISTER


class Partners(NamedTuple):
    matrix: np.ndarray  # (strips, PLANES, rows, 4 × ROW) uint8, from `in_strips` for int8
    occupied: np.ndarray  # (PLANES, runs) bool: some partner has a sample on the plane
    missing: bool  # Some partner has a missing call.


class SubsetScratch(NamedTuple):
    rows: np.ndarray  # uint32: the parts' lists, each of whole spans
    starts: np.ndarray  # (parts + 1,): the span at which each list starts
    indices: np.ndarray  # (PLANES or, without missing calls, 2, runs, spans, RUN) int16
    tables: np.ndarray  # (DEPTH, BAND, REGISTER) int16
    entries: np.ndarray  # (SPAN,): a bit for each entry of a table that has this sample


def in_bands(rounded: np.ndarray) -> np.ndarray:
    """(lanes, samples) int16 as (bands, rows × ROW) int32, with each value in both halves.

    Rows are as in `in_strips`. The first trait is a constant 1, whose sums count samples, and lane k is
    trait k + 1. Any SPAN values of a lane must add up to at most LARGEST in size.
    """
    lanes, samples = rounded.shape
    bands = aligned((lanes // BAND + 1, 1 + samples, ROW), np.int32)
    for trait, values in enumerate([np.ones(samples, np.int16), *rounded]):
        bands[trait // BAND, 1:, trait % BAND] = np.repeat(values, 2).view(np.int32)
    return bands.reshape(len(bands), -1)


@inline
def _plane(part: int, anchor: int) -> int:
    """A part has a digit in base 4 for each anchor. The baseline is −1."""
    return (part >> 2 * anchor & 3) - 1


@inline
def list_parts(anchors: np.ndarray, scratch: SubsetScratch) -> int:
    """List the samples of each part of `anchors` (anchors, PLANES, words), and return the spans in all."""
    rows, spans = scratch.rows, 0
    for part in range(1, 1 << 2 * len(anchors)):
        scratch.starts[part], end = spans, spans * SPAN
        for w in range(anchors.shape[2]):
            word = ~np.uint64(0)
            for i in range(len(anchors)):
                baseline = ~(anchors[i, 0, w] | anchors[i, 1, w] | anchors[i, MISSING, w])
                word &= baseline if _plane(part, i) < 0 else anchors[i, _plane(part, i), w]
            end = list_word(word, 1 + 64 * w, rows, end)
        close_list(rows, end)
        scratch.starts[part + 1] = spans = (end + SPAN - 1) // SPAN
    return spans


@inline
def index_partners(partners: Partners, first_run: int, spans: int, scratch: SubsetScratch) -> None:
    planes, runs, room, _ = scratch.indices.shape
    for plane in range(planes):
        for run in range(first_run, runs):
            base = (run * RUN // STRIP * PLANES + plane) * partners.matrix.shape[2] * ROW
            for span in range(spans if partners.occupied[plane, run] else 0):
                for lane in range(0, RUN, REGISTER):
                    bit, byte = divmod((run * RUN + lane) % STRIP, 32)
                    twos = splat(np.uint16(0), _HALF)  # Of bytes, since those cannot be shifted.
                    for k in range(SPAN):
                        at = 4 * (base + scratch.rows[np.uintp(span * SPAN + k)]) + byte
                        twos |= (view(load(partners.matrix, at, REGISTER), np.uint16) >> bit & 0x101) << k
                    index = convert(view(twos, np.uint8), np.int16)
                    at = ((plane * runs + run) * room + span) * RUN + lane
                    store(scratch.indices, at, index * STEP + ORIGIN)


@inline
def _reach(band: np.ndarray, rows: np.ndarray, start: int, stop: int) -> int:
    """The span before which no sum from `start` can overflow."""
    gains = losses = splat(np.int32(0), ROW)
    for span in range(start, stop):
        above = both = view(splat(np.int32(0), ROW), np.int16)
        for k in range(SPAN):
            values = view(load(band, rows[np.uintp(span * SPAN + k)], ROW), np.int16)
            above, both = above + maximum(values, 0), both + values
        gains, losses = gains + (view(above, np.int32) >> 16), losses + (view(above - both, np.int32) >> 16)
        if below(LARGEST, maximum(gains, losses)):
            return span
    return stop


@inline
def _tabulate(band: np.ndarray, start: int, stop: int, scratch: SubsetScratch) -> None:
    rows, tables, entries = scratch.rows, scratch.tables, scratch.entries
    for span in range(start, stop):
        each = splat(np.int16(0), REGISTER)
        subsets = stack((each, each, each, each, each, each))
        for k in range(SPAN):
            row = band[rows[np.uintp(span * SPAN + k)] :]
            values = stack(
                (
                    splat(row[0], _HALF),
                    splat(row[1], _HALF),
                    splat(row[2], _HALF),
                    splat(row[3], _HALF),
                    splat(row[4], _HALF),
                    splat(row[5], _HALF),
                )
            )
            subsets = where_bits(entries[k], subsets + view(values, np.int16), subsets)
        store(tables, (span - start) * _TABLES, subsets)


@inline
def _add_to(out: np.ndarray, at: int, stride: int, sums: Any, fresh: bool) -> None:
    each = unstack(sums)
    _add_row(out, at, each[0], fresh)
    _add_row(out, at + stride, each[1], fresh)
    _add_row(out, at + 2 * stride, each[2], fresh)
    _add_row(out, at + 3 * stride, each[3], fresh)
    _add_row(out, at + 4 * stride, each[4], fresh)
    _add_row(out, at + 5 * stride, each[5], fresh)


@inline
def _add_row(out: np.ndarray, at: int, sums: Any, fresh: bool) -> None:
    more = convert(sums, out.dtype.type)
    store(out, at, more if fresh else more + load(out, at, RUN))


@inline
def _add_spans(
    band: np.ndarray,
    partners: Partners,
    first_run: int,
    part: int,
    start: int,
    stop: int,
    fresh: bool,
    scratch: SubsetScratch,
    out: np.ndarray,
) -> None:
    """Look up the spans that are tabulated, and add their sums to each cell that has their `part`."""
    rows, tables, indices = scratch.rows, scratch.tables, scratch.indices
    (planes, runs, room, _), stride = indices.shape, out.shape[3] * STRIP
    row, zero = splat(np.int16(0), REGISTER), splat(np.int16(0), RUN)
    # What to fetch meanwhile: the next tables' rows or, of a short band, these rows of the next.
    ahead, offset = (stop * SPAN, 0) if out.itemsize > 2 else (start * SPAN, len(band))
    last = min(ahead + DEPTH * SPAN, len(rows) - 1)
    for plane in range(planes):
        for run in range(first_run, runs):
            if not partners.occupied[plane, run]:
                continue
            sums, at = stack((zero, zero, zero, zero, zero, zero)), (plane * runs + run) * room + start
            for span in range(stop - start):
                prefetch(band, offset + rows[np.uintp(ahead)])
                ahead += ahead < last
                held = load_like(tables, span * _TABLES, stack((row, row, row, row, row, row)))
                sums += look_up(held, load(indices, (at + span) * RUN, RUN))
            strip, within = divmod(run * RUN, STRIP)
            for i in range(len(out)):
                if _plane(part, i) >= 0:
                    cell = (_plane(part, i) * PLANES + plane) * STRIP + within
                    _add_to(out, (i * out.shape[1] + strip) * BAND * stride + cell, stride, sums, fresh)


@inline
def sum_band(
    band: np.ndarray,
    partners: Partners,
    first_run: int,
    anchors: int,
    planes: int,
    scratch: SubsetScratch,
    out: np.ndarray,
) -> None:
    """Sum a flat `band` over each cell of the listed anchors' first `planes`.

    out  (anchors, strips, BAND, planes or more × PLANES, STRIP); zero where partners are not `occupied`
    """
    for part in range(1, 1 << 2 * anchors):
        start, stop = scratch.starts[part], scratch.starts[part + 1]
        # The first part of each plane is that on the baseline of all other anchors. It clears the cells.
        digit = part >> (trailing_zeros(part) & -2)
        fresh = digit <= planes
        while fresh or start < stop:
            end = min(stop, start + DEPTH)
            if out.itemsize > 2:
                end = _reach(band, scratch.rows, start, end)
            _tabulate(band, start, end, scratch)
            _add_spans(band, partners, first_run, part, start, end, fresh, scratch, out)
            start, fresh = end, False


@borrowing_kernel
def sum_margins(
    bands: np.ndarray, everyone: np.ndarray, partners: Partners, scratch: SubsetScratch, out: np.ndarray
) -> None:
    """Every trait over each partner's planes.

    bands     (bands, rows × ROW)
    everyone  (1, PLANES, words): an anchor that has all samples on its first plane
    out       (bands, strips, BAND, PLANES, STRIP), zero
    """
    index_partners(partners, 0, list_parts(everyone, scratch), scratch)
    for band in range(len(bands)):
        sum_band(bands[band], partners, 0, 1, 1, scratch, out[band : band + 1])
