"""`epistasis` and `similarity` without permutations, beside PLINK 1.9."""

from collections.abc import Iterator

import pandas as pd

from benchmarks import answers, inputs
from benchmarks.harness import PLINK1, WORK, Row, Timing, chunkstat, measure, program

OUTPUT = "Both write the pairs with p ≤ {:g}, and PLINK also each SNP's best partner."


def _measure(name: str, out: str, options: list, label: str, theirs: list, quick: bool) -> list[Timing]:
    scan = [options[0], f"{name}.bed", *options[1:], *answers.into(out)]
    ours = chunkstat(*scan, warm_ups=[[*scan, *inputs.first_variants(name, 300)]])
    peer = program(f"PLINK 1.9 `{label}`", *PLINK1, "--bfile", name, *theirs, "--out", out)
    return measure(ours, peer, quick=quick)


def _statistics(out: str) -> pd.Series:
    return answers.results(out, index_col=answers.PAIR).statistic


def interaction(quick: bool) -> Iterator[Row]:
    variants, p = (500, 1e-3) if quick else (20_000, 1e-5)
    ours = ["epistasis", "--test", "interaction", "--max-p", p]
    theirs = ["--fast-epistasis", "boost", "--epi1", p]
    yield Row(
        "pairs",
        f"Case/control `interaction`, 379 × {variants:,}",
        *_measure(inputs.common_eur(variants), "boost", ours, "boost", theirs, quick),
        differs=OUTPUT.format(p),
        check=lambda: answers.boost("boost", "boost", 5 if quick else 20),
        bar=5,
        headline=True,
    )


def linear(quick: bool) -> Iterator[Row]:
    variants, p = (300, 1e-3) if quick else (7000, 1e-6)
    ours, theirs = ["epistasis", "--test", "linear", "--max-p", p], ["--epistasis", "--epi1", p]
    yield Row(
        "pairs",
        f"`linear`, mouse_hs1940, 1,410 × {variants:,}",
        *_measure(inputs.mouse(6, variants), "linear", ours, "--epistasis", theirs, quick),
        differs=f"{OUTPUT.format(p)} PLINK refers t² to χ².",
        check=lambda: answers.plink_pairs("linear.epi.qt", "STAT", _statistics("linear") ** 2, 20, 1e-4),
        bar=5,
    )


def linkage(quick: bool) -> Iterator[Row]:
    variants = 500 if quick else 20_000

    def check() -> str:
        ours = _statistics("r2")
        assert len(ours) == len((WORK / "r2.ld").read_text().splitlines()) - 1
        answers.plink_pairs("r2.ld", "R2", ours, len(ours), rtol=1e-5)
        return f"Both write the same {len(ours):,} pairs."

    ours, theirs = ["similarity", "--measure", "r2", "--min-statistic", 0.2], ["--r2", "inter-chr"]
    timings = _measure(inputs.common_eur(variants), "r2", ours, "--r2", theirs, quick)
    yield Row("pairs", f"`similarity`, r² ≥ 0.2, 379 × {variants:,}", *timings, check=check, bar=5)
