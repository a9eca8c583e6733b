"""The thesis's four algorithms beside the exhaustive kernel: the work pruned, and the time."""

import gzip
import time

import numpy as np

import chunkstat
from benchmarks.harness import WORK, Comparison, Run, gemma
from benchmarks.pairs import mouse

# The share pruned in Zhang (2011), Tables 2.4, 4.2 and 5.5.
THESIS = {("fastanova", "anova"): 99.5, ("fastchi", "chi2"): 90, ("coe", "chi2"): 98.6, ("coe", "g"): 98.7}
THESIS |= {("coe", "trend"): 99.98, ("team", "chi2"): 94}


def _timed(genotypes, options, times):
    """Inside one process, because start-up would hide the differences."""
    chunkstat.epistasis(genotypes, **options, dry_run=True)  # Loads the kernels.
    seconds = []
    for _ in range(times):
        start = time.perf_counter()
        result = chunkstat.epistasis(genotypes, **options)
        seconds.append(time.perf_counter() - start)
    return Run(f"epistasis(method='{options['method']}')", min(seconds), float("nan")), result


def _compare(title, genotypes, methods, times, **options):
    runs = {
        name: _timed(genotypes, options | {"method": name}, times)
        for name in ("exhaustive", *methods, "auto")
    }
    exhaustive, expected = runs.pop("exhaustive")
    best = min(exhaustive.seconds, *(runs[name][0].seconds for name in methods))
    for name, (run, result) in runs.items():
        assert result.table.equals(expected.table) and result.null.equals(expected.null)
        note = f"pruned {result.summary['pruned']:.2%}"
        if published := THESIS.get((name, options["test"])):
            note += f" (thesis: {published}%)"
        if name == "auto":
            note = f"chose {result.summary['method']}; {run.seconds / best:.2f} × the best time"
        yield Comparison(f"{name} beside exhaustive, {title}", run, exhaustive, note=note)


def inbred_lines(quick):
    """The first 32 BXD lines with a trait, on the markers where none of them is heterozygous."""
    trait = np.genfromtxt(gemma() / "BXD_pheno.txt")
    with gzip.open(gemma() / "BXD_geno.txt.gz", "rt") as file:
        calls = np.array([line.split(",")[3:] for line in file], float)
    lines = np.flatnonzero(~np.isnan(trait))[:32]
    calls, trait = calls[:, lines], trait[lines]
    calls = (2 * calls[np.isin(calls, (0, 1)).all(1)]).astype(np.int8)[: 1500 if quick else None]
    halves = np.argsort(np.argsort(trait, kind="stable")) // 16
    tests = [("anova", ["fastanova"]), ("chi2", ["coe", "fastchi"]), ("g", ["coe"]), ("trend", ["coe"])]
    for test, methods in tests[: 2 if quick else None]:
        options = {
            "test": test,
            "pheno": trait if test == "anova" else halves,
            "rank": "statistic",
            "top": 100,
        }
        options |= {"permutations": 100, "alpha": 0.01, "critical_only": True}
        yield from _compare(f"{test}, BXD 32 × {len(calls):,}, critical value", calls, methods, 1, **options)


def team(quick):
    variants = 500 if quick else 3_000
    for column, test, permutations in ((9, "chi2", 100), (9, "chi2", 1000), (6, "anova", 100)):
        title = f"{test}, mouse_hs1940 × {variants:,}, K = {permutations:,}"
        fileset = WORK / f"{mouse(column, variants)}.bed"
        yield from _compare(title, fileset, ["team"], 1, test=test, permutations=permutations, top=1000)
