"""Inputs and results that are larger than the memory that the scan uses."""

import shutil
from collections.abc import Iterator

import numpy as np
import xarray

from benchmarks import answers, inputs
from benchmarks.harness import PYTHON, WORK, Row, Side, chunkstat, measure

LAZY_REGRESS = """
import sys, chunkstat
name = sys.argv[1]
found = chunkstat.lazy.regress(f"{name}.bed", pheno=f"{name}.tsv", trait="height")
found.to_zarr("lazy.zarr", mode="w", consolidated=False)
"""


def many_rows(quick: bool) -> Iterator[Row]:
    variants, traits, megabytes = 500 if quick else 50_000, 100, 600
    name = inputs.dummy(100, variants)
    scan = ["regress", f"{name}.bed", "--pheno", inputs.normal_table(name, "y", traits), "--max-p", 1]
    scan += ["--memory", f"{megabytes}MB", *answers.into("many-rows")]

    def check() -> str:
        with open(WORK / "out/many-rows/results.tsv", "rb") as file:
            rows, size = sum(1 for _ in file) - 1, file.tell()
        assert rows == variants * traits, rows
        shutil.rmtree(WORK / "out/many-rows")
        return f"All {rows:,} rows are written, and take {size / 1e6:,.0f} MB."

    (ours,) = measure(chunkstat(*scan, warm_ups=[[*scan, *inputs.first_variants(name, 300)]]), quick=quick)
    title = f"`regress --max-p 1 --memory {megabytes}MB`, {traits} traits, 100 × {variants:,}"
    yield Row("scale", title, ours, check=check, megabytes_bar=megabytes)


def lazy_regress(quick: bool) -> Iterator[Row]:
    samples, variants = (2000, 1000) if quick else (100_000, 160_000)
    names = inputs.large(2000, 1000), inputs.large(samples, variants)
    (WORK / "lazy_regress.py").write_text(LAZY_REGRESS)
    small, whole = ([*PYTHON, "lazy_regress.py", name] for name in names)
    options = ["--trait", "height", "--matrix", *answers.into("matrix")]
    few, scan = (["regress", f"{name}.bed", "--pheno", f"{name}.tsv", *options] for name in names)
    matrix = chunkstat(*scan, warm_ups=[few], label="chunkstat `regress --matrix`")

    def check() -> str:
        found = xarray.open_zarr(WORK / "lazy.zarr", consolidated=False)
        expected = xarray.open_zarr(WORK / "out/matrix/matrix.zarr")
        for name in expected.variables:
            np.testing.assert_array_equal(found[name], expected[name])
        assert expected.p_value.to_numpy().argmin() == variants - 1 or quick
        return "The values are identical, and the planted variant is the best."

    yield Row(
        "scale",
        f"`lazy.regress` to Zarr, {samples:,} × {variants:,}, a {samples * variants / 4e9:g} GB file",
        *measure(Side("chunkstat", [whole], [small], matrix.kernels), matrix, quick=quick),
        differs="`regress` also writes a table of results.",
        check=check,
        bar=0.5,
    )
