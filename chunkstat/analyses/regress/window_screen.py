"""The permutations of a cis scan of hard calls: a screen finds the few tests of a window that can matter.

Neighbouring traits share most of their variants, so a *stretch* of variants is made ready once for several.
"""

import math

import numpy as np

from chunkstat.analyses.linear_fits import Adjusted, CrossProducts, Design, t_and_error
from chunkstat.analyses.regress.block_tests import offer_permuted, pooled_floor
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.linear.products import LANES, MISSING, SUM, WORD
from chunkstat.kernels.linear.shortlist import NEARLY, RUN, STRIP, mark_ancestors, shortlist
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
    return 5 * samples + 16 * (rank + LANES) + 5 * STRIP + 200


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
        squares = Adjusted.of(design, found.moments, found.missing, found.products, True).variant_squares
        absent = found.moments[:, MISSING]
        self._shortened = (absent > 0) & (not impute)
        self._tested = ~np.isnan(squares) & ~self._shortened

        repeats = (np.diff(ends, prepend=0) == 0) & (parents >= 0) & (absent + absent[parents] == 0)
        originals = np.where(repeats, parents, np.arange(len(variants)))
        while repeats[originals].any():
            originals = originals[originals]
        self._places = (np.cumsum(~repeats) - 1)[originals]  # Among the distinct variants.
        distinct = np.flatnonzero(~repeats)
        scales = np.where(self._tested, 1 / np.sqrt(squares), 0)[distinct]
        means = (found.moments[:, SUM] / np.maximum(n - absent, 1))[distinct]

        # A column has length 1 and mean 0, and every count is within 1 of 1, so no product exceeds √n.
        # Rounding moves each entry by at most ½, and so a sum by at most half of the variant's total count.
        # Sums stay below 2²², so float32 adds less than 4 to that, and a share far below 1 − NEARLY.
        kind = np.int16 if n <= SHORT_SAMPLES else np.int32
        self._unit = (min(np.iinfo(kind).max, 1 << 22) - n) / (1.01 * math.sqrt(n))
        slopes, errors = scales / (self._unit * NEARLY), n * means / 2 + 4
        self._terms = np.stack([slopes, slopes * errors, means], axis=1).astype(np.float32)

        parents = np.append(self._places, -1)[parents[distinct]]
        self._tree = parents, np.append(0, ends[distinct]), samples, steps[: ends[-1]].astype(kind)
        self._gaps = _missing_samples(found.missing[distinct], (self._tested & (absent > 0))[distinct])
        self._exact = words[np.append(0, 1 + distinct)], scales, means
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
        """As `permute_block`. Returns the variants left undone: as a rule, those that drop samples."""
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
            (variants, lanes), dfs = self._cells[:count].T, np.full(count, df)
            t = t_and_error(self._sizes[:count], df)[0]
            tests, times = Statistics(t, dfs, np.zeros_like(dfs), np.full(count, design.n)), times[variants]
            null.tests += len(places) * int(np.count_nonzero(~np.isnan(design.lengths))) - int(times.sum())
            offer_permuted(lanes - design.lanes.start, tests, by_p, null, maxima, times)
        return window.start + np.flatnonzero(self._shortened[own])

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


def _missing_samples(bitmap: np.ndarray, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each variant's list starts, and the lists, which are empty for the variants not chosen."""
    rows, bits = np.nonzero(np.unpackbits(bitmap[chosen].view(np.uint8), axis=1, bitorder="little"))
    samples = bits & -WORD | bits >> 1 & 15 | (bits & 1) << 4  # The two halves of a word are interleaved.
    starts = np.searchsorted(np.flatnonzero(chosen)[rows], np.arange(len(chosen) + 1))
    return starts, samples.astype(np.int32)
