"""The 3 × 3 tables of WIDTH tests, as a stack of nine vectors, and arithmetic on them."""

from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import STRIP
from chunkstat.kernels.jit.compile import inline
from chunkstat.kernels.jit.simd import (
    WIDTH,
    convert,
    load,
    load_like,
    maximum,
    minimum,
    splat,
    stack,
    total,
    unstack,
    view,
)
from chunkstat.kernels.pairs.blocks import (
    C1M,
    C2M,
    C11,
    C12,
    C21,
    C22,
    CELLS,
    CM1,
    CM2,
    CMM,
    LEVELS,
    MISSING,
    PLANES,
)


class Sums(NamedTuple):
    """Where a kernel holds the sums of WIDTH lanes. Flat integer arrays, each with a position."""

    cells: np.ndarray  # (channels, CELLS, STRIP)
    cells_at: int
    rows: np.ndarray  # (channels, PLANES, STRIP)
    rows_at: int
    columns: np.ndarray  # (channels, PLANES, STRIP)
    columns_at: int
    whole: np.ndarray  # (channels, STRIP)
    whole_at: int
    missing: bool
    squares: Any  # At most Σy² over the samples that have both calls, for a quantitative trait.


@inline
def counted(sums: Sums, channel: int, like: Any) -> Any:
    """A table whose baseline row and column hold its margins, over the samples that have both calls.

    It is a stack of nine integer vectors `like` that one, row by row.
    """
    cells, at = sums.cells, sums.cells_at + channel * CELLS * STRIP
    rows, row = sums.rows, sums.rows_at + channel * PLANES * STRIP
    columns, column = sums.columns, sums.columns_at + channel * PLANES * STRIP
    c11, c12 = load_like(cells, at + C11 * STRIP, like), load_like(cells, at + C12 * STRIP, like)
    c21, c22 = load_like(cells, at + C21 * STRIP, like), load_like(cells, at + C22 * STRIP, like)
    r1, r2 = load_like(rows, row, like), load_like(rows, row + STRIP, like)
    k1, k2 = load_like(columns, column, like), load_like(columns, column + STRIP, like)
    whole = load_like(sums.whole, sums.whole_at + channel * STRIP, like)
    if sums.missing:
        r1, r2 = r1 - load_like(cells, at + C1M * STRIP, like), r2 - load_like(cells, at + C2M * STRIP, like)
        k1, k2 = k1 - load_like(cells, at + CM1 * STRIP, like), k2 - load_like(cells, at + CM2 * STRIP, like)
        whole += load_like(cells, at + CMM * STRIP, like) - load_like(rows, row + MISSING * STRIP, like)
        whole -= load_like(columns, column + MISSING * STRIP, like)
    return stack((whole, k1, k2, r1, c11, c12, r2, c21, c22))


@inline
def fill_baselines(nine: Any) -> Any:
    """The full table, from `counted`."""
    whole, k1, k2, r1, c11, c12, r2, c21, c22 = unstack(nine)
    c01, c02 = k1 - c11 - c21, k2 - c12 - c22
    c10, c20 = r1 - c11 - c12, r2 - c21 - c22
    return stack((whole - r1 - r2 - c01 - c02, c01, c02, c10, c11, c12, c20, c21, c22))


@inline
def table(sums: Sums, channel: int) -> Any:
    """The nine cells, baseline first and row by row, as a float32 stack of WIDTH lanes."""
    return convert(fill_baselines(counted(sums, channel, load(sums.cells, 0, WIDTH))), np.float32)


@inline
def _splat_three(values: np.ndarray, row: int, column: int, down: int, across: int) -> Any:
    """A stack of three elements, each `down` and `across` from the one before, in every lane."""
    return stack(
        (
            splat(values[row, column], WIDTH),
            splat(values[row + down, column + across], WIDTH),
            splat(values[row + 2 * down, column + 2 * across], WIDTH),
        )
    )


@inline
def splat_scores(values: np.ndarray, variant: int) -> Any:
    """A variant's three scores in every lane, from a block's `values`."""
    return _splat_three(values, 0, variant, 1, 0)


@inline
def load_scores(values: np.ndarray, variant: int) -> Any:
    """The three scores of WIDTH variants, from a block's `values`."""
    width = values.shape[1]
    return stack(
        (
            load(values, variant, WIDTH),
            load(values, width + variant, WIDTH),
            load(values, 2 * width + variant, WIDTH),
        )
    )


@inline
def splat_table(tables: np.ndarray, row: int) -> Any:
    """The nine cells in one row of `tables` (tables, PADDED_CELLS), in every lane."""
    return stack(
        (
            _splat_three(tables, row, 0, 0, 1),
            _splat_three(tables, row, LEVELS, 0, 1),
            _splat_three(tables, row, 2 * LEVELS, 0, 1),
        )
    )


@inline
def by_row(three: Any) -> Any:
    """A stack of nine with each row's value in its cells."""
    x, y, z = unstack(three)
    return stack((x, x, x, y, y, y, z, z, z))


@inline
def by_column(three: Any) -> Any:
    return stack((three, three, three))


@inline
def row_sums(cells: Any) -> Any:
    c = unstack(cells)
    return stack((c[0] + c[1] + c[2], c[3] + c[4] + c[5], c[6] + c[7] + c[8]))


@inline
def column_sums(cells: Any) -> Any:
    c = unstack(cells)
    return stack((c[0] + c[3] + c[6], c[1] + c[4] + c[7], c[2] + c[5] + c[8]))


@inline
def log(x: Any) -> Any:
    """x = m·2ᵉ with m in [√½, √2), and ln m = 2 artanh((m − 1)/(m + 1)). At 0 it is finite."""
    bits = view(x, np.int32)
    exponent = (bits - 0x3F3504F3) >> 23
    m = view(bits - (exponent << 23), np.float32)
    z = (m - 1) / (m + 1)
    w = z * z
    return convert(exponent, np.float32) * 0.6931471805599453 + z * (
        2 + w * (2 / 3 + w * (2 / 5 + w * (2 / 7)))
    )


@inline
def half_g(observed: Any, expected: Any) -> Any:
    return total(observed * log(observed / maximum(expected, 1e-20)))


@inline
def pattern(sizes: Any) -> Any:
    """Bit c is set where cell c is occupied."""
    c = unstack(minimum(sizes, 1))
    low = (c[0] + c[1] * 2) + (c[2] * 4 + c[3] * 8)
    return convert(low + (c[4] * 16 + c[5] * 32) + (c[6] * 64 + c[7] * 128) + c[8] * 256, np.int32)
