"""Reads variants as sample masks, the form that the pair kernels count."""

import numpy as np

from chunkstat.kernels.counting import STRIP, pack_samples
from chunkstat.kernels.pairs.blocks import MISSING, Block
from chunkstat.kernels.pairs.exact_tables import split_calls
from chunkstat.study.selection import Selection


def level_count(selection: Selection) -> int:
    return max(selection.levels, 3)


def read_levels(selection: Selection, variants: range) -> np.ndarray:
    """(variants, levels, words) uint64: the samples at each level. A missing call is at none."""
    everyone = pack_samples(np.ones(selection.n_samples, bool))
    levels = np.empty((len(variants), level_count(selection), len(everyone)), np.uint64)
    if selection.kind == "calls":
        calls = selection.calls(variants)
        padded = np.empty((len(variants), 16 * len(everyone)), np.uint8)
        padded[:, : calls.shape[1]] = calls
        split_calls(padded.view(np.uint64), everyone, levels)
    else:
        codes = selection.codes(variants)
        for level in range(levels.shape[1]):
            levels[:, level] = pack_samples(codes == level)
    return levels


def count_bits(masks: np.ndarray) -> np.ndarray:
    return np.einsum("...w->...", np.bitwise_count(masks), dtype=np.int32)


def lack_all(levels: np.ndarray, found: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Whether each pair in `found` (pairs, 2 or more) has both calls in none of these samples."""
    words, bits = np.divmod(samples, 64)
    called = np.bitwise_or.reduce(levels[:, :, words], axis=1) >> bits.astype(np.uint64) & np.uint64(1)
    return np.count_nonzero(called[found[:, 0]] & called[found[:, 1]], axis=1) == 0


def as_block(
    levels: np.ndarray, start: int, samples: int, scores: np.ndarray | None, coordinates: np.ndarray
) -> Block:
    """Recode three-level variants so that the commonest level is the baseline."""
    count = len(levels)
    ranked = np.argsort(-count_bits(levels), axis=1, kind="stable")
    planes = levels[np.arange(count)[:, None], ranked[:, [1, 2, 0]]]
    planes[:, MISSING] = pack_samples(np.ones(samples, bool)) & ~(levels[:, 0] | levels[:, 1] | levels[:, 2])
    values = (np.arange(3.0) if scores is None else scores)[ranked]
    by_variant = count_bits(planes).T, values.T, coordinates[start : start + count]
    return Block(start, np.ascontiguousarray(planes), *map(in_whole_strips, by_variant))


def in_whole_strips(values: np.ndarray) -> np.ndarray:
    """Pad the last axis with zeros, so that vector loads stay inside."""
    padded = np.zeros((*values.shape[:-1], -(-values.shape[-1] // STRIP) * STRIP), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded
