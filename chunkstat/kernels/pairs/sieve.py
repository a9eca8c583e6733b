"""A first pass in 16-bit integers, for χ² and G of a binary trait across permutations.

With c cases in a cell of s samples, Σ (c − s·p)²/s is at least SSB = χ²·p′(1 − p′) for any p, where p′ is
the share of cases among the pair's samples. That sum needs no division in the lanes: each cell's term is the
square of z = c·W − s·p·W, with W = ⌈scale/√s⌉ shared by all permutations. Products may wrap, since z itself
fits. The few lanes that the sieve cannot clear go on to the float32 screen.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from chunkstat.kernels.counting import STRIP
from chunkstat.kernels.jit.compile import inline, kernel
from chunkstat.kernels.jit.simd import (
    WIDTH,
    below,
    convert,
    high_product,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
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
    MISSING,
    PADDED_CELLS,
    PLANES,
)
from chunkstat.kernels.pairs.cell_counts import Sums
from chunkstat.kernels.pairs.screens import ALL

MOST_SAMPLES = 20_000  # Beyond this, 16 bits are too coarse to clear much, and counting dominates anyway.
LANES = 32
# Each of nine squares loses up to 1 to truncation, and rounding the centres moves their sum by under 2.
TRUNCATION = 11

CONTROLS, CASES = range(2)
# A pair's constants: each cell's W and s·p·W, and a factor and a ceiling for the floors.
WEIGHTS, CENTRES, FACTOR = CONSTANTS = range(3)
_PAIR = len(CONSTANTS) * PADDED_CELLS
T00, T01, T02, T10, T11, T12, T20, T21, T22 = range(CELLS)  # The full table, by row and column.


class Sieve(NamedTuple):
    likelihood: bool  # The statistic is at most G, rather than χ².
    per_samples: int  # As in the screen `G`.
    share: float  # p
    scale: float
    fewest: np.ndarray  # (2,) the fewest controls and cases in any lane
    first_lost: np.ndarray  # (variants, 2) the most controls and cases that are missing in any lane
    second_lost: np.ndarray
    first_alone: np.ndarray  # From `main_effects`; without variants unless the test leaves those out
    second_alone: np.ndarray
    floors: np.ndarray  # (kinds, lanes) int16, in units of samples / 2¹⁵
    ceiling: np.ndarray  # (1,) int16, in those units. Any will do, and one a little above the floors is best.
    constants: np.ndarray  # Scratch, (group, CONSTANTS, PADDED_CELLS) int16


def largest_scale(cases: np.ndarray, share: float, samples: int) -> float:
    """W exceeds scale/√s by under 1, and the sum is at most Σ (y − p)². So every z stays below 2¹⁵."""
    squares = np.max(cases * (1 - share) ** 2 + (samples - cases) * share**2)
    return 32_700 / math.sqrt(max(squares, 1)) - math.sqrt(samples)


def set_floors(sieve: Sieve, floors: np.ndarray, lanes: int, samples: int) -> None:
    """From a `Rule`'s. The ceiling leaves room for nearly any variant's own G."""
    sieve.floors[:] = np.clip(floors / samples, 0, 1) * (2**15 - 1)
    sieve.ceiling[:] = np.clip((floors[:, :lanes].max() + 10) / samples, 0, 1) * (2**15 - 1)


@kernel
def main_effects(
    margins: np.ndarray, sizes: np.ndarray, whole: np.ndarray, samples: int, out: np.ndarray
) -> None:
    """At most each complete variant's own G, in the floors' units: 4 SSB, by Pinsker's inequality.

    margins  flat, from `sum_planes`; sizes (PLANES, variants); whole (strips, 1, STRIP)
    out      (strips, variants, STRIP) int16
    """
    for strip in range(len(out)):
        for variant in range(out.shape[1]):
            one, two = sizes[0, variant], sizes[1, variant]
            at = (strip * out.shape[1] + variant) * PLANES * STRIP
            for k in range(0, STRIP, WIDTH):
                cases = convert(load(whole, strip * STRIP + k, WIDTH), np.float32)
                x = convert(load(margins, at + k, WIDTH), np.float32) - cases * (one / samples)
                y = convert(load(margins, at + STRIP + k, WIDTH), np.float32) - cases * (two / samples)
                between = x * x * (1 / max(one, 1)) + y * y * (1 / max(two, 1))
                between += (x + y) * (x + y) * (1 / max(samples - one - two, 1))
                # SSB is at most n/4, and taking off one unit covers the rounding.
                units = maximum(between * (4 * (2**15 - 1) / samples) - 1, 0)
                store(out, at // PLANES + k, convert(convert(units, np.int32), np.int16))


@inline
def prepare_pair(sieve: Any, sizes: np.ndarray, here: int, i: int, j: int, samples: int) -> None:
    """`sizes` (group, PADDED_CELLS) holds the pair's table in row `here`."""
    if sieve is None:
        return
    n = 1e-9
    for cell in range(CELLS):
        n += sizes[here, cell]
    controls = sieve.fewest[CONTROLS] - sieve.first_lost[i, CONTROLS] - sieve.second_lost[j, CONTROLS]
    cases = sieve.fewest[CASES] - sieve.first_lost[i, CASES] - sieve.second_lost[j, CASES]
    rarer = max(min(controls, cases) / n, 0.0)
    spread, size = rarer * (1 - rarer), load(sizes, here * PADDED_CELLS, PADDED_CELLS)
    squares, ceiling = 1 / maximum(size, 1), 32_767  # Of W, over those of the scale.
    if sieve.likelihood:
        most = 2 - rarer * (1 + rarer / 3)  # Of G/χ²; see `_binary_g_from_chi2`.
        spread /= most * max(sieve.per_samples / n, 1.0)
        if rarer and controls + cases == samples:  # Then p′ is p.
            # A lane is cleared only if each cell's χ² is below the ceiling, which limits the relative change
            # d in the cell's rarer class. G/χ² is a series in d without negative terms.
            ceiling, odds = sieve.ceiling[0], rarer / (1 - rarer)
            d, slope = minimum(sqrt(squares * (ceiling * samples / 32_767 / odds)), 1), (1 - odds) / 3
            squares *= (1 + d * (slope + d * (most - 1 - slope))) / most
    weight = convert(sieve.scale * sqrt(squares), np.int32) + 1
    centre = convert(convert(weight, np.float32) * size * sieve.share + 0.5, np.int32)
    store(sieve.constants, here * _PAIR + WEIGHTS * PADDED_CELLS, convert(weight, np.int16))
    store(sieve.constants, here * _PAIR + CENTRES * PADDED_CELLS, convert(centre, np.int16))
    sieve.constants[here, FACTOR, 0] = min(spread * sieve.scale**2 * samples / 2**15, 32_767.0)
    sieve.constants[here, FACTOR, 1] = ceiling


@inline
def _term(count: Any, constants: np.ndarray, here: int, cell: int) -> Any:
    z = count * constants[here, WEIGHTS, cell] - constants[here, CENTRES, cell]
    return high_product(z, z)


@inline
def uncleared(sieve: Any, here: int, sums: Sums, floors_at: int, lanes: int, complete: bool) -> int:
    """Bit g is set if a strip's g-th WIDTH lanes need the screen. `sums` is at the strip's first lane.

    A pair is `complete` if it has no missing call, so that its variants' own G are known.
    """
    if sieve is None:
        return (1 << (lanes + WIDTH - 1) // WIDTH) - 1
    cells, rows, columns, fixed = sums.cells, sums.rows, sums.columns, sieve.constants
    here = np.uintp(here)  # type: ignore[assignment]
    groups, less_alone = 0, complete and sieve.first_alone.shape[1] > 0
    first_at, second_at = sums.rows_at // PLANES, sums.columns_at // PLANES
    for k in range(0, lanes, LANES):
        # As in `cell_counts.table`, with each cell used as soon as it is known, to spare registers.
        at, row, column = sums.cells_at + k, sums.rows_at + k, sums.columns_at + k
        c11, c12 = load(cells, at + C11 * STRIP, LANES), load(cells, at + C12 * STRIP, LANES)
        c21, c22 = load(cells, at + C21 * STRIP, LANES), load(cells, at + C22 * STRIP, LANES)
        score = splat(np.int16(TRUNCATION), LANES)
        score += _term(c11, fixed, here, T11) + _term(c12, fixed, here, T12)
        score += _term(c21, fixed, here, T21) + _term(c22, fixed, here, T22)
        one, two = load(rows, row, LANES), load(rows, row + STRIP, LANES)
        c01, c02 = load(columns, column, LANES) - c11 - c21, load(columns, column + STRIP, LANES) - c12 - c22
        c00, c10, c20 = (
            load(sums.whole, sums.whole_at + k, LANES) - one - two,
            one - c11 - c12,
            two - c21 - c22,
        )
        if sums.missing:
            c1m, c2m = load(cells, at + C1M * STRIP, LANES), load(cells, at + C2M * STRIP, LANES)
            c10, c20 = c10 - c1m, c20 - c2m
            c01, c02 = c01 - load(cells, at + CM1 * STRIP, LANES), c02 - load(cells, at + CM2 * STRIP, LANES)
            c00 += c1m + c2m + load(cells, at + CMM * STRIP, LANES)
            c00 -= load(rows, row + MISSING * STRIP, LANES) + load(columns, column + MISSING * STRIP, LANES)
        score += _term(c10, fixed, here, T10) + _term(c20, fixed, here, T20)
        score += (
            _term(c01, fixed, here, T01)
            + _term(c02, fixed, here, T02)
            + _term(c00 - c01 - c02, fixed, here, T00)
        )
        floor = load(sieve.floors, floors_at + k, LANES)
        if less_alone:  # See the screen `Interaction`. An overflow makes the floor negative, which is safe.
            floor += maximum(
                load(sieve.first_alone, first_at + k, LANES), load(sieve.second_alone, second_at + k, LANES)
            )
        floor = high_product(minimum(floor, fixed[here, FACTOR, 1]), fixed[here, FACTOR, 0])
        left = ~below(score, floor) & (1 << min(lanes - k, LANES)) - 1  # Lanes of padding never clear.
        if left:
            for group in range(LANES // WIDTH):
                groups |= (left >> WIDTH * group & ALL != 0) << (k // WIDTH + group)
    return groups
