"""The scan of pairs against a trait, and the columns that help to judge each pair that it keeps."""

from typing import Any

import numpy as np
import pyarrow as pa

from chunkstat.analyses.epistasis.cautions import judge_pairs
from chunkstat.analyses.pairs import exact
from chunkstat.analyses.pairs.batches import Batch, batch_of
from chunkstat.analyses.pairs.genotype_cells import pair_cells
from chunkstat.analyses.pairs.levels import count_bits, lack_all
from chunkstat.analyses.pairs.pair_scan import PairScan
from chunkstat.analyses.pairs.search import Work
from chunkstat.engine.tiles import Tile
from chunkstat.kernels.counting import pack_samples
from chunkstat.models.null_model import NullModel
from chunkstat.pipeline.scan import Extras, Verdict, variant_columns
from chunkstat.results.folder import Columns, ResultFolder
from chunkstat.stats import measures
from chunkstat.stats.catalogue import TESTS, Statistic
from chunkstat.stats.ranking import Ranking
from chunkstat.stats.tables import Statistics
from chunkstat.study.loading import Study

PAIRS_WITH_CELLS = 12


class Epistasis(PairScan):
    asked: Statistic  # `test` is this, or its counterpart for numbers.
    paired = True

    @staticmethod
    def scanned_model(model: NullModel) -> NullModel:
        return model.for_tables()

    def largest_deviation(self) -> float:
        """Of a quantitative trait from its mean, in standard deviations."""
        return float(np.abs(self.model.trait).max() / self.model.trait.std())

    def describe(self, rows: np.ndarray, study: Study) -> Columns:
        more = self.checks(rows, study)
        columns: dict[str, Any] = {}
        for suffix, field in (("_1", "first"), ("_2", "second")):
            columns |= variant_columns(study, rows[field], suffix)
            columns[f"effect_allele_frequency{suffix}"] = more.pop(f"frequency{suffix}")
        return columns | more | {"note": self.notes(rows, study)}

    def notes(self, rows: np.ndarray, study: Study) -> pa.Array:
        return exact.why_untested(study.selection, rows)

    def judge(self, rows: np.ndarray, study: Study, codes: np.ndarray, alpha: float, r2: float) -> Verdict:
        checks = self.checks(rows, study)
        return judge_pairs(rows, checks, study, codes, joint=self.asked.joint, alpha=alpha, r2=r2)

    def further_tables(self, rows: np.ndarray, leads: np.ndarray, study: Study) -> dict[str, Columns]:
        if not len(leads):
            return {}
        best = rows[~np.isnan(rows["statistic"])]
        return {"cells": _cells("pair", best, study), "locus_cells": _cells("locus", leads, study)}

    def checks(self, rows: np.ndarray, study: Study) -> dict[str, np.ndarray]:
        batch = batch_of(self.model)
        pieces = [
            self._annotate(batch, levels, found) for levels, found in exact.kept_levels(study.selection, rows)
        ]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def _annotate(self, batch: Batch, levels: np.ndarray, found: np.ndarray) -> dict[str, np.ndarray]:
        """What tells a true interaction from one strong variant, from LD, or from a tiny cell."""
        count = levels.shape[1]
        joint = batch.tables(levels, found)
        sizes = joint.sum(1) if self.model.classes else joint[:, 0]
        counts = count_bits(levels)
        called = counts.sum(1)
        frequency = counts @ np.arange(count) / np.where(called > 0, self.selection.ploidy * called, np.nan)
        alone = self._single_p(batch, levels)
        columns = {"frequency_1": frequency[found[:, 0]], "frequency_2": frequency[found[:, 1]]}
        columns |= {"p_value_1": alone[found[:, 0]], "p_value_2": alone[found[:, 1]]}
        if self.test.estimates:
            beta, error = self.test.estimates(joint)
            units = self._units(levels, found)
            columns |= {"beta": beta * units, "standard_error": error * units}
        interaction = TESTS["interaction" if self.asked.trait == "classes" else "linear"]
        if self.test is not self.asked and interaction.counterpart:
            interaction = interaction.counterpart
        return columns | {
            "p_interaction": p_values(interaction, interaction.formula(joint)),
            "r2": measures.r2(sizes.reshape(-1, count, count)).statistic,
            "smallest_cell": smallest_cells(sizes.reshape(-1, count, count)),
        }

    def _units(self, levels: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Of each pair's table. One that lacks the extreme samples sums a trait that has another unit."""
        units = np.full(len(found), self.model.unit)
        for (samples, _), unit in zip(self.model.tamed, self.model.tamed_units, strict=True):
            units[lack_all(levels, found, samples)] = unit
        return units

    def _single_p(self, batch: Batch, levels: np.ndarray) -> np.ndarray:
        """Each variant alone, on its own samples: it is paired with a constant."""
        constant = np.zeros_like(levels, shape=(1, *levels.shape[1:]))
        constant[0, 0] = pack_samples(np.ones(batch.samples, bool))
        found = np.zeros((len(levels), 3), np.int32)
        found[:, 0], found[:, 1] = np.arange(len(levels)), len(levels)
        joint = batch.tables(np.concatenate([levels, constant]), found)
        test = self.test.alone or self.test
        return p_values(test, test.of_variants(self.scores)(joint[:, :, :: levels.shape[1]]))


def _cells(counter: str, rows: np.ndarray, study: Study) -> Columns:
    pairs = [pair_cells(study, row["first"], row["second"]) for row in rows[:PAIRS_WITH_CELLS]]
    number = np.repeat(np.arange(len(pairs)) + 1, len(pairs[0]["n"]))
    return {counter: number} | {name: np.concatenate([pair[name] for pair in pairs]) for name in pairs[0]}


def smallest_cells(sizes: np.ndarray) -> np.ndarray:
    """Of the occupied ones, in (pairs, L, L)."""
    return np.where(sizes > 0, sizes, sizes.max((1, 2), keepdims=True)).min((1, 2)).astype(np.int64)


def p_values(test: Statistic, found: Statistics) -> np.ndarray:
    return 10.0 ** -Ranking.of(test, "p").neg_log_p(found.statistic, found.df, found.residual_df)


class Pruning(Extras):
    """The share of work pruned: in the permutations if there are any, since they are nearly all of it."""

    def __init__(self, method: str, automatic: bool) -> None:
        self.method, self.automatic, self.real, self.null = method, automatic, Work(), Work()

    def observed(self, tile: Tile, part: Work) -> None:
        self.real = Work(self.real.tests + part.tests, self.real.done + part.done)

    def permuted(self, tile: Tile, part: Work) -> None:
        self.null = Work(self.null.tests + part.tests, self.null.done + part.done)

    def finish(self, folder: ResultFolder, study: Study) -> dict[str, Any]:
        work = self.null if self.null.tests else self.real
        pruned = max(1 - work.done / work.tests, 0.0) if work.tests else 0.0
        # `auto` offers each tile the bounds, and it may be that none took them.
        return {"method": self.method if pruned or not self.automatic else "exhaustive", "pruned": pruned}
