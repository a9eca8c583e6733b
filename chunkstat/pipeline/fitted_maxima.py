"""`p_fwer_beta`: family-wise p-values from a beta distribution fitted to the permutations' best p-values."""

import logging
from typing import Any

import numpy as np

from chunkstat.pipeline.passes import Permuted
from chunkstat.pipeline.rows import KeptRows
from chunkstat.stats.beta import BetaFit
from chunkstat.stats.ranking import sort_key

log = logging.getLogger(__name__)

LEAST_PERMUTATIONS = 20
LEAST_DISTINCT = 10  # Fewer different maxima are steps, which no curve describes.


def fit_maxima(neg_log_p: np.ndarray) -> BetaFit | str:
    """The fit, or why there is none."""
    if not np.isfinite(neg_log_p).all():
        return "a permutation's best p-value is exactly 0"
    if len(np.unique(sort_key(neg_log_p[neg_log_p > 0]))) < LEAST_DISTINCT:
        return f"the permutations' best p-values take fewer than {LEAST_DISTINCT} different values"
    fit = BetaFit.of(neg_log_p)
    return fit if np.isfinite(fit).all() else "the permutations' best p-values are too much alike"


class FittedMaxima:
    """`note` says why there is no fit, if there is none."""

    def __init__(self, permuted: Permuted, rows: KeptRows) -> None:
        self._ranking, best = permuted.null.ranking, permuted.null.best
        self._best = best[best["score"] > -np.inf]
        # Ranked by statistic, every score is given the p-value that it would have as a permutation's best.
        self._df = self._best["df"][:1]
        self._residual_df = rows.at(rows.best(1))["residual_df"] if self._ranking.by != "p" else self._df[:0]
        found = self._obstacle(len(best), permuted.alpha is not None) or fit_maxima(self._best["neg_log_p"])
        self._fit = found if isinstance(found, BetaFit) else None
        self.note = found if isinstance(found, str) else None
        if self.note:
            log.info(f"p_fwer_beta is NA, because {self.note}")

    def _obstacle(self, permutations: int, critical_only: bool) -> str | None:
        if not self._ranking.tail:
            return "this statistic has no p-value"
        if critical_only:
            return "--critical-only does not find every permutation's best test"
        if permutations < LEAST_PERMUTATIONS:
            return f"the fit needs at least {LEAST_PERMUTATIONS} permutations"
        if self._ranking.by != "p" and not self._alike_in_df():
            return "the tests are ranked by statistic, and differ in their degrees of freedom"
        return None

    def _alike_in_df(self) -> bool:
        """The maxima record no residual df, but their p-values show whether it is the best row's."""
        if (self._best["df"] != self._df).any():
            return False
        if not len(self._residual_df) or not len(self._best):
            return True
        return np.allclose(self._neg_log_p(self._best["score"]), self._best["neg_log_p"], 1e-9, 0)

    def _neg_log_p(self, scores: np.ndarray) -> np.ndarray:
        if self._ranking.by == "p":
            return scores
        return self._ranking.neg_log_p(scores, self._df[0], self._residual_df[0])

    def p(self, scores: np.ndarray) -> np.ndarray:
        if not self._fit or np.isnan(scores).all():
            return np.full(len(scores), np.nan)
        return self._fit.p(self._neg_log_p(scores))

    def summary(self) -> dict[str, Any]:
        if not (fit := self._fit):
            return {"shape1": None, "shape2": None, "log_10_shape2": None, "note": self.note}
        shape2 = fit.b * 10**fit.shift if fit.log_10_b < 308 else None
        return {"shape1": fit.a, "shape2": shape2, "log_10_shape2": fit.log_10_b, "note": None}
