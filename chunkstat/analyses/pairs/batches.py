"""A batch of traits, real or permuted, in the forms that the pair kernels take."""

import math
import threading
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from chunkstat.analyses.pairs.levels import count_bits, in_whole_strips, lack_all
from chunkstat.kernels.counting import STRIP, aligned, in_strips, pack_samples
from chunkstat.kernels.jit.lookups import LOOKS_UP, SPAN
from chunkstat.kernels.jit.simd import AVX512
from chunkstat.kernels.pairs.blocks import LANE
from chunkstat.kernels.pairs.exact_tables import count_tables, square_words, sum_squares, sum_tables
from chunkstat.kernels.pairs.subset_sums import BAND, LARGEST, in_bands
from chunkstat.models.null_model import NullModel

# The rounding error of a quantitative trait may be this many standard deviations long. Less would cost
# more bits to sum; more would send more candidates to be computed exactly.
SLACK = 0.12


class Batch:
    """Kernels sum bit `planes` (lanes, bits, words), each into a channel with a weight, as `recipe` says."""

    planes: np.ndarray
    recipe: np.ndarray  # (bits, 3): channel, weight, and whether the bit is its channel's first
    samples: int
    table_rows = 3  # The size, Σy and Σy² of each cell, or else its count in each class.
    _matrix: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.planes)

    def tables(self, levels: np.ndarray, found: np.ndarray) -> np.ndarray:
        """The exact table of each (variant, variant, lane) in `found`."""
        raise NotImplementedError

    def squares(self, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At most Σy² of each lane, and Σy² over each mask of `missing`: float32, in whole strips."""
        none = in_whole_strips(np.zeros((1, len(self)), np.float32))
        return none, none

    def screen(self, screen: object) -> object:
        return screen

    def channel_sums(self, counts: np.ndarray) -> np.ndarray:
        """(…, bits) counts as (…, channels) sums."""
        channel, weight, _ = self.recipe.T
        return (counts @ (np.equal.outer(channel, np.unique(channel)) * weight[:, None])).astype(np.int32)

    @cached_property
    def totals(self) -> np.ndarray:
        """(lanes, channels)"""
        return self.channel_sums(count_bits(self.planes))

    def matrix(self, complemented: bool, counts: type) -> np.ndarray:
        """The planes for `count_rows`. A scan always asks for the same form, which is made once."""
        if self._matrix is None:
            self._matrix = in_strips(
                self.planes, self.samples, complemented, counts, AVX512 and len(self) > STRIP
            )
        return self._matrix

    @cached_property
    def ascending(self) -> np.ndarray:
        return np.argsort(self.values, axis=1).astype(np.int32)

    @cached_property
    def values(self) -> np.ndarray:
        """(lanes, samples) float64, for a binary or quantitative trait."""
        bits = np.unpackbits(self.planes[:, 0].view(np.uint8), axis=1, count=self.samples, bitorder="little")
        return bits.astype(np.float64)


class ClassBatch(Batch):
    """Class 0 is what the others leave. With one class there is no trait, and tables just count samples."""

    def __init__(self, pieces: Iterable[np.ndarray], classes: int, samples: int) -> None:
        later = np.arange(1, classes)
        self.planes = np.concatenate([pack_samples(piece[:, None] == later[:, None]) for piece in pieces])
        self.recipe = np.stack([later - 1, later * 0 + 1, later * 0 + 1], axis=1)
        self.samples, self.table_rows = samples, classes

    def tables(self, levels: np.ndarray, found: np.ndarray) -> np.ndarray:
        tables = np.empty((len(found), self.planes.shape[1] + 1, levels.shape[1] ** 2))
        count_tables(levels, self.planes, found, tables)
        return tables


class _Exact(NamedTuple):
    traits: np.ndarray  # (lanes, samples) int64
    squares: np.ndarray  # (lanes, words)

    @classmethod
    def of(cls, values: np.ndarray) -> "_Exact":
        traits, everyone = aligned(values.shape, np.int64), pack_samples(np.ones(values.shape[1], bool))
        traits[:] = values
        squares = np.empty((len(traits), len(everyone)))
        square_words(traits, everyone, squares)
        return cls(traits, squares)

    def tables(self, levels: np.ndarray, found: np.ndarray) -> np.ndarray:
        moments = np.zeros((len(found), 3, levels.shape[1] ** 2))
        order = np.argsort(found[:, LANE], kind="stable")  # So that a trait stays in the cache.
        sum_tables(levels, levels.view(np.uint8), *self, found, order, moments)
        return moments


def _largest_sum(trait: np.ndarray) -> float:
    """In size, over any subset of the samples."""
    return float(np.abs(trait).sum() + abs(trait.sum())) / 2


def _scales(values: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """What to multiply each trait by before it is rounded."""
    n, peak = values.shape[1], np.maximum(values.max(1), -values.min(1))
    # Rounding errs by √(n/12) steps in all. Sums over a cell must fit in 32 bits.
    steps = n * np.max(peak / np.sqrt(12 * squares + 1)) / SLACK
    room = 2.0**30 * np.min((peak + 1) / np.sqrt(n * squares + 1))
    bits = max(1, min(math.ceil(math.log2(steps + 2)), math.floor(math.log2(room))))
    scales = (2**bits - 1) / np.maximum(peak, 1)
    if LOOKS_UP and n < LARGEST:  # Sums are quicker in 16 bits, if those are fine enough.
        short = (LARGEST - n / 2) / np.maximum(list(map(_largest_sum, values)), 1)
        scales = short if np.min(short * peak) >= steps else scales
    # Nor may a table of `subset_sums` overflow.
    spans = [np.partition(np.abs(row), -min(SPAN, n))[-SPAN:].sum() for row in values]
    scales = np.minimum(scales, (LARGEST - SPAN) / np.maximum(spans, 1))
    # A gate serves all the traits, so they get the same length.
    lengths = np.sqrt(squares)
    return np.min(scales * lengths, where=lengths > 0, initial=2.0**31) / np.maximum(lengths, 1)


class QuantitativeBatch(Batch):
    """The screens see each trait rounded to at most 16 bits; the tables are exact."""

    def __init__(self, values: np.ndarray, tamed: Sequence[tuple[np.ndarray, np.ndarray]] = ()) -> None:
        """`tamed` is as in `NullModel`, for a batch of the real trait."""
        self._exact, self.samples = _Exact.of(values), values.shape[1]
        self._tamed = [(samples, _Exact.of(trait[None])) for samples, trait in tamed]
        squares = np.einsum("ks,ks->k", values, values)
        self._scale = _scales(values, squares)
        self.rounded, error = np.empty(values.shape, np.int16), 0.0
        largest = self.samples  # Of any sum, or count.
        for lane, scaled in enumerate(row * scale for row, scale in zip(values, self._scale, strict=True)):
            self.rounded[lane] = rounded = np.round(scaled)
            error = max(error, float(np.linalg.norm(rounded - scaled)))
            largest = max(largest, int(_largest_sum(rounded)))
        self._squares = squares * self._scale**2
        self.slack = error + 4e-6 * math.sqrt(self._squares.max())  # The second term covers float32.
        self.shift = (largest >> 15).bit_length()  # The bits by which a sum may exceed 16.
        bits = 1 + max(int(self.rounded.max()), -int(self.rounded.min()), 1).bit_length()
        self.recipe = np.array(
            [(0, 2**bit if bit < bits - 1 else -(2**bit), bit == 0) for bit in range(bits)]
        )

    def __len__(self) -> int:
        return len(self.rounded)

    @cached_property
    def values(self) -> np.ndarray:
        return self._exact.traits.astype(np.float64)

    @cached_property
    def planes(self) -> np.ndarray:  # type: ignore[override]
        shifts = np.arange(len(self.recipe), dtype=np.int16)[:, None]
        return np.array([pack_samples((row >> shifts & 1).astype(bool)) for row in self.rounded])

    @cached_property
    def bands(self) -> tuple[np.ndarray, np.ndarray]:
        """The traits from `in_bands`, and their totals in the narrowest type that holds any of their sums."""
        totals = np.append(self.samples, self.rounded.sum(1))
        totals = np.pad(totals, (0, -len(totals) % BAND))
        return in_bands(self.rounded), totals.astype(np.int32 if self.shift else np.int16)

    def screen(self, screen: object) -> object:
        assert callable(screen)
        return screen(self.slack)

    def tables(self, levels: np.ndarray, found: np.ndarray) -> np.ndarray:
        moments = self._exact.tables(levels, found)
        for samples, trait in self._tamed:
            lacking = lack_all(levels, found, samples)
            moments[lacking] = trait.tables(levels, found[lacking])
        return moments

    def squares(self, missing: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        lost = np.zeros((len(missing) if missing.any() else 1, len(self)))
        if missing.any():
            sum_squares(np.ascontiguousarray(missing), self._exact.traits, lost)
        whole, lost = self._squares[None] * (1 - 1e-6), lost * self._scale**2
        return in_whole_strips(whole.astype(np.float32)), in_whole_strips(lost.astype(np.float32))


def batch_of(model: NullModel, permutations: range | None = None) -> Batch:
    """Those null traits, or else the real trait, of a model from `NullModel.for_tables`."""
    n = len(model.trait)
    if not model.classes and permutations is None:
        return QuantitativeBatch(model.trait[None], model.tamed)
    if not model.classes and permutations is not None:
        return QuantitativeBatch(model.draw(permutations))
    if permutations is None:
        return ClassBatch([model.trait[None]], model.classes, n)
    step = max(1, (1 << 22) // (n * model.classes))
    pieces = (model.draw(permutations[k : k + step]) for k in range(0, len(permutations), step))
    return ClassBatch(pieces, model.classes, n)


class LatestBatch:
    """Tiles come a batch of permutations at a time, so each process keeps the latest and shares it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._held: tuple[range, Batch] | None = None

    def get(self, model: NullModel, permutations: range) -> Batch:
        with self._lock:
            if self._held is None or self._held[0] != permutations:
                self._held = None  # Free it first.
                self._held = permutations, batch_of(model, permutations)
            return self._held[1]

    def __reduce__(self) -> tuple[Any, ...]:
        return LatestBatch, ()
