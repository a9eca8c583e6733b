"""Small inputs, where starting Python and compiling take most of the time."""

import shutil
from collections.abc import Iterator

from benchmarks import answers, inputs
from benchmarks.assoc import trend
from benchmarks.harness import PYTHON, WORK, Row, Timing, measure, program, run
from benchmarks.regress import beside_glm


def assoc(quick: bool) -> Iterator[Row]:
    timings = trend(inputs.common_eur(500 if quick else 38_296), "assoc-small", [], quick)
    title = "`assoc --test trend`, 379 × 38,296"
    yield Row(
        "small", title, *timings, check=lambda: answers.plink_model("assoc-small", "TREND", "assoc-small")
    )


def regress(quick: bool) -> Iterator[Row]:
    name, out = inputs.common_eur(500 if quick else 38_296), "regress-small"
    timings = beside_glm(name, out, inputs.normal_table(name, "y", 1), [], quick)
    title = "`regress`, one trait, 10 covariates, 379 × 38,296"
    yield Row("small", title, *timings, check=lambda: answers.plink_glm(out, out), headline=True)


def start_up(quick: bool) -> Iterator[Row]:
    scan = ["epistasis", f"{inputs.common_eur(300)}.bed", "--permutations", 100, *answers.into("start-up")]
    side = program("chunkstat", "env", "CHUNKSTAT_CACHE=empty-cache", *PYTHON, "-m", "chunkstat", *scan)
    shutil.rmtree(WORK / "empty-cache", ignore_errors=True)
    first, title = Timing("chunkstat", [run(side)]), "`epistasis`, 379 × 300, 100 permutations"
    # The bars are 30 s and 2 s.
    yield Row("small", f"{title}, first run, which compiles", first, figure=30 / first.seconds, bar=1)
    (later,) = measure(side, quick=quick)
    yield Row("small", f"{title}, later runs", later, figure=2 / later.seconds, bar=1)
