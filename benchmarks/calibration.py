"""Do the error rates hold? Seeded studies with LD, under the null and with planted effects."""

import logging
import time

import numpy as np
from scipy import stats

import chunkstat
from benchmarks.harness import WORK, Comparison, Run

ALPHA, SAMPLES, VARIANTS = 0.05, 300, 40

logging.getLogger("chunkstat").setLevel(logging.ERROR)  # Short lists would warn in every other study.


def _studies(count):
    """Each study is a chromosome of its own, with a second one for variants unlinked to the first."""
    store = WORK / "calibration.zarr"
    size = {"samples": SAMPLES, "variants": count * VARIANTS, "chromosomes": count}
    chunkstat.simulate(store, **size, main_effects=0, pair_effects=0, overwrite=True)
    genotypes = chunkstat.open(store).call_genotype.values
    return (
        np.where((genotypes < 0).any(2), -1, genotypes.sum(2))
        .astype(np.int8)
        .reshape(count, VARIANTS, SAMPLES)
    )


def _row(title, started, note):
    return Comparison(
        title, Run("benchmarks/calibration.py", time.perf_counter() - started, float("nan")), note=note
    )


def family_wise(quick):
    studies, rng = _studies(100 if quick else 1000), np.random.default_rng(1)
    for test in ("chi2", "anova"):
        started, errors = time.perf_counter(), 0
        for seed, calls in enumerate(studies):
            trait = (
                rng.exponential(size=SAMPLES) if test == "anova" else (rng.random(SAMPLES) < 0.3).astype(int)
            )
            result = chunkstat.epistasis(
                calls, pheno=trait, test=test, permutations=99, seed=seed, top=2, no_pooled=True
            )
            errors += result.summary["discoveries"]["fwer"] > 0
        low, high = stats.binomtest(errors, len(studies)).proportion_ci(0.95)
        note = f"FWER {errors / len(studies):.3f} at α = {ALPHA} (95% interval {low:.3f} to {high:.3f})"
        assert stats.binomtest(errors, len(studies), ALPHA).pvalue > 0.01, note
        yield _row(f"calibration, {test}, {len(studies):,} null studies", started, note)


def false_discoveries(quick):
    """A pair is truly null when both its variants are on a chromosome without an effect."""
    studies, rng = _studies(100 if quick else 1000), np.random.default_rng(2)
    started, shares, found = time.perf_counter(), {"q_value": [], "q_pooled": []}, 0
    for seed, (causal, other) in enumerate(zip(studies[::2], studies[1::2], strict=True)):
        calls = np.concatenate([causal[:4], other])
        trait = (stats.zscore(np.maximum(calls[0], 0)) * 0.4 + rng.normal(size=SAMPLES) > 0).astype(int)
        table = chunkstat.epistasis(calls, pheno=trait, permutations=99, seed=seed).table
        null = table.variant_id_1.astype(int) > 4
        found += (table.q_pooled <= ALPHA).sum()
        for column, values in shares.items():
            values.append((null & (table[column] <= ALPHA)).sum() / max((table[column] <= ALPHA).sum(), 1))
    rates = (
        f"{np.mean(values):.3f} ± {stats.sem(values):.3f} by {column}" for column, values in shares.items()
    )
    note = f"FDR at {ALPHA}: {', '.join(rates)}; {found / (len(studies) // 2):.0f} discoveries a study"
    assert found and all(np.mean(values) < ALPHA + 2 * stats.sem(values) for values in shares.values()), note
    yield _row(f"calibration, chi2, {len(studies) // 2} studies with an effect", started, note)


def planted_pair(quick):
    """The experiment of Zhang (2011, §5.7.2): 250 cases, 250 controls and 500 permutations."""
    variants, store = 2_000 if quick else 20_000, WORK / "planted.zarr"
    truth = chunkstat.simulate(
        store, samples=500, variants=variants, main_effects=0, missing_rate=0, overwrite=True
    )
    started = time.perf_counter()
    best = chunkstat.epistasis(store, trait="disease", permutations=500).table.iloc[0]
    assert {best.variant_id_1, best.variant_id_2} == set(truth.pair_effects[0]) and best.q_pooled <= 0.005
    note = f"the planted pair is first: p_fwer {best.p_fwer:.3f}, q_pooled {best.q_pooled:.3f}"
    yield _row(f"planted pair, 500 × {variants:,}, K = 500", started, note)
