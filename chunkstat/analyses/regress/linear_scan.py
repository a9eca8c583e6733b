"""Each variant against each trait, and against Freedman–Lane permutations of it."""

import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xxhash

from chunkstat import arrow
from chunkstat.analyses.linear_fits import BLOCK, NOTES, Cells, Design, Fits, bytes_needed
from chunkstat.analyses.regress.block_fits import BlockDesign, BlockFits, TraitGroup
from chunkstat.analyses.regress.block_tests import (
    in_batches,
    matrix_values,
    neg_log_p_of,
    peak_floors,
    permute_block,
)
from chunkstat.analyses.regress.joined_fits import JoinedFits
from chunkstat.analyses.regress.trait_layout import TraitLayout
from chunkstat.analyses.regress.window_permutations import WindowPermuter
from chunkstat.analyses.regress.window_screen import stretch_bytes
from chunkstat.analyses.uncalled_extremes import parts_without
from chunkstat.engine.executor import Executor
from chunkstat.engine.tiles import Tile, Tiling, even_size
from chunkstat.io.genotypes.interface import BLOCK_BYTES, row_bytes, split
from chunkstat.models.fitting import covariates_of
from chunkstat.models.fixed_effects import FixedEffects
from chunkstat.models.linear import LinearNull
from chunkstat.models.null_model import draw_together
from chunkstat.models.resampling import Resampling
from chunkstat.pipeline.inflation import sampling_step
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import BATCH, ROW_BYTES, Keep, Rows
from chunkstat.pipeline.scan import Scan, variant_columns
from chunkstat.results.folder import Columns
from chunkstat.stats.extremes import extreme_samples
from chunkstat.stats.ranking import Ranking, sort_key
from chunkstat.stats.tails import t_tail
from chunkstat.study.loading import Study

MATRIX: dict[str, type] = {"n": np.int32, "df": np.int32}
MATRIX |= dict.fromkeys(("beta", "standard_error", "statistic", "p_value", "neg_log_10_p_value"), np.float64)

TASK = 3e10  # Multiplications in a task, about half a second's worth.
MATRIX_CELLS = 1 << 19  # In a task.
STRETCH_BYTES = 1 << 15  # What a cis scan's screen may hold, for each variant that a block could have.


@dataclass
class Found:
    """What a tile of the real traits finds besides its rows. Traits count as in the study."""

    redundant: dict[int, list[int]] = field(default_factory=dict)  # Covariates, by trait.
    untestable: list[int] = field(default_factory=list)  # Traits.
    tests: dict[int, int] = field(default_factory=dict)  # By trait, in a cis scan.
    best: list[np.ndarray] = field(default_factory=list)  # Rows, among them each trait's best, in a cis scan.
    sampled: dict[int, np.ndarray] = field(default_factory=dict)  # −log₁₀ p for the inflation, by trait.
    matrix: dict[str, np.ndarray] = field(default_factory=dict)  # Each is (variants, traits).


class _DesignsInUse(WeakValueDictionary[Any, Design]):
    """Each goes with the last tile that holds it, and none travels to a worker."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class Regression(Scan):
    """Least squares. Another model overrides `by_p` and the methods from `design` to `operations`."""

    by_p = Ranking("p", t_tail, signed=True)
    notes: tuple[str, ...] = NOTES
    why_untestable = "are constant, determined by the covariates or known in too few samples"
    traits_in_a_task = sys.maxsize

    def __init__(
        self,
        study: Study,
        resampling: Resampling,
        *,
        rank: str = "p",
        impute: bool = False,
        cis: int | None = None,
        effects: FixedEffects | None = None,
        matrix: bool = False,
    ) -> None:
        self.ranking = Ranking(rank, self.by_p.tail, signed=True)
        self.resampling, self.permutations = resampling, resampling.count
        self.impute, self.cis, self.matrix = impute, cis is not None, matrix
        self._extremes = {} if impute else extreme_samples(study.traits)
        covariates = {} if impute else extreme_samples(study.covariates.T)
        self._shared_extremes = [samples for sets in covariates.values() for samples in sets]
        self.layout = TraitLayout.of(study, cis, apart=self._extremes)
        self.selection = replace(study.selection, variants=study.selection.variants[self.layout.variants])
        self.traits, self.effects = study.traits, effects or covariates_of(study)
        self.spare_columns = 0  # Room for the conditions that are yet to be chosen.
        tests = self.layout.tests((range(len(self.traits)), range(self.selection.n_variants)))
        self.inflation_step = sampling_step(len(self.traits), tests)  # 0 gives up the inflation factor.
        self._block = self._null_block = BLOCK
        self._in_use = _DesignsInUse()

    @property
    def _rank(self) -> int:
        return 1 + len(self.effects.names) + len(self.effects.common) + self.spare_columns

    def design(self, group: TraitGroup) -> BlockDesign:
        """The group's real traits, made ready for many blocks. Tiles that run at one time share them."""
        basis = np.ascontiguousarray(group.basis.vectors)
        key = group.traits.tobytes(), group.present.tobytes(), xxhash.xxh3_128_digest(basis.data)
        if (design := self._in_use.get(key)) is None:
            design = Design(group.basis.vectors, _take(self.traits, group.traits, group.present))
            self._in_use[key] = design
        return design

    def null_designs(self, group: TraitGroup, permutations: range, size: int) -> Iterator[BlockDesign]:
        """Its null traits, for `size` traits at a time."""
        models = (LinearNull(self.traits[trait], self.resampling, group.basis) for trait in group.traits)
        for values, orders in draw_together(models, permutations, size):
            design = Design(group.basis.vectors, values, orders)
            if group.selection.kind == "calls":
                design.make_exact()
            yield design
            del design  # Before the next is made.

    def fits(self, group: TraitGroup, block: range, design: Any) -> BlockFits:
        """`design` is from either of the methods above."""
        return Fits(group.selection, block, design, self.impute)

    def task_bytes(self, block: int, width: int) -> int:
        """For one design of `width` columns, and its fits to `block` variants."""
        return bytes_needed(self.selection, block, self._rank, width)

    def operations(self, width: int) -> float:
        """Multiplications for one variant and `width` columns."""
        return self.selection.n_samples * (width + self._rank + 11)

    def tiling(self, executor: Executor, resident: int) -> Tiling:
        count = len(self.traits)
        # Neighbours in a cis scan share most of their variants, but distant traits none.
        most = min(count, self.traits_in_a_task, 24 if self.cis else count)
        self._block, width = self._fit(executor, resident, most, self.keep)
        width = even_size(count, width)
        length = self._length(self._block, width, math.ceil(count / width), executor)
        if self.matrix:
            length = min(length, self._block * max(1, MATRIX_CELLS // (width * self._block)))
        cells = self._block * width
        blocks = executor.fit(
            lambda blocks: self._bytes(self._block, width, self.keep.most_of(blocks * cells)),
            min(length // self._block, self.keep.tile_tests(length * width) // cells),
            resident=resident + 16 * self.selection.n_variants,
        )
        everything = (range(count), range(self.selection.n_variants))
        return Tiling([everything], (width, blocks * self._block), self.layout.trim, self.layout.tests)

    def null_tiling(self, executor: Executor, resident: int) -> Tiling:
        count, variants = len(self.traits), range(self.selection.n_variants)
        resident += 200 * count
        self._null_block, width = self._fit(
            executor, resident, self.permutations * (1 if self.cis else count)
        )
        orders = even_size(self.permutations, width)
        if self.cis:  # A trait's best test in a permutation must come from one task.
            each = self.layout.tests((range(count), variants)) / count * orders * self.selection.n_samples
            together = max(1, min(int(TASK / each), count // (8 * executor.slots), BATCH // orders))
            return Tiling(
                [(range(self.permutations), range(count))],
                (orders, together),
                weight=lambda tile: len(tile[0]) * self.layout.tests((tile[1], variants)),
            )
        together = even_size(count, min(width // orders, self.traits_in_a_task))
        batches = math.ceil(self.permutations / orders) * math.ceil(count / together)
        length = self._length(self._null_block, orders * together, batches, executor)
        return Tiling([(range(self.permutations), range(count), variants)], (orders, together, length))

    def _fit(
        self, executor: Executor, resident: int, columns: int, keep: Keep | None = None
    ) -> tuple[int, int]:
        """How many variants, and how many of `columns`, a task fits at a time."""
        selection, genotypes = self.selection, self.selection.genotypes
        row = row_bytes(
            selection.kind, min(genotypes.chunk_samples or selection.n_samples, selection.n_samples)
        )
        most = min(BLOCK, max(BLOCK // 8, 8 * BLOCK_BYTES // row))
        if genotypes.chunk_variants <= 8 * BLOCK:
            most = max(1, most // genotypes.chunk_variants) * genotypes.chunk_variants

        screened = self.cis and keep is None and selection.kind == "calls"

        def sizes(share: int) -> tuple[int, int]:
            widest = min(1024 if screened else 512, max(12, (1 << 24) // selection.n_samples))
            block = min(selection.n_variants, max(1, most * share // 64))
            return block, min(columns, max(1, widest * share // 64))

        def cost(share: int) -> int:
            block, width = sizes(share)
            rows = keep.most_of(block * width) if keep else 0
            return self._bytes(block, width, rows) + screened * block * STRETCH_BYTES

        return sizes(executor.fit(cost, 64, resident=resident + 16 * selection.n_variants))

    def _bytes(self, block: int, width: int, rows: int) -> int:
        """What a task holds, with the `rows` that it may keep."""
        cells = max(block * width, min(MATRIX_CELLS, self.selection.n_variants * width)) if self.matrix else 0
        return self.task_bytes(block, width) + 800 * BATCH + 100 * cells + ROW_BYTES * rows

    def _length(self, block: int, width: int, batches: int, executor: Executor) -> int:
        """The variants in a task: whole blocks, and few enough to leave several tasks for each core."""
        work = block * self.operations(width)
        blocks = math.ceil(self.selection.n_variants / block)
        return block * max(1, min(int(TASK / work), BATCH // block, blocks * batches // (4 * executor.slots)))

    def _groups(self, traits: range) -> Iterator[TraitGroup]:
        order = self.layout.traits
        for group in self.layout.groups(traits):
            present = ~np.isnan(self.traits[order[group.start]])
            selection = replace(self.selection, samples=self.selection.samples[present])
            for _, run in itertools.groupby(group, lambda place: self.effects.conditions(order[place])):
                places = list(run)
                basis = self.effects.basis(order[places[0]], present)
                yield TraitGroup(range(places[0], places[-1] + 1), order[places], present, selection, basis)

    def observe(self, tile: Tile, rows: Rows) -> Found:
        layout, found = self.layout, Found()
        if self.matrix:
            shape = len(tile[1]), len(tile[0])
            found.matrix = {
                name: np.full(shape, np.nan if kind is np.float64 else 0, kind)
                for name, kind in MATRIX.items()
            }
        for group in self._groups(tile[0]):
            traits, design = group.traits, self.design(group)
            found.untestable += traits[np.isnan(design.lengths) | (design.n < design.rank + 2)].tolist()
            if group.basis.redundant:
                found.redundant |= dict.fromkeys(traits.tolist(), group.basis.redundant)
            for block in split(tile[1], self._block):
                block = layout.trim((group.places, block))[1]
                if block:
                    fits = self._real_fits(group, block, design)
                    self._observe_block(fits, (group.places, block), tile, rows, found)
                    del fits  # Before the next is made.
        return found

    def _real_fits(self, group: TraitGroup, block: range, design: BlockDesign) -> BlockFits:
        """As `fits`, but a variant that lacks the calls of extreme samples gets a design without them."""
        trait = int(group.traits[0])
        extremes = [s[group.present[s]] for s in (*self._extremes.get(trait, ()), *self._shared_extremes)]
        if not (extremes := [samples for samples in extremes if len(samples)]):
            return self.fits(group, block, design)
        parts = []
        for places, left_out in parts_without(self.selection, block, extremes):
            present = group.present.copy()
            present[left_out] = False
            variants, samples = self.selection.variants[block.start + places], self.selection.samples[present]
            part = replace(group, selection=replace(self.selection, variants=variants, samples=samples))
            if len(left_out):
                part = replace(part, present=present, basis=self.effects.basis(trait, present))
            own = self.design(part) if len(left_out) else design
            parts.append((places, self.fits(part, range(len(places)), own)))
        return JoinedFits(design, parts)

    def _observe_block(self, fits: BlockFits, box: Tile, tile: Tile, rows: Rows, found: Found) -> None:
        (group, block), design = box, fits.design
        traits, variants = self.layout.traits[group.start :], self.layout.variants[block.start :]
        start, stop = (ends - block.start for ends in self.layout.windows(group, block))

        def offer(cells: Cells, target: Rows) -> None:
            for part in in_batches(cells):
                target.add(
                    variants[part.variant], traits[part.column], fits.tests(part), **fits.estimates(part)
                )

        def every_cell() -> Cells:
            places = np.arange(len(block))[:, None]
            return Cells(*np.nonzero((start <= places) & (places < stop)))

        if self.cis:
            for column, trait in enumerate(traits[: len(group)].tolist()):
                tests = fits.confine(column, range(start[column], stop[column]))
                found.tests[trait] = found.tests.get(trait, 0) + tests
            best = Rows(self.by_p, Keep())
            offer(fits.above(peak_floors(fits, self.by_p))[0], best)
            found.best += [best_of_each_trait(best.kept())] if best.tests else []
        if self.inflation_step:
            sampled = np.flatnonzero(variants[: len(block)] % self.inflation_step == 0)
            for trait, values in zip(traits.tolist(), neg_log_p_of(fits, self.by_p, sampled), strict=False):
                found.sampled[trait] = np.append(found.sampled.get(trait, ()), values[~np.isnan(values)])
        for cells in in_batches(every_cell()) if self.matrix else ():
            values = matrix_values(fits, self.by_p, cells)
            place = block.start - tile[1].start + cells.variant, group.start - tile[0].start + cells.column
            for name, matrix in found.matrix.items():
                matrix[place] = values[name]

        top, most_df = rows.keep.top or math.inf, max(1, design.n - design.rank - 1)
        if rows.floors(most_df) == -math.inf and (stop - start).sum() <= top:
            offer(every_cell(), rows)  # Those without a test too.
            return
        cells, tests = fits.above(rows.floors(most_df))
        tests += rows.tests
        if len(cells) > top:  # The largest raise the floor, which spares most of the others a p-value.
            size = np.concatenate([np.abs(fits.tests(part).statistic) for part in in_batches(cells)])
            largest = size >= np.partition(size, -int(top))[-int(top)]
            offer(cells[largest], rows)
            rows.kept()
            cells = cells[~largest & (size >= rows.floors(most_df))]
        elif rows.floors(most_df) == -math.inf:
            cells = every_cell()
        offer(cells, rows)
        rows.tests = tests

    def permute(self, tile: Tile, null: NullSummary) -> np.ndarray | None:
        """In a cis scan, returns the best −log₁₀ p of each of (traits, permutations)."""
        permutations, traits = tile[:2]
        if self.cis:
            maxima = np.full((len(traits), len(permutations)), np.nan)
            for group in self._groups(traits):
                self._permute_windows(group, permutations, null, maxima[group.places.start - traits.start :])
            return maxima
        for group in self._groups(traits):
            design = next(self.null_designs(group, permutations, len(group.places)))
            for block in split(tile[2], self._null_block):
                permute_block(self.fits(group, block, design), self.by_p, null, None)
            del design
        return None

    def _permute_windows(
        self, group: TraitGroup, permutations: range, null: NullSummary, maxima: np.ndarray
    ) -> None:
        layout, block = self.layout, self._null_block
        windows = WindowPermuter(
            group, layout.stop[group.places], self.fits, self.by_p, self.impute, block, self._stretch(block)
        )
        designs = self.null_designs(group, permutations, 1)
        for place, best in zip(group.places, maxima, strict=False):
            windows.permute(range(layout.start[place], layout.stop[place]), next(designs), null, best)

    def _stretch(self, block: int) -> int:
        """The variants that are made ready for the screen at a time."""
        return max(1, block * STRETCH_BYTES // stretch_bytes(self.selection.n_samples, self._rank))

    def describe(self, rows: np.ndarray, study: Study) -> Columns:
        notes = arrow.labels(self.notes, rows["note"] if len(rows) else np.empty(0))
        return {**describe(rows, study), "note": notes, **self.further_columns(rows)}

    def further_columns(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The numbers that a model adds after `note`."""
        return {}


def describe(rows: np.ndarray, study: Study) -> Columns:
    def own(name: str) -> np.ndarray:
        return rows[name] if len(rows) else np.empty(0)

    return {
        **variant_columns(study, rows["first"]),
        "effect_allele_frequency": study.selection.allele_frequency(own("frequency")),
        "trait": arrow.labels(study.trait_names, rows["second"]),
        "beta": own("beta"),
        "standard_error": own("standard_error"),
    }


def best_of_each_trait(rows: np.ndarray) -> np.ndarray:
    """Ties go to the earlier variant."""
    rows = rows[np.lexsort((rows["first"], -sort_key(rows["neg_log_p"]), rows["second"]))]
    return rows[np.diff(rows["second"], prepend=-1) != 0]


def _take(values: np.ndarray, rows: np.ndarray, present: np.ndarray) -> np.ndarray:
    return values[rows] if present.all() else values[np.ix_(rows, present)]
