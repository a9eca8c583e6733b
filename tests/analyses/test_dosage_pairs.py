"""`epistasis --test linear` on dosages."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import chunkstat
from chunkstat.analyses.pairs import dosage_search, dosage_tiles
from chunkstat.analyses.pairs.dosage_search import DosageSearch, padded_traits
from chunkstat.analyses.pairs.pair_layout import ANY_DISTANCE, PairLayout
from chunkstat.errors import InputError
from chunkstat.stats import dosage_fits
from tests.support.shuffles import shuffles


def imputed(rng, variants, samples, missing=0.0):
    calls = rng.binomial(2, rng.uniform(0.1, 0.9, (variants, 1)), (variants, samples))
    doubt = rng.beta(0.3, 2, calls.shape)
    dosages = (calls + doubt * (calls.mean(1, keepdims=True) - calls)).round(3).astype(np.float32)
    dosages[rng.random(calls.shape) < missing] = np.nan
    return dosages


def awkward(rng, samples, missing):
    """Near-duplicates, mirror images, and variants that are rare, hardly vary, are constant or absent."""
    d = imputed(rng, 20, samples)
    d[1], d[2], d[3] = d[0], 2 - d[0], d[0]
    d[3, :2] += np.float32(0.002)
    d[4] = np.abs(d[0] + rng.normal(0, 0.001, samples)).clip(0, 2)
    d[5:9], d[9], d[10] = 0, 2 - rng.integers(0, 3, samples) / 1000, 0.3
    d[5, :3], d[6, 3:6], d[7, 1:5], d[8, 0] = (0.9, 1, 0.2), (1, 0.01, 0.5), (1e-3, 1, 0.7, 2e-3), 1e-3
    d[11] *= 1e-4
    d[rng.random(d.shape) < missing] = np.nan
    if missing:
        d[12], d[13, 4:], d[14, samples // 2 :], d[15, : samples // 2] = (np.nan,) * 4
    return d


def brute_force(a, b, y):
    """t, beta and n by QR, or None where a column adds nothing."""
    own = ~np.isnan(a + b)
    if own.sum() < 5:
        return None
    a, b, y = (v[own].astype(float) - v[own].astype(float).mean() for v in (a, b, y))
    design = np.column_stack([a * 0 + 1, a, b, a * b, y])
    r = np.linalg.qr(design, mode="r")
    if (r.diagonal()[:4] ** 2 <= 1e-9 * (design[:, :4] ** 2).sum(0)).any():
        return None
    return np.sign(r[3, 3]) * r[3, 4] / abs(r[4, 4]) * (len(y) - 4) ** 0.5, r[3, 4] / r[3, 3], len(y)


def every_test(dosages, y):
    pairs = itertools.combinations(range(len(dosages)), 2)
    return {(i, j): fit for i, j in pairs if (fit := brute_force(dosages[i], dosages[j], y))}


def p_of(fits):
    t, _, n = np.array(list(fits.values())).T
    return 2 * stats.t.sf(np.abs(t), n - 4)


def scan(dosages, y, **options):
    return chunkstat.epistasis(dosages, pheno=y, test="linear", **options)


def pairs_of(table):
    return list(zip(table.variant_id_1.astype(int) - 1, table.variant_id_2.astype(int) - 1, strict=True))


def design_of(a, b, *covariates):
    a, b = a.astype(float), b.astype(float)
    return sm.add_constant(np.column_stack([*covariates, a, b, a * b]))


def test_every_column_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    dosages = imputed(rng, 7, 150, 0.05)
    y = 50 + rng.normal(size=150) + np.nan_to_num(dosages[0] * dosages[1])
    result = scan(dosages, y)
    assert result.summary["tested_dosages"]
    assert result.summary["tests"] == len(result.table) == 21
    for (i, j), row in zip(pairs_of(result.table), result.table.itertuples(), strict=True):
        a, b = dosages[[i, j]].astype(float)
        fit, own = sm.OLS(y, design_of(a, b), missing="drop").fit(), ~np.isnan(a + b)
        alone = stats.linregress(b[~np.isnan(b)], y[~np.isnan(b)])
        expected = {
            "beta": fit.params[-1],
            "standard_error": fit.bse[-1],
            "statistic": fit.tvalues[-1],
            "p_value": fit.pvalues[-1],
            "p_interaction": fit.pvalues[-1],
            "df": fit.df_resid,
            "n": fit.nobs,
            "p_value_2": alone.pvalue,
            "effect_allele_frequency_1": np.nanmean(a) / 2,
            "r2": np.corrcoef(a[own], b[own])[0, 1] ** 2,
            "smallest_cell": np.unique(
                np.floor(a[own] + 0.5) * 3 + np.floor(b[own] + 0.5), return_counts=True
            )[1].min(),
        }
        assert {name: getattr(row, name) for name in expected} == pytest.approx(expected, rel=1e-8, abs=0)
    best = [str(end + 1) for end in pairs_of(result.table)[0]]
    cells = result.read("cells").to_pandas().query("pair == 1")
    assert cells.n.tolist() == chunkstat.pair_table(dosages, *best, pheno=y, hard_call=0.5).n.tolist()


@pytest.mark.parametrize("missing", [0, 0.1])
def test_awkward_variants_and_their_permutations_agree_with_a_brute_force(missing):
    rng = np.random.default_rng(1)
    dosages, y = awkward(rng, 61, missing), rng.standard_t(4, 61)
    expected, everything = every_test(dosages, y), scan(dosages, y).table
    tested = everything[everything.statistic.notna()]
    assert set(pairs_of(tested)) == set(expected)
    np.testing.assert_allclose(
        tested[["statistic", "beta", "n"]].astype(float),
        [expected[pair] for pair in pairs_of(tested)],
        rtol=1e-7,
    )
    notes = dict(zip(pairs_of(everything), everything.note, strict=True))
    assert [notes[0, 2], notes[5, 6], notes[0, 10]] == ["no degrees of freedom"] * 2 + ["monomorphic"]
    assert not missing or notes[0, 12] == notes[14, 15] == "no calls"

    result = scan(dosages, y, permutations=19, top=10)
    null = np.array([p_of(every_test(dosages, trait)) for trait in shuffles(y, range(19))])
    p = np.sort(p_of(expected))[:10, None] * (1 + 1e-9)
    assert result.summary["tests"] == len(expected)
    np.testing.assert_allclose(10 ** -result.read("null")["neg_log_10_p_value"].to_numpy(), null.min(1), 1e-6)
    np.testing.assert_allclose(result.table.p_fwer, (1 + (null.min(1) <= p).sum(1)) / 20)
    np.testing.assert_allclose(result.table.p_pooled, (1 + (null.ravel() <= p).sum(1)) / (1 + null.size))


@pytest.mark.parametrize("seed", range(12))
def test_screening_loses_nothing(seed):
    """Each floor is a test's own statistic, so any shortfall in a margin would drop that test."""
    rng = np.random.default_rng(seed)
    n, lanes = (9, 40, 513, 1700)[seed % 4], (1, 7, 70)[seed % 3]
    dosages = awkward(rng, n, (0, 0.02, 0.3)[seed // 4])
    traits = rng.standard_t(3, (lanes, n))
    traits[::2] += 5 * np.nan_to_num(dosages[0] * (1 + seed % 2 * dosages[16]))
    traits[1::5, 0], traits[3::5], traits[4::5] = 1e9, 1, rng.random(n) < 0.1
    block = np.pad(np.r_[dosages, dosages], ((0, 0), (0, -n % 16)), constant_values=np.nan)
    layout, span = PairLayout(np.arange(20), np.zeros(20, int), [], 0, ANY_DISTANCE), range(20)
    for method, y in ((DosageSearch.of_trait, traits[:1]), (DosageSearch.of_permutations, traits)):
        tests = np.array(
            [(i, 20 + j, k) for i in span for j in span[i + 1 :] for k in range(len(y))], np.int32
        )
        t = np.abs(dosage_fits.product_term(block, padded_traits(y), tests).tests.statistic).reshape(
            -1, len(y)
        )
        saved = 0
        for floors in np.nan_to_num(t[rng.choice(len(t), 25 if len(y) > 1 else 150, replace=False)]):
            search = DosageSearch(layout, span, span, block, padded_traits(y), n, lambda *_, f=floors: f)
            passed, dropped = np.zeros((20, 40, len(y)), bool), 0
            for found, count in method(search):
                passed[tuple(found.T)], dropped = True, dropped + count
            passed = passed[tuple(tests.T)].reshape(t.shape)
            assert passed[t >= floors].all()
            assert dropped == np.count_nonzero(~passed & ~np.isnan(t))
            saved += dropped
        assert saved


def test_whole_dosages_agree_with_the_same_calls(monkeypatch):
    rng = np.random.default_rng(2)
    calls = np.round(awkward(rng, 120, 0.03))
    y, age = rng.normal(size=(2, 120))
    options = {"covar": {"age": age}, "condition": ["18"], "permutations": 50, "top": 40}
    as_calls = scan(calls, y, **options)
    assert "tested_dosages" not in as_calls.summary

    def refuse(*_):
        raise chunkstat.study.loading.NotDiscrete

    monkeypatch.setattr("chunkstat.study.loading.discrete", refuse)
    monkeypatch.setattr("chunkstat.io.genotypes.arrays.Survey.narrowest", lambda _: "dosages")
    as_dosages = scan(calls, y, **options)
    assert as_dosages.summary["tested_dosages"]
    for name in ("tests", "critical_value", "largest_deviation", "genomic_inflation"):
        assert as_dosages.summary[name] == pytest.approx(as_calls.summary[name])
    for name in ("results", "loci", "cells"):
        pd.testing.assert_frame_equal(*(r.read(name).to_pandas() for r in (as_dosages, as_calls)), rtol=1e-7)


def test_results_do_not_depend_on_tiles_threads_or_sets(monkeypatch):
    rng = np.random.default_rng(3)
    dosages, y = np.r_[awkward(rng, 90, 0.02), imputed(rng, 50, 90)], rng.normal(size=90)
    whole = scan(dosages, y, permutations=70, top=50, threads=1)
    monkeypatch.setattr(dosage_tiles.DosageTiler, "_edge", lambda *_: 16)
    monkeypatch.setattr(dosage_tiles, "MOST_LANES", 32)
    monkeypatch.setattr(dosage_search, "ANCHORS", 5)
    ids = [str(number) for number in range(1, 71)]
    tiled = scan(dosages, y, permutations=70, top=50, threads=2, set1=ids, set2=ids[:0:-1])
    for name in ("results", "null", "loci"):
        assert tiled.read(name).equals(whole.read(name))
    chosen = scan(dosages, y, set1=["40"]).table.dropna(subset="statistic")
    assert set(pairs_of(chosen)) == {pair for pair in every_test(dosages, y) if 39 in pair}


@pytest.mark.parametrize("related", [False, True])
def test_refits_agree_with_statsmodels(related):
    rng = np.random.default_rng(4)
    dosages, age = imputed(rng, 6, 120, 0.04), rng.normal(size=120)
    dosages[5] *= 1e-4
    kinship = 0.5 * np.eye(120) + 0.5 * np.kron(np.eye(20), np.ones((6, 6)))
    y = age + np.linalg.cholesky(kinship) @ rng.normal(size=120) + rng.normal(0, 0.5, 120)
    result = scan(dosages, y, covar={"age": age}, kinship=kinship if related else None, permutations=5)
    h = next(iter(result.summary["heritability"].values())) if related else 0
    assert not related or 0.1 < h < 1
    for (i, j), row in zip(pairs_of(result.table), result.table.itertuples(), strict=True):
        own = ~np.isnan(dosages[i] + dosages[j])
        sigma = (h * kinship + (1 - h) * np.eye(120))[np.ix_(own, own)]
        fit = sm.GLS(y[own], design_of(dosages[i], dosages[j], age)[own], sigma).fit()
        assert (row.p_refit, row.beta_refit, row.standard_error_refit) == pytest.approx(
            (fit.pvalues[-1], fit.params[-1], fit.bse[-1]), rel=1e-6
        )


def test_an_extreme_value_leaves_alone_the_pairs_that_lack_it():
    rng = np.random.default_rng(5)
    dosages, y = imputed(rng, 5, 80), rng.normal(size=80)
    dosages[0, 0], y[0] = np.nan, 1e15
    table, expected = scan(dosages, y).table, every_test(dosages, y)
    np.testing.assert_allclose(table[["statistic", "beta"]], [expected[p][:2] for p in pairs_of(table)], 1e-9)


def test_values_that_count_no_alleles_have_no_cells():
    rng = np.random.default_rng(6)
    dosages, y = 2 * imputed(rng, 5, 80), rng.normal(size=80)
    unknown, tetraploid = scan(dosages, y), scan(dosages, y, ploidy=4)
    assert unknown.table.statistic.equals(tetraploid.table.statistic)
    assert unknown.table[["smallest_cell", "effect_allele_frequency_1"]].isna().all(axis=None)
    assert "cells" not in unknown.summary["tables"]
    assert len(tetraploid.read("cells")) == 25 * 10


def test_what_counts_calls_refuses_dosages():
    rng = np.random.default_rng(7)
    dosages, y = imputed(rng, 5, 80), rng.normal(size=80)
    with pytest.raises(InputError, match=r"holds dosages.*--hard-call.*--test linear"):
        chunkstat.epistasis(dosages, pheno=y, test="anova")
    with pytest.raises(InputError, match="--method team counts calls"):
        scan(dosages, y, method="team")
    assert scan(dosages, y, hard_call=0.5).table.equals(scan(np.floor(dosages + 0.5), y).table)
    assert scan(dosages, y, permutations=10, dry_run=True).tests == 110
