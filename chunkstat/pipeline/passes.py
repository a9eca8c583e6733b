"""The two passes over the tiles: what a task computes in each, and what the client keeps of it."""

import math
from typing import Any

import numpy as np

from chunkstat import arrow
from chunkstat.engine.estimate import Estimate, estimate, smallest_piece
from chunkstat.engine.executor import Summary
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.pipeline.null_summary import NullSummary, pooled_thresholds
from chunkstat.pipeline.rows import DEFAULT_TOP, Keep, KeptRows, Rows
from chunkstat.pipeline.scan import Extras, Scan
from chunkstat.results.folder import Columns
from chunkstat.stats import multiplicity
from chunkstat.stats.ranking import lowered


def observe_tile(scan: Scan, keep: Keep, tile: Tile, floor: float | None) -> tuple[np.ndarray, int, Any]:
    rows = Rows(scan.ranking, keep, -math.inf if floor is None else floor)
    extra = scan.observe(tile, rows)
    return rows.kept(), rows.tests, extra


def permute_tile(
    scan: Scan, thresholds: np.ndarray, tile: Tile, maxima: np.ndarray | None
) -> tuple[Any, Any]:
    known = -math.inf if maxima is None else maxima[: len(tile[0])]
    null = NullSummary(scan.ranking, thresholds, tile[0], known)
    extra = scan.permute(tile, null)
    return null.part(), extra


def estimate_passes(
    scan: Scan, keep: Keep, pooled: bool, tiling: Tiling, null_tiling: Tiling | None
) -> list[Estimate]:
    """Time a few tiles, with the thresholds that a scan would reach if no test were associated."""
    tests, ranking = max(tiling.total(), 1), scan.ranking
    sample: Any = observe_tile(scan, Keep(top=100), smallest_piece(tiling), None)[0] if tiling.total() else ()
    degrees = [int(np.median(sample[name])) if len(sample) else 1 for name in ("df", "residual_df")]

    def score(rank: np.ndarray) -> np.ndarray:
        neg_log_p = np.log10(tests / rank)
        if ranking.by == "p":
            return neg_log_p
        return ranking.floor_of_p(neg_log_p, *degrees) if ranking.tail else np.full(len(rank), -math.inf)

    kept = min(keep.top or tests, tests * (keep.max_p or 1))
    kept = DEFAULT_TOP if keep.min_statistic is not None and kept == tests else kept
    thresholds = pooled_thresholds(score(np.linspace(1, max(kept, 1), min(int(kept) + 1, 100_000))))
    floor = float(thresholds[0]) if keep.top and len(thresholds) else None
    found = [estimate("Scanning", lambda tile: observe_tile(scan, keep, tile, floor), tiling)]
    if null_tiling:
        if not pooled:
            thresholds = np.empty(0)
        maxima = np.broadcast_to(score(np.array([3.0])), scan.permutations)
        found.append(
            estimate("Permuting", lambda tile: permute_tile(scan, thresholds, tile, maxima), null_tiling)
        )
    return found


class Observed(Summary):
    repeatable = True

    def __init__(self, rows: KeptRows, extras: Extras) -> None:
        self.rows, self.extras = rows, extras

    def add(self, tile: Tile, part: Any) -> None:
        rows, tests, extra = part
        self.rows.add(rows, tests)
        self.extras.observed(tile, extra)

    def hint(self) -> float:
        return self.rows.top.floor


class Permuted(Summary):
    """With `alpha`, only the maxima that reach the critical value are of interest."""

    repeatable = True

    def __init__(self, null: NullSummary, extras: Extras, alpha: float | None) -> None:
        self.null, self.extras, self.alpha = null, extras, alpha

    def add(self, tile: Tile, part: Any) -> None:
        self.null.merge(tile[0], part[0])
        self.extras.permuted(tile, part[1])

    def hint(self) -> np.ndarray:
        return np.maximum(self.null.best["score"], self._critical())

    @staticmethod
    def narrow(hint: np.ndarray, tile: Tile) -> np.ndarray:
        return hint[tile[0].start : tile[0].stop]

    def _critical(self) -> float:
        critical = multiplicity.critical_value(self.null.best["score"], self.alpha) if self.alpha else None
        return -math.inf if critical is None else critical

    def p_fwer(self, scores: np.ndarray) -> np.ndarray:
        p = multiplicity.p_fwer(scores, self.null.best["score"])
        return np.where(scores >= lowered(self._critical()), p, np.nan)

    def table(self) -> Columns:
        listed = np.flatnonzero(self.null.best["score"] >= lowered(self._critical()))
        best = self.null.best[listed]
        return {
            "permutation": listed + 1,
            "statistic": best["statistic"],
            "df": arrow.numbers(np.nan_to_num(best["df"]).astype(np.int64), np.isnan(best["df"])),
            "neg_log_10_p_value": best["neg_log_p"],
        }
