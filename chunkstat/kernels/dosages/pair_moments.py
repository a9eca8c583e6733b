"""Bounds |t| of a pair of dosages against one trait, from float32 sums of products.

The sums make the Gram matrix G of 1, a, b, ab and y on the pair's samples. Each entry errs by at most
ε √(G_ii G_jj), by Cauchy–Schwarz, so the matrix of correlations errs by at most 5ε in norm. Its least
eigenvalue is at least its determinant over (5/4)⁴. So G lies within 1 ± δ of what was computed, in the order
of positive definite matrices, for δ = 5ε (5/4)⁴ / determinant. Then so does what 1, a and b leave of ab and
y, whose correlation r is therefore at most (|r| + δ) / (1 − δ) in size.
"""

from typing import Any

import numpy as np

from chunkstat.kernels.dosages.pair_basis import STEP
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.kernels.jit.simd import absolute, convert, load, maximum, minimum, sqrt, store

# The powers of a, b and y in each sum, in the order in which `bound_t` reads them.
POWERS = [(a, b, 0) for a in range(3) for b in range(3)]
POWERS += [(0, 0, 1), (0, 1, 1), (1, 0, 1), (1, 1, 1), (0, 0, 2)]


@inline
def _sum(sums: np.ndarray, which: int, at: int) -> Any:
    return convert(load(sums, which * sums.shape[1] + at, STEP), np.float64)


@borrowing_kernel
def bound_t(sums: np.ndarray, epsilon: float, bounds: np.ndarray) -> None:
    """From `sums` (POWERS, pairs) to `bounds` (pairs,) float64, both padded to whole steps.

    a, b and y are centred and have a mean square of at most 1. A bound is finite only if the pair has a
    test; any other is NaN or infinite.
    """
    for at in range(0, len(bounds), STEP):
        n, b, bb = _sum(sums, 0, at), _sum(sums, 1, at), _sum(sums, 2, at)
        a, p, bp = _sum(sums, 3, at), _sum(sums, 4, at), _sum(sums, 5, at)
        aa, ap, pp = _sum(sums, 6, at), _sum(sums, 7, at), _sum(sums, 8, at)
        y, by, ay = _sum(sums, 9, at), _sum(sums, 10, at), _sum(sums, 11, at)
        py, yy = _sum(sums, 12, at), _sum(sums, 13, at)
        diagonal, over = aa * bb * pp * yy, 1.0 / n
        # Underflow must not matter. Nor may ab be so much smaller than the product about the pair's own
        # means that the exact formula, which judges by that, could find no test.
        safe = minimum(minimum(minimum(aa, bb), yy) - 1e-6, pp - 1e-3 * aa * bb * over)

        # Take 1, then a, then b out of the later columns.
        mean_a, mean_b, mean_p = a * over, b * over, p * over
        aa, ab, ap, ay = aa - mean_a * a, p - mean_a * b, ap - mean_a * p, ay - mean_a * y
        bb, bp, by = bb - mean_b * b, bp - mean_b * p, by - mean_b * y
        pp, py, yy, over = pp - mean_p * p, py - mean_p * y, yy - y * y * over, 1.0 / aa
        bb, bp, by = bb - ab * ab * over, bp - ab * ap * over, by - ab * ay * over
        pp, py, yy = pp - ap * ap * over, py - ap * ay * over, yy - ay * ay * over
        over = 1.0 / bb
        pp, py, yy = pp - bp * bp * over, py - bp * by * over, yy - by * by * over

        safe = minimum(minimum(minimum(aa, bb), pp), safe)
        determinant = minimum(maximum(safe * 1e300, 0.0), aa * bb * (pp * yy - py * py) / diagonal)
        delta = 12.3 * epsilon / maximum(determinant, 0.0)
        r = (absolute(py) / sqrt(pp * yy) + delta) / maximum(1.0 - delta, 0.0)
        store(bounds, at, r * sqrt((n - 4.0) / maximum(1.0 - r * r, 0.0)))
