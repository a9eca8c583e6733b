"""Reading ten times the input, a wide trait table, a report on ten million rows, and `--help`."""

import numpy as np
import pandas as pd

from benchmarks.harness import WORK, Comparison, best_of, chunkstat, timed

# PLINK 2's way to write each format, and the ending of its file.
FORMATS = {
    ".bed": ["--make-bed"],
    ".pgen": ["--make-pgen"],
    ".vcf.gz": ["--export", "vcf", "bgz"],
    ".traw": ["--export", "A-transpose"],
    ".raw": ["--export", "A"],
}


def ten_times(quick):
    variants = 1_000 if quick else 20_000
    for ending, flags in FORMATS.items():
        runs = []
        for count in (variants, 10 * variants):
            timed("plink2", "--dummy", 1000, count, 0.01, "--seed", 1, *flags, "--out", f"import-{count}")
            command = ["import", f"import-{count}{ending}", "import.zarr", "--overwrite"]
            runs.append(best_of(1 if runs else 2, chunkstat, *command))
            (WORK / f"import-{count}{ending}").unlink()
        small, large = runs
        note = f"a tenth of it takes {small.seconds:.1f} s and {small.megabytes:,.0f} MB"
        yield Comparison(f"import {ending}, 1,000 samples × {10 * variants:,} variants", large, note=note)


def wide_table(quick):
    traits = 2_000 if quick else 20_000
    chunkstat("simulate", "wide.zarr", "--samples", 1000, "--variants", 20, "--overwrite")
    index = pd.Index([f"sample{number + 1}" for number in range(1000)], name="IID")
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(1000, traits)).round(5), index).add_prefix("y")
    for layout, frame in (("rows", table), ("columns", table.T)):
        frame.to_csv(WORK / "wide.tsv", sep="\t", index_label="ID")
        ours = chunkstat("import", "wide.zarr", "import.zarr", "--pheno", "wide.tsv", "--overwrite")
        yield Comparison(f"import of a text table, 1,000 samples as {layout} × {traits:,} traits", ours)


def large_report(quick):
    variants = 100_000 if quick else 10_000_000
    chunkstat("simulate", "tall.zarr", "--samples", 100, "--variants", variants, "--overwrite")
    chunkstat("assoc", "tall.zarr", "--trait", "disease", "--out", "tall", "--overwrite")
    ours = chunkstat("report", "tall")
    note = f"{(WORK / 'tall/report.html').stat().st_size / 1e6:.2f} MB; wanted: under 10 MB and 60 s"
    timed("rm", "-r", "tall", "tall.zarr")
    yield Comparison(f"report on {variants:,} rows", ours, note=note)
    yield Comparison("--help", best_of(3, chunkstat, "epistasis", "--help"), note="wanted: under 0.5 s")
