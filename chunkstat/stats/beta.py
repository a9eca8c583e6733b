"""The beta approximation to the smallest p-value of a permutation (Ongen et al. 2016, FastQTL)."""

import math
from typing import NamedTuple

import numpy as np

_LOG_10 = math.log(10)
_LARGE = 1e6  # From this second shape on, differences of digamma functions lose too many digits.
_NEGLIGIBLE = 30.0  # −log₁₀ of a p-value so small that ln(1 − p) is −p.
_UNDERFLOW = 300.0  # −log₁₀ p


def log_terms(neg_log_p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """ln p and ln(1 − p), whose means fix the fit. A p-value of 1 has no likelihood, and is left out."""
    log_p = -_LOG_10 * neg_log_p[neg_log_p > 0]
    log_complement, tiny = np.log(-np.expm1(log_p)), log_p < -18
    log_complement[tiny] = np.log1p(-np.exp(log_p[tiny]))
    return log_p, log_complement


def fit_beta(mean_log: np.ndarray, mean_log_complement: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Maximum-likelihood shapes from the means of ln p and ln(1 − p). NaN where the p are all alike."""
    from scipy import special

    with np.errstate(all="ignore"):
        low, high = np.exp(mean_log), np.exp(mean_log_complement)
        gap = -np.expm1(mean_log_complement) - low  # Positive, by Jensen's inequality.
        gap = np.where(gap > 1e-9 * low, gap, np.nan)
        a, b = 0.5 + low / (2 * gap), 0.5 + high / (2 * gap)
        for _ in range(40):  # Newton's method; the likelihood is concave, and the start is close.
            both, shared = special.digamma(a + b), special.polygamma(1, a + b)
            slope_a, curve_a = special.digamma(a) - both - mean_log, special.polygamma(1, a) - shared
            # For a large b, digamma(b) is ln(b − 1/2).
            slope_b = np.where(b < _LARGE, special.digamma(b) - both, -np.log1p(a / (b - 0.5)))
            slope_b -= mean_log_complement
            curve_b = np.where(b < _LARGE, special.polygamma(1, b) - shared, a / (b - 0.5) / (a + b - 0.5))
            determinant = curve_a * curve_b - shared * shared
            a = np.maximum(a - (curve_b * slope_a + shared * slope_b) / determinant, a / 2)
            b = np.maximum(b - (curve_a * slope_b + shared * slope_a) / determinant, b / 2)
    return a, b


def beta_p(neg_log_p: np.ndarray, a: np.ndarray | float, b: np.ndarray | float) -> np.ndarray:
    """The chance of a p-value as small as this. Near 0 it goes as pᵃ, which needs no float to hold p."""
    from scipy import special

    beyond = np.maximum(neg_log_p - _UNDERFLOW, 0)
    return special.betainc(a, b, 10.0 ** -np.clip(neg_log_p, 0, _UNDERFLOW)) * 10.0 ** (-a * beyond)


class BetaFit(NamedTuple):
    """Of p-values times 10^`shift`. Where all are negligible, that only divides the second shape."""

    a: float
    b: float
    shift: float

    @classmethod
    def of(cls, neg_log_p: np.ndarray) -> "BetaFit":
        shift = max(float(neg_log_p.min()) - _NEGLIGIBLE, 0)
        a, b = fit_beta(*(terms.mean() for terms in log_terms(neg_log_p - shift)))
        return cls(float(a), float(b), shift)

    def p(self, neg_log_p: np.ndarray) -> np.ndarray:
        return beta_p(neg_log_p - self.shift, self.a, self.b)

    @property
    def log_10_b(self) -> float:
        """Of the second shape of the p-values themselves, which may be too large for a float."""
        return math.log10(self.b) + self.shift
