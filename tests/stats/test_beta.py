"""The beta fit against SciPy and mpmath, down to p-values that no float can hold."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from chunkstat.stats.beta import BetaFit, beta_p


@pytest.mark.parametrize(("a", "b"), [(1, 1), (0.8, 40), (1.1, 3e4), (6, 0.5), (0.3, 500)])
def test_agrees_with_scipy(a, b):
    p = np.random.default_rng(0).beta(a, b, 100)
    fit, expected = BetaFit.of(-np.log10(p)), stats.beta.fit(p, floc=0, fscale=1)[:2]
    assert (fit.a, 10**fit.log_10_b) == pytest.approx(expected, 1e-5)
    np.testing.assert_allclose(fit.p(-np.log10(p)), stats.beta.cdf(p, *expected), 1e-4)


@pytest.mark.parametrize("a", [0.02, 1, 30])
@pytest.mark.parametrize("exponent", [5.9, 6.1, 11, 17, 29, 45, 900])
def test_tiny_p_values_solve_the_likelihood_equations(a, exponent):
    """SciPy's fit loses its digits from a second shape of about 10⁹."""
    scores = exponent - np.log10(np.random.default_rng(1).gamma(a, size=100))
    fit = BetaFit.of(scores)
    with mpmath.workdps(int(exponent) + 40):
        p, b = [mpmath.mpf(10) ** -mpmath.mpf(score) for score in scores], mpmath.mpf(10) ** fit.log_10_b
        both = mpmath.digamma(fit.a + b)
        assert float((mpmath.digamma(fit.a) - both) - sum(map(mpmath.log, p)) / 100) == pytest.approx(
            0, abs=1e-6
        )
        assert float((mpmath.digamma(b) - both) / sum(mpmath.log1p(-x) for x in p) * 100) == pytest.approx(1)
    # With so large a second shape, the distribution is a gamma's.
    expected = stats.gamma.cdf(10 ** (fit.log_10_b - scores), fit.a)
    np.testing.assert_allclose(fit.p(scores), expected, 1e-3 if exponent < 7 else 1e-7)
    assert fit.p(np.array([0, np.inf])).tolist() == [1, 0] and np.isnan(fit.p(np.array([np.nan]))).all()


@pytest.mark.parametrize("score", [299, 301, 400, 5000])
def test_a_p_value_below_the_least_float(score):
    with mpmath.workdps(40):
        expected = mpmath.betainc(0.05, 200, 0, mpmath.mpf(10) ** -score, regularized=True)
    assert beta_p(np.array([score]), 0.05, 200)[0] == pytest.approx(float(expected), rel=1e-9, abs=0)
