"""The scan of pairs for `linear` on dosages. Only the cells, which describe a pair, round them."""

from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from chunkstat import arrow
from chunkstat.analyses.epistasis.trait_pairs import Epistasis, p_values, smallest_cells
from chunkstat.analyses.pairs import exact
from chunkstat.analyses.pairs.dosage_search import DosageSearch, drawn_traits, padded_traits, read_padded
from chunkstat.analyses.pairs.dosage_tiles import DosageTiler
from chunkstat.analyses.pairs.search import Method, Work
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tiling
from chunkstat.io.genotypes.hard_calls import nearest_calls
from chunkstat.io.genotypes.interface import BLOCK_BYTES
from chunkstat.models.null_model import NullModel
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import Rows
from chunkstat.results.folder import Columns
from chunkstat.stats import dosage_fits
from chunkstat.study.loading import Study
from chunkstat.study.selection import Selection

FITTED_AT_A_TIME = 1 << 14


class DosageEpistasis(Epistasis):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.screen = None  # It is for tables.

    @staticmethod
    def scanned_model(model: NullModel) -> NullModel:
        """The null traits of the same scan on calls. No sum need be exact, so the trait keeps its digits."""
        whole = copy(model.for_tables())
        whole.trait, whole.tamed = (model.trait - np.median(model.trait)) / whole.unit, ()
        return whole

    def largest_deviation(self) -> float:
        return float(np.abs(self.model.trait - self.model.trait.mean()).max() / self.model.trait.std())

    def tiling(self, executor: Executor, resident: int) -> Tiling:
        return DosageTiler(self.selection, self.layout, self.keep.top).of_trait(executor, resident)

    def null_tiling(self, executor: Executor, resident: int) -> Tiling:
        tiler = DosageTiler(self.selection, self.layout, self.keep.top)
        return tiler.of_permutations(self.permutations, executor, resident)

    def batch(self, permutations: range | None = None) -> np.ndarray:
        if permutations is None:
            return padded_traits(self.model.trait[None])
        return drawn_traits(self.model, permutations)

    def tests(
        self,
        rows: range,
        columns: range,
        batch: Any,
        collector: Rows | NullSummary,
        method: Method | None,
        work: Work,
    ) -> Iterator[exact.Evaluated]:
        dosages, n = read_padded(self.selection, rows, columns), self.selection.n_samples
        search = DosageSearch(self.layout, rows, columns, dosages, batch, n, collector.floors)
        screened = search.of_trait if isinstance(collector, Rows) else search.of_permutations
        places = search.places
        for candidates, dropped in screened() if method else search.unscreened():
            collector.tests += dropped
            for start in range(0, len(candidates), FITTED_AT_A_TIME):
                found = candidates[start : start + FITTED_AT_A_TIME]
                tests = dosage_fits.product_term(dosages, batch, found).tests
                yield exact.Evaluated(places[found[:, 0]], places[found[:, 1]], found[:, 2], tests)

    def further_tables(self, rows: np.ndarray, leads: np.ndarray, study: Study) -> dict[str, Columns]:
        nearest = _nearest(study.selection)
        return super().further_tables(rows, leads, replace(study, selection=nearest)) if nearest else {}

    def notes(self, rows: np.ndarray, study: Study) -> pa.Array:
        untested, notes = np.isnan(rows["statistic"]), np.full(len(rows), -1)
        n, aa, _, bb = np.hstack([dosage_fits.spreads(*piece) for piece in _kept(study, rows[untested])])
        notes[untested] = np.add(n > 0, (aa > 0) & (bb > 0), dtype=int)
        return arrow.labels(exact.NOTES, notes)

    def checks(self, rows: np.ndarray, study: Study) -> dict[str, np.ndarray]:
        trait = self.batch()
        pieces = [self._describe(trait, dosages, found) for dosages, found in _kept(study, rows)]
        columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
        if not (nearest := _nearest(study.selection)):
            return columns | {"smallest_cell": np.full(len(rows), np.nan)}
        smallest = [smallest_cells(exact.cell_sizes(*piece)) for piece in exact.kept_levels(nearest, rows)]
        return columns | {"smallest_cell": np.concatenate(smallest)}

    def _describe(self, trait: np.ndarray, dosages: np.ndarray, found: np.ndarray) -> dict[str, np.ndarray]:
        assert self.test.alone
        singles, means = dosage_fits.slope(dosages, trait[0])
        frequency, alone = means / self.selection.ploidy, p_values(self.test.alone, singles)
        fits, (_, aa, ab, bb) = (
            dosage_fits.product_term(dosages, trait, found),
            dosage_fits.spreads(dosages, found),
        )
        with np.errstate(invalid="ignore"):
            r2 = np.minimum(ab * ab / (aa * bb), 1)
        return {
            "frequency_1": frequency[found[:, 0]],
            "frequency_2": frequency[found[:, 1]],
            "p_value_1": alone[found[:, 0]],
            "p_value_2": alone[found[:, 1]],
            "beta": fits.beta * self.model.unit,
            "standard_error": fits.standard_error * self.model.unit,
            "p_interaction": p_values(self.test, fits.tests),
            "r2": r2,
        }


def _nearest(selection: Selection) -> Selection | None:
    """None where the values count no alleles, and so are near no genotype."""
    genotypes = selection.genotypes
    return replace(selection, genotypes=nearest_calls(genotypes)) if genotypes.ploidy else None


def _kept(study: Study, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    step = max(1, 2 * BLOCK_BYTES // (8 * study.selection.n_samples))
    for chosen, found in exact.kept_variants(study.selection, rows, step):
        yield read_padded(chosen, range(chosen.n_variants)), found
