"""Cuts pairs of dosages into tiles that fit the memory budget and take about half a second each."""

import math
from dataclasses import dataclass

from chunkstat.analyses.pairs.dosage_search import ANCHORS
from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tiling, round_up
from chunkstat.io.genotypes.interface import BLOCK_BYTES, rows_at_a_time
from chunkstat.kernels.dosages.permuted_pairs import CHUNK, GROUP, PANEL
from chunkstat.study.selection import Selection

TILE_WORK = 1 << 36  # Pairs × samples × the lanes that a pair costs.
TRAIT_LANES, PAIR_LANES = 16, 100  # What a pair costs with the real trait, and before its first permutation.
MOST_LANES = 1024


def reading_bytes(selection: Selection, variants: int) -> int:
    """What `read_padded` holds."""
    step = min(rows_at_a_time(selection.genotypes, selection.n_samples), variants)
    return 4 * selection.n_samples * (variants + step) + 2 * BLOCK_BYTES


@dataclass(frozen=True)
class DosageTiler:
    selection: Selection
    layout: PairLayout
    top: int | None  # The most rows that are kept.

    def of_trait(self, executor: Executor, resident: int) -> Tiling:
        """Variants × variants."""

        def cost(edge: int) -> int:
            rows = 300 * min(self.top, edge**2) if self.top else 200 * edge**2
            return self._shared_bytes(edge) + rows + 200 * min(edge, ANCHORS) * edge

        edge = executor.fit(cost, self._edge(executor, TRAIT_LANES), 16, resident)
        return Tiling(self.layout.boxes, (edge, edge), self.layout.trim, self.layout.weight)

    def of_permutations(self, count: int, executor: Executor, resident: int) -> Tiling:
        """Permutations × variants × variants."""
        n = self.selection.n_samples

        def cost(edge: int, lanes: int) -> int:
            width = round_up(lanes, PANEL)
            traits = 8 * lanes * n + width * (6 * n + 28 * min(n, CHUNK) + 32 * edge + 200 * GROUP)
            return self._shared_bytes(edge) + traits + 2 * GROUP * n + 64 * min(edge, ANCHORS) * edge

        # Each batch fits every pair anew, so a tight budget gives up variants before it gives up lanes.
        lanes = executor.fit(lambda lanes: cost(16, min(lanes, count)), MOST_LANES, PANEL // 2, resident)
        used = min(lanes, count)
        edge = executor.fit(
            lambda edge: cost(edge, used), self._edge(executor, used + PAIR_LANES), 16, resident
        )
        boxes = [(range(count), *box) for box in self.layout.boxes]
        return Tiling(boxes, (lanes, edge, edge), self.layout.trim, self.layout.weight)

    def _edge(self, executor: Executor, lanes: int) -> int:
        """A tile reads its variants and draws its traits, which takes some thousands of pairs to repay."""
        # The client folds a few hundred tiles a second, so a large cluster needs longer ones.
        work = TILE_WORK * min(max(executor.slots // 32, 1), 32)
        by_work = max(math.isqrt(2 * work // (self.selection.n_samples * lanes)), 256)
        by_slots = max(math.isqrt(self.layout.pairs() // (2 * executor.slots)), 64)
        return 1 << min(by_work, by_slots, 2048).bit_length() >> 1

    def _shared_bytes(self, edge: int) -> int:
        n = self.selection.n_samples
        return reading_bytes(self.selection, 2 * edge) + 48 * edge * min(n, CHUNK) + 160 * n + (4 << 20)
