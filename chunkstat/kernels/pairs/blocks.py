"""A block of variants as the pair kernels see it.

Each variant's commonest level is its *baseline*. The *planes* are the other two levels and "missing". Only
cells where both variants are on a plane are counted; the margins give the rest (Zhang 2011, Theorem 5.3.1).
"""

from typing import NamedTuple

import numpy as np

from chunkstat.kernels.counting import FRESH, ROW, STRIP, close_list, count_rows, halves_apart, list_word
from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.kernels.jit.simd import WIDTH, below, load, maximum

PLANES = 3
MISSING = 2  # The plane of missing calls.
CELLS = PLANES * PLANES
# The counted cells, by the first variant's plane and then the second's: level 1, level 2, or missing.
C11, C12, C1M, C21, C22, C2M, CM1, CM2, CMM = range(CELLS)

# The full table has a row for each level of the first variant, and a column for each of the second.
LEVELS = 3
BASELINE = 0
PADDED_CELLS = 16  # A full table, padded to fill a vector.
PATTERNS = 2**CELLS  # Of occupied cells in a full table.

CHANNEL, WEIGHT, OPENS = range(3)  # The columns of a recipe.
ANCHOR, PARTNER, LANE = range(3)  # The columns of a list of candidates.


class Block(NamedTuple):
    start: int  # Of the first variant, in the scan's order. A pair is tested if its second is later.
    planes: np.ndarray  # (variants, PLANES, words) uint64
    sizes: np.ndarray  # (PLANES, variants in whole strips) int32: samples on each plane
    values: np.ndarray  # (LEVELS, variants in whole strips) float64: each level's score
    coordinates: np.ndarray  # (variants in whole strips,) int64, along the whole genome


class Rule(NamedTuple):
    """What every pair kernel is told about the scan."""

    samples: int
    nearest: int  # Pairs are tested at these distances between coordinates, inclusive.
    farthest: int
    kinds: np.ndarray  # (PATTERNS,) a row of `floors` for each; 0 if there is no test
    floors: np.ndarray  # (kinds, lanes) float32: a test below its floor is of no interest
    enough: int  # Return once this many candidates are found, so that the floors can rise.


@inline
def wanted(rule: Rule, first: Block, i: int, second: Block, j: int) -> bool:
    distance = abs(first.coordinates[i] - second.coordinates[j])
    return second.start + j > first.start + i and rule.nearest <= distance <= rule.farthest


@inline
def wanted_among(rule: Rule, first: Block, i: int, second: Block, j: int) -> int:
    """As `wanted`, with a bit for each of WIDTH partners from `j`."""
    earlier = min(max(first.start + i + 1 - second.start - j, 0), WIDTH)
    chosen = (1 << min(len(second.planes) - j, WIDTH)) - 1 >> earlier << earlier
    offset = load(second.coordinates, j, WIDTH) - first.coordinates[i]
    distance = maximum(offset, 0 - offset)
    return chosen & ~(below(distance, rule.nearest) | below(rule.farthest, distance))


@kernel
def sum_planes(
    planes: np.ndarray, matrix: np.ndarray, recipe: np.ndarray, rows: np.ndarray, out: np.ndarray
) -> None:
    """Each variant's margins: every lane's trait, summed over each plane.

    planes  (variants, PLANES, words)
    matrix  (strips, bits, rows, ROW), from `in_strips`
    recipe  (bits, 3): each bit plane's CHANNEL and WEIGHT, and whether it OPENS that channel
    rows    scratch for one list
    out     flat (strips, variants, channels, PLANES, STRIP), zero
    """
    strips, bits, height, _ = matrix.shape
    channels = recipe[-1, CHANNEL] + 1
    together, apart = halves_apart(matrix, len(planes) * channels * PLANES * STRIP)
    for variant in range(len(planes)):
        for plane in range(PLANES):
            end = 0
            for w in range(planes.shape[2]):
                end = list_word(planes[variant, plane, w], 1 + 64 * w, rows, end)
            end = close_list(rows, end)
            for strip in range(strips if end else 0):
                for bit in range(bits):
                    at = (
                        ((together * strip * len(planes) + variant) * channels + recipe[bit, CHANNEL])
                        * PLANES
                        + plane
                    ) * STRIP
                    base, source = (strip * bits + bit) * height * ROW, FRESH if recipe[bit, OPENS] else at
                    count_rows(matrix, base, rows, 0, end, out, at, source, recipe[bit, WEIGHT], 0, apart)
