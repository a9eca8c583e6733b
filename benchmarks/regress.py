"""`regress` beside PLINK 2, QTLtools and pymatrixeqtl."""

import shlex
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import answers, inputs
from benchmarks.harness import (
    CORES,
    PLINK2,
    PYTHON,
    WORK,
    Row,
    Side,
    Timing,
    chunkstat,
    measure,
    program,
    run,
)

MATRIX_EQTL = """
import sys, numpy as np, pandas as pd, pymatrixeqtl
def sliced(values, stem):
    names = [stem + str(i) for i in range(len(values))]
    return pymatrixeqtl.SlicedData(pd.DataFrame(values.astype(float), names)).reslice_combined(2000)
data = np.load(sys.argv[1])
pymatrixeqtl.eqtl(sliced(data["g"], "snp"), sliced(data["y"], "y"), sliced(data["c"], "c"),
                  pv_threshold=float(sys.argv[2]), output_file_name="eqtl.tsv")
"""


def _regress(name: str, out: str, *options: object) -> Side:
    scan = ["regress", f"{name}.bed", *options, *answers.into(out)]
    return chunkstat(*scan, warm_ups=[[*scan, *inputs.first_variants(name, 300)]])


def beside_glm(name: str, out: str, traits: str, options: list, quick: bool) -> list[Timing]:
    """With ten covariates."""
    tables = ["--pheno", traits, "--covar", inputs.normal_table(name, "c", 10)]
    glm = ["--bfile", name, "--no-psam-pheno", *tables, "--glm", "hide-covar", "omit-ref", "--out", out]
    peer = program("PLINK 2 `--glm`", *PLINK2, *glm)
    return measure(_regress(name, out, *tables, *options), peer, quick=quick)


def _fileset(variants: int, missing: float, quick: bool) -> str:
    return inputs.dummy2(*((500, 400) if quick else (20_000, variants)), missing)


def many_traits(quick: bool) -> Iterator[Row]:
    name, out = _fileset(20_000, 0, quick), "many-traits"
    yield Row(
        "regress",
        "`regress`, 100 traits, 10 covariates, 20,000 × 20,000, every row written",
        *beside_glm(name, out, inputs.normal_table(name, "y", 100), ["--max-p", 1], quick),
        differs="PLINK writes a file for each trait, with fewer columns and digits.",
        check=lambda: answers.plink_glm(out, out),
        bar=8,
        goal=20,
        headline=True,
    )


def cis(quick: bool) -> Iterator[Row]:
    vcf, genes, covariates = (
        inputs.geuvadis() / name
        for name in ("genotypes.chr22.vcf.gz", "genes.50percent.chr22.bed.gz", "genes.covariates.pc50.txt.gz")
    )
    # A quick run gives QTLtools only the first two of many shares of the genes.
    permutations, shares = (20, 100) if quick else (1000, CORES)
    importing = chunkstat("import", vcf, "geuvadis.zarr", "--overwrite", "--quiet")
    run(importing)
    scan = ["regress", "geuvadis.zarr", "--cis", 1_000_000, "--missing", "mean"]
    permuted = [*scan, "--pheno", genes, "--covar", covariates, "--permutations", permutations]
    permuted += answers.into("cis")
    start = ["--region", "22:1-17000000"]
    stored = chunkstat(*permuted, *start * quick, warm_ups=[[*permuted, *start]])
    one = ["QTLtools", "cis", "--vcf", vcf, "--bed", genes, "--cov", covariates, "--permute", permutations]
    jobs = [[*one, "--chunk", k + 1, shares, "--out", f"qtltools-{k}.txt"] for k in range(CORES)]
    script = "".join(f"{shlex.join(map(str, job))} & " for job in jobs) + "wait"
    sides = (
        replace(stored, steps=importing.steps + stored.steps),
        stored,
        program("QTLtools", "sh", "-c", script),
    )
    with_import, without, peer = measure(*sides, quick=quick)

    def check() -> str:
        parts = [pd.read_csv(WORK / str(job[-1]), sep=" ", header=None, index_col=0) for job in jobs]
        return _same_best_variants(
            scan, _residual_genes(genes, covariates), pd.concat(parts)[7].dropna(), quick
        )

    title = "`regress --cis`, GEUVADIS chromosome 22, 53 covariates, 1,000 permutations"
    differs = "QTLtools runs as a process for each core, and adjusts only the genes for covariates."
    row = Row("regress", f"{title}, from the VCF", with_import, peer, differs=differs, bar=15, goal=40)
    yield replace(row, check=check, headline=True)
    differs += " It reads the VCF, whereas chunkstat's time leaves out the import."
    yield replace(row, workload=f"{title}, from a store", ours=without, differs=differs)


def _same_best_variants(scan: list, residuals: str, chosen: pd.Series, quick: bool) -> str:
    """QTLtools' choice for each gene must reach our best statistic, since variants may tie."""
    (WORK / "cis-chosen.txt").write_text("\n".join(chosen.unique()) + "\n")
    alike = [*scan, "--pheno", residuals]
    run(chunkstat(*alike, *answers.into("cis-best")))
    run(chunkstat(*alike, "--extract", "cis-chosen.txt", "--min-statistic", 0, *answers.into("cis-chosen")))
    best = answers.results("cis-best", "traits", index_col="trait").statistic.abs()
    theirs = answers.results("cis-chosen", index_col=["trait", "variant_id"]).statistic.abs()
    np.testing.assert_allclose(
        theirs.groupby(level=[0, 1]).max()[list(chosen.items())], best[chosen.index], 1e-5
    )
    assert len(chosen) > 0 if quick else len(chosen) == best.count()
    return f"With the covariates handled alike, the best variants of all {len(chosen)} genes agree."


def _residual_genes(genes: Path, covariates: Path) -> str:
    if inputs.absent(file := "regress-residuals.bed"):
        bed = pd.read_csv(genes, sep="\t")
        samples = bed.columns[6:]
        x = pd.read_csv(covariates, sep=r"\s+", index_col=0)[samples].to_numpy().T
        x, y = np.column_stack([np.ones(len(x)), x]), bed[samples].to_numpy().T
        bed[samples] = (y - x @ np.linalg.lstsq(x, y)[0]).T
        bed.to_csv(WORK / file, sep="\t", index=False)
    return file


def one_trait(quick: bool) -> Iterator[Row]:
    name, out = _fileset(60_000, 0.01, quick), "one-trait"
    yield Row(
        "regress",
        "`regress`, one trait, 10 covariates, 20,000 × 60,000, 1% missing calls",
        *beside_glm(name, out, inputs.normal_table(name, "y", 1), [], quick),
        check=lambda: answers.plink_glm(out, out),
        bar=8,
    )


def logistic(quick: bool) -> Iterator[Row]:
    """Three of the covariates act on a liability, whose top 30% are the cases."""
    name = _fileset(20_000, 0, quick)
    table = inputs.read_table(inputs.normal_table(name, "c", 10), index_col=[0, 1])
    liability = table.iloc[:, :3] @ [0.6, 0.4, 0.2] + np.random.default_rng(0).logistic(size=len(table))
    (1 + (liability > liability.quantile(0.7))).rename("status").to_csv(WORK / "status.tsv", sep="\t")

    def check() -> str:
        ours, theirs = answers.results("logistic"), inputs.read_table("logistic.status.glm.logistic.hybrid")
        np.testing.assert_array_equal(ours.n, theirs.OBS_CT)
        np.testing.assert_allclose(ours.statistic, theirs.Z_STAT, atol=0.005)
        return f"All {ours.statistic.count():,} tests agree."

    yield Row(
        "regress",
        "`regress --model logistic`, 10 covariates, 20,000 × 20,000",
        *beside_glm(name, "logistic", "status.tsv", ["--model", "logistic"], quick),
        differs="PLINK works in single precision, and chunkstat in double.",
        check=check,
        bar=3,
        headline=True,
    )


def matrix_eqtl(quick: bool) -> Iterator[Row]:
    samples, variants, traits, p = (200, 500, 20, 1e-2) if quick else (1000, 50_000, 2000, 1e-5)
    name = inputs.dummy2(samples, variants)
    if inputs.absent(saved := f"{name}.npz"):
        arrays = {"g": inputs.allele_counts(name).to_numpy()}
        for stem, columns in (("y", traits), ("c", 10)):
            table = inputs.read_table(inputs.normal_table(name, stem, columns), index_col="IID").iloc[:, 1:]
            table.to_parquet(WORK / f"{name}.{stem}.parquet")
            arrays[stem] = table.to_numpy().T
        np.savez(WORK / saved, **arrays)

    def check() -> str:
        theirs = inputs.read_table("eqtl.tsv", index_col=[0, 1]).sort_index()
        ours = answers.results("eqtl", index_col=["variant_id", "trait"]).sort_index()
        assert len(ours) and ours.index.tolist() == theirs.index.tolist()
        # Its FDR counts the monomorphic variants among the tests.
        ours["q_value"] = np.minimum(ours.q_value * variants * traits / answers.summary("eqtl")["tests"], 1)
        np.testing.assert_allclose(
            ours[["beta", "p_value", "q_value"]], theirs[["beta", "pvalue", "FDR"]], 1e-6
        )
        return f"Both write the same {len(ours):,} rows."

    (WORK / "eqtl.py").write_text(MATRIX_EQTL)
    ours = _regress(
        name, "eqtl", "--pheno", f"{name}.y.parquet", "--covar", f"{name}.c.parquet", "--max-p", p
    )
    peer = Side("pymatrixeqtl", [[*PYTHON, "eqtl.py", saved, p]], [[*PYTHON, "-c", "import pymatrixeqtl"]])
    yield Row(
        "regress",
        f"`regress`, {traits:,} traits, 10 covariates, {samples:,} × {variants:,}, rows with p ≤ {p:g}",
        *measure(ours, peer, quick=quick),
        differs="Each reads a binary file of its own kind.",
        check=check,
    )
