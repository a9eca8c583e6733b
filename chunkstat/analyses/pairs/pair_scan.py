"""A scan over pairs. `pair_tiles` cuts it, `search` finds a tile's candidates, and `exact` computes them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chunkstat.analyses.pairs import exact
from chunkstat.analyses.pairs.batches import Batch, LatestBatch, batch_of
from chunkstat.analyses.pairs.levels import as_block, read_levels
from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.analyses.pairs.pair_tiles import PairTiler
from chunkstat.analyses.pairs.search import FEW_LANES, Method, Search, Work, every_pair
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.models.null_model import NullModel
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import Keep, Rows
from chunkstat.pipeline.scan import Scan, variant_columns
from chunkstat.results.folder import Columns
from chunkstat.stats.catalogue import Statistic
from chunkstat.stats.ranking import Ranking
from chunkstat.stats.screening import Screen, Setting
from chunkstat.stats.tables import Statistics
from chunkstat.study.loading import Study
from chunkstat.study.selection import Selection

MOST_SCREENED_LEVELS = 3
PILOT_SIDE = 8


class PairScan(Scan):
    def __init__(
        self,
        selection: Selection,
        layout: PairLayout,
        test: Statistic,
        model: NullModel,
        keep: Keep,
        rank: str,
        scores: Sequence[float] | None = None,
    ) -> None:
        """`model` is from `NullModel.for_tables`."""
        self.selection = replace(selection, variants=selection.variants[layout.order])
        self.layout, self.test, self.model, self.keep, self.scores = layout, test, model, keep, scores
        self.formula, self.ranking = test.of_pairs(scores), Ranking.of(test, rank)
        self.permutations = model.permutations
        self.screen: Screen | None = None
        if test.screen and selection.levels <= MOST_SCREENED_LEVELS:
            self.screen = test.screen(Setting(selection.n_samples, model.classes, scores))
        self.method = self.null_method = Method()
        self._latest = LatestBatch()
        self._room_for_all = keep.top is not None and keep == Keep(keep.top) and layout.pairs() <= keep.top

    def tiling(self, executor: Executor, resident: int) -> Tiling:
        return self._tiler(self.method).of_trait(executor, resident)

    def null_tiling(self, executor: Executor, resident: int) -> Tiling:
        return self._tiler(self.null_method).of_permutations(self.permutations, executor, resident)

    def _tiler(self, method: Method) -> PairTiler:
        screened = self.screen is not None
        return PairTiler(self.selection, self.layout, self.model.classes, screened, self.keep.top, method)

    def batch(self, permutations: range | None = None) -> Any:
        """Those null traits, or else the real trait, in the form that `tests` takes."""
        return batch_of(self.model) if permutations is None else self._latest.get(self.model, permutations)

    def observe(self, tile: Tile, rows: Rows) -> Any:
        work, batch = Work(), self.batch()
        for first, second, _, tests in self.tests(tile[0], tile[1], batch, rows, self.method, work):
            offer(rows, first, second, tests, ~np.isnan(tests.statistic))
        self.offer_untested(tile, rows)
        return work

    def offer_untested(self, tile: Tile, rows: Rows) -> None:
        """Only if the list has room for every pair, since one monomorphic variant makes thousands."""
        if self._room_for_all:
            batch, uncounted = self.batch(), Rows(self.ranking, self.keep)
            for first, second, _, tests in self.tests(tile[0], tile[1], batch, uncounted, None, Work()):
                offer(rows, first, second, tests, np.isnan(tests.statistic))

    def permute(self, tile: Tile, null: NullSummary) -> Work:
        work, batch = Work(), self.batch(tile[0])
        unknown = np.equal(null.known, -np.inf).any()
        if unknown and self.screen and (len(batch) < FEW_LANES or not self.model.classes):
            self._raise_floors(tile, batch, null)
        for _, _, lanes, tests in self.tests(tile[1], tile[2], batch, null, self.null_method, work):
            null.add(lanes, tests)
        return work

    def _raise_floors(self, tile: Tile, batch: Batch, null: NullSummary) -> None:
        """Without a floor, a kernel whose lanes are variants passes thousands of each trait's first pairs."""
        corner = tile[1][:PILOT_SIDE], tile[2][-PILOT_SIDE:]
        for _, _, lanes, tests in self.tests(*corner, batch, Rows(self.ranking, self.keep), None, Work()):
            null.maximise(lanes, tests, null.score(tests))

    def tests(
        self,
        rows: range,
        columns: range,
        batch: Batch,
        collector: Rows | NullSummary,
        method: Method | None,
        work: Work,
    ) -> Iterator[exact.Evaluated]:
        """The candidates, computed exactly; the rest are counted. Without a method, all are candidates."""
        levels = np.concatenate([read_levels(self.selection, span) for span in (rows, columns)])
        places = np.concatenate([self.layout.order[span.start : span.stop] for span in (rows, columns)])
        if method and self.screen:
            first, second = (
                as_block(part, span.start, batch.samples, self.screen.scores, self.layout.coordinates)
                for part, span in ((levels[: len(rows)], rows), (levels[len(rows) :], columns))
            )
            search = method.search(
                Search(self.screen, self.layout, first, second, batch, collector.floors, work)
            )
        else:
            search = every_pair(self.layout, rows, columns, len(batch), work)
        for candidates in search:
            collector.tests -= len(candidates)
            yield from exact.evaluate(self.formula, batch, levels, places, len(rows), candidates)
        collector.tests += work.tests

    def describe(self, rows: np.ndarray, study: Study) -> Columns:
        return {
            **variant_columns(study, rows["first"], "_1"),
            **variant_columns(study, rows["second"], "_2"),
            "note": exact.why_untested(study.selection, rows),
        }


def offer(rows: Rows, first: np.ndarray, second: np.ndarray, tests: Statistics, which: np.ndarray) -> None:
    rows.add(first[which], second[which], Statistics(*(values[which] for values in tests)))
