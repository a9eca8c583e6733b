"""`p_fwer_beta` in every scan with permutations, against SciPy's fit to the maxima in null.tsv."""

import logging

import numpy as np
import pytest
from scipy import stats

import chunkstat

SAMPLES = 150
RNG = np.random.default_rng(0)
CALLS = RNG.binomial(2, 0.4, (30, SAMPLES)).astype(np.int8)
NUMBERS = CALLS[3] + RNG.normal(size=SAMPLES)
CASES = (NUMBERS > 1).astype(int)


def fitted(result):
    shapes = stats.beta.fit(10**-result.null.neg_log_10_p_value, floc=0, fscale=1)[:2]
    found = result.summary["beta_fit"]
    assert (found["shape1"], found["shape2"]) == pytest.approx(shapes, 1e-5) and found["note"] is None
    assert found["log_10_shape2"] == pytest.approx(np.log10(shapes[1]), 1e-5)
    return stats.beta(*shapes)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("assoc", {"pheno": CASES}),
        ("assoc", {"pheno": CASES, "test": "trend", "rank": "statistic", "no_pooled": True}),
        ("regress", {"pheno": NUMBERS}),
        ("regress", {"pheno": {"y": NUMBERS, "z": NUMBERS[::-1]}, "rank": "statistic", "top": 9}),
        ("epistasis", {"pheno": CASES, "top": 40}),
    ],
)
def test_agrees_with_scipy_and_ends_every_table(command, options):
    calls = np.concatenate([CALLS, np.zeros((1, SAMPLES), np.int8)])  # One variant has no test.
    result = getattr(chunkstat, command)(calls, permutations=60, **options)
    beta = fitted(result)
    for table in (result.table, result.loci):
        assert list(table)[-1] == "p_fwer_beta"
        np.testing.assert_allclose(table.p_fwer_beta, beta.cdf(table.p_value), 1e-4)
    assert result.table.p_fwer_beta.min() < 1e-4 < result.table.p_fwer.min()
    assert "p_fwer_beta" not in getattr(chunkstat, command)(calls, pheno=options["pheno"]).table


def test_the_logistic_model_compares_score_statistics():
    result = chunkstat.regress(CALLS, pheno=CASES, model="logistic", permutations=60)
    p = 2 * stats.norm.sf(result.table.score_statistic.abs())
    np.testing.assert_allclose(result.table.p_fwer_beta, fitted(result).cdf(p), 1e-4)


def test_maxima_too_small_for_a_float():
    """Shuffles within two groups keep the variant that marks the groups strong in every permutation."""
    rng, group = np.random.default_rng(1), np.arange(600) % 2
    calls = np.where(rng.random((3, 600)) < 0.01, 1, 2 * group).astype(np.int8)
    pheno = {"y": 20 * group + rng.normal(size=600), "group": group}
    result = chunkstat.regress(calls, pheno=pheno, trait="y", within="group", permutations=200)
    table, fit = result.table, result.summary["beta_fit"]
    assert result.null.neg_log_10_p_value.min() > 330 and fit["shape2"] is None
    a, _, scale = stats.gamma.fit(10 ** (fit["log_10_shape2"] - result.null.neg_log_10_p_value), floc=0)
    assert (fit["shape1"], 1) == pytest.approx((a, scale), 1e-6)
    expected = stats.gamma.cdf(10 ** (fit["log_10_shape2"] - table.neg_log_10_p_value), a)
    np.testing.assert_allclose(table.p_fwer_beta, expected, 1e-5)


def with_gaps():
    return np.where(np.random.default_rng(2).random(CALLS.shape) < 0.1, -1, CALLS)


@pytest.mark.parametrize(
    ("command", "calls", "options", "reason"),
    [
        ("assoc", CALLS, {"permutations": 19}, "at least 20 permutations"),
        ("epistasis", CALLS, {"critical_only": True}, "--critical-only"),
        ("epistasis", CALLS, {"test": lambda tables: tables[..., 0, 0] * 1.0}, "has no p-value"),
        ("assoc", np.concatenate([CALLS[:5], CALLS[5:] // 2]), {"rank": "statistic"}, "degrees of freedom"),
        (
            "assoc",
            with_gaps(),
            {"pheno": NUMBERS, "test": "anova", "rank": "statistic"},
            "degrees of freedom",
        ),
        ("assoc", np.eye(SAMPLES, dtype=np.int8), {}, "fewer than 10 different values"),
        ("assoc", np.zeros((3, SAMPLES), np.int8), {"rank": "statistic"}, "fewer than 10 different values"),
    ],
)
def test_no_fit_is_na_with_its_reason(command, calls, options, reason, caplog):
    caplog.set_level(logging.INFO)
    result = getattr(chunkstat, command)(calls, **{"pheno": CASES, "permutations": 60} | options)
    fit = result.summary["beta_fit"]
    assert len(result.table) and result.table.p_fwer_beta.isna().all()
    assert reason in fit["note"] and fit["note"] in caplog.text and fit["shape1"] is fit["shape2"] is None


@pytest.mark.parametrize("rank", ["p", "statistic"])
def test_the_fit_needs_no_kept_row(rank):
    result = chunkstat.regress(CALLS, pheno=NUMBERS, permutations=60, rank=rank, max_p=1e-200)
    assert result.table.empty and "p_fwer_beta" in result.table and fitted(result)
