"""An extreme value leaves the tests alone in which its sample has no call."""

import numpy as np
import pytest
from scipy import stats

import chunkstat
from chunkstat.stats.extremes import extreme_samples

RANDOM = np.random.default_rng(0)
CALLS = RANDOM.binomial(2, 0.4, (5, 200)).astype(np.int8)
CALLS[[1, 3], 0] = CALLS[3, 1] = CALLS[4, 7] = -1
Y, AGE = RANDOM.normal(size=200) + CALLS[1].clip(0) / 2, RANDOM.normal(size=200)


def spoiled(values, *extremes):
    return np.r_[extremes, values[len(extremes) :]]


def by_variant(result, column="statistic"):
    table = result.table
    table = table[table.trait == "y"]
    return table.set_index(table.variant_id.astype(int) - 1)[column].sort_index().to_numpy()


@pytest.mark.parametrize("extreme", [9999999, 99999999, -1e15])
def test_regress_and_anova_agree_with_scipy(extreme, caplog):
    y = spoiled(Y, extreme)
    used = [(g[g >= 0], y[g >= 0]) for g in CALLS]
    fits = [stats.linregress(*pair) for pair in used]
    result = chunkstat.regress(CALLS, pheno={"before": AGE, "y": y, "after": Y}, top=100)
    np.testing.assert_allclose(by_variant(result, "beta"), [fit.slope for fit in fits], rtol=1e-9)
    np.testing.assert_allclose(by_variant(result, "p_value"), [fit.pvalue for fit in fits], rtol=1e-8)
    assert f"'y' has the extreme value {extreme:.15g} for sample '1'" in caplog.text
    expected = [stats.f_oneway(*(v[g == k] for k in range(3))).statistic for g, v in used]
    np.testing.assert_allclose(by_variant(chunkstat.assoc(CALLS, pheno={"y": y}, test="anova")), expected)


@pytest.mark.parametrize(
    ("options", "extremes"),
    [
        ({}, (1e9,)),
        ({"permutations": 5}, (1e14, 1e7)),
        ({"interact": "age"}, (1e14, 1e7)),
        ({"model": "logistic"}, (1e9,)),
    ],
)
def test_extreme_covariates_and_other_models(options, extremes):
    y = (Y > 0.3).astype(float) if "model" in options else Y
    lacking = [1, 3] if len(extremes) == 1 else [3]

    def scan(y, age):
        table = chunkstat.regress(CALLS, pheno={"y": y}, covar={"age": age}, **options).table
        return table.set_index("variant_id").reindex([str(v + 1) for v in lacking])[["n", "df", "beta"]]

    expected = scan(y, AGE)
    np.testing.assert_allclose(scan(y, spoiled(AGE, *extremes)), expected, rtol=1e-8)
    if "model" not in options:
        np.testing.assert_allclose(scan(spoiled(y, *extremes), AGE), expected, rtol=1e-8)


def test_ordinary_traits_have_no_extremes():
    random = np.random.default_rng(1)
    rows = [random.lognormal(0, 2, 500), random.standard_t(2, 500), np.arange(500) == 3, np.full(500, np.nan)]
    assert extreme_samples(np.array(rows)) == {}
    assert [s.tolist() for s in extreme_samples(spoiled(Y, 1e7, 1e14)[None])[0]] == [[1], [1, 0]]


@pytest.mark.parametrize("test", ["anova", "linear"])
def test_pair_tests_and_their_refits(test):
    calls = np.concatenate([CALLS, np.random.default_rng(2).binomial(2, 0.4, (40, 200)).astype(np.int8)])
    y = Y + 2 * calls[1] * calls[9]

    def lacking(y, column, **options):
        table = chunkstat.epistasis(calls, pheno=y, test=test, **options).table
        table = table[table.variant_id_1.isin(["2", "4"]) | table.variant_id_2.isin(["2", "4"])]
        return table.set_index(["variant_id_1", "variant_id_2"])[column].sort_index()

    for column, options in [("statistic", {"max_p": 0.01}), ("p_refit", {"covar": AGE, "top": 990})]:
        expected, found = (lacking(trait, column, **options) for trait in (y, spoiled(y, 99999999)))
        assert len(expected) and found.index.equals(expected.index)
        np.testing.assert_allclose(np.log(found), np.log(expected), rtol=1e-6, atol=1e-6)
    if test == "linear":
        for column in ("beta", "standard_error"):
            np.testing.assert_allclose(lacking(spoiled(y, 99999999), column), lacking(y, column), rtol=1e-6)
