"""How `p_fwer_beta` from 100 permutations compares with `p_fwer` from 10,000, and where the fit fails.

A setting is one scan with 20,000 permutations of a trait that depends on no variant. The first half is the
reference, and also stands for 10,000 real traits under the null hypothesis. The second half is cut into
blocks, each of which is the permutations of a short scan.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import chunkstat
from chunkstat.pipeline.fitted_maxima import LEAST_PERMUTATIONS, fit_maxima
from chunkstat.stats.beta import BetaFit
from chunkstat.stats.multiplicity import critical_value, p_fwer
from validation.rates import ALPHA, Rate, mean_share, proportion
from validation.real_genotypes import mice, people, rare_calls

SEED = 20
FEW, MANY, QUICK_MANY = 100, 10_000, 1000
LEVELS = (0.05, 0.01, 0.001)
STATED_EXCESS = 1.2  # The manual says that the rate may be so many times its level.
PAIRED = 300  # Neighbouring variants in a pair scan.


class Setting(NamedTuple):
    words: str
    command: str
    calls: np.ndarray
    trait: np.ndarray
    options: Mapping[str, Any] = {}
    coarse: bool = False  # The statistic takes few values, or its p-values are far from right.


def _settings() -> Iterator[Setting]:
    rng, common, rare = np.random.default_rng(SEED), people().calls, rare_calls()
    n, region = people().samples, people().calls[:PAIRED]

    def cases(count: int, samples: int = n) -> np.ndarray:
        return (rng.permutation(samples) < count).astype(int)

    yield Setting("People; `regress`", "regress", common, rng.normal(size=n))
    yield Setting("Mice; `regress`", "regress", mice().calls, rng.normal(size=mice().samples))
    yield Setting("People, half cases; `assoc`", "assoc", common[::4], cases(n // 2))
    yield Setting("People; `linear` pairs", "epistasis", region, rng.normal(size=n), {"test": "linear"})
    yield Setting("People, half cases; `chi2` pairs", "epistasis", region, cases(n // 2))
    yield Setting(
        "People, half cases; `interaction` pairs", "epistasis", region, cases(n // 2), {"test": "interaction"}
    )
    yield Setting("10 cases; `assoc`", "assoc", common[::4], cases(10), coarse=True)
    yield Setting("20 people, half cases; `assoc`", "assoc", common[::4, :20], cases(10, 20), coarse=True)
    yield Setting("Rare alleles, 10% cases; `assoc`", "assoc", rare, cases(n // 10), coarse=True)
    yield Setting(
        "Rare alleles, skewed trait; `regress`", "regress", rare, rng.lognormal(size=n), coarse=True
    )
    yield Setting("20 cases; `chi2` pairs", "epistasis", region, cases(20), coarse=True)
    mixed, skewed = np.concatenate([region, rare[:10]]), rng.lognormal(size=n)
    yield Setting(
        "Ten rare alleles in a region, skewed trait; `regress`", "regress", mixed, skewed, coarse=True
    )


def _scan(setting: Setting, permutations: int) -> chunkstat.Result:
    given = {"pheno": setting.trait, "seed": SEED, "top": 1, "no_pooled": True, **setting.options}
    return getattr(chunkstat, setting.command)(setting.calls, permutations=permutations, **given)


def _check_against_a_scan(setting: Setting, maxima: np.ndarray) -> None:
    """A block must give what a scan with that many permutations reports."""
    row, fit = _scan(setting, FEW).table, fit_maxima(maxima[:FEW])
    expected = np.nan if isinstance(fit, str) else fit.p(row.neg_log_10_p_value.to_numpy())
    np.testing.assert_allclose(row.p_fwer_beta, expected, 1e-9)


def _rates(setting: Setting, many: int) -> Iterator[Rate]:
    maxima = _scan(setting, 2 * many).null.neg_log_10_p_value.to_numpy()
    _check_against_a_scan(setting, maxima)
    reference, blocks = maxima[:many], maxima[many:].reshape(-1, FEW)
    fits = _fits(blocks, reference)
    if len(fits) < len(blocks):
        yield proportion(setting.words, "No fit", [index >= len(fits) for index in range(len(blocks))], None)
    if len(fits) < 2:
        return
    for level in LEVELS:
        score = np.array([critical_value(reference, level)])
        name = f"where `p_fwer` from {many:,} is {p_fwer(score, reference)[0]:.2g}"
        yield _spread(setting, f"`p_fwer_beta` {name}", [fit.p(score)[0] for fit, _ in fits])
        if level == ALPHA:
            yield _spread(setting, f"`p_fwer` {name}", [p_fwer(score, block)[0] for block in blocks])
    for level in LEVELS:
        rate = _error_rate(setting, FEW, fits, level)
        yield replace(rate, known_to_miss=setting.coarse or rate.low <= STATED_EXCESS * level)
    if not setting.coarse:
        fewest = _fits(blocks[:, :LEAST_PERMUTATIONS], reference)
        yield replace(_error_rate(setting, LEAST_PERMUTATIONS, fewest, ALPHA), known_to_miss=True)


def _fits(blocks: np.ndarray, reference: np.ndarray) -> list[tuple[BetaFit, np.ndarray]]:
    """Each fit meets null traits of its own, so that the fits' shares of errors are independent."""
    pairs = zip(map(fit_maxima, blocks), reference.reshape(len(blocks), -1), strict=True)
    return [(fit, traits) for fit, traits in pairs if isinstance(fit, BetaFit)]


def _error_rate(setting: Setting, count: int, fits: list[tuple[BetaFit, np.ndarray]], level: float) -> Rate:
    name = f"FWER by `p_fwer_beta` from {count}"
    errors = np.array([fit.p(traits) <= level for fit, traits in fits])
    if errors.any():
        return replace(mean_share(setting.words, name, errors.mean(1), level), digits=4)
    return replace(
        proportion(setting.words, name, errors.ravel(), level), digits=4
    )  # Student's has no width.


def _spread(setting: Setting, name: str, values: list[float]) -> Rate:
    """The median, and the range of the middle 95%."""
    median, low, high = np.quantile(values, [0.5, 0.025, 0.975])
    return Rate(setting.words, name, len(values), median, low, high, None, digits=4)


def beta_fit(quick: bool) -> Iterator[Rate]:
    for setting in _settings():
        yield from _rates(setting, QUICK_MANY if quick else MANY)
