"""Tests each variant alone before the pairs, for the two signs that a pair scan will mislead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from chunkstat.analyses.assoc.variant_scan import AssocScan
from chunkstat.analyses.pairs.dosage_search import padded_traits, read_padded
from chunkstat.analyses.pairs.dosage_tiles import reading_bytes
from chunkstat.engine.executor import Executor, Parts
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.models.null_model import NullModel
from chunkstat.pipeline.inflation import inflation_factor, inflation_findings, one_df_chi2
from chunkstat.pipeline.rows import Keep, Rows
from chunkstat.stats import dosage_fits
from chunkstat.stats.catalogue import TESTS, Statistic
from chunkstat.stats.ranking import Ranking
from chunkstat.study.loading import Study
from chunkstat.study.selection import Selection


@dataclass
class DosageSlopes:
    """What `AssocScan` does for this check, where there are no tables to count."""

    selection: Selection
    models: list[NullModel]
    ranking: Ranking

    def tiling(self, executor: Executor, resident: int) -> Tiling:
        n = self.selection.n_samples
        step = executor.fit(
            lambda step: reading_bytes(self.selection, step) + 200 * step + 64 * n,
            max(1, min((1 << 23) // n, 16_384)),
            resident=resident + 16 * self.selection.n_variants,
        )
        return Tiling([(range(self.selection.n_variants),)], (step,))

    def observe(self, tile: Tile, _: Rows) -> np.ndarray:
        trait = padded_traits(self.models[0].trait[None])[0]
        tests, _means = dosage_fits.slope(read_padded(self.selection, tile[0]), trait)
        return self.ranking.neg_log_p(tests.statistic, tests.df, tests.residual_df)[None]


SingleScan = AssocScan | DosageSlopes


def single_test(test: Statistic) -> Statistic:
    alone = test.alone or test
    return alone if alone.tail else TESTS["chi2" if alone.trait == "classes" else "anova"]


def single_scan(
    study: Study, model: NullModel, test: Statistic, scores: Sequence[float] | None
) -> SingleScan:
    alone, levels = single_test(test), study.selection.levels
    if study.selection.kind == "dosages":
        return DosageSlopes(study.selection, [model], Ranking.of(alone, "p"))
    scores = scores[:levels] if scores and alone.scored else None
    return AssocScan(study.selection, [model], alone.of_variants(scores), scores, Ranking.of(alone, "p"))


def check_singles(study: Study, scan: SingleScan, tiling: Tiling, executor: Executor) -> dict[str, Any]:
    """The summary's entries: the inflation factor, and the variant that explains most of the trait."""
    neg_log_p = np.concatenate(executor.run("Single variants", partial(_test, scan), tiling, Parts()).parts)
    findings = inflation_findings({study.trait_names[0]: inflation_factor(neg_log_p)})
    if not np.isnan(neg_log_p).all():
        best = int(np.nanargmax(neg_log_p))
        findings["strongest_variant"] = {
            "variant_id": study.variants.id[int(study.selection.variants[best])].as_py(),
            "neg_log_10_p_value": neg_log_p[best],
            # The likelihood ratio of a regression is −n ln(1 − R²).
            "variance_explained": -math.expm1(-one_df_chi2(neg_log_p[best]) / study.selection.n_samples),
        }
    return findings


def _test(scan: SingleScan, tile: Tile, _hint: None) -> np.ndarray:
    return scan.observe(tile, Rows(scan.ranking, Keep(top=1)))[0]
