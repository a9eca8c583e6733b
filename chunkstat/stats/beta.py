"""The beta approximation to the smallest p-value of a permutation (Ongen et al. 2016, FastQTL)."""

import numpy as np
from scipy import special


def fit_beta(mean_log: np.ndarray, mean_log_complement: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximum-likelihood shapes from the means of ln p and ln(1 − p). NaN where the p are all alike."""
    with np.errstate(all="ignore"):
        low, high = np.exp(mean_log), np.exp(mean_log_complement)
        gap = -np.expm1(mean_log_complement) - low  # Positive, by Jensen's inequality.
        gap = np.where(gap > 1e-9 * low, gap, np.nan)
        a, b = 0.5 + low / (2 * gap), 0.5 + high / (2 * gap)
        for _ in range(40):  # Newton's method; the likelihood is concave, and the start is close.
            both, shared = special.digamma(a + b), special.polygamma(1, a + b)
            slope_a = special.digamma(a) - both - mean_log
            slope_b = special.digamma(b) - both - mean_log_complement
            curve_a, curve_b = special.polygamma(1, a) - shared, special.polygamma(1, b) - shared
            determinant = curve_a * curve_b - shared * shared
            a = np.maximum(a - (curve_b * slope_a + shared * slope_b) / determinant, a / 2)
            b = np.maximum(b - (curve_a * slope_b + shared * slope_a) / determinant, b / 2)
    return a, b


def beta_p(p: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return special.betainc(a, b, p)
