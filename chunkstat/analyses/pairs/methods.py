"""Which of the thesis's algorithms applies, and which is quickest."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from chunkstat.analyses.pairs import costs
from chunkstat.analyses.pairs.banded import looks_up
from chunkstat.analyses.pairs.batches import batch_of
from chunkstat.analyses.pairs.levels import as_block, count_bits, read_levels
from chunkstat.analyses.pairs.pair_scan import PairScan
from chunkstat.analyses.pairs.pair_tiles import BATCH
from chunkstat.analyses.pairs.search import FEW_LANES, TEAM_GROUP, Method, Search, Work
from chunkstat.engine.executor import Executor, Parts
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.errors import InputError
from chunkstat.kernels.counting import STRIP
from chunkstat.stats.catalogue import TESTS
from chunkstat.stats.screening import Costs, Setting
from chunkstat.study.loading import Study
from chunkstat.study.selection import Selection

TEAM = Method("team", Search.team)
TRIED_ANCHORS = 8


def choose_methods(name: str, scan: PairScan, study: Study, executor: Executor) -> tuple[Method, Method]:
    """The methods for the real trait and for the permutations, given `--method`."""
    if name == "auto":
        return Method(), _quickest(scan)
    if name == "exhaustive":
        return Method(), Method()
    if scan.screen is None:
        cause = (
            "variables with more than three levels" if scan.test.screen else f"{scan.test.name} as the test"
        )
        raise InputError(f"--method {name} cannot take {cause}; use exhaustive")
    if name == "team":
        return Method() if scan.permutations else TEAM, TEAM  # The real trait would fill one lane of 256.
    if obstacle := _obstacle(name, scan, study, executor):
        raise InputError(f"--method {name} {obstacle}; use exhaustive or team")
    return (bounded(name),) * 2


def bounded_tests(method: str) -> list[str]:
    """The tests that a method has bounds for."""
    return [
        name for name, test in TESTS.items() if test.screen and method in test.screen(Setting(2, 2)).bounds
    ]


def _quickest(scan: PairScan) -> Method:
    """For the permutations. One trait alone is always quickest with the exhaustive kernel."""
    selection, lanes = scan.selection, min(scan.permutations, BATCH)
    if not lanes or scan.screen is None:
        return Method()
    banded = not scan.model.classes and looks_up(lanes)
    if selection.n_samples <= costs.MOST_BOUNDED_SAMPLES:
        if banded or scan.screen.costs is None or scan.model.classes > 2:
            return Method()
        name = next(iter(scan.screen.bounds))
        return Method(name, partial(_bounds_where_they_pay, name, scan.screen.costs), bounded=lanes <= STRIP)
    if (
        lanes < FEW_LANES
        or scan.layout.pairs() * scan.permutations * selection.n_samples < costs.WORTH_CHOOSING
    ):
        return Method()
    trait, savings = batch_of(scan.model), []
    for start in np.linspace(0, max(selection.n_variants - TEAM_GROUP, 0), 5).astype(int).tolist():
        levels = read_levels(selection, range(start, min(start + TEAM_GROUP, selection.n_variants)))
        block = as_block(levels, start, trait.samples, None, scan.layout.coordinates)
        savings.append(costs.team_saves(block, trait, lanes, banded))
    return TEAM if np.mean(savings) > 0 else Method()


def _bounds_where_they_pay(name: str, timings: Costs, search: Search) -> Iterator[np.ndarray]:
    """What the bounds prune depends on how far the floors have risen, so each tile tries a few anchors."""
    scale, affordable = search.screen.bounds[name], costs.affordable_survivors(timings, len(search.batch))
    if affordable > 0 and not any(block.sizes[1:].any() for block in (search.first, search.second)):
        anchors = search.first.planes[:: -(-len(search.first.planes) // TRIED_ANCHORS)].copy()
        # They keep the places of the first anchors, which is near enough for a trial.
        block = search.first._replace(planes=anchors, sizes=np.ascontiguousarray(count_bits(anchors).T))
        trial = replace(search, first=block, work=Work())
        for _ in trial.by_bounds(scale):
            pass
        if trial.work.done < affordable * trial.work.tests:
            return search.by_bounds(scale)
    return search.exhaustive()


def bounded(name: str) -> Method:
    return Method(name, lambda search: search.by_bounds(search.screen.bounds[name]), bounded=True)


def _obstacle(name: str, scan: PairScan, study: Study, executor: Executor) -> str | None:
    if scan.screen is None or name not in scan.screen.bounds:
        return f"has bounds for --test {', '.join(bounded_tests(name))} only, not {scan.test.name}"
    if scan.model.classes > 2:
        return f"has bounds for two classes only, and {study.trait_names[0]} has {scan.model.classes}"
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
