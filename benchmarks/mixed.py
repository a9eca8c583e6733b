"""`regress --kinship` beside GEMMA and jamma."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import answers, inputs
from benchmarks.harness import WORK, Row, Side, chunkstat, measure


def _jamma() -> list[object]:
    """It needs other versions of the libraries, so it gets an environment of its own."""
    folder = WORK / "jamma-env"
    if not (folder / "bin/jamma").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "jamma"], check=True)
    return [folder / "bin/jamma", "--no-telemetry"]


def _two_steps(label: str, program: list[object], matrix: str, name: str) -> Side:
    """A standardised kinship, then the score test, which also fits the null model once."""

    def steps(fileset: str) -> list:
        shared = [*program, "-bfile", fileset, "-outdir", label, "-o", "peer"]
        return [[*shared, "-gk", 2], [*shared, "-k", f"{label}/{matrix}", "-lmm", 3]]

    return Side(label, steps(name), steps(inputs.siblings(200, 500)))


def _agreement(label: str) -> str:
    ours = answers.results("mixed", index_col="variant_id")
    theirs = inputs.read_table(f"{label}/peer.assoc.txt", index_col="rs")
    gap = np.abs(np.log10(theirs.p_score) + ours.neg_log_10_p_value).max(skipna=False)
    assert gap < 0.3, gap  # Their test is a score test, and they standardise by the sample's variance.
    return f"−log₁₀ p differs by at most {gap:.2g}."


def dense(quick: bool) -> Iterator[Row]:
    samples, variants = (400, 1000) if quick else (2400, 20_000)
    name = inputs.siblings(samples, variants)
    small, scan = (
        ["regress", f"{fileset}.bed", "--kinship", "auto", *answers.into("mixed")]
        for fileset in (inputs.siblings(200, 500), name)
    )
    ours, *peers = measure(
        chunkstat(*scan, warm_ups=[small]),
        _two_steps("GEMMA", ["gemma"], "peer.sXX.txt", name),
        _two_steps("jamma", _jamma(), "peer.cXX.npy", name),
        quick=quick,
    )
    for peer, bar in zip(peers, (3, 1), strict=True):
        title = f"`regress --kinship auto`, siblings, {samples:,} × {variants:,}"
        differs = f"{peer.label} uses a score test, and writes the matrix in one step to read it in the next."
        check = partial(_agreement, peer.label)
        yield Row("regress", title, ours, peer, differs=differs, check=check, bar=bar, headline=bar == 3)
