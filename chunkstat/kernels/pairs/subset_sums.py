"""Sums rounded traits over the samples that an anchor shares with each of many partners.

The anchor's samples are taken SPAN at a time. A trait's sums over every subset of those fit in one register,
and a partner's bits at those samples are an index into it. So one lookup adds SPAN samples for a whole
register of partners. The indices serve every trait, and the tables every partner.
"""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import ROW, STRIP, aligned, close_list, list_word
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.lookups import ORIGIN, REGISTER, SPAN, STEP, look_up
from chunkstat.kernels.jit.prefetch import prefetch
from chunkstat.kernels.jit.simd import (
    AVX512,
    below,
    convert,
    load,
    load_like,
    maximum,
    minimum,
    splat,
    stack,
    store,
    unstack,
    view,
)
from chunkstat.kernels.pairs.blocks import PLANES

# The sums of a BAND of traits for a RUN of partners fill most of the registers.
BAND, RUN = 6, REGISTER * (4 if AVX512 else 2)
DEPTH = 1536 // REGISTER  # Spans whose tables are held at a time, in the first-level cache.
LARGEST = 2**15 - 1

_HALF, _TABLES = REGISTER // 2, BAND * REGISTER
_IN_SUBSET = -(np.arange(REGISTER) >> np.arange(SPAN)[:, None] & 1).astype(np.int16)


class Partners(NamedTuple):
    matrix: np.ndarray  # (strips, PLANES, rows, 4 × ROW) uint8, from `in_strips` for int8
    occupied: np.ndarray  # (PLANES, runs) bool: some partner has a sample on the plane
    missing: bool  # Some partner has a missing call.


class SubsetScratch(NamedTuple):
    rows: np.ndarray  # uint32: lists, each of whole spans
    indices: np.ndarray  # (PLANES or, without missing calls, 2, runs, spans, RUN) int16
    tables: np.ndarray  # (DEPTH, BAND, REGISTER) int16
    totals: np.ndarray  # (ROW,) int32: a band's sums over the latest list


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
def list_spans(mask: np.ndarray, rows: np.ndarray, start: int) -> int:
    """List the samples of `mask` (words,) from span `start`, and return the span after them."""
    end = start * SPAN
    for w in range(len(mask)):
        end = list_word(mask[w], 1 + 64 * w, rows, end)
    close_list(rows, end)
    return (end + SPAN - 1) // SPAN


@inline
def index_partners(partners: Partners, first_run: int, spans: int, scratch: SubsetScratch) -> None:
    planes, runs, room, _ = scratch.indices.shape
    for plane in range(planes):
        for run in range(first_run, runs):
            base = (run * RUN // STRIP * PLANES + plane) * partners.matrix.shape[2] * ROW
            for span in range(spans if partners.occupied[plane, run] else 0):
                for part in range(0, RUN, REGISTER):
                    bit, byte = divmod((run * RUN + part) % STRIP, 32)
                    index = splat(np.int16(0), REGISTER)
                    for k in range(SPAN):
                        at = 4 * (base + scratch.rows[np.uintp(span * SPAN + k)]) + byte
                        index |= (convert(load(partners.matrix, at, REGISTER), np.int16) >> bit & 1) << k
                    at = ((plane * runs + run) * room + span) * RUN + part
                    store(scratch.indices, at, index * STEP + ORIGIN)


@inline
def _reach(band: np.ndarray, rows: np.ndarray, start: int, stop: int) -> tuple[int, Any]:
    """The span before which no sum from `start` can overflow, and the traits' totals that far."""
    gains = losses = splat(np.int32(0), ROW)
    for span in range(start, stop):
        more, less = gains, losses
        for k in range(SPAN):
            values = load(band, rows[np.uintp(span * SPAN + k)], ROW) >> 16
            more, less = more + maximum(values, 0), less - minimum(values, 0)
        if below(LARGEST, maximum(more, less)):
            return span, gains - losses
        gains, losses = more, less
    return stop, gains - losses


@inline
def _tabulate(band: np.ndarray, rows: np.ndarray, start: int, stop: int, tables: np.ndarray) -> None:
    for span in range(start, stop):
        for trait in range(BAND):
            subsets = splat(np.int16(0), REGISTER)
            for k in range(SPAN):
                value = splat(band[np.uintp(rows[np.uintp(span * SPAN + k)] + trait)], _HALF)
                subsets += view(value, np.int16) & load(_IN_SUBSET, k * REGISTER, REGISTER)
            store(tables, (span - start) * _TABLES + trait * REGISTER, subsets)


@inline
def _add_to(out: np.ndarray, at: int, sums: Any, kept: int) -> None:
    store(out, at, convert(sums, out.dtype.type) + (load(out, at, RUN) & kept))


@inline
def sum_band(
    band: np.ndarray,
    partners: Partners,
    first_run: int,
    plane: int,
    start: int,
    stop: int,
    scratch: SubsetScratch,
    out: np.ndarray,
) -> None:
    """Sum a flat `band` over the spans from `start` to `stop`, which list the anchor's `plane`.

    out  (strips, BAND, planes of the anchor × PLANES, STRIP); zero where partners are not `occupied`
    """
    rows, tables, indices = scratch.rows, scratch.tables, scratch.indices
    _, runs, room, _ = indices.shape
    totals, kept, stride = splat(np.int32(0), ROW), 0, out.shape[2] * STRIP
    row, zero = splat(np.int16(0), REGISTER), splat(np.int16(0), RUN)
    while not kept or start < stop:
        end, added = _reach(band, rows, start, min(stop, start + DEPTH))
        _tabulate(band, rows, start, end, tables)
        ahead, last = end * SPAN, min((end + DEPTH) * SPAN, len(rows) - 1)
        for other in range(len(indices)):
            for run in range(first_run, runs):
                if not partners.occupied[other, run]:
                    continue
                sums = stack((zero, zero, zero, zero, zero, zero))
                at = ((other * runs + run) * room + start) * RUN
                for span in range(end - start):
                    prefetch(band, rows[np.uintp(ahead)])  # For the next tables.
                    ahead += ahead < last
                    held = load_like(tables, span * _TABLES, stack((row, row, row, row, row, row)))
                    sums += look_up(held, load(indices, at + span * RUN, RUN))
                strip, within = divmod(run * RUN, STRIP)
                at = strip * BAND * stride + (plane * PLANES + other) * STRIP + within
                each = unstack(sums)
                _add_to(out, at, each[0], kept)
                _add_to(out, at + stride, each[1], kept)
                _add_to(out, at + 2 * stride, each[2], kept)
                _add_to(out, at + 3 * stride, each[3], kept)
                _add_to(out, at + 4 * stride, each[4], kept)
                _add_to(out, at + 5 * stride, each[5], kept)
        start, totals, kept = end, totals + added, -1
    store(scratch.totals, 0, totals)


@borrowing_kernel
def sum_margins(
    bands: np.ndarray, everyone: np.ndarray, partners: Partners, scratch: SubsetScratch, out: np.ndarray
) -> None:
    """Every trait over each partner's planes: what the partners share with `everyone` (words,).

    bands  (bands, rows × ROW); out (bands, strips, BAND, PLANES, STRIP), zero
    """
    spans = list_spans(everyone, scratch.rows, 0)
    index_partners(partners, 0, spans, scratch)
    for band in range(len(bands)):
        sum_band(bands[band], partners, 0, 0, 0, spans, scratch, out[band])
