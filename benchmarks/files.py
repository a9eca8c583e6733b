"""Importing a VCF, and the principal components of the same calls, beside PLINK 2."""

from collections.abc import Iterator

import numpy as np

from benchmarks import answers, inputs
from benchmarks.harness import PLINK2, WORK, Row, chunkstat, measure, program, run, timed

SAMPLES, VARIANTS, MISSING = 4000, 50_000, 0.01
SIZE = f"{SAMPLES:,} × {VARIANTS:,}, {MISSING:.0%} missing calls"


def _fileset(quick: bool) -> str:
    return inputs.dummy2(*((200, 500) if quick else (SAMPLES, VARIANTS)), MISSING)


def vcf_import(quick: bool) -> Iterator[Row]:
    def check() -> str:
        run(chunkstat("qc", "imported.zarr", *answers.into("imported")))
        timed(*PLINK2, "--pfile", "imported", "--freq", "--out", "imported")
        ours, theirs = answers.results("imported"), inputs.read_table("imported.afreq")
        np.testing.assert_array_equal(2 * ours.n, theirs.OBS_CT)
        np.testing.assert_allclose(ours.effect_allele_frequency, theirs.ALT_FREQS, rtol=1e-5)
        return "Every variant's count of calls and allele frequency agree."

    vcf = inputs.vcf(_fileset(quick))
    small, whole = (
        ["import", file, "imported.zarr", "--overwrite"] for file in (inputs.vcf(_fileset(True)), vcf)
    )
    peer = program("PLINK 2", *PLINK2, "--vcf", vcf, "--make-pgen", "--out", "imported")
    timings = measure(chunkstat(*whole, warm_ups=[small]), peer, quick=quick, runs=3)
    differs = "Each writes its own format."
    yield Row(
        "files", f"`import` of a bgzip VCF, {SIZE}", *timings, differs=differs, check=check, bar=0.5, goal=1.5
    )


def pca(quick: bool) -> Iterator[Row]:
    def check() -> str:
        theirs = inputs.read_table("pca.eigenvec").filter(like="PC").to_numpy()
        cosines = np.abs((answers.results("pca").filter(like="PC").to_numpy() * theirs).sum(0))
        np.testing.assert_allclose(cosines, np.ones(10), atol=1e-4)
        np.testing.assert_allclose(
            answers.summary("pca")["eigenvalues"], np.loadtxt(WORK / "pca.eigenval"), 1e-5
        )
        return "The eigenvalues and the components agree."

    name = _fileset(quick)
    scan = ["pca", f"{name}.bed", *answers.into("pca")]
    ours = chunkstat(*scan, warm_ups=[[*scan, *inputs.first_variants(name, 100)]])
    # PLINK counts a monomorphic variant in the matrix's denominator.
    peer = program(
        "PLINK 2 `--pca`", *PLINK2, "--bfile", name, "--mac", 1, "--pca", "meanimpute", "--out", "pca"
    )
    timings = measure(ours, peer, quick=quick)
    yield Row("files", f"`pca`, 10 components, {SIZE}", *timings, check=check, bar=1.5, goal=5)
