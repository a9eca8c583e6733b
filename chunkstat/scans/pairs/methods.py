"""Which of the thesis's algorithms applies, and which is quickest."""

from functools import partial
from typing import Any

import numpy as np

from chunkstat.data.selection import Selection
from chunkstat.data.study import Study
from chunkstat.engine.executor import Executor, Parts
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.errors import InputError
from chunkstat.kernels.pairs import bounds
from chunkstat.options.pairs import EpistasisOptions
from chunkstat.scans.pairs.scan import Method, PairScan
from chunkstat.scans.pairs.search import Search
from chunkstat.scans.pairs.variants import count_bits, read_levels

TEAM = Method("team", Search.team)

# For each method with bounds, the tests that it has bounds for.
BOUNDS = {
    "fastanova": {"anova": bounds.SQUARES},
    "coe": {"chi2": bounds.SQUARES, "g": bounds.ENTROPY, "mi": bounds.ENTROPY, "trend": bounds.TREND},
    "fastchi": {"chi2": bounds.FASTCHI},
}


def choose_methods(
    scan: PairScan, study: Study, options: EpistasisOptions, executor: Executor
) -> tuple[Method, Method]:
    """The methods for the real trait and for the permutations."""
    name = options.method
    if name == "auto":
        return Method(), Method()
    if name == "exhaustive":
        return Method(), Method()
    if not scan.screened:
        cause = (
            "a function as the test" if callable(options.test) else "variables with more than three levels"
        )
        raise InputError(f"--method {name} cannot take {cause}; use exhaustive")
    if name == "team":
        return TEAM, TEAM
    if obstacle := _obstacle(name, scan, study, options, executor):
        raise InputError(f"--method {name} {obstacle}; use exhaustive or team")
    return (bounded(name, str(options.test)),) * 2


def bounded(name: str, test: str) -> Method:
    return Method(name, partial(Search.by_bounds, scale=BOUNDS[name][test]), bounded=True)


def _obstacle(
    name: str, scan: PairScan, study: Study, options: EpistasisOptions, executor: Executor
) -> str | None:
    if options.test not in BOUNDS[name]:
        return f"has bounds for --test {', '.join(BOUNDS[name])} only, not {options.test}"
    if scan.classes > 2:
        return f"has bounds for two classes only, and {study.trait_names[0]} has {scan.classes}"
    selection = scan.selection
    height = executor.fit(lambda variants: 4 * variants * selection.n_samples, 8192)
    tiling = Tiling([(range(selection.n_variants),)], (height,), unit="variants")
    found = executor.run("Checking genotypes", partial(_first_unbounded, selection), tiling, Parts()).parts
    for place, cause in filter(None, found):
        variant = study.variants.id[int(selection.variants[place])].as_py()
        return f"has bounds only for complete variants with two genotypes, and {variant} has {cause}"
    return None


def _first_unbounded(selection: Selection, tile: Tile, _: Any = None) -> tuple[int, str] | None:
    counts = count_bits(read_levels(selection, tile[0]))
    for cause, has in (
        ("three genotypes", counts.all(1)),
        ("missing calls", counts.sum(1) < selection.n_samples),
    ):
        if has.any():
            return tile[0][np.argmax(has)], cause
    return None
