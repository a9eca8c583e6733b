"""Holds a pair kernel to the unscreened scan, with one floor for all lanes."""

import numpy as np

from chunkstat.analyses.pairs.pair_layout import ANY_DISTANCE, PairLayout
from chunkstat.analyses.pairs.pair_scan import PairScan
from chunkstat.analyses.pairs.search import Method, Work
from chunkstat.io.genotypes.arrays import ArrayGenotypes
from chunkstat.models.null_model import NullModel
from chunkstat.models.resampling import Resampling
from chunkstat.pipeline.null_summary import NullSummary
from chunkstat.pipeline.rows import Keep
from chunkstat.study.selection import Selection


def check_shared_floors(test, calls, traits, classes=0):
    """Every test that reaches the floor comes through, and all the others are counted."""
    variants, lanes = range(len(calls)), range(len(traits))
    scan = PairScan(
        Selection.of(ArrayGenotypes.from_array(calls)),
        PairLayout(np.array(variants), np.zeros(len(calls), np.int64), [], 0, ANY_DISTANCE),
        test,
        NullModel(traits[0], Resampling(len(lanes), supplied=traits), classes).for_tables(),
        Keep(),
        "statistic",
        test.checked_scores(None, 3),
    )

    def passed(method, floor):
        null = NullSummary(scan.ranking, np.empty(0), lanes, np.full(len(lanes), floor))
        found = np.full((len(calls), len(calls), len(lanes)), np.nan)
        for i, j, lane, tests in scan.tests(variants, variants, scan.batch(lanes), null, method, Work()):
            found[i, j, lane] = scan.ranking.size(tests.statistic)
        return found, null.tests + np.count_nonzero(~np.isnan(found))

    exact, tests = passed(None, 0)
    ranked = np.sort(exact[np.isfinite(exact)])
    for floor in ranked[(len(ranked) * np.array([0.5, 0.9, 0.99, 0.999])).astype(int)] if len(ranked) else ():
        found, counted = passed(Method(), floor)
        np.testing.assert_array_equal(found[exact >= floor], exact[exact >= floor])
        assert counted == tests
