"""Upper-tail probabilities as −log₁₀ p, accurate however near p is to 0 or 1.

SciPy gives the tail until it nears underflow. Beyond that, continued fractions give its logarithm
(DLMF 8.9.2 and 8.17.22); that far out they converge in a few terms.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

Tail = Callable[[ArrayLike, ArrayLike, ArrayLike], np.ndarray]  # (statistic, df, residual df)

NEAR_UNDERFLOW = 1e-250


def chi2_tail(statistic: ArrayLike, df: ArrayLike, residual_df: ArrayLike = 0) -> np.ndarray:
    return _tail(
        special.gammaincc, special.gammainc, _log_gamma_tail, np.divide(df, 2), np.divide(statistic, 2)
    )


def mutual_information_tail(statistic: ArrayLike, df: ArrayLike, n: ArrayLike) -> np.ndarray:
    return chi2_tail(2 * np.multiply(statistic, n), df)


def f_tail(statistic: ArrayLike, df: ArrayLike, residual_df: ArrayLike) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.multiply(statistic, df) / residual_df
        return _tail(
            _beta_upper, _beta_lower, _log_beta_tail, np.divide(residual_df, 2), np.divide(df, 2), odds
        )


def t_tail(statistic: ArrayLike, df: ArrayLike, residual_df: ArrayLike = 0) -> np.ndarray:
    """Two-sided, with `df` degrees of freedom."""
    return f_tail(np.square(statistic), 1, df)


def _tail(
    upper: Callable[..., np.ndarray],
    lower: Callable[..., np.ndarray],
    log_upper: Callable[..., np.ndarray],
    *arguments: np.ndarray,
) -> np.ndarray:
    shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
    flat = [np.broadcast_to(argument, shape).ravel().astype(float, copy=False) for argument in arguments]
    p = upper(*flat)
    with np.errstate(divide="ignore"):
        log_p = np.log(p)
    if (near_one := p > 0.999).any():
        log_p[near_one] = np.log1p(-lower(*(values[near_one] for values in flat)))
    if (far := (p < NEAR_UNDERFLOW) & np.isfinite(flat[-1])).any():
        log_p[far] = log_upper(*(values[far] for values in flat))
    log_p[np.any([values <= 0 for values in flat[:-1]], axis=0)] = np.nan  # No degrees of freedom.
    return (0.0 - log_p / np.log(10)).reshape(shape)


def _beta_upper(a: np.ndarray, b: np.ndarray, odds: np.ndarray) -> np.ndarray:
    p = special.betainc(a, b, 1 / (1 + odds))
    # Rounding 1 / (1 + odds) loses a tiny `odds`. The complement keeps it, but is much slower.
    tiny = odds < 1e-5
    p[tiny] = special.betaincc(b[tiny], a[tiny], odds[tiny] / (1 + odds[tiny]))
    return p


def _beta_lower(a: np.ndarray, b: np.ndarray, odds: np.ndarray) -> np.ndarray:
    return special.betainc(b, a, odds / (1 + odds))


def _log_gamma_tail(a: np.ndarray, x: np.ndarray) -> np.ndarray:
    fraction = _continued_fraction(x + 1 - a, lambda k: (k * (a - k), x + 2 * k + 1 - a))
    return a * np.log(x) - x - special.gammaln(a) - np.log(fraction)


def _log_beta_tail(a: np.ndarray, b: np.ndarray, odds: np.ndarray) -> np.ndarray:
    x = 1 / (1 + odds)

    def term(k: int) -> tuple[np.ndarray, float]:
        m = k // 2
        top = -(a + m) * (a + b + m) if k % 2 else m * (b - m)
        return top * x / ((a + k - 1) * (a + k)), 1.0

    front = -a * np.log1p(odds) - b * np.log1p(1 / odds) - np.log(a) - special.betaln(a, b)
    return front - np.log(_continued_fraction(np.ones_like(x), term))


def _continued_fraction(start: np.ndarray, term: Callable[[int], tuple[np.ndarray, ArrayLike]]) -> np.ndarray:
    """start + a₁/(b₁ + a₂/(b₂ + …)), by Lentz's method.

    The number of terms is fixed, so that a value does not depend on the others in its batch.
    """
    value, ahead, behind = start.copy(), start, np.zeros_like(start)
    for k in range(1, 40):
        a, b = term(k)
        behind = 1 / (b + a * behind)
        ahead = b + a / ahead
        value *= ahead * behind
    return value
