"""The ways to find a tile's candidates: the tests that may reach their floors.

Each search yields (candidates, 3) arrays of anchor, partner and lane, and reads the floors again after
each, because they rise. Whatever it does not yield, it has proved to be a test below its floor.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from chunkstat.analyses.pairs.banded import lay_out, looks_up
from chunkstat.analyses.pairs.batches import Batch, QuantitativeBatch
from chunkstat.analyses.pairs.levels import count_bits, in_whole_strips
from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.analyses.pairs.tree import no_tree, spanning_tree
from chunkstat.kernels.counting import FRESH, SPARE, STRIP, aligned, in_strips, pack_samples
from chunkstat.kernels.pairs import (
    across_partners,
    across_permutations,
    across_variants,
    bounds,
    screens,
    sieve,
)
from chunkstat.kernels.pairs.blocks import (
    CELLS,
    LANE,
    MISSING,
    PADDED_CELLS,
    PATTERNS,
    PLANES,
    Block,
    Rule,
    sum_planes,
)
from chunkstat.kernels.pairs.subset_sums import BAND
from chunkstat.stats.screening import Floors, Screen

ENOUGH = 8192  # Candidates worth leaving a kernel for.
FEW_LANES = 40  # With fewer traits than this, variants make better lanes.
LIST_BYTES = 1 << 23
GROUP, TEAM_GROUP = 32, 128
SIEVED = (screens.Chi2, screens.G, screens.Interaction)


@dataclass
class Work:
    """How many tests were screened, and the share of a brute force's work on them that was done."""

    tests: int = 0
    done: float = 0.0


@dataclass
class Search:
    screen: Screen
    layout: PairLayout
    first: Block
    second: Block
    batch: Batch
    floors: Floors
    work: Work

    def _floors(self) -> np.ndarray:
        """(kinds, lanes) float64, on the screen's scale."""
        kinds, floor = self.screen.kinds, self.screen.floor
        floors = np.zeros((kinds.max() + 1, len(self.batch)))
        for kind in range(1, len(floors)):
            floors[kind] = floor(self.floors, kind)
        return floors

    def _rule(self, floors: np.ndarray) -> Rule:
        floors = np.clip(floors, -1e37, 1e37)
        screened = in_whole_strips((floors - 1e-5 * np.abs(floors)).astype(np.float32))  # Rounding.
        screened[:, floors.shape[1] :] = np.inf
        layout = self.layout
        return Rule(self.batch.samples, layout.nearest, layout.farthest, self.screen.kinds, screened, ENOUGH)

    def _steps(
        self, advance: Callable[[int, np.ndarray], tuple[int, int, int, float]], most: int
    ) -> Iterator[np.ndarray]:
        found, step = np.empty((ENOUGH + most + 8, 3), np.int32), 0
        while step >= 0:
            step, count, tests, done = advance(step, found)
            self.work.tests += tests
            self.work.done += done
            yield found[:count]

    def _group(self, largest: int, lists: int) -> int:
        return max(1, min(largest, LIST_BYTES // (4 * lists * self.batch.samples)))

    def exhaustive(self) -> Iterator[np.ndarray]:
        if isinstance(self.batch, QuantitativeBatch) and looks_up(len(self.batch)):
            yield from self._across_partners(self.batch)
            return
        if len(self.batch) >= FEW_LANES:
            yield from self._across_permutations(
                no_tree(len(self.second.planes), self._group(GROUP, 1)), False
            )
            return
        narrow = self.batch.samples < 2**15 and not isinstance(self.batch, QuantitativeBatch)
        counts = np.int16 if narrow else np.int32
        matrix = in_strips(self.second.planes, self.batch.samples, counts=counts)
        squares = (
            self.batch.squares(self.first.planes[:, MISSING]),
            self.batch.squares(self.second.planes[:, MISSING]),
        )
        for lane in range(len(self.batch)):
            yield from self._across_variants(
                matrix, counts, lane, squares[0][0] - squares[0][1], squares[1][1]
            )

    def team(self) -> Iterator[np.ndarray]:
        return self._across_permutations(spanning_tree(self.second, self._group(TEAM_GROUP, 2)), True)

    def _across_permutations(self, tree: across_permutations.Tree, team: bool) -> Iterator[np.ndarray]:
        batch, first, second = self.batch, self.first, self.second
        screen = batch.screen(self.screen.kernel)
        sieved = isinstance(screen, SIEVED) and batch.samples <= sieve.MOST_SAMPLES
        counts = np.int16 if sieved else np.int32
        matrix = batch.matrix(team, counts)
        together, channels = matrix.itemsize // 4, batch.totals.shape[1]
        rows = np.empty(tree.group * ((1 + team) * batch.samples + 8 * CELLS) + SPARE, np.uint32)

        def margins(block: Block) -> np.ndarray:
            sums = aligned((together * len(matrix) * len(block.planes) * channels * PLANES * STRIP,), counts)
            sum_planes(block.planes, matrix, batch.recipe, rows, sums)
            return sums

        whole = (
            in_whole_strips(batch.totals.T)
            .reshape(channels, -1, STRIP)
            .transpose(1, 0, 2)
            .astype(counts, order="C")
        )
        squares, lost = batch.squares(first.planes[:, MISSING])
        lanes = across_permutations.Lanes(
            len(batch),
            matrix,
            batch.recipe,
            whole,
            margins(first),
            margins(second),
            squares - lost,
            batch.squares(second.planes[:, MISSING])[1],
        )
        scratch = across_permutations.PermutationScratch(
            rows,
            np.zeros((tree.group, CELLS, len(across_permutations.LIST_FIELDS)), np.int32),
            np.zeros((tree.group, PADDED_CELLS), np.float32),
            np.empty(tree.group, np.int64),
            aligned((together * (tree.slot.max() + 1) * channels * CELLS * STRIP,), counts),
        )
        first_pass = self._sieve(screen, lanes, tree.group) if sieved else None

        def advance(step: int, found: np.ndarray) -> tuple[int, int, int, float]:
            rule = self._rule(self._floors())
            if first_pass:
                sieve.set_floors(first_pass, rule.floors, len(batch), batch.samples)
            step, count, tests, summed = across_permutations.screen_permutations(
                screen, first_pass, rule, first, second, lanes, tree, scratch, step, found
            )
            return step, count, tests, summed * len(batch) / batch.samples if team else tests

        return self._steps(advance, tree.group * len(batch))

    def _sieve(self, screen: Any, lanes: across_permutations.Lanes, group: int) -> sieve.Sieve:
        cases, n = self.batch.totals[:, 0], self.batch.samples
        share = float(cases.mean()) / n

        def most_lost(block: Block, margins: np.ndarray) -> np.ndarray:
            lost = margins.reshape(-1, len(block.planes), PLANES, STRIP)[:, :, MISSING]
            lost = lost.transpose(1, 0, 2).reshape(len(block.planes), -1)[:, : len(cases)]
            return np.stack([block.sizes[MISSING, : len(lost)] - lost.min(1), lost.max(1)], axis=1)

        def alone(block: Block, margins: np.ndarray) -> np.ndarray:
            variants = len(block.planes) if isinstance(screen, screens.Interaction) else 0
            out = aligned((len(lanes.whole), variants, STRIP), np.int16)
            sieve.main_effects(margins, block.sizes, lanes.whole, n, out)
            return out

        return sieve.Sieve(
            not isinstance(screen, screens.Chi2),
            getattr(screen, "samples", 0),
            share,
            sieve.largest_scale(cases, share, n),
            np.array([n - cases.max(), cases.min()]),
            most_lost(self.first, lanes.first_margins),
            most_lost(self.second, lanes.second_margins),
            alone(self.first, lanes.first_margins),
            alone(self.second, lanes.second_margins),
            np.empty(self._rule(self._floors()).floors.shape, np.int16),
            np.empty(1, np.int16),
            np.empty((group, len(sieve.CONSTANTS), PADDED_CELLS), np.int16),
        )

    def _across_variants(
        self, matrix: np.ndarray, counts: type, lane: int, squares: np.ndarray, lost: np.ndarray
    ) -> Iterator[np.ndarray]:
        batch, first, second = self.batch, self.first, self.second
        planes, channels = batch.planes[lane], batch.totals.shape[1] + 1
        recipe = [(channel, weight, FRESH if fresh else channel) for channel, weight, fresh in batch.recipe]
        everyone = pack_samples(np.ones((1, batch.samples), bool))
        if len(planes) == 1:  # The cases are counted already, so the sizes need only the controls.
            masks, recipe = np.concatenate([planes, everyone & ~planes]), [*recipe, (1, 1, 0)]
        else:
            masks, recipe = np.concatenate([planes, everyone]), [*recipe, (channels - 1, 1, FRESH)]

        def margins(block: Block) -> np.ndarray:
            """(variants, channels, PLANES)"""
            bits = np.empty((len(block.planes), PLANES, len(planes)), np.int32)
            for bit, plane in enumerate(planes):
                bits[:, :, bit] = count_bits(block.planes & plane)
            sizes = block.sizes.T[: len(block.planes), None]
            return np.concatenate([batch.channel_sums(bits).transpose(0, 2, 1), sizes], axis=1).astype(counts)

        by_strip = in_whole_strips(margins(second).transpose(1, 2, 0)).reshape(channels, PLANES, -1, STRIP)
        trait = across_variants.MaskedTrait(
            masks,
            np.array(recipe, np.int64),
            np.repeat(np.append(batch.totals[lane], batch.samples).astype(counts)[:, None], STRIP, axis=1),
            np.ascontiguousarray(margins(first)),
            by_strip.transpose(2, 0, 1, 3).copy(),
            np.broadcast_to(squares[:, lane], len(first.planes)).copy(),
            in_whole_strips(np.broadcast_to(lost[:, lane], len(second.planes))),
        )
        group = self._group(2 * GROUP, len(masks))
        scratch = across_variants.VariantScratch(
            np.empty(group * len(masks) * (batch.samples + 8 * PLANES) + SPARE, np.uint32),
            np.empty((group, PLANES, len(masks), 2), np.int32),
            np.empty((channels, PLANES, STRIP), counts),
            aligned((channels * CELLS * STRIP,), counts),
            np.empty(PATTERNS, np.float32),
        )
        screen = batch.screen(self.screen.kernel)

        def advance(step: int, found: np.ndarray) -> tuple[int, int, int, float]:
            rule = self._rule(self._floors()[:, [lane]])
            step, count, tests = across_variants.screen_variants(
                screen, rule, first, second, matrix, trait, scratch, step, found
            )
            found[:count, LANE] = lane
            return step, count, tests, tests

        return self._steps(advance, group * STRIP)

    def _across_partners(self, batch: QuantitativeBatch) -> Iterator[np.ndarray]:
        screen, held = batch.screen(self.screen.kernel), lay_out(batch, self.first, self.second)

        def advance(step: int, found: np.ndarray) -> tuple[int, int, int, float]:
            rule = self._rule(self._floors())
            step, count, tests = across_partners.screen_partners(
                screen,
                rule,
                rule.floors.min(1),
                self.first,
                self.second,
                *held,
                step,
                found,
            )
            return step, count, tests, tests

        return self._steps(advance, BAND * len(held[-1].kinds))

    def by_bounds(self, scale: int) -> Iterator[np.ndarray]:
        batch, n, partners = self.batch, self.batch.samples, len(self.second.planes)
        sizes = np.arange(n + 1.0)
        x_log_x = sizes * np.log(np.maximum(sizes, 1))
        quantitative = isinstance(batch, QuantitativeBatch)
        cases = np.empty((len(batch), 0), np.uint64) if quantitative else batch.planes[:, 0].copy()
        traits = bounds.SortedTraits(batch.values, batch.ascending, cases, x_log_x)
        scratch = bounds.BoundScratch(
            np.empty((partners, 2), np.uint32),
            np.empty((2, partners), np.uint32),
            np.empty(n + 2, np.uint32),
            np.empty((partners + 1, len(bounds.ENTRY_FIELDS)), np.int64),
            np.zeros((2, n + 1)),
            np.empty((2, n + 1)),
        )
        total, squares = batch.values.sum(1), np.einsum("ks,ks->k", batch.values, batch.values)
        spread = squares - total**2 / n

        def advance(step: int, found: np.ndarray) -> tuple[int, int, int, float]:
            floors = np.clip(self._floors(), 0, 1e37)
            if quantitative:
                limits = floors / (1 + floors) * spread
            elif scale == bounds.ENTROPY:
                limits = (
                    floors / 2 + x_log_x[batch.totals[:, 0]] + x_log_x[n - batch.totals[:, 0]] - x_log_x[n]
                )
            else:
                limits = floors * spread / n + (0 if scale == bounds.TREND else total**2 / n)
            # Rounding is far below this margin. A constant trait is left to the exact formula.
            limits = np.where(spread > 0, limits - 1e-7 * (np.abs(limits) + squares / n), -np.inf)
            return bounds.screen_by_bounds(
                scale, self._rule(floors), limits, self.first, self.second, traits, scratch, step, found
            )

        return self._steps(advance, partners * len(batch))


@dataclass(frozen=True)
class Method:
    name: str = "exhaustive"
    search: Callable[[Search], Iterator[np.ndarray]] = Search.exhaustive
    bounded: bool = False


def every_pair(
    layout: PairLayout, rows: range, columns: range, lanes: int, work: Work
) -> Iterator[np.ndarray]:
    """For what no kernel screens: a user's own statistic, more than three levels, or a full matrix."""
    height = max(1, 4 * ENOUGH // len(columns))
    for start in range(0, len(rows), height):
        i, j = np.nonzero(layout.wanted(rows[start : start + height], columns))
        for lane in range(lanes):
            work.tests += len(i)
            work.done += len(i)
            yield np.stack([i + start, j, np.full(len(i), lane)], axis=1, dtype=np.int32)
