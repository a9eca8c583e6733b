"""`epistasis` with permutations, beside the first release, PLINK 1.9 and its own other tests."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks import answers, inputs
from benchmarks.harness import PLINK1, Row, Side, Timing, chunkstat, measure, program, warm

MULTIPLIED = "PLINK has no permutations, so it was run without them, and its time was multiplied by 1,001."
BEST = 10  # The pairs that are computed again by a plain formula.


@dataclass(frozen=True)
class Scan:
    test: str
    samples: int  # 379 are EUR_subset's, and any other number are random.
    variants: int
    quick: bool
    quantitative: bool = True
    permutations: int = 1000
    missing: float = 0.0
    # Permuted tests above the worst kept row are computed exactly, so a small scan keeps fewer rows.
    top: int | None = None
    covariates: int = 0
    dosages: bool = False
    avx2: bool = False

    @property
    def fileset(self) -> str:
        if self.samples == 379:
            return inputs.common_eur(100 if self.quick else self.variants, self.missing)
        return inputs.dummy(self.samples, 20 if self.quick else self.variants)

    @property
    def trait(self) -> str:
        return inputs.normal_table(self.fileset, "y", 1)

    @property
    def out(self) -> str:
        kind = f"{self.quantitative:d}{self.dosages:d}{self.avx2:d}-{self.covariates}-{self.permutations}"
        return f"{self.test}-{self.fileset}-{kind}"

    @property
    def title(self) -> str:
        kind = ("Quantitative " if self.quantitative else "Case/control ") * (self.test == "interaction")
        parts = [f"{kind}`{self.test}`", f"{self.samples:,} × {self.variants:,}"]
        parts += [f"{self.permutations:,} permutations"]
        parts += ["dosages"] * self.dosages
        parts += [f"{self.covariates} covariates"] * bool(self.covariates)
        parts += [f"{self.missing:.0%} missing calls"] * bool(self.missing)
        return ", ".join(parts + [f"best {self.top} pairs"] * bool(self.top) + ["AVX2 only"] * self.avx2)

    def arguments(self, out: str) -> list[object]:
        scan = [
            "epistasis",
            inputs.dosage_store(self.fileset) if self.dosages else f"{self.fileset}.bed",
            "--test",
            self.test,
        ]
        scan += ["--permutations", self.permutations]
        if self.quantitative:
            scan += ["--pheno", self.trait]
        if self.covariates:
            scan += ["--covar", inputs.normal_table(self.fileset, "c", self.covariates)]
        top = BEST if self.quick else self.top
        return scan + ["--top", top] * bool(top) + answers.into(out)

    def side(self, label: str = "chunkstat", released: bool = False) -> Side:
        # Scans of one kind share their warm-ups. A large scan also builds trial trees, and may use TEAM.
        small = replace(self, quick=True, permutations=100)
        plain, out = (
            replace(small, samples=379, missing=0.0, covariates=0, dosages=False),
            f"warm-up-{self.avx2:d}{released:d}",
        )
        warm_ups = [small.arguments(out)]
        warm_ups += [[*plain.arguments(out), "--method", "team"]]
        scan = self.arguments(self.out + "-released" * released)
        return chunkstat(*scan, warm_ups=warm_ups, label=label, released=released, avx2=self.avx2)

    def released(self) -> Side:
        return self.side("First release", released=True)

    def boost(self) -> Side:
        test = ["--fast-epistasis", "boost", "--epi1", 0.01 if self.quick else 1e-4]
        return program("PLINK 1.9 `boost`", *PLINK1, "--bfile", self.fileset, *test, "--out", self.out)


def _released_row(scan: Scan, ours: Timing, peer: Timing, bar: float, goal: float | None = None) -> Row:
    def check() -> str:
        return answers.same_tables(scan.out, f"{scan.out}-released")

    return Row("permuted", scan.title, ours, peer, check=check, bar=bar, goal=goal)


def _beside_release(scan: Scan, bar: float, goal: float | None = None) -> Row:
    return _released_row(scan, *measure(scan.side(), scan.released(), quick=scan.quick), bar, goal)


def _recomputed(scan: Scan, column: str, formula: Callable[..., float]) -> str:
    best = answers.results(scan.out, nrows=BEST)
    genotypes = inputs.dosages(scan.fileset) if scan.dosages else inputs.allele_counts(scan.fileset)
    expected = [formula(*genotypes.loc[pair].to_numpy(float)) for pair in best[answers.PAIR].to_numpy()]
    np.testing.assert_allclose(best[column], expected, rtol=1e-5)
    return f"The best {len(best)} pairs agree with a plain formula."


def _f_test(y: np.ndarray, null: list, added: list) -> tuple[float, float]:
    """F and its p-value for the added columns, by least squares."""
    fits = []
    for columns in (null, null + added):
        x = np.column_stack([np.ones(len(y)), *columns])
        beta, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-10)
        fits.append((np.sum((y - x @ beta) ** 2), rank))
    (before, fewer), (after, more) = fits
    f = (before - after) / (more - fewer) / (after / (len(y) - more))
    return f, stats.f.sf(f, more - fewer, len(y) - more)


def _check_chi2(scan: Scan) -> str:
    status = inputs.read_bed(scan.fileset)[2][5].astype(int)

    def chi2(a: np.ndarray, b: np.ndarray) -> float:
        return stats.chi2_contingency(pd.crosstab(status, 3 * a + b), correction=False).statistic

    return _recomputed(scan, "statistic", chi2)


def _check_linear(scan: Scan) -> str:
    y, covariates = inputs.read_table(scan.trait).y0.to_numpy(), []
    if scan.covariates:
        table = inputs.read_table(inputs.normal_table(scan.fileset, "c", scan.covariates))
        covariates = list(table.iloc[:, 2:].to_numpy().T)
    column = "p_refit" if covariates else "p_value"
    return _recomputed(scan, column, lambda a, b: _f_test(y, [a, b, *covariates], [a * b])[1])


def _check_interaction(scan: Scan) -> str:
    y = inputs.read_table(scan.trait).y0.to_numpy()

    def f(a: np.ndarray, b: np.ndarray) -> float:
        return _f_test(y, [a == 1, a == 2, b == 1, b == 2], [3 * a + b == cell for cell in range(9)])[0]

    return _recomputed(scan, "statistic", f)


def _compile(quick: bool) -> None:
    """Compiling uses one core, so the two targets are compiled at once. Nothing is timed meanwhile."""

    scans = {scan.test: scan for scan, _ in _avx2_scans(quick)}.values()
    with ThreadPoolExecutor() as pool:
        for sides in [[replace(scan, avx2=avx2).side() for scan in scans] for avx2 in (False, True)]:
            pool.submit(warm, *sides)


def linear_few_samples(quick: bool) -> Iterator[Row]:
    _compile(quick)
    yield _beside_release(Scan("linear", 379, 10_000, quick), 3, 8)


def linear_many_samples(quick: bool) -> Iterator[Row]:
    yield _beside_release(Scan("linear", 4000, 3000, quick), 4, 10)


def _anova_and_interaction(samples: int, variants: int, quick: bool) -> Iterator[Row]:
    anova, interaction = (
        Scan("anova", samples, variants, quick),
        Scan("interaction", samples, variants, quick),
    )
    sides = anova.side("chunkstat `anova`"), interaction.side(), anova.released()
    joint, ours, released = measure(*sides, quick=quick)
    yield _released_row(anova, joint, released, 2, 5)
    row = Row("permuted", interaction.title, ours, joint, differs="`anova` is another statistic.", bar=0.5)
    yield replace(row, check=lambda: _check_interaction(interaction))


def anova_few_samples(quick: bool) -> Iterator[Row]:
    yield from _anova_and_interaction(379, 10_000, quick)


def anova_many_samples(quick: bool) -> Iterator[Row]:
    yield from _anova_and_interaction(4000, 3000, quick)


def case_control_interaction(quick: bool) -> Iterator[Row]:
    scan = Scan("interaction", 379, 10_000, quick, quantitative=False)
    ours, peer = measure(scan.side(), scan.boost(), quick=quick)
    row = Row("permuted", scan.title, ours, peer, 1001, MULTIPLIED, bar=100, goal=250, headline=True)
    yield replace(row, check=lambda: answers.boost(scan.out, scan.out, 3 if quick else 20))


def chi2(quick: bool) -> Iterator[Row]:
    scan = Scan("chi2", 4000, 3000, quick, quantitative=False)
    # The multiplier would magnify the noise of a single short run.
    ours, peer = measure(scan.side(), scan.boost(), quick=quick, runs=3)
    differs = f"`boost` is another statistic. {MULTIPLIED}"
    yield Row("permuted", scan.title, ours, peer, 1001, differs, lambda: _check_chi2(scan), bar=70, goal=250)


def adjusted_beside_plain(quick: bool) -> Iterator[Row]:
    adjusted = Scan("linear", 379, 10_000, quick, covariates=10)
    plain = Scan("chi2", 379, 10_000, quick, quantitative=False)
    ours, peer = measure(adjusted.side(), plain.side("chunkstat `chi2`"), quick=quick)
    differs = "`chi2` is another statistic, of cases and controls without covariates."
    row = Row("permuted", adjusted.title, ours, peer, differs=differs, goal=1, headline=True)
    yield replace(row, check=lambda: _check_linear(adjusted))


def missing_calls(quick: bool) -> Iterator[Row]:
    yield _beside_release(Scan("linear", 379, 2000, quick, missing=0.03, top=100), 1)


def few_permutations(quick: bool) -> Iterator[Row]:
    yield _beside_release(Scan("linear", 379, 4500, quick, permutations=100, top=100), 1)


def very_many_samples(quick: bool) -> Iterator[Row]:
    yield _beside_release(Scan("linear", 50_000, 200, quick, permutations=100 if quick else 1000, top=10), 1)


def _avx2_scans(quick: bool) -> list[tuple[Scan, float]]:
    """Each scan, and its bar."""
    scans = [
        (Scan("linear", 379, 2200, quick), 2),
        (Scan("linear", 4000, 650, quick), 2),
        (Scan("anova", 379, 2200, quick), 1),
        (Scan("anova", 4000, 650, quick), 1),
        (Scan("interaction", 379, 3000, quick, quantitative=False), 1),
        (Scan("chi2", 4000, 2000, quick, quantitative=False), 1),
    ]
    return [(replace(scan, avx2=True, top=100), bar) for scan, bar in scans]


def avx2(quick: bool) -> Iterator[Row]:
    for scan, bar in _avx2_scans(quick):
        yield _beside_release(scan, bar)


def dosages(quick: bool) -> Iterator[Row]:
    calls = Scan("linear", 379, 2200, quick, top=100)
    scan, differs = replace(calls, dosages=True), "The dosages are the calls plus noise."
    ours, peer = measure(scan.side(), calls.side("chunkstat on calls"), quick=quick)
    yield Row("permuted", scan.title, ours, peer, differs=differs, check=lambda: _check_linear(scan))
