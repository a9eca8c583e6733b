"""Least squares for a block of variants against a batch of traits that share their samples."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chunkstat.io.genotypes.interface import BLOCK_BYTES, row_bytes, split
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.linear import differences
from chunkstat.kernels.linear import products as sums
from chunkstat.kernels.linear.adjustment import VANISHED, adjust, find_above, find_peaks
from chunkstat.kernels.linear.products import DEPTH, LANES, MISSING, ORIGIN, SQUARES, STRIPE, SUM, WORD
from chunkstat.stats.covariates import REDUNDANT
from chunkstat.stats.tables import Statistics
from chunkstat.study.selection import Selection

# Why there is no test. A later cause hides an earlier one.
NOTES = (
    "collinear with covariates",
    "monomorphic",
    "trait explained by covariates",
    "constant trait",
    "too few samples",
)
COLLINEAR, MONOMORPHIC, EXPLAINED, CONSTANT, TOO_FEW = range(len(NOTES))

BLOCK = 2048  # Variants fitted at a time: enough to repay the look-up tables, and their sums stay in cache.
EXACT_SAMPLES = 8192
MANY_PANELS = 8  # Enough to repay the search for each variant's neighbour.


def _whole(count: int, size: int) -> int:
    return -(-count // size)


def in_panels(rows: np.ndarray, orders: np.ndarray | None = None, first: int = 0) -> np.ndarray:
    """As the columns from `first` on, each of (rows, samples) in each of (permutations, samples) orders."""
    n = rows.shape[1]
    orders = np.arange(n, dtype=np.int32)[None] if orders is None else orders
    count = first + len(rows) * len(orders)
    panels = aligned((_whole(count, LANES), _whole(n, WORD) * WORD, LANES), np.float64)
    sums.fill_columns(rows, orders, first, panels)
    return panels


def project_panels(basis: np.ndarray, panels: np.ndarray) -> None:
    """Rounding leaves a trace of what is taken out. That matters only if little else is left."""
    weights = aligned((len(panels), len(basis), LANES), np.float64)
    sums.multiply_add(basis, panels, 0, weights)
    sums.multiply_add(np.ascontiguousarray(basis.T), np.negative(weights, out=weights), 0, panels)


class Design:
    """A covariate basis, then each trait in each of `orders`, with the covariates projected out.

    `traits` is (traits, samples), and is overwritten. `orders` is (permutations, samples).
    """

    def __init__(self, basis: np.ndarray, traits: np.ndarray, orders: np.ndarray | None = None) -> None:
        self.rank, self.n = rank, n = basis.shape
        versions = 1 if orders is None else len(orders)
        self.count = len(traits) * versions
        self.constant = np.repeat((traits == traits[:, :1]).all(axis=1), versions)
        traits -= traits.sum(axis=1, keepdims=True) / max(n, 1)
        self.columns = in_panels(traits, orders, rank)

        panels = self.columns[rank // LANES :]
        before = self._lengths(panels)
        project_panels(basis, panels)
        lengths = self._lengths(panels)
        lengths[lengths <= REDUNDANT * before] = np.nan
        self.lanes = slice(
            rank % LANES, rank % LANES + self.count
        )  # The traits, among the lanes of `panels`.
        lengths[self.lanes][self.constant] = np.nan
        self.lengths = lengths[self.lanes]
        sums.scale_columns(panels, 1 / lengths)
        sums.fill_columns(basis, np.arange(n, dtype=np.int32)[None], 0, self.columns)
        self.exact = False

    def make_exact(self) -> None:
        """Round the columns so that their sums with weights of 0 to 2 are exact, and so alike in any order.

        Such a sum is below 2√n. The rounding costs about log₂ n bits, so it is left undone for many samples.
        """
        if self.n <= EXACT_SAMPLES:
            shift = 0.75 * 2 ** math.ceil(math.log2(2.1 * math.sqrt(max(self.n, 4))))
            self.columns += shift
            self.columns -= shift
            self.exact = True

    @staticmethod
    def _lengths(panels: np.ndarray) -> np.ndarray:
        squares = np.zeros(len(panels) * LANES)
        sums.add_squares(panels, squares)
        return np.sqrt(squares)


def samples_at_a_time(selection: Selection, variants: int) -> int:
    """Whole rows where they are stored whole; otherwise whole chunks, and always whole words."""
    chunk = selection.genotypes.chunk_samples or selection.n_samples
    chunks = max(1, 2 * BLOCK_BYTES // max(1, variants * row_bytes(selection.kind, chunk)))
    return max(1, _whole(min(chunk * chunks, selection.n_samples), WORD)) * WORD


def bytes_needed(selection: Selection, variants: int, rank: int, traits: int) -> int:
    """For one `Design`, the arrays that it is made from, and one `Fits`."""
    n, width = selection.n_samples, _whole(rank + traits, LANES) * LANES
    block = row_bytes(
        "calls" if selection.kind == "calls" else "dosages", samples_at_a_time(selection, variants)
    )
    copies = 1 if selection.n_samples == selection.genotypes.n_samples else 2
    reading = copies * block * variants + 2 * BLOCK_BYTES
    return (
        reading
        + variants * (n // 8 + 4 * min(n, EXACT_SAMPLES) + 8 * DEPTH + 24 * width)
        + 8 * n * (width + 2 * rank + traits + 6)
    )


@dataclass
class Cells:
    """Some tests of a block."""

    variant: np.ndarray
    column: np.ndarray

    def __len__(self) -> int:
        return len(self.variant)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Cells":
        return Cells(self.variant[chosen], self.column[chosen])


class CrossProducts:
    """Of a block of variants with some panels of columns. The arrays are those of `products.add_calls`."""

    def __init__(
        self,
        selection: Selection,
        variants: range,
        columns: np.ndarray,
        exact: bool = False,
        listed: bool = False,
    ) -> None:
        """`exact` says that the columns are rounded as by `Design.make_exact`.

        `listed` asks for `differences` to be kept: the words and lists of `list_differences`, if they pay.
        """
        self.listed = listed
        self.differences: tuple[np.ndarray, ...] | None = None
        self.columns, self.exact, self.n, self.size = columns, exact, selection.n_samples, len(variants)
        self.moments = np.zeros((self.size, 4))
        self.products = aligned((len(columns), self.size, LANES), np.float64)
        self.missing = np.zeros((self.size, 2 * _whole(self.n, 2 * WORD)), np.uint32)
        calls = selection.kind == "calls"
        read, add = (selection.calls, self.add_calls) if calls else (selection.dosages, self.add_dosages)
        for samples in split(range(self.n), samples_at_a_time(selection, self.size)):
            add(np.require(read(variants, samples), requirements=("C", "W")), samples)
        self.sign = np.where(calls & (self.moments[:, ORIGIN] > 0), -1.0, 1.0)

    def add_calls(self, packed: np.ndarray, samples: range) -> None:
        if self.exact and len(samples) == self.n and (self.listed or len(self.products) >= MANY_PANELS):
            self._look_up(packed, samples, self.columns[:0], self.moments, self.missing, self.products)
            if not self._sum_differences(packed):
                self._look_up(
                    packed, samples, self.columns, np.zeros_like(self.moments), self.missing, self.products
                )
        else:
            self._look_up(packed, samples, self.columns, self.moments, self.missing, self.products)

    def _look_up(self, packed: np.ndarray, samples: range, *arrays: np.ndarray) -> None:
        # Rows a power of two apart would compete for the same cache lines.
        words = aligned((STRIPE + 1, _whole(self.size, STRIPE) * STRIPE + 8), np.uint64)
        table = aligned((8 * sums.ENTRIES * LANES,), np.float64)
        sums.add_calls(packed, samples.start, samples.stop, *arrays, words, table)

    def _sum_differences(self, packed: np.ndarray) -> bool:
        n = self.n
        words = np.zeros((1 + self.size, _whole(n, WORD)), np.uint64)
        words.view(np.uint8)[1:, : packed.shape[1]] = packed
        room = differences.WORTHWHILE * words.shape[1] * (self.size + differences.GRACE) + n + 1
        lists = *np.empty((2, self.size), np.int64), np.empty(room, np.int32), np.empty(room)
        neighbours = differences.MORE_NEIGHBOURS if self.listed else differences.NEIGHBOURS
        if worthwhile := differences.list_differences(words, n, neighbours, self.moments, *lists):
            differences.sum_differences(self.columns, *lists, self.products)
            self.differences = (words, *lists) if self.listed else None
        return worthwhile

    def add_dosages(self, dosages: np.ndarray, samples: range) -> None:
        for part in split(range(len(samples)), DEPTH):
            centred = np.empty((self.size, len(part)))
            sums.centre_dosages(dosages, samples.start, part.start, self.moments, self.missing, centred)
            self.add_centred(centred, samples.start + part.start)

    def add_centred(self, centred: np.ndarray, first: int) -> None:
        sums.multiply_add(centred, self.columns, first, self.products)


def adjusting_space(design: Design) -> tuple[np.ndarray, ...]:
    rank, panels = design.rank, _whole(design.rank, LANES)
    removed = aligned((panels + 1, panels * LANES, LANES), np.float64)
    return np.empty(design.n + 3, np.int32), removed, np.empty((rank, rank)), np.empty(rank)


class Adjusted(NamedTuple):
    """A term of each variant's model, with the covariates taken out. See `adjustment.adjust`."""

    products: np.ndarray
    trait_squares: np.ndarray
    variant_squares: np.ndarray
    df: np.ndarray

    @classmethod
    def of(
        cls, design: Design, moments: np.ndarray, missing: np.ndarray, products: np.ndarray, impute: bool
    ) -> "Adjusted":
        """`products`, which may lack the later panels, is overwritten."""
        rank = design.rank
        term = cls(products, np.empty_like(products), np.empty(len(moments)), np.empty(len(moments)))
        adjust(
            design.columns[: len(products)],
            design.n,
            impute,
            moments,
            missing.view(np.uint64),
            *term,
            *adjusting_space(design),
        )
        return cls(products[rank // LANES :], term.trait_squares[rank // LANES :], *term[2:])


def t_and_error(r: np.ndarray, df: np.ndarray | int) -> tuple[np.ndarray, np.ndarray]:
    """t, and √((1 − r²) / df). A perfect fit is given the least error that float64 can tell from none."""
    error = np.sqrt(np.maximum(1 - r * r, math.ulp(1.0)) / df)
    return r / error + 0.0, error


class Fits:
    """Every test of a block, held as partial correlations. Anything else is worked out on request."""

    def __init__(self, selection: Selection, variants: range, design: Design, impute: bool) -> None:
        found = CrossProducts(selection, variants, design.columns, design.exact)
        self._hold(
            design, found, Adjusted.of(design, found.moments, found.missing, found.products, impute), impute
        )

    def _hold(self, design: Design, found: CrossProducts, tested: Adjusted, impute: bool) -> None:
        self.design, self.size, self._moments, self._sign = design, found.size, found.moments, found.sign
        self._products, self._trait_squares, self._variant_squares, self.df = tested
        self._scales = 1 / np.sqrt(self._variant_squares)
        self._called = design.n - self._moments[:, MISSING].astype(np.int64)
        self._n = np.full(self.size, design.n) if impute else self._called
        self._shortened = self._n < design.n  # The variants that have `_trait_squares`; the others' are 1.

    def confine(self, column: int, variants: range) -> int:
        """Leave a column no tests outside these variants of the block. Returns how many it still has."""
        panel, lane = divmod(self.design.lanes.start + column, LANES)
        values = self._products[panel, :, lane]
        values[: variants.start] = values[variants.stop :] = np.nan
        return int(np.count_nonzero(~np.isnan(values * self._scales)))

    def above(self, floors: np.ndarray | float) -> tuple[Cells, int]:
        """The tests whose |t| reaches or nears their column's floor, and the number of all tests."""
        squares = np.full(len(self._products) * LANES, np.nan)
        # Up to 1e6 the kernel's rounding is below 1e-9 of t², so the margin covers it.
        squares[self.design.lanes] = np.where(
            np.greater(floors, 0), np.minimum(np.square(floors), 1e6) * (1 - 1e-8), -0.5
        )
        places = np.empty(self._products.size, np.int32)
        found, tests = find_above(self._products, self._scales, self.df, squares, places)
        row, lane = np.divmod(places[:found], LANES)
        panel, variant = np.divmod(row, self.size)
        return Cells(variant, panel * LANES + lane - self.design.lanes.start), tests

    def peaks(self) -> Cells:
        """For each column that has tests, one of the most extreme."""
        lanes = len(self._products) * LANES
        variants = np.full(lanes, -1)
        find_peaks(self._products, self._scales, self.df, np.full(lanes, -1.0), variants)
        variants = variants[self.design.lanes]
        return Cells(variants, np.arange(len(variants)))[variants >= 0]

    def _places(self, cells: Cells) -> np.ndarray:
        panel, lane = np.divmod(cells.column + self.design.lanes.start, LANES)
        return (panel * self.size + cells.variant) * LANES + lane

    def _t(self, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
        r = self._products.take(self._places(cells)) * self._scales[cells.variant]
        return t_and_error(self._sign[cells.variant] * r, np.maximum(self.df, 1)[cells.variant])

    def tests(self, cells: Cells) -> Statistics:
        df = np.maximum(self.df, 0).astype(np.int64)[cells.variant]
        return Statistics(self._t(cells)[0], df, np.zeros_like(df), self._n[cells.variant])

    def estimates(self, cells: Cells) -> dict[str, np.ndarray]:
        t, error = self._t(cells)
        design, variant = self.design, cells.variant
        left = np.where(self._shortened[variant], self._trait_squares.take(self._places(cells)), 1)
        error *= design.lengths[cells.column] * np.sqrt(left / self._variant_squares[variant])

        origin, total, squares = (self._moments[:, moment] for moment in (ORIGIN, SUM, SQUARES))
        with np.errstate(invalid="ignore"):
            mean = (origin * self._called + self._sign * total) / self._called
            varies = squares - total * total / self._called > VANISHED * squares
        cause = np.where(varies, COLLINEAR, MONOMORPHIC)
        cause[~np.isnan(self._variant_squares)] = -1
        note = np.where(np.isnan(t) & (cause[variant] < 0), EXPLAINED, cause[variant])
        note[np.isnan(design.lengths)[cells.column]] = EXPLAINED
        note[design.constant[cells.column]] = CONSTANT
        note[self.df[variant] < 1] = TOO_FEW
        return {"beta": t * error, "standard_error": error, "frequency": mean[variant] / 2, "note": note}
