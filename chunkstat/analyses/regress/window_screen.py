"""The permutations of a cis scan of hard calls: a screen finds the few tests of a window that can matter.

Neighbouring traits share most of their variants, so a *stretch* of variants is made ready once for several.
"""

import math

import numpy as np

from chunkstat.analyses.linear_fits import Adjusted, CrossProducts, Design, adjusting_space, t_and_error
from chunkstat.analyses.regress.block_tests import offer_permuted, pooled_floor
from chunkstat.analyses.regress.gaps import Gaps
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.linear.products import LANES, MISSING, SUM
from chunkstat.kernels.linear.shortlist import NEARLY, RUN, STRIP, adjust_listed, mark_ancestors, shortlist
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.stats.ranking import Ranking
from chunkstat.stats.tables import Statistics
from chunkstat.study.selection import Selection

FEWEST_PERMUTATIONS = 24  # In a task. With fewer, most of a strip would be empty.
LEAST_POOLED = 2.0  # If a smaller |t| counts against a kept row, too many tests would be recomputed.
SHORT_SAMPLES = 1024  # With more, the margin of 16-bit sums lets too many tests through.
LISTED = 1 << 16  # Tests in a window's shortlist.


def stretch_bytes(samples: int, rank: int) -> int:
    """For each variant of a stretch."""
    return 12 * samples + 32 * (rank + LANES) + 5 * STRIP + 400


def can_screen(design: object, null: NullSummary) -> bool:
    if not isinstance(design, Design) or not design.exact or design.count < FEWEST_PERMUTATIONS:
        return False
    return pooled_floor(null, design) >= LEAST_POOLED


class Stretch:
    """Some variants, ready to be screened against any design with the same covariates as this one.

    In dense genotypes half of the variants repeat a neighbour. The kernel sees only the distinct ones.
    """

    def __init__(self, selection: Selection, variants: range, design: Design, impute: bool) -> None:
        self.variants, n = variants, design.n
        basis = design.columns[: -(-design.rank // LANES)]
        found = CrossProducts(selection, variants, basis, exact=True, listed=True)
        self._usable = found.differences is not None
        if found.differences is None:
            return
        words, parents, ends, samples, steps = found.differences
        absent, raw = found.moments[:, MISSING], found.products.copy()
        _, _, squares, df = Adjusted.of(design, found.moments, found.missing, found.products, impute)

        repeats = (np.diff(ends, prepend=0) == 0) & (parents >= 0) & (absent + absent[parents] == 0)
        originals = np.where(repeats, parents, np.arange(len(variants)))
        while repeats[originals].any():
            originals = originals[originals]
        self._places = (np.cumsum(~repeats) - 1)[originals]  # Among the distinct variants.
        distinct = np.flatnonzero(~repeats)
        absent, self._df = absent[distinct].astype(np.int64), df[distinct].astype(np.int64)
        self._scales = 1 / np.sqrt(squares[distinct])
        self._n = n - absent * (not impute)
        self._sums = found.moments[distinct], found.missing[distinct].view(np.uint64), raw[:, distinct].copy()
        totals = found.moments[distinct, SUM]
        means = totals / np.maximum(n - absent, 1)
        self._exact = words[np.append(0, 1 + distinct)], self._scales, means

        gaps = Gaps.imputed(self._sums[1], absent, means)
        self._narrow = None
        if not impute and absent.any():
            gaps = gaps.dropped(basis, design.rank, self._sums[2])
            self._narrow = np.concatenate([basis, basis[:1]])
        self._gaps = gaps.starts, gaps.samples, gaps.weights.astype(np.float32), gaps.reach.astype(np.float32)
        self._left = np.isnan(gaps.share)[self._places]
        self._tested = ~np.isnan(squares) & ~self._left

        kind, largest = (np.int16, 2**15 - 1) if n <= SHORT_SAMPLES else (np.int32, 2**22)
        self._unit, terms = _terms(design, largest, totals, self._scales, self._df, gaps)
        self._terms = np.where(self._tested[distinct, None], terms, 0).astype(np.float32)
        parents = np.append(self._places, -1)[parents[distinct]]
        self._tree = parents, np.append(0, ends[distinct]), samples, steps[: ends[-1]].astype(kind)
        self._space = (
            aligned((n, STRIP), kind),
            aligned((1 + len(distinct), STRIP), kind),
            aligned((len(distinct) // RUN + 2, STRIP), np.float32),
            np.empty(STRIP, np.float32),
            np.empty(STRIP),
            (np.empty(STRIP, np.int64), np.empty(STRIP), np.zeros((1, 1, LANES))),
        )
        self._cells, self._sizes = np.empty((LISTED, 2), np.int64), np.empty(LISTED)

    def holds(self, window: range) -> bool:
        return self.variants.start <= window.start and window.stop <= self.variants.stop

    def permute(
        self, window: range, design: Design, by_p: Ranking, null: NullSummary, maxima: np.ndarray
    ) -> np.ndarray:
        """As `permute_block`. Returns the variants that it leaves to be tested in full."""
        if not self._usable:
            return np.arange(window.start, window.stop)
        own = slice(window.start - self.variants.start, window.stop - self.variants.start)
        if len(places := self._places[own][self._tested[own]]):
            times, df = np.bincount(places), design.n - design.rank - 1
            count = self._shortlist(
                design, times, NEARLY / math.sqrt(1 + df / pooled_floor(null, design) ** 2)
            )
            if count < 0:
                return np.arange(window.start, window.stop)
            (variants, lanes), sizes = self._cells[:count].T, self._sizes[:count]
            if self._narrow is not None:
                self._drop_samples(design, self._narrow, self._cells[:count], sizes)
            dfs, times = self._df[variants], times[variants]
            tests = Statistics(t_and_error(sizes, dfs)[0], dfs, np.zeros_like(dfs), self._n[variants])
            null.tests += len(places) * int(np.count_nonzero(~np.isnan(design.lengths))) - int(times.sum())
            offer_permuted(lanes - design.lanes.start, tests, by_p, null, maxima, times)
        return window.start + np.flatnonzero(self._left[own])

    def _drop_samples(self, design: Design, narrow: np.ndarray, cells: np.ndarray, sizes: np.ndarray) -> None:
        """Make r of the products that the shortlist leaves in `sizes` for variants that drop samples."""
        chosen = np.flatnonzero(self._n[cells[:, 0]] < design.n)
        chosen = chosen[np.argsort(cells[chosen, 0], kind="stable")]
        products, columns = sizes[chosen], design.columns[design.rank // LANES :]
        space = (*np.zeros((2, len(narrow), 1, LANES)), *np.empty((2, 1)), *adjusting_space(design))
        adjust_listed(columns, design.n, cells[chosen], products, self._sums, self._gaps, narrow, space)
        sizes[chosen] = products * self._scales[cells[chosen, 0]]

    def _shortlist(self, design: Design, times: np.ndarray, pooled: float) -> int:
        """`times` says how often each distinct variant is tested in the window."""
        first, stop = int(np.argmax(times > 0)), len(times)
        needed = np.zeros(1 + stop, bool)
        mark_ancestors(self._tree[0], first, needed)
        columns = design.columns[design.rank // LANES :]
        wanted = np.zeros(len(columns) * LANES, bool)
        wanted[design.lanes] = ~np.isnan(design.lengths)
        window = np.flatnonzero(needed[1 : 1 + first]), first, stop
        variants = self._tree, self._gaps, self._terms[:stop] * (times > 0)[:, None], self._exact
        return shortlist(
            columns, wanted, self._unit, pooled, *window, *variants, self._space, self._cells, self._sizes
        )


def _terms(
    design: Design, largest: int, totals: np.ndarray, scales: np.ndarray, df: np.ndarray, gaps: Gaps
) -> tuple[float, np.ndarray]:
    """The unit of the rounded columns, whose sums may not pass `largest`, and each variant's `terms`."""
    n, absent, weights = design.n, np.diff(gaps.starts), gaps.total(np.abs(gaps.weights))
    # A column has length 1 and mean 0, and every count is within 1 of 1, so no product exceeds √n.
    unit = (largest - n) / (1.01 * math.sqrt(n))
    # Rounding moves each entry by at most ½, and so a sum by half of its counts and weights. Sums stay below
    # 2²², so float32 adds less than 4, and then less than 2⁻²² of the largest sum for each missing call.
    errors = (totals + weights) / 2 + 4 + absent * (weights + math.sqrt(n)) * unit / 2**22
    slopes = scales / (unit * NEARLY)
    # If q is an entry rounded, the entry's square is below 1.02 q² + 13. A further 0.01 q² covers float32.
    room, curve = NEARLY - 13 * gaps.total(gaps.reach) / unit**2, 1.03 * (gaps.share > 0) / unit**2
    # A test with d df is at least as extreme, by t or by p, as one with D > d and (d − 1) / (D − 1) of its
    # r². For p, that is because −(df − 1) ln(1 − r²) grows stochastically with df.
    shrink = NEARLY**2 * np.sqrt(np.maximum(df - 1, 0) / max(n - design.rank - 2, 1))
    return unit, np.stack([slopes, slopes * errors, room, curve, gaps.share, shrink], axis=1)
