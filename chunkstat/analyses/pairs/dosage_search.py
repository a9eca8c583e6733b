"""Finds the candidates among pairs of dosages: the tests of `linear` that may reach their floors.

Each search yields (candidates, 3) arrays of two variants of the tile and a lane, each with the number of
tests that it has proved to be below their floors. It reads the floors again after each, because they rise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.engine.tiles import round_up
from chunkstat.io.genotypes.interface import rows_at_a_time, split, within
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.dosages import permuted_pairs
from chunkstat.kernels.dosages.pair_basis import PADDING, STEP, new_basis
from chunkstat.kernels.dosages.pair_moments import POWERS, bound_t
from chunkstat.kernels.dosages.permuted_pairs import (
    CHUNK,
    GROUP,
    PANEL,
    ROUNDING,
    SCALE,
    DosageTile,
    RoundedTraits,
)
from chunkstat.kernels.dosages.standardising import fill_powers, measure
from chunkstat.models.null_model import NullModel
from chunkstat.stats.screening import Floors
from chunkstat.study.selection import Selection

ANCHORS = 256  # Taken at a time, with all of a tile's partners.
WORTH_LEAVING = 4096  # Candidates.

Found = Iterator[tuple[np.ndarray, int]]


def padded_traits(traits: np.ndarray) -> np.ndarray:
    """(lanes, samples), as the exact formula takes them."""
    padded = aligned((len(traits), round_up(traits.shape[1], PADDING)), np.float64)
    padded[:, : traits.shape[1]] = traits
    return padded


def drawn_traits(model: NullModel, permutations: range) -> np.ndarray:
    """As `padded_traits`. They are drawn a few at a time, so that they are held only once."""
    n = len(model.trait)
    traits = aligned((len(permutations), round_up(n, PADDING)), np.float64)
    for part in split(permutations, max(1, (1 << 17) // n)):
        traits[within(part, permutations), :n] = model.draw(part)
    return traits


def read_padded(selection: Selection, *spans: range) -> np.ndarray:
    """The dosages of some spans of variants, one after another, as the kernels take them."""
    n, first = selection.n_samples, 0
    dosages = aligned((sum(map(len, spans)), round_up(n, PADDING)), np.float32)
    dosages[:, n:] = np.nan
    for span in spans:
        for part in split(span, rows_at_a_time(selection.genotypes, n)):
            dosages[first:][within(part, span), :n] = selection.dosages(part)
        first += len(span)
    return dosages


@dataclass
class DosageSearch:
    layout: PairLayout
    rows: range
    columns: range
    dosages: np.ndarray  # Of the rows, then the columns.
    traits: np.ndarray  # From `padded_traits`.
    samples: int
    floors: Floors

    @property
    def places(self) -> np.ndarray:
        """Of the tile's variants, in the study."""
        return np.concatenate(
            [self.layout.order[span.start : span.stop] for span in (self.rows, self.columns)]
        )

    def unscreened(self) -> Found:
        for anchors, partners, wanted in self._parts():
            yield self._tests(anchors, partners, wanted), 0

    def of_trait(self) -> Found:
        """One trait does not repay a pass over each pair's samples, so all sums come from BLAS."""
        moments = _Moments(
            self.dosages, self.traits[0], self.samples, min(len(self.rows), ANCHORS), len(self.columns)
        )
        for anchors, partners, wanted in self._parts():
            if floor := self._floors()[0]:
                dropped = wanted & (moments.bounds(anchors, partners) < floor)
                yield self._tests(anchors, partners, wanted ^ dropped), int(np.count_nonzero(dropped))
            else:
                yield self._tests(anchors, partners, wanted), 0

    def of_permutations(self) -> Found:
        tile, traits = _rounded(self.dosages, self.traits, self.samples)
        (count, width), (chunks, lanes) = self.traits.shape, traits.steps.shape
        scratch, floors = _scratch(self.samples, width, chunks, lanes), np.zeros(lanes, np.float32)
        found = np.empty((GROUP * count + WORTH_LEAVING, 3), np.int32)
        for anchors, partners, wanted in self._parts():
            pairs = self._tests(anchors, partners, wanted)[:, :2].copy()
            while len(pairs):
                # The margin covers the comparison's own rounding. A constant trait is left to the formula.
                floors[:count] = self._floors() ** 2 * (1 - 1e-5) * traits.steps[:, :count].any(axis=0)
                done, candidates, dropped = permuted_pairs.screen_permuted(
                    tile, traits, pairs, floors, scratch, found
                )
                pairs = pairs[done:]
                yield found[:candidates], dropped

    def _floors(self) -> np.ndarray:
        """Of |t|, by lane. Missing dosages lower the df, which makes the same t less significant."""
        floors = self.floors(self.samples - 4, 0) if self.samples > 4 else 0
        return np.broadcast_to(np.clip(floors, 0, 1e6), len(self.traits))

    def _parts(self) -> Iterator[tuple[slice, slice, np.ndarray]]:
        """Some anchors and their partners, as rows of `dosages`, and which of their pairs are wanted."""
        for span in split(self.rows, ANCHORS):
            rows, columns = self.layout.trim((span, self.columns))
            if rows and columns and (wanted := self.layout.wanted(rows, columns)).any():
                start = len(self.rows) + columns.start - self.columns.start
                yield within(rows, self.rows), slice(start, start + len(columns)), wanted

    def _tests(self, anchors: slice, partners: slice, chosen: np.ndarray) -> np.ndarray:
        """In lane 0. The variant that is earlier in the study comes first, whatever the layout."""
        i, j = np.nonzero(chosen)
        found = np.stack([i + anchors.start, j + partners.start, 0 * i], axis=1, dtype=np.int32)
        places = self.places
        later = places[found[:, 0]] > places[found[:, 1]]
        found[later, :2] = found[later, 1::-1]
        return found


class _Moments:
    """Bounds |t| with one trait. It keeps its arrays, since fresh memory would cost as much as the sums."""

    def __init__(
        self, dosages: np.ndarray, trait: np.ndarray, samples: int, anchors: int, partners: int
    ) -> None:
        self.dosages, self.chunks = dosages, split(range(len(trait)), CHUNK)
        self.means, self.scales = _measured(dosages)
        self.scales *= np.sqrt(samples)
        self.complete = ~np.isnan(dosages[:, :samples].max(axis=1))
        self.y = ((trait - trait[:samples].mean()) / (trait[:samples].std() or 1)).astype(np.float32)
        # A rounding for each term of a chunk, in whatever order, one for each chunk, and the factors' own.
        self.epsilon = (CHUNK + len(self.chunks) + 16) * ROUNDING
        pairs, depth = round_up(anchors * partners, STEP), len(self.chunks[0])
        self._sums, self._bounds = np.zeros((len(POWERS), pairs), np.float32), np.empty(pairs)
        self._product = np.empty(pairs, np.float32)
        self._first, self._second = (
            aligned((3 * count * depth,), np.float32) for count in (anchors, partners)
        )

    def bounds(self, anchors: slice, partners: slice) -> np.ndarray:
        """(anchors, partners). NaN or infinite where the exact formula must decide."""
        shape = anchors.stop - anchors.start, partners.stop - partners.start
        for chunk in self.chunks:
            y = self.y[chunk.start : chunk.stop]
            first, second = (
                self._powers(anchors, chunk, self._first),
                self._powers(partners, chunk, self._second),
            )
            for row, (a, b, c) in zip(self._sums, POWERS, strict=True):
                left, total = first[a] * y**c if c else first[a], _shaped(row, shape)
                product = np.matmul(
                    left, second[b].T, out=_shaped(self._product, (len(left), len(second[b])))
                )
                if chunk.start:
                    total += product
                else:
                    total[:] = product
        bound_t(self._sums, self.epsilon, self._bounds[: round_up(math.prod(shape), STEP)])
        return _shaped(self._bounds, shape)

    def _powers(self, variants: slice, chunk: range, room: np.ndarray) -> list[np.ndarray]:
        """If no dosage is missing, one row stands for all of the power 0."""
        powers = _shaped(room, (3, variants.stop - variants.start, len(chunk)))
        fill_powers(self.dosages[variants], chunk.start, self.means[variants], self.scales[variants], powers)
        return [powers[0, :1] if self.complete[variants].all() else powers[0], *powers[1:]]


def _shaped(room: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return room[: math.prod(shape)].reshape(shape)


def _measured(dosages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, scales = np.empty((2, len(dosages)))
    measure(dosages, new_basis(dosages.shape[1]), means, scales)
    return means, scales


def _rounded(dosages: np.ndarray, values: np.ndarray, n: int) -> tuple[DosageTile, RoundedTraits]:
    count, width = values.shape
    lanes, chunks = round_up(count, PANEL), split(range(width), CHUNK)
    traits = RoundedTraits(
        count,
        n,
        aligned((lanes // PANEL, width // 2, PANEL), np.int32),
        aligned((len(chunks), lanes), np.float32),
        aligned((lanes // PANEL, width, PANEL), np.float32),
    )
    centres = values.sum(axis=1, keepdims=True) / n
    squares = np.einsum("ks,ks->k", values, values)[:, None] - n * centres**2
    # Of a trait that is constant, or nearly so beside its mean, nothing is kept.
    lengths = np.sqrt(np.where(squares > 1e-3 * n * centres**2, squares, np.inf))
    (means, scales), margins = _measured(dosages), np.zeros((len(dosages), lanes))
    for index, chunk in enumerate(chunks):
        part, y = slice(chunk.start, chunk.stop), np.zeros((lanes, len(chunk)))
        np.subtract(values[:, part], centres, out=y[:count])
        y[:count] /= lengths
        y[:, n - chunk.start :] = 0
        centred = dosages[:, part] - means[:, None]
        centred[np.isnan(centred)] = 0
        margins += centred @ y.T
        traits.values[:, part] = _in_panels(y)
        traits.steps[index] = steps = np.sqrt(np.einsum("ks,ks->k", y, y)) / SCALE
        y /= np.where(steps > 0, steps, 1)[:, None]
        words = np.rint(y, out=y).astype(np.int16).view(np.int32)
        traits.words[:, chunk.start // 2 : chunk.stop // 2] = _in_panels(words)
    margins *= scales[:, None]
    return DosageTile(dosages, means, scales, margins.astype(np.float32)), traits


def _in_panels(rows: np.ndarray) -> np.ndarray:
    """(lanes, samples) as (panels, samples, PANEL)."""
    return rows.reshape(-1, PANEL, rows.shape[1]).transpose(0, 2, 1)


def _scratch(samples: int, width: int, chunks: int, lanes: int) -> permuted_pairs.GroupScratch:
    rounded = aligned((GROUP, width), np.int16)
    return permuted_pairs.GroupScratch(
        new_basis(width),
        rounded,
        rounded.view(np.int32).reshape(-1),
        np.zeros((GROUP, chunks), np.float32),
        np.empty((GROUP, len(permuted_pairs.CONSTANTS)), np.float32),
        np.empty((GROUP, 2), np.int32),
        aligned((GROUP, lanes), np.float32),
        np.empty(samples, np.int32),
        np.empty((samples, 2), np.float32),
    )
