"""Cuts the pairs into tiles that fit the memory budget and take about half a second each."""

import math
from dataclasses import dataclass

from chunkstat.analyses.pairs.banded import kernel_bytes, looks_up
from chunkstat.analyses.pairs.levels import level_count
from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.analyses.pairs.search import FEW_LANES, LIST_BYTES, Method
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tiling, round_up
from chunkstat.kernels.counting import STRIP
from chunkstat.study.selection import Selection

TILE_WORK = 1 << 39  # Tests × samples in a tile.
SCREENING = 1000  # The samples that take as long to count as a test takes to screen.
BATCH = 4 * STRIP  # Permutations that share a pair's row lists.
BANDED_VALUES = 1 << 24  # The most permutations × samples of a quantitative trait that are worth holding.


@dataclass(frozen=True)
class PairTiler:
    selection: Selection
    layout: PairLayout
    classes: int  # 0 for a quantitative trait; 1 where there is no trait.
    screened: bool
    top: int | None  # The most rows that are kept.
    method: Method

    def of_trait(self, executor: Executor, resident: int) -> Tiling:
        """Variants × variants."""
        per_pair = 0 if self.top else 200  # Without a limit on the rows kept, every pair may be one.
        edge = self._edge(executor, resident, 1, per_pair)
        return Tiling(self.layout.boxes, (edge, edge), self.layout.trim, self.layout.weight)

    def of_permutations(self, count: int, executor: Executor, resident: int) -> Tiling:
        """Permutations × variants × variants."""
        largest = BATCH // 4 if self.method.bounded else BATCH
        if self._banded(count):
            largest = min(
                max(1 << (BANDED_VALUES // self.selection.n_samples).bit_length() >> 1, 64), BATCH // 2
            )
        lanes = executor.fit(lambda lanes: self._bytes(64, min(lanes, count)), largest, 8, resident)
        edge = self._edge(executor, resident, min(lanes, count), 0)
        boxes = [(range(count), *box) for box in self.layout.boxes]
        shape = lanes, self._height(executor, min(lanes, count), edge), edge
        return Tiling(boxes, shape, self.layout.trim, self.layout.weight)

    def _banded(self, lanes: int) -> bool:
        """`across_partners` is the kernel. It wants many partners, which share each anchor's tables."""
        exhaustive = self.screened and self.method.name == "exhaustive"
        return exhaustive and not self.classes and looks_up(lanes)

    def _by_variants(self, lanes: int) -> bool:
        return self.method.bounded or (lanes < FEW_LANES and self.method.name != "team")

    def _pairs(self, executor: Executor, lanes: int) -> int:
        """How many a tile should have."""
        n = self.selection.n_samples
        if self._banded(lanes):
            cost = 2 * (n + SCREENING // 10) * (lanes + FEW_LANES)
        else:
            cost = (n + SCREENING) * (lanes if self._by_variants(lanes) else max(lanes, STRIP))
            cost *= (max(self.classes - 1, 1) if self.classes else 10) * (1 if self.screened else 200)
        # The client folds a few hundred tiles a second, so a large cluster needs longer ones.
        work = TILE_WORK * min(max(executor.slots // 32, 1), 32)
        return min(work // cost, self.layout.pairs() // (4 * executor.slots))

    def _edge(self, executor: Executor, resident: int, lanes: int, per_pair: int) -> int:
        """The partners in a tile."""
        if self._banded(lanes):
            edge = 4 * STRIP
        else:
            edge = 1 << math.isqrt(self._pairs(executor, lanes)).bit_length() >> 1
            edge = min(max(edge, STRIP if self._by_variants(lanes) else 64), 4096)
        return executor.fit(lambda edge: self._bytes(edge, lanes) + per_pair * edge**2, edge, 16, resident)

    def _height(self, executor: Executor, lanes: int, edge: int) -> int:
        """The anchors in a tile."""
        if not self._banded(lanes):
            return edge
        return min(max(1 << (self._pairs(executor, lanes) // edge).bit_length() >> 1, 64), edge)

    def _bytes(self, edge: int, lanes: int) -> int:
        """What a task holds."""
        n, method = self.selection.n_samples, self.method
        width, channels = STRIP if lanes <= STRIP else round_up(lanes, 2 * STRIP), max(self.classes - 1, 1)
        per_call = 3 if self.selection.kind == "calls" else 4 + level_count(self.selection) // 2
        variants = max(edge, STRIP // 4) * n * per_call
        traits = lanes * n * (channels // 4 + 1 if self.classes else 20) + 40 * n
        if method.bounded:
            kernel = lanes * (24 * n + 12 * edge)
        elif self._banded(lanes):
            kernel = kernel_bytes(n, lanes, edge)
        elif self._by_variants(lanes):
            kernel = 64 * n
        else:
            matrix = width * n * (channels if self.classes else 16) // (4 if method.name == "team" else 8)
            kernel = matrix + edge * width * (24 * channels + 24)
        return variants + traits + kernel + 2 * LIST_BYTES + 300 * min(self.top or 0, edge**2) + (12 << 20)
