"""The one float64 formula of `linear` on dosages, which have no table: least squares on the samples.

Dosages are as in `kernels.dosages`, and traits are float64, padded with zeros to the same length.
"""

import math
from typing import NamedTuple

import numpy as np

from chunkstat.kernels.dosages.pair_basis import (
    FIRST,
    PRESENT,
    PRODUCT,
    SECOND,
    STEP,
    centre,
    lane_sum,
    new_basis,
    orthogonalise,
    row,
    zeros,
)
from chunkstat.kernels.jit.compile import borrowing_kernel, inline
from chunkstat.stats.tables import Statistics, empty_statistics


class ProductFits(NamedTuple):
    tests: Statistics
    beta: np.ndarray
    standard_error: np.ndarray


def product_term(dosages: np.ndarray, traits: np.ndarray, found: np.ndarray) -> ProductFits:
    """t of ab in y ~ 1 + a + b + ab, for each (variant, variant, trait) of `found`, on its own samples."""
    tests, (beta, error) = empty_statistics(len(found)), np.full((2, len(found)), np.nan)
    _fit_products(dosages, traits, found, new_basis(dosages.shape[1]), beta, error, tests.df, tests.n)
    with np.errstate(divide="ignore", invalid="ignore"):
        tests.statistic[:] = beta / error
    return ProductFits(tests, beta, error)


def slope(dosages: np.ndarray, trait: np.ndarray) -> tuple[Statistics, np.ndarray]:
    """F of a in y ~ 1 + a, for each variant on its own samples, and its mean dosage."""
    tests, means = empty_statistics(len(dosages)), np.full(len(dosages), np.nan)
    _fit_slopes(dosages, trait[None], new_basis(dosages.shape[1]), means, *tests)
    return tests, means


def spreads(dosages: np.ndarray, found: np.ndarray) -> np.ndarray:
    """n, Σa², Σab and Σb² about the means, as (4, pairs), on each pair's own samples."""
    sums = np.empty((4, len(found)))
    _sum_spreads(dosages, found, new_basis(dosages.shape[1]), sums)
    return sums


@inline
def _mean(traits: np.ndarray, lane: int, basis: np.ndarray, n: float) -> float:
    total = zeros()
    for at in range(0, basis.shape[1], STEP):
        total = total + row(traits, lane, at) * row(basis, PRESENT, at)
    return lane_sum(total, basis) / n


@inline
def _varies(squares: float, mean: float, n: float) -> bool:
    """What is left of a constant trait is rounding error."""
    return squares > 1e-24 * n * mean * mean


@borrowing_kernel
def _fit_products(
    dosages: np.ndarray,
    traits: np.ndarray,
    found: np.ndarray,
    basis: np.ndarray,
    beta: np.ndarray,
    error: np.ndarray,
    df: np.ndarray,
    n: np.ndarray,
) -> None:
    """traits (lanes, samples); found (tests, 3); scratch basis (BASIS_ROWS, samples); results (tests,)."""
    size = aa = bb = pp = 0.0
    for t in range(len(found)):
        i, j, lane = found[t, 0], found[t, 1], found[t, 2]
        if t == 0 or i != found[t - 1, 0] or j != found[t - 1, 1]:
            size, _, _, _, aa, bb, pp = orthogonalise(dosages, i, j, basis)
        n[t] = size
        if not pp:
            continue
        mean = _mean(traits, lane, basis, size)
        yy = ya = yb = yp = left = zeros()
        for at in range(0, basis.shape[1], STEP):
            y = (row(traits, lane, at) - mean) * row(basis, PRESENT, at)
            yy, ya = yy + y * y, ya + y * row(basis, FIRST, at)
            yb, yp = yb + y * row(basis, SECOND, at), yp + y * row(basis, PRODUCT, at)
        total = lane_sum(yy, basis)
        if not _varies(total, mean, size):
            continue
        on_a, on_b, on_p = lane_sum(ya, basis) / aa, lane_sum(yb, basis) / bb, lane_sum(yp, basis) / pp
        residual = total - on_a * on_a * aa - on_b * on_b * bb - on_p * on_p * pp
        if residual < 0.1 * total:  # The difference has lost digits.
            for at in range(0, basis.shape[1], STEP):
                y = (row(traits, lane, at) - mean) * row(basis, PRESENT, at) - on_a * row(basis, FIRST, at)
                y = y - on_b * row(basis, SECOND, at) - on_p * row(basis, PRODUCT, at)
                left = left + y * y
            residual = lane_sum(left, basis)
        noise = 1e-20 * total  # As for calls, in `interaction.linear`.
        df[t], beta[t] = size - 4, on_p if on_p * on_p * pp > noise else 0.0
        error[t] = math.sqrt(residual / df[t] / pp) if residual > noise else 0.0


@borrowing_kernel
def _fit_slopes(
    dosages: np.ndarray,
    trait: np.ndarray,
    basis: np.ndarray,
    means: np.ndarray,
    statistic: np.ndarray,
    df: np.ndarray,
    residual_df: np.ndarray,
    n: np.ndarray,
) -> None:
    """trait (1, samples); scratch basis (BASIS_ROWS, samples); results (variants,)."""
    for v in range(len(dosages)):
        size, mean_a, _, aa, _, _, _, _ = centre(dosages, v, v, basis)
        n[v], means[v] = size, mean_a if size else math.nan
        if not (size > 2 and aa > 0):
            continue
        mean = _mean(trait, 0, basis, size)
        yy = ya = zeros()
        for at in range(0, basis.shape[1], STEP):
            y = (row(trait, 0, at) - mean) * row(basis, PRESENT, at)
            yy, ya = yy + y * y, ya + y * row(basis, FIRST, at)
        total, explained = lane_sum(yy, basis), lane_sum(ya, basis) ** 2 / aa
        if _varies(total, mean, size):
            statistic[v] = (size - 2) * explained / max(total - explained, 0.0)
            df[v], residual_df[v] = 1, size - 2


@borrowing_kernel
def _sum_spreads(dosages: np.ndarray, found: np.ndarray, basis: np.ndarray, sums: np.ndarray) -> None:
    """found (pairs, 3); scratch basis (BASIS_ROWS, samples); sums (4, pairs)."""
    for t in range(len(found)):
        sums[0, t], _, _, sums[1, t], sums[2, t], sums[3, t], _, _ = centre(
            dosages, found[t, 0], found[t, 1], basis
        )
