"""`p_refit`: the best pairs in their test's own model, with the covariates, conditions and kinship in it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from chunkstat.analyses.pairs.levels import level_count
from chunkstat.engine.executor import Executor, Parts
from chunkstat.engine.tiles import Tile, Tiling
from chunkstat.models.adjusted import AdjustedNull, Terms
from chunkstat.stats.catalogue import Statistic
from chunkstat.study.selection import Selection

COLUMNS = ("p_refit", "beta_refit", "standard_error_refit")
_CELLS = 1 << 21  # Of the terms that a task holds at a time.


def task_bytes(selection: Selection, covariates: int) -> int:
    terms = level_count(selection) ** 2
    return 32 * max(_CELLS, terms * selection.n_samples) + 40 * selection.n_samples * (terms + covariates)


def refit_pairs(
    selection: Selection,
    rows: np.ndarray,
    model: AdjustedNull,
    test: Statistic,
    scores: Sequence[float] | None,
    executor: Executor,
) -> dict[str, np.ndarray]:
    """The tiles depend on the data's shape alone, because they decide how the products round."""
    terms, tested = test.terms(level_count(selection), scores)
    pairs = selection.variants[np.stack([rows["first"], rows["second"]], axis=1)]
    step = min(max(1, _CELLS // (len(terms) * selection.n_samples)), 128)
    fit = _refit_dosages if selection.kind == "dosages" else partial(_refit, terms, tested)
    compute = partial(fit, replace(selection, variants=pairs.ravel()), model)
    parts = executor.run(
        "Refitting", compute, Tiling([(range(len(rows)),)], (step,), unit="pairs"), Parts()
    ).parts
    neg_log_p, *estimates = np.concatenate([np.empty((0, len(COLUMNS))), *parts]).T
    return dict(zip(COLUMNS, [10.0**-neg_log_p, *estimates], strict=True))


def _refit(
    terms: np.ndarray, tested: int, pairs: Selection, model: AdjustedNull, tile: Tile, _hint: None
) -> np.ndarray:
    codes, levels, tests = pairs.codes(range(2 * tile[0].start, 2 * tile[0].stop)), level_count(pairs), []
    for a, b in zip(codes[::2], codes[1::2], strict=True):
        missing = np.flatnonzero((a < 0) | (b < 0))
        cell = a.astype(np.intp) * levels + b
        cell[missing] = 0
        columns = terms.take(cell, axis=1)
        columns[:, missing] = 0
        tests.append(Terms(columns, tested, missing))
    return np.array(model.refit(tests))


def _refit_dosages(pairs: Selection, model: AdjustedNull, tile: Tile, _hint: None) -> np.ndarray:
    """The variants are standardised, or the product of two that hardly vary would seem to add nothing."""
    dosages, tests, units = pairs.dosages(range(2 * tile[0].start, 2 * tile[0].stop)), [], []
    for pair in dosages.reshape(-1, 2, pairs.n_samples):
        complete, columns = ~np.isnan(pair).any(axis=0), np.zeros((3, pairs.n_samples))
        known = pair[:, complete].astype(np.float64)
        spread = known.std(axis=1, keepdims=True)
        columns[:2, complete] = (known - known.mean(axis=1, keepdims=True)) / spread
        columns[2] = columns[0] * columns[1]
        tests.append(Terms(columns, 1, np.flatnonzero(~complete)))
        units.append([1, spread.prod(), spread.prod()])
    return np.array(model.refit(tests)) / units
