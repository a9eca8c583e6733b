"""From cross-products to partial correlations, and the search for those that can matter.

The first `rank` columns are an orthonormal basis Q of the covariates. The others are traits r, of length 1
and orthogonal to Q. On all samples the Gram matrix of [Q r] is therefore the identity, and on a variant's
own samples it is the identity less the products of the few rows where its call is missing.
"""

import math

import numpy as np

from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.kernels.jit.simd import popcount, sqrt, store, trailing_zeros
from chunkstat.kernels.linear.products import (
    LANES,
    MISSING,
    SQUARES,
    SUM,
    lanes_below,
    list_missing,
    load_row,
    row_of,
)

VANISHED = 1e-10  # What is left of a sum of squares is rounding error if its share is below this.


@inline
def _removed_products(
    columns: np.ndarray, rank: int, panel: int, samples: np.ndarray, count: int, out: np.ndarray, slot: int
) -> None:
    """out[slot, j] = Σ over the samples of basis vector j times the panel's row, four vectors at a time."""
    source = panel * columns.shape[1]
    for j in range(0, rank, 4):
        home, lane = np.uint64(j // LANES), np.uint64(j % LANES)
        a = b = c = d = row_of(0.0)
        for index in range(count):
            sample = np.uint64(samples[index])
            row = load_row(columns, (source + samples[index]) * LANES)
            a = a + row * columns[home, sample, lane]
            b = b + row * columns[home, sample, lane + np.uint64(1)]
            c = c + row * columns[home, sample, lane + np.uint64(2)]
            d = d + row * columns[home, sample, lane + np.uint64(3)]
        at = (slot * out.shape[1] + j) * LANES
        store(out, at, a)
        store(out, at + LANES, b)
        store(out, at + 2 * LANES, c)
        store(out, at + 3 * LANES, d)


@inline
def _cholesky(removed: np.ndarray, factor: np.ndarray, weights: np.ndarray) -> int:
    """Factor I − `removed`, solve for `weights` in place, and return the rank.

    The diagonal holds reciprocals, and 0 for a covariate that is redundant on these samples.
    """
    rank = 0
    for j in range(len(factor)):
        pivot = 1.0 - removed[j // LANES, j, j % LANES]
        for i in range(j):
            value = -removed[j // LANES, i, j % LANES]
            for k in range(i):
                value -= factor[j, k] * factor[i, k]
            factor[j, i] = value = value * factor[i, i]
            pivot -= value * value
            weights[j] -= value * weights[i]
        factor[j, j] = 1 / math.sqrt(pivot) if pivot > VANISHED else 0.0
        weights[j] *= factor[j, j]
        rank += pivot > VANISHED
    return rank


@inline
def add_imputed(
    columns: np.ndarray, samples: np.ndarray, count: int, mean: float, products: np.ndarray, variant: int
) -> None:
    for panel in range(len(columns)):
        total, at = row_of(0.0), (panel * products.shape[1] + variant) * LANES
        for index in range(count):
            total = total + load_row(columns, (panel * columns.shape[1] + samples[index]) * LANES)
        store(products, at, load_row(products, at) + total * mean)


@kernel
def adjust(
    columns: np.ndarray,
    n: int,
    impute: bool,
    moments: np.ndarray,
    missing: np.ndarray,
    products: np.ndarray,
    trait_squares: np.ndarray,
    variant_squares: np.ndarray,
    df: np.ndarray,
    samples: np.ndarray,
    removed: np.ndarray,
    factor: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Adjust the traits' `products` so that, over √`variant_squares`, they are partial correlations r.

    That leaves those of a variant with all its calls as they are. r is NaN where there is no test.

    columns, moments, missing (viewed as uint64) and products are as in `add_calls`. These are filled:
    trait_squares    (panels, variants, LANES) residual sums of squares, only for variants that drop samples
    variant_squares  (variants,) residual sums of squares; NaN for a variant without a test
    df               (variants,) residual degrees of freedom
    These are scratch space: samples int32 (n + 3,), removed (basis panels + 1, basis panels · LANES, LANES),
    factor (rank, rank) and weights (rank,).
    """
    n_variants, rank, basis_panels = len(moments), len(weights), len(removed) - 1
    for variant in range(n_variants):
        count, squares, used = int(moments[variant, MISSING]), moments[variant, SQUARES], rank
        if count:
            list_missing(missing, variant, samples)
        if count and impute:
            mean = moments[variant, SUM] / (n - count)
            add_imputed(columns, samples, count, mean, products, variant)
            squares, count = squares + count * mean * mean, 0
        for j in range(rank):
            weights[j] = products[j // LANES, variant, j % LANES]
        if count:
            for panel in range(basis_panels):
                _removed_products(columns, rank, panel, samples, count, removed, panel)
            used = _cholesky(removed, factor, weights)
        left = squares
        for j in range(rank):
            left -= weights[j] * weights[j]
        df[variant] = n - count - used - 1
        variant_squares[variant] = left if left > VANISHED * squares and df[variant] > 0 else np.nan
        if not count:
            continue

        for panel in range(rank // LANES, len(columns)):
            at = (panel * n_variants + variant) * LANES
            cross = load_row(products, at)
            slot = min(panel, basis_panels)
            if slot == basis_panels:
                _removed_products(columns, rank, panel, samples, count, removed, slot)
            rest = row_of(1.0)
            for index in range(count):
                row = load_row(columns, (panel * columns.shape[1] + samples[index]) * LANES)
                rest = rest - row * row
            solved = slot * removed.shape[1] * LANES
            for j in range(rank):
                row = load_row(removed, solved + j * LANES)
                for k in range(j):
                    row = row - load_row(removed, solved + k * LANES) * factor[j, k]
                row = row * factor[j, j]
                store(removed, solved + j * LANES, row)
                cross, rest = cross + row * weights[j], rest - row * row
            store(trait_squares, at, rest)
            if lanes_below(rest, row_of(VANISHED)):
                for lane in range(LANES):
                    if trait_squares[panel, variant, lane] < VANISHED:
                        trait_squares[panel, variant, lane] = np.nan
            store(products, at, cross / sqrt(load_row(trait_squares, at)))


@kernel
def find_peaks(
    products: np.ndarray, scales: np.ndarray, df: np.ndarray, heights: np.ndarray, variants: np.ndarray
) -> None:
    """For each column, the variant with the largest df · r², which is nearly t².

    r is `products` (panels, variants, LANES) times `scales` (variants,).
    heights (panels · LANES,) starts below 0. variants (panels · LANES,) is left alone where all are NaN.
    """
    for panel in range(len(products)):
        for variant in range(len(df)):
            r = load_row(products, (panel * len(df) + variant) * LANES) * scales[variant]
            higher = np.uint64(lanes_below(load_row(heights, panel * LANES), r * r * df[variant]))
            while higher:
                lane = trailing_zeros(higher)
                heights[panel * LANES + lane] = (products[panel, variant, lane] * scales[variant]) ** 2 * df[
                    variant
                ]
                variants[panel * LANES + lane] = variant
                higher &= higher - np.uint64(1)


@kernel
def find_above(
    products: np.ndarray, scales: np.ndarray, df: np.ndarray, floors: np.ndarray, out: np.ndarray
) -> tuple[int, int]:
    """Write the flat places where t² > floors (panels · LANES,). Return their number, and that of all tests.

    A column whose floor is NaN is left out.
    """
    found = tests = 0
    for panel in range(len(products)):
        floor = load_row(floors, panel * LANES)
        wanted = lanes_below(row_of(-np.inf), floor)
        for variant in range(len(df)):
            at = (panel * len(df) + variant) * LANES
            r = load_row(products, at) * scales[variant]
            tests += popcount(np.uint64(lanes_below(row_of(-1.0), r * r) & wanted))
            above = np.uint64(
                lanes_below(floor, r * r * (floor + df[variant]))
            )  # As t² = df · r² / (1 − r²).
            while above:
                out[found] = at + trailing_zeros(above)
                found, above = found + 1, above & (above - np.uint64(1))
    return found, tests
