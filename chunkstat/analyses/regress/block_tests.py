"""Draws from a block's fits the tests that are wanted, so that few of them need a p-value."""

import math
from collections.abc import Iterator

import numpy as np

from chunkstat.analyses.linear_fits import Cells
from chunkstat.analyses.regress.block_fits import BlockDesign, BlockFits
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import BATCH
from chunkstat.stats.ranking import TIE, Ranking, lowered
from chunkstat.stats.tables import Statistics


def permute_block(fits: BlockFits, by_p: Ranking, null: NullSummary, maxima: np.ndarray | None) -> None:
    """Only tests that can be a maximum, or count against a kept row, get a p-value."""
    design, count = fits.design, len(null.permutations)
    most_df = max(1, design.n - design.rank - 1)
    floors = np.minimum(peak_floors(fits, by_p), pooled_floor(null, design))
    known = np.tile(null.floors(most_df), design.count // count)
    if maxima is not None:
        known = np.minimum(known, by_p.floor(np.nan_to_num(maxima), most_df))
    cells, tests = fits.above(np.maximum(floors, known))
    null.tests += tests - len(cells)
    for part in in_batches(cells):
        offer_permuted(part.column % count, fits.tests(part), by_p, null, maxima)


def pooled_floor(null: NullSummary, design: BlockDesign) -> float:
    """A |t| below which no test counts against a kept row."""
    most_df = max(1, design.n - design.rank - 1)
    return float(null.ranking.floor(null.thresholds[0], most_df)) if len(null.thresholds) else math.inf


def offer_permuted(
    permutation: np.ndarray,
    tests: Statistics,
    by_p: Ranking,
    null: NullSummary,
    maxima: np.ndarray | None,
    times: np.ndarray | None = None,
) -> None:
    """With `times`, each test stands for so many."""
    tests = tests._replace(statistic=np.abs(tests.statistic))
    score = null.score(tests)
    null.count(score, times)
    rivals = np.flatnonzero(score >= lowered(np.maximum(null.best["score"], null.known))[permutation])
    if len(rivals):
        null.maximise(permutation[rivals], Statistics(*(values[rivals] for values in tests)), score[rivals])
    if maxima is not None:
        np.fmax.at(maxima, permutation, score if null.ranking.by == "p" else _neg_log_p(by_p, tests))


def peak_floors(fits: BlockFits, by_p: Ranking) -> np.ndarray:
    """For each column, a |t| that its best test reaches, whether by p-value or by statistic."""
    floors, peaks, most_df = np.zeros(fits.design.count), fits.peaks(), int(fits.df.max())
    tests = fits.tests(peaks)
    # Where t is tiny, p-values tie although the statistics do not.
    floors[peaks.column] = lowered(np.abs(tests.statistic), 100 * TIE)
    if (fewer := tests.df < most_df).any():
        score = _neg_log_p(by_p, Statistics(*(values[fewer] for values in tests)))
        floors[peaks.column[fewer]] = by_p.floor(score, most_df)
    return floors


def _neg_log_p(by_p: Ranking, tests: Statistics) -> np.ndarray:
    return by_p.neg_log_p(tests.statistic, tests.df, tests.residual_df)


def neg_log_p_of(fits: BlockFits, by_p: Ranking, variants: np.ndarray) -> np.ndarray:
    """(columns, those variants of the block)"""
    count = fits.design.count
    cells = Cells(np.tile(variants, count), np.repeat(np.arange(count), len(variants)))
    return np.concatenate([[], *(_neg_log_p(by_p, fits.tests(part)) for part in in_batches(cells))]).reshape(
        count, len(variants)
    )


def matrix_values(fits: BlockFits, by_p: Ranking, cells: Cells) -> dict[str, np.ndarray]:
    tests = fits.tests(cells)
    neg_log_p = _neg_log_p(by_p, tests)
    p = {"p_value": 10.0**-neg_log_p, "neg_log_10_p_value": neg_log_p}
    return tests._asdict() | fits.estimates(cells) | p


def in_batches(cells: Cells) -> Iterator[Cells]:
    return (cells[start : start + BATCH] for start in range(0, len(cells), BATCH))
