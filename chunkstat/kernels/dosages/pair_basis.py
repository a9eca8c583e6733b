"""The columns 1, a, b and ab of a pair of dosages, made orthogonal on the samples that have both.

The exact formula and the screen of the permutations both start here, so they agree on which pairs have a
test. Every sum is taken in one order, whatever the tile.
"""

from typing import Any

import numpy as np

from chunkstat.kernels.counting import aligned
from chunkstat.kernels.jit.compile import inline
from chunkstat.kernels.jit.simd import convert, load, maximum, splat, store

PADDING = 16  # Rows of samples are padded to a multiple of this.
STEP = 8  # The float64 lanes.
PRESENT, FIRST, SECOND, PRODUCT, SPARE = BASIS_ROWS = range(5)
# A column depends on the earlier ones if they leave no more than this share of its sum of squares. What
# float32 leaves of a variant's mirror image, 2 − a, is about 1e-14.
LEAST_LEFT = 1e-9


def new_basis(width: int) -> np.ndarray:
    return aligned((len(BASIS_ROWS), width), np.float64)


@inline
def zeros() -> Any:
    return splat(0.0, STEP)


@inline
def row(basis: np.ndarray, which: int, at: int) -> Any:
    return load(basis, which * basis.shape[1] + at, STEP)


@inline
def lane_sum(vector: Any, basis: np.ndarray) -> float:
    store(basis, SPARE * basis.shape[1], vector)
    v = basis[SPARE]
    return ((v[0] + v[1]) + (v[2] + v[3])) + ((v[4] + v[5]) + (v[6] + v[7]))


@inline
def _read(dosages: np.ndarray, i: int, j: int, at: int) -> tuple[Any, Any, Any]:
    """1 where a sample has both dosages and 0 elsewhere, and the dosages, with a finite number for NaN."""
    a = convert(load(dosages, i * dosages.shape[1] + at, STEP), np.float64)
    b = convert(load(dosages, j * dosages.shape[1] + at, STEP), np.float64)
    return maximum(a * b * 0.0 + 1.0, 0.0), maximum(a, -1e39), maximum(b, -1e39)


@inline
def centre(dosages: np.ndarray, i: int, j: int, basis: np.ndarray) -> tuple[float, ...]:
    """Fill PRESENT, FIRST and SECOND of `basis` (BASIS_ROWS, samples) with 1 and the centred a and b.

    Returns n, the two means, and Σa², Σab, Σb², Σa²b and Σa²b² about those. A constant leaves exactly 0,
    since float64 sums it without error.
    """
    width = dosages.shape[1]
    count = sum_a = sum_b = zeros()
    for at in range(0, width, STEP):
        present, a, b = _read(dosages, i, j, at)
        count, sum_a, sum_b = count + present, sum_a + a * present, sum_b + b * present
    n = lane_sum(count, basis)
    mean_a, mean_b = lane_sum(sum_a, basis) / max(n, 1.0), lane_sum(sum_b, basis) / max(n, 1.0)
    aa = ab = bb = aab = aabb = zeros()
    for at in range(0, width, STEP):
        present, a, b = _read(dosages, i, j, at)
        a, b = (a - mean_a) * present, (b - mean_b) * present
        store(basis, PRESENT * width + at, present)
        store(basis, FIRST * width + at, a)
        store(basis, SECOND * width + at, b)
        p = a * b
        aa, ab, bb, aab, aabb = aa + a * a, ab + p, bb + b * b, aab + a * p, aabb + p * p
    return (
        n,
        mean_a,
        mean_b,
        lane_sum(aa, basis),
        lane_sum(ab, basis),
        lane_sum(bb, basis),
        lane_sum(aab, basis),
        lane_sum(aabb, basis),
    )


@inline
def orthogonalise(dosages: np.ndarray, i: int, j: int, basis: np.ndarray) -> tuple[float, ...]:
    """As `centre`, but SECOND and PRODUCT receive what the earlier rows leave of b and ab (Gram–Schmidt).

    Returns n, the two means, the slope of b on a, and the sums of squares of FIRST, SECOND and PRODUCT. The
    last is 0 if the pair has no test.
    """
    n, mean_a, mean_b, aa, ab, bb, aab, aabb = centre(dosages, i, j, basis)
    untested = n, mean_a, mean_b, 0.0, 0.0, 0.0, 0.0
    if not (n > 4 and aa > 0):
        return untested
    width, slope, mean_p, p_on_a = dosages.shape[1], ab / aa, ab / n, aab / aa
    squares = cross = zeros()
    for at in range(0, width, STEP):
        a, b = row(basis, FIRST, at), row(basis, SECOND, at)
        b, p = b - slope * a, (b - p_on_a) * a - mean_p * row(basis, PRESENT, at)
        store(basis, SECOND * width + at, b)
        store(basis, PRODUCT * width + at, p)
        squares, cross = squares + b * b, cross + b * p
    b_left = lane_sum(squares, basis)
    if not b_left > LEAST_LEFT * bb:
        return untested
    p_on_b, squares = lane_sum(cross, basis) / b_left, zeros()
    for at in range(0, width, STEP):
        p = row(basis, PRODUCT, at) - p_on_b * row(basis, SECOND, at)
        store(basis, PRODUCT * width + at, p)
        squares = squares + p * p
    p_left = lane_sum(squares, basis)
    return (n, mean_a, mean_b, slope, aa, b_left, p_left) if p_left > LEAST_LEFT * aabb else untested
