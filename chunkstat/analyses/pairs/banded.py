"""Lays out a tile for `across_partners`, the kernel for quantitative traits."""

from typing import Any

import numpy as np

from chunkstat.analyses.pairs.batches import QuantitativeBatch
from chunkstat.analyses.pairs.levels import in_whole_strips
from chunkstat.engine.tiles import round_up
from chunkstat.kernels.counting import SPARE, STRIP, aligned, in_strips, pack_samples
from chunkstat.kernels.jit.lookups import LOOKS_UP, REGISTER, SPAN
from chunkstat.kernels.pairs.across_partners import MOST_WEIGHTS, Bands, PartnerScratch
from chunkstat.kernels.pairs.blocks import CELLS, MISSING, PLANES, Block
from chunkstat.kernels.pairs.gates import GATE, Worst
from chunkstat.kernels.pairs.subset_sums import BAND, DEPTH, RUN, Partners, SubsetScratch, sum_margins

GROUP = 4  # The most anchors that go together.
PARTS = 4**GROUP
ADDING = 3, 5  # The spans that take as long to look up as a part takes to add to 16-bit and 32-bit cells.


def looks_up(lanes: int) -> bool:
    """Whether this kernel scans so many quantitative traits. For a few, counting bit planes is quicker."""
    return LOOKS_UP and lanes >= BAND


def kernel_bytes(samples: int, lanes: int, edge: int) -> int:
    indices = round_up(edge, RUN) * PLANES * 2 * (samples // SPAN + PARTS)
    width = round_up(edge, STRIP)
    by_partner = samples * PLANES // 8 + 72 * (lanes + BAND) + 500 * GROUP
    return indices + width * by_partner + 6 * (lanes + BAND) * samples + (8 << 20)


def lay_out(batch: QuantitativeBatch, first: Block, second: Block) -> tuple[Any, ...]:
    """The kernel's `partners`, `bands`, `subsets` and `scratch`."""
    (values, totals), width, lanes = batch.bands, second.sizes.shape[1], len(batch)
    first_margins, group = _with_margins(batch, first)[2], _group(first, batch.samples, batch.shift > 0)
    partners, subsets, margins = _with_margins(batch, second)
    squares, first_lost = batch.squares(first.planes[:, MISSING])
    second_lost = batch.squares(second.planes[:, MISSING])[1][:, :lanes]
    bands = Bands(
        lanes,
        values,
        np.repeat(totals[:, None], REGISTER, axis=1),
        first_margins,
        margins,
        squares - first_lost,
        in_whole_strips(second_lost.T) if partners.missing else np.zeros((1, width), np.float32),
        Worst(
            float(squares[:, :lanes].min()),
            float(squares.max()) ** 0.5 * 1.001 + batch.slack,
            float(np.abs(totals[1:]).max()) + batch.slack * batch.samples**0.5,
            batch.shift or None,
            _worst(batch, first, first_margins, first_lost),
            _worst(batch, second, margins, second_lost),
        ),
    )
    scratch = PartnerScratch(
        aligned((group, width // STRIP, BAND, CELLS, STRIP), totals.dtype.type),
        aligned((BAND, PLANES, STRIP), totals.dtype.type),
        aligned((group * width * MOST_WEIGHTS,), np.float32),
        aligned((group * width * GATE,), np.int16),
        np.empty(group * width, np.int32),
        np.empty(group * width, np.float32),
        np.empty(group * width // REGISTER, np.int64),
    )
    return partners, bands, subsets, scratch


def _group(anchors: Block, samples: int, wide: bool) -> int:
    """How many anchors should go together. More save lookups, above all in LD, but have more parts to add."""
    most, samples, costs = min(GROUP, len(anchors.planes)), min(samples, 1 << 14), []
    starts = np.linspace(0, len(anchors.planes) - most, 8).astype(int)[:, None]
    tried = anchors.planes[starts + np.arange(most)].view(np.uint8)
    bits = np.unpackbits(tried, axis=-1, count=samples, bitorder="little")
    digits = np.einsum("gaps,p->gas", bits, np.arange(1, 4, dtype=np.uint8))
    parts, adding = np.zeros((len(starts), samples), np.int64), ADDING[wide]
    for count in range(1, most + 1):
        parts = 4 * parts + digits[:, count - 1]
        spans = -(-np.array([np.bincount(each, minlength=4**count)[1:] for each in parts]) // SPAN)
        targets = np.count_nonzero(np.arange(1, 4**count)[:, None] >> 2 * np.arange(count) & 3, axis=1)
        costs.append((spans + -(-spans // DEPTH) * (targets + 0.5) * adding).sum() / count)
    return int(np.argmin(costs)) + 1


def _with_margins(batch: QuantitativeBatch, block: Block) -> tuple[Partners, SubsetScratch, np.ndarray]:
    (values, totals), n, runs = batch.bands, batch.samples, -(-len(block.planes) // RUN)
    partners = Partners(
        in_strips(block.planes, n, counts=np.int8).view(np.uint8),
        block.sizes[:, : runs * RUN].reshape(PLANES, runs, RUN).sum(2) > 0,
        bool(block.sizes[MISSING].any()),
    )
    subsets = SubsetScratch(
        np.zeros(n + PARTS * SPAN + SPARE, np.uint32),
        np.zeros(PARTS + 1, np.int64),
        aligned((2 + partners.missing, runs, n // SPAN + PARTS, RUN), np.int16),
        aligned((DEPTH, BAND, REGISTER), np.int16),
        np.array([sum(1 << e for e in range(REGISTER) if e >> k & 1) for k in range(SPAN)]),
    )
    margins = aligned((len(values), len(partners.matrix), BAND, PLANES, STRIP), totals.dtype.type)
    everyone = pack_samples(np.repeat([[[True], [False], [False]]], n, axis=2))
    sum_margins(values, everyone, partners, subsets, margins)
    return partners, subsets, margins


def _worst(batch: QuantitativeBatch, block: Block, margins: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """(WORST, variants in whole strips), from `margins` and `lost` (variants or 1, lanes)."""
    sums = margins.transpose(0, 2, 3, 1, 4).astype(np.float64, order="C")
    sums = sums.reshape(len(margins) * BAND, PLANES, -1)
    sums[:, MISSING] = batch.bands[1][:, None] - sums.sum(1)  # The baseline takes the place of the missing.
    between = np.einsum("tpv,tpv,pv->tv", sums[1:], sums[1:], 1 / np.maximum(sums[0], 1))
    most_lost = in_whole_strips(np.broadcast_to(lost.max(1), len(block.planes)))
    return np.array([np.sqrt(between.max(0)) + batch.slack, block.sizes[MISSING], most_lost], np.float32)
