"""`assoc` beside PLINK 1.9's `--model`."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import ks_2samp

from benchmarks import answers, inputs
from benchmarks.harness import PLINK1, WORK, Row, Timing, chunkstat, measure, program

PLINK = "PLINK 1.9 `--model`"


def trend(name: str, out: str, trait: list, quick: bool) -> list[Timing]:
    """It is the one test that PLINK will compute and write alone."""
    ours = ["assoc", f"{name}.bed", *trait, *["--trait", "disease"] * bool(trait), "--test", "trend"]
    ours += answers.into(out)
    peer = program(PLINK, *PLINK1, "--bfile", name, *trait, "--model", "trend-only", "--out", out)
    return measure(chunkstat(*ours, warm_ups=[[*ours, *inputs.first_variants(name, 300)]]), peer, quick=quick)


def large_fileset(quick: bool) -> Iterator[Row]:
    samples, variants = (2000, 1000) if quick else (100_000, 160_000)
    name = inputs.large(samples, variants)
    yield Row(
        "assoc",
        f"`assoc --test trend`, {samples:,} × {variants:,}, a {samples * variants / 4e9:g} GB file",
        *trend(name, "assoc-large", ["--pheno", f"{name}.tsv"], quick),
        check=lambda: answers.plink_model("assoc-large", "TREND", "assoc-large"),
        bar=1,
        headline=True,
    )


def permutations(quick: bool) -> Iterator[Row]:
    variants, count = (500, 300) if quick else (38_296, 10_000)
    name, out = inputs.common_eur(variants), "assoc-permuted"

    def check() -> str:
        # The two shuffle differently, so their maxima can agree only in distribution.
        maxima = np.loadtxt(WORK / f"{out}.mperm.dump.best")[1:, 1]
        assert ks_2samp(maxima, answers.results(out, "null").statistic).pvalue > 1e-3
        return (
            f"{answers.plink_model(out, 'GENO', out)} So does the distribution of the permutations' maxima."
        )

    scan = ["assoc", f"{name}.bed", "--permutations", count, "--rank", "statistic", *answers.into(out)]
    ours = chunkstat(*scan, warm_ups=[[*scan, *inputs.first_variants(name, 300)]])
    model = ["--model", "gen", f"mperm={count}", "--cell", 0, "--mperm-save", "--seed", 1]
    yield Row(
        "assoc",
        f"`assoc --test chi2`, 379 × {variants:,}, {count:,} permutations",
        *measure(ours, program(PLINK, *PLINK1, "--bfile", name, *model, "--out", out), quick=quick),
        differs="PLINK also writes four other tests, unpermuted, and each SNP's own empirical p-value.",
        check=check,
        bar=1,
    )
