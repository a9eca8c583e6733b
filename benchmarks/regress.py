"""`regress` beside PLINK 2, QTLtools and pymatrixeqtl; `lm` and `pca` alone or beside PLINK 2."""

import gzip
import json
import shlex
import sys

import numpy as np
import pandas as pd

from benchmarks.harness import CORES, WORK, Comparison, Run, best_of, chunkstat, eur, geuvadis, timed

# PLINK runs a thread on each core. With OpenBLAS's own threads besides, it takes several times as long.
PLINK2 = ["env", "OPENBLAS_NUM_THREADS=1", "plink2", "--threads", CORES]
GLM = ["--glm", "hide-covar", "omit-ref"]
OUT = ["--out", "regress-out", "--overwrite", "--quiet"]
OURS, THEIRS = ["beta", "standard_error", "statistic", "p_value"], ["BETA", "SE", "T_STAT", "P"]


def _dummy(samples, variants, missing):
    prefix = WORK / f"regress-{samples}-{variants}-{missing}"
    if not (WORK / f"{prefix}.bed").exists():
        timed(*PLINK2, "--dummy", samples, variants, missing, "--seed", 1, "--make-bed", "--out", prefix)
    return prefix


def _normal_table(samples, columns, stem):
    """For the samples of `_dummy`."""
    path = WORK / f"regress-{stem}-{samples}-{columns}.tsv"
    if not path.exists():
        values = np.random.default_rng(list(stem.encode())).normal(size=(samples, columns))
        table = pd.DataFrame(values, pd.Index([f"per{i}" for i in range(samples)], name="IID"))
        table.add_prefix(stem).to_csv(path, sep="\t", float_format="%.6g")
    return path


def _results(name="results"):
    return pd.read_csv(WORK / "regress-out" / f"{name}.tsv", sep="\t", low_memory=False)


def _agree_with_plink(prefix):
    """Checks each row that was kept, and removes PLINK's files."""
    ours, compared = _results(), 0
    for trait, rows in ours.groupby("trait"):
        theirs = pd.read_csv(WORK / f"{prefix}.{trait}.glm.linear", sep="\t", index_col="ID")
        theirs = theirs.loc[rows.variant_id]
        assert rows.n.tolist() == theirs.OBS_CT.tolist()
        np.testing.assert_allclose(rows[OURS], theirs[THEIRS], rtol=1e-5, atol=1e-9)
        compared += len(rows)
    for path in WORK.glob(f"{prefix}.*.glm.linear"):
        path.unlink()
    return f"{compared:,} rows agree to PLINK's six digits"


def _beside_plink(name, samples, variants, missing, traits):
    genotypes = _dummy(samples, variants, missing)
    tables = ["--pheno", _normal_table(samples, traits, "y"), "--covar", _normal_table(samples, 10, "c")]
    ours = best_of(3, chunkstat, "regress", f"{genotypes}.bed", *tables, *OUT)
    peer = timed(*PLINK2, "--bfile", genotypes, "--no-psam-pheno", *tables, *GLM, "--out", "regress-plink")
    name = f"regress, {name}, {samples:,} samples × {variants:,} variants, 10 covariates"
    return Comparison(name, ours, peer, bar=8, note=_agree_with_plink("regress-plink"))


def one_trait(quick):
    comparison = _beside_plink("1 trait, 1% missing calls", 20_000, 6_000 if quick else 60_000, 0.01, 1)
    yield _without_bar(comparison) if quick else comparison


def many_traits(quick):
    comparison = _beside_plink("100 traits", 20_000, 2_000 if quick else 20_000, 0, 100)
    yield _without_bar(comparison) if quick else comparison


def _without_bar(comparison):
    """The bars are for the full sizes; a quick run mostly measures start-up."""
    comparison.bar = None
    return comparison


def eur_subset(quick):
    """Its own trait file has absent samples, two missing codes and a text covariate."""
    table, covariates = f"{eur()}.pheno.covars", ["QCOV1", "QCOV2", "CAT_COV"]
    named = [word for name in covariates for word in ("--covar-name", name)]
    ours = best_of(3, chunkstat, "regress", f"{eur()}.bed", "--pheno", table, "--covar", table, *named, *OUT)
    # PLINK 2 would take NA and −9 for two more levels of the text covariate.
    complete = pd.read_csv(table, sep=" ", dtype=str, na_values=["-9"]).dropna()
    complete.to_csv(WORK / "regress-eur.tsv", sep="\t", index=False)
    tables = ["--pheno", "regress-eur.tsv", "--pheno-name", "PHENO", "--covar", "regress-eur.tsv"]
    peer = timed(
        *PLINK2, "--bfile", eur(), *tables, "--covar-name", *covariates, *GLM, "--out", "regress-eur"
    )
    yield Comparison("regress, EUR_subset, its own traits", ours, peer, note=_agree_with_plink("regress-eur"))


def cis(quick):
    """QTLtools takes the covariates out of the genes alone, so the best variants are compared without."""
    folder, permutations = geuvadis(), 20 if quick else 1000
    vcf, genes, covariates = (
        next(folder.rglob(name))
        for name in ("genotypes.chr22.vcf.gz", "genes.50percent.chr22.bed.gz", "genes.covariates.pc50.txt.gz")
    )
    scan = ["regress", vcf, "--cis", 1_000_000, "--missing", "mean", *OUT]
    chunkstat("import", vcf, "regress-import.zarr", "--overwrite")  # Compiles the reader.
    permuted = [*scan, "--pheno", genes, "--covar", covariates, "--permutations"]
    chunkstat(*permuted, 2)  # Compiles the scan, and imports the VCF into the cache.
    ours = chunkstat(*permuted, permutations)
    full_model = _results("traits").set_index("trait")
    imported = chunkstat("import", vcf, "regress-import.zarr", "--overwrite")

    one = ["QTLtools", "cis", "--vcf", vcf, "--bed", genes, "--cov", covariates, "--permute", permutations]
    jobs = [[*one, "--chunk", k + 1, CORES, "--out", f"regress-qtltools-{k}.txt"] for k in range(CORES)]
    peer = timed("sh", "-c", "".join(f"{shlex.join(map(str, job))} & " for job in jobs) + "wait")
    parts = [pd.read_csv(WORK / job[-1], sep=" ", header=None, index_col=0) for job in jobs]
    theirs = pd.concat(parts).loc[full_model.index]

    chunkstat(*scan, "--pheno", _residual_genes(genes, covariates), "--min-statistic", 0)
    every = _results()
    best = _results("traits").set_index("trait").statistic.abs()
    chosen = theirs[7].dropna()
    size = every.set_index(["trait", "variant_id"]).statistic.abs().groupby(level=[0, 1]).max()
    np.testing.assert_allclose(size[list(chosen.items())], best[chosen.index], rtol=1e-5)
    assert len(chosen) == best.count()
    note = (
        f"with the covariates handled alike, the best variant of all {len(chosen)} genes agrees, ties aside. "
        f"The first use of the VCF also imports it, in {imported.seconds:.1f} s"
    )
    name = f"regress --cis, GEUVADIS chr22, 53 covariates, {permutations:,} permutations"
    yield Comparison(name, ours, peer, bar=None if quick else 8, note=note)


def _residual_genes(genes, covariates):
    with gzip.open(genes, "rt") as file:
        bed = pd.read_csv(file, sep="\t")
    samples = bed.columns[6:]
    x = pd.read_csv(covariates, sep=r"\s+", index_col=0)[samples].to_numpy().T
    x, y = np.column_stack([np.ones(len(x)), x]), bed[samples].to_numpy().T
    bed[samples] = (y - x @ np.linalg.lstsq(x, y)[0]).T
    bed.to_csv(WORK / "regress-residuals.bed", sep="\t", index=False)
    return WORK / "regress-residuals.bed"


def _python(script):
    run = timed(sys.executable, "-c", script)
    return Run("python (see benchmarks/regress.py)", run.seconds, run.megabytes)


def matrix_eqtl(quick):
    """Each side reads the same numbers from a binary file of its own kind."""
    samples, variants, traits = 1000, 10_000 if quick else 100_000, 500 if quick else 2000
    genotypes, saved = _dummy(samples, variants, 0), WORK / "regress-eqtl.npz"
    tables = [
        pd.read_csv(_normal_table(samples, columns, stem), sep="\t", index_col=0)
        for columns, stem in ((traits, "y"), (10, "c"))
    ]
    for table, stem in zip(tables, "yc", strict=True):
        table.to_parquet(WORK / f"regress-{stem}.parquet")
    packed = np.fromfile(f"{genotypes}.bed", np.uint8, offset=3).reshape(variants, -1, 1)
    counts = np.int8([2, -1, 1, 0])[packed >> np.uint8([0, 2, 4, 6]) & 3].reshape(variants, samples)
    np.savez(saved, g=counts, y=tables[0].to_numpy().T, c=tables[1].to_numpy().T)
    script = f"""
import numpy as np, pandas as pd, pymatrixeqtl
def sliced(values, stem):
    names = [stem + str(i) for i in range(len(values))]
    return pymatrixeqtl.SlicedData(pd.DataFrame(values.astype(float), names)).reslice_combined(2000)
data = np.load("{saved.name}")
pymatrixeqtl.eqtl(sliced(data["g"], "snp"), sliced(data["y"], "y"), sliced(data["c"], "c"),
                  pv_threshold=1e-5, output_file_name="regress-eqtl.tsv")
"""
    files = ["--pheno", "regress-y.parquet", "--covar", "regress-c.parquet"]
    ours = best_of(2, chunkstat, "regress", f"{genotypes}.bed", *files, "--max-p", 1e-5, *OUT)
    peer = _python(script)
    theirs = pd.read_csv(WORK / "regress-eqtl.tsv", sep="\t", index_col=[0, 1]).sort_index()
    rows = _results().set_index(["variant_id", "trait"]).sort_index()
    assert rows.index.tolist() == theirs.index.tolist()
    # Its FDR counts the monomorphic variants among the tests.
    tests = json.loads((WORK / "regress-out/summary.json").read_text())["tests"]
    rows["q_value"] = np.minimum(rows.q_value * variants * traits / tests, 1)
    np.testing.assert_allclose(
        rows[["beta", "p_value", "q_value"]], theirs[["beta", "pvalue", "FDR"]], rtol=1e-6
    )
    name = f"regress beside pymatrixeqtl, {samples:,} samples × {variants:,} variants × {traits:,} traits"
    yield Comparison(name, ours, peer, note=f"the same {len(rows):,} rows with p ≤ 1e-5, and their q-values")


def kang(quick):
    """Every p-value of 1,000 × 1,000 rows of 100 normal values."""
    script = """
import time, numpy as np, chunkstat
x, y = np.random.default_rng(0).normal(size=(2, 1000, 100)).astype(np.float32)
traits = {f"y{i}": row for i, row in enumerate(y)}
for _ in range(2):
    started = time.perf_counter()
    chunkstat.regress(x, pheno=traits, row_aligned=True, matrix=True, out="regress-out", overwrite=True)
open("regress-kang.txt", "w").write(str(time.perf_counter() - started))
"""
    import xarray
    from scipy import stats

    ours = best_of(2, _python, script)
    ours.seconds = float((WORK / "regress-kang.txt").read_text())
    x, y = np.random.default_rng(0).normal(size=(2, 1000, 100)).astype(np.float32).astype(float)
    r = np.corrcoef(x, y)[:1000, 1000:]
    expected = 2 * stats.t.sf(np.abs(r) * np.sqrt(98 / (1 - r * r)), 98)
    np.testing.assert_allclose(
        xarray.open_zarr(WORK / "regress-out/matrix.zarr").p_value, expected, rtol=1e-8
    )
    note = (
        "the call alone, which also writes seven matrices; all p-values agree with SciPy. "
        "Kang published 0.869 s for the call in R, on old hardware (2012)"
    )
    yield Comparison("regress --matrix, Kang's 1,000 × 1,000 tests of 100 samples", ours, note=note)


def lm_points(quick):
    points = 10**8 if quick else 5 * 10**9
    script = f"""
import json, dask.array, numpy as np, chunkstat
def block(block_id):
    noise, x = np.random.default_rng(block_id).random((2, 10**6))
    return np.stack([2 * x + noise, x]).T
data = dask.array.map_blocks(block, chunks=((10**6,) * {points // 10**6}, (2,)), meta=np.empty((0, 0)))
json.dump(chunkstat.lm(data).to_dict(), open("regress-lm.json", "w"))
"""
    ours = _python(script)
    model = json.loads((WORK / "regress-lm.json").read_text())
    slope = model["coefficients"][1]
    assert model["n"] == points and abs(slope["beta"] - 2) < 5 * points**-0.5
    np.testing.assert_allclose(slope["standard_error"], points**-0.5, rtol=1e-3)
    note = (
        f"slope {slope['beta']:.6f} ± {slope['standard_error']:.1g}, truly 2; includes generating the points"
    )
    yield Comparison(f"lm, {points:,} lazily generated points", ours, megabytes_bar=1000, note=note)


def pca(quick):
    ours = best_of(2, chunkstat, "pca", f"{eur()}.bed", "--maf", 0.05, *OUT)
    peer = timed(*PLINK2, "--bfile", eur(), "--maf", 0.05, "--pca", "meanimpute", "--out", "regress-pca")
    theirs = pd.read_csv(WORK / "regress-pca.eigenvec", sep="\t")
    np.testing.assert_allclose(_results().iloc[:, 2:].abs(), theirs.iloc[:, 2:].abs(), atol=1e-5)
    yield Comparison("pca, EUR_subset, 10 components", ours, peer, note="the components agree")
