"""Computes pairs exactly: the candidates of a search, and the rows that were kept."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from chunkstat import arrow
from chunkstat.analyses.pairs.batches import Batch
from chunkstat.analyses.pairs.levels import count_bits, level_count, read_levels
from chunkstat.stats.tables import Statistics
from chunkstat.study.selection import Selection

TABLE_BYTES = 1 << 20  # Tables are computed this many bytes at a time, which stays in cache.
NOTES = ("no calls", "monomorphic", "no degrees of freedom")  # By the levels of the variant that has fewer.


class Evaluated(NamedTuple):
    first: np.ndarray  # The place in the study of each pair's earlier variant.
    second: np.ndarray
    lane: np.ndarray
    tests: Statistics


def evaluate(
    formula: Callable[[np.ndarray], Statistics],
    batch: Batch,
    levels: np.ndarray,
    places: np.ndarray,
    anchors: int,
    candidates: np.ndarray,
) -> Iterator[Evaluated]:
    """`levels` and `places` describe a tile's `anchors`, then its partners; `candidates` count in each."""
    step = max(1, TABLE_BYTES // (8 * levels.shape[1] ** 2 * batch.table_rows))
    for start in range(0, len(candidates), step):
        found = candidates[start : start + step].copy()
        first, second, lane = found.T
        second += anchors
        later = places[first] > places[second]
        first[later], second[later] = second[later], first[later]
        yield Evaluated(places[first], places[second], lane, formula(batch.tables(levels, found)))


def kept_variants(
    selection: Selection, rows: np.ndarray, step: int
) -> Iterator[tuple[Selection, np.ndarray]]:
    """For `step` kept `rows` at a time: their variants, and each row's (variant, variant, lane 0)."""
    for start in range(0, max(len(rows), 1), step):
        piece = rows[start : start + step]
        places, index = np.unique(np.concatenate([piece["first"], piece["second"]]), return_inverse=True)
        chosen = Selection(selection.genotypes, selection.variants[places], selection.samples)
        found = np.zeros((len(piece), 3), np.int32)
        found[:, :2] = index.reshape(2, -1).T
        yield chosen, found


def kept_levels(selection: Selection, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """As `kept_variants`, with the variants' levels."""
    step = max(16, (1 << 26) // (selection.n_samples * level_count(selection)))
    for chosen, found in kept_variants(selection, rows, step):
        yield read_levels(chosen, range(chosen.n_variants)), found


def cell_sizes(levels: np.ndarray, found: np.ndarray) -> np.ndarray:
    """(pairs, L, L), for a piece from `kept_levels`."""
    second = levels[found[:, 1]]
    return np.stack(
        [count_bits(level[found[:, 0], None] & second) for level in levels.swapaxes(0, 1)], axis=1
    )


def why_untested(selection: Selection, rows: np.ndarray) -> pa.Array:
    untested, causes = np.isnan(rows["statistic"]), []
    for levels, found in kept_levels(selection, rows[untested]) if untested.any() else ():
        cells = cell_sizes(levels, found) > 0
        causes += np.minimum(np.minimum(cells.any(1).sum(1), cells.any(2).sum(1)), 2).tolist()
    notes = np.full(len(rows), -1)
    notes[untested] = causes
    return arrow.labels(NOTES, notes)
