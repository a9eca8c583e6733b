"""`assoc` beside PLINK 1.9's `--model`, and on the workloads of Schwender (2007)."""

import gzip
import json
import sys

import numpy as np
import pandas as pd

from benchmarks.harness import PLINK1, WORK, Comparison, best_of, chunkstat, eur, gemma, timed

MODEL = ["--model", "--cell", 0]

# Seconds for his matrix algorithm in R on 2007 hardware, by variables, samples, classes and levels.
SCHWENDER = {
    ("4.1", 100_000, 200, 2, 3): 6.16,
    ("4.1", 100_000, 200, 2, 5): 9.98,
    ("4.1", 100_000, 200, 2, 10): 61.82,
    ("4.1", 100_000, 200, 3, 3): 6.18,
    ("4.1", 100_000, 200, 6, 3): 6.46,
    ("4.2", 10_000, 200, 2, 3): 0.63,
    ("4.2", 10_000, 1_000, 2, 3): 2.39,
}


def assoc(genotypes, out, *options):
    return chunkstat("assoc", genotypes, *options, "--out", out, "--overwrite")


def results(out, name="results"):
    return pd.read_csv(WORK / out / f"{name}.tsv", sep="\t", dtype={"chromosome": str})


def agreeing(out, model, test):
    """How many variants PLINK's .model file has for this test. All must match ours, to its four digits."""
    theirs = pd.read_csv(WORK / model, sep=r"\s+", usecols=["SNP", "TEST", "CHISQ", "DF", "P"])
    theirs = theirs[theirs["TEST"] == test]
    ours = results(out).set_index("variant_id").loc[theirs.SNP]
    np.testing.assert_allclose(ours.statistic, theirs.CHISQ, rtol=6e-4, atol=1e-9)
    np.testing.assert_allclose(ours.p_value, theirs.P, rtol=6e-4)
    np.testing.assert_array_equal(ours.df, theirs.DF)
    return len(theirs)


def write_dummy(name, variants, seeds=20_000):
    """PLINK's --dummy is slow, so most variants are copies of its own, with the samples rotated."""
    timed("plink1.9", "--dummy", 20_000, seeds, 0.01, "--seed", 1, "--make-bed", "--out", name)
    bed = np.fromfile(WORK / f"{name}.bed", np.uint8)
    with open(WORK / f"{name}.bed", "ab") as file:
        for turn in range(1, variants // seeds):
            np.roll(bed[3:].reshape(seeds, -1), 101 * turn, axis=1).tofile(file)
    lines = (f"{1 + 22 * v // variants}\trs{v + 1}\t0\t{100 * (v + 1)}\tA\tG\n" for v in range(variants))
    (WORK / f"{name}.bim").write_text("".join(lines))


def large_fileset(quick):
    """The .bed in place, and its store."""
    variants = 20_000 if quick else 800_000
    name = f"dummy-20000x{variants}"
    if not (WORK / f"{name}.zarr").exists():
        write_dummy(name, variants)
        chunkstat("import", f"{name}.bed", f"{name}.zarr", "--overwrite")
    peer = best_of(2, timed, *PLINK1, "--bfile", name, *MODEL, "--out", name)
    for source, kind, bar in ((f"{name}.bed", ".bed", 1), (f"{name}.zarr", "store", 0.5)):
        ours = best_of(3, assoc, source, "assoc-large")
        note = f"GENO agrees for {agreeing('assoc-large', f'{name}.model', 'GENO'):,} variants"
        title = f"assoc, {kind} of 20,000 × {variants:,}, 1% missing"
        yield Comparison(title, ours, peer, bar=None if quick else bar, megabytes_bar=1000, note=note)


def permutations(quick):
    count, prefix = 1_000 if quick else 10_000, eur()
    samples = pd.read_csv(f"{prefix}.fam", sep=r"\s+", header=None, usecols=[0, 1], names=["FID", "IID"])
    samples["case"] = np.random.default_rng(0).permutation(len(samples)) % 2 + 1
    samples.to_csv(WORK / "assoc-eur.tsv", sep="\t", index=False)
    shared = ["--pheno", "assoc-eur.tsv"]
    model = ["--model", "gen", f"mperm={count}", "--cell", 0, "--mperm-save", "--seed", 1]
    peer = timed(*PLINK1, "--bfile", prefix, *shared, *model, "--out", "assoc-eur")
    ours = best_of(3, assoc, prefix, "assoc-eur", *shared, "--permutations", count, "--rank", "statistic")
    variants = agreeing("assoc-eur", "assoc-eur.model", "GENO")

    # The two shuffle differently, so their maxima can agree only in distribution.
    from scipy.stats import ks_2samp

    maxima = np.loadtxt(WORK / "assoc-eur.mperm.dump.best")[1:, 1]
    p = ks_2samp(maxima, results("assoc-eur", "null").statistic).pvalue
    assert p > 1e-3, f"the null maxima differ from PLINK's: Kolmogorov–Smirnov p {p:.2g}"
    note = f"GENO agrees for {variants:,} variants, and the null maxima in distribution"
    yield Comparison(
        f"assoc, EUR_subset, {count:,} permutations", ours, peer, bar=None if quick else 1, note=note
    )


def mouse(quick):
    for ending in ("bed", "bim", "fam"):
        packed = (gemma() / f"mouse_hs1940.{ending}.gz").read_bytes()
        (WORK / f"assoc-mouse.{ending}").write_bytes(gzip.decompress(packed))
    fam = pd.read_csv(WORK / "assoc-mouse.fam", sep=r"\s+", header=None, dtype={0: str, 1: str}).dropna(
        subset=8
    )
    trait = pd.DataFrame({"FID": fam[0], "IID": fam[1], "case": fam[8].astype(int) + 1})
    trait.to_csv(WORK / "assoc-mouse.tsv", sep="\t", index=False)
    shared = ["--pheno", "assoc-mouse.tsv"]
    peer = timed(*PLINK1, "--bfile", "assoc-mouse", *shared, *MODEL, "--out", "assoc-mouse")
    for test, theirs in (("chi2", "GENO"), ("trend", "TREND")):
        ours = best_of(2, assoc, "assoc-mouse.bed", "assoc-mouse", *shared, "--test", test)
        variants = agreeing("assoc-mouse", "assoc-mouse.model", theirs)
        note = f"{theirs} agrees for all {variants:,} of PLINK's variants"
        yield Comparison(f"assoc --test {test}, mouse_hs1940", ours, peer, note=note)


def schwender(quick):
    """Random variables in memory, as he had them. Like his times, the note leaves out start-up."""
    from scipy.stats import chi2_contingency
    from scipy.stats.contingency import crosstab

    script = (
        "import chunkstat, numpy as np; data = np.load('schwender.npz'); "
        "[chunkstat.assoc(data['x'], pheno={'y': data['y']}, row_aligned=True, trait_type='categorical', "
        "out='schwender', overwrite=True) for _ in range(2)]"
    )
    WORK.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    for (table, variables, samples, classes, levels), published in list(SCHWENDER.items())[
        -1 if quick else 0 :
    ]:
        x, y = rng.integers(levels, size=(variables, samples), dtype=np.int8), np.arange(samples) % classes
        np.savez(WORK / "schwender.npz", x=x, y=y)
        ours = best_of(2, timed, sys.executable, "-c", script)
        expected = [chi2_contingency(crosstab(y, row).count, correction=False).statistic for row in x[::500]]
        np.testing.assert_allclose(results("schwender").statistic[::500], expected, rtol=1e-9)
        seconds = json.loads((WORK / "schwender/summary.json").read_text())["timings"]["total"]
        title = f"Schwender's Table {table}: {variables:,} × {samples:,}, {classes} classes, {levels} levels"
        note = (
            f"agrees with SciPy; {seconds:.2f} s without start-up; published, on 2007 hardware: {published} s"
        )
        yield Comparison(title, ours, note=note)
