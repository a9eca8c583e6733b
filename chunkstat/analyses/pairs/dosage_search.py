"""Finds the candidates among pairs of dosages: the tests of `linear` that may reach their floors.

Each search yields (candidates, 3) arrays of two variants of the tile and a lane, each with the number of
tests that it has proved to be below their floors. It reads the floors again after each, because they rise.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chunkstat.analyses.pairs.pair_layout import PairLayout
from chunkstat.io.genotypes.interface import rows_at_a_time, split, within
from chunkstat.kernels.counting import aligned
from chunkstat.kernels.dosages import permuted_pairs
from chunkstat.kernels.dosages.pair_basis import BASIS_ROWS, PADDING, STEP
from chunkstat.kernels.dosages.pair_moments import POWERS, bound_t
from chunkstat.kernels.dosages.permuted_pairs import CHUNK, GROUP, PANEL, ROUNDING, SCALE
from chunkstat.stats.screening import Floors
from chunkstat.study.selection import Selection

ANCHORS = 256  # Taken at a time, with all of a tile's partners.
WORTH_LEAVING = 4096  # Candidates.

Found = Iterator[tuple[np.ndarray, int]]


def _whole(count: int, size: int) -> int:
    return -(-count // size) * size


def padded_traits(traits: np.ndarray) -> np.ndarray:
    """(lanes, samples), as the exact formula takes them."""
    padded = aligned((len(traits), _whole(traits.shape[1], PADDING)), np.float64)
    padded[:, : traits.shape[1]] = traits
    return padded


def read_padded(selection: Selection, *spans: range) -> np.ndarray:
    """The dosages of some spans of variants, one after another, as the kernels take them."""
    n, first = selection.n_samples, 0
    dosages = aligned((sum(map(len, spans)), _whole(n, PADDING)), np.float32)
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
        means, scales = self._standards(self.dosages)
        scales *= np.sqrt(self.samples)
        y = self.traits[0, : self.samples] - self.traits[0, : self.samples].mean()
        y = (y / (y.std() or 1)).astype(np.float32)
        chunks = split(range(self.samples), CHUNK)
        # A rounding for each term of a chunk, in whatever order, one for each chunk, and the factors' own.
        epsilon = (CHUNK + len(chunks) + 16) * ROUNDING
        for anchors, partners, wanted in self._parts():
            floor = self._floors()[0]
            if not floor:
                yield self._tests(anchors, partners, wanted), 0
                continue
            sums = np.zeros((len(POWERS), _whole(wanted.size, STEP)), np.float32)
            for chunk in chunks:
                part = slice(chunk.start, chunk.stop)
                first, second = (
                    _powers(_standardised(self.dosages[end, part], means[end], scales[end], np.nan))
                    for end in (anchors, partners)
                )
                for total, (a, b, c) in zip(sums, POWERS, strict=True):
                    total = total[: wanted.size].reshape(wanted.shape)
                    total += (first[a] * y[part] ** c if c else first[a]) @ second[b].T
            bounds = np.empty(sums.shape[1])
            bound_t(sums, epsilon, bounds)
            dropped = wanted & (bounds[: wanted.size] < floor).reshape(wanted.shape)
            yield self._tests(anchors, partners, wanted ^ dropped), int(np.count_nonzero(dropped))

    def of_permutations(self) -> Found:
        (count, width), n = self.traits.shape, self.samples
        lanes, chunks = _whole(count, PANEL), split(range(width), CHUNK)
        centres, lengths = self._standards(self.traits[:, :n])
        traits = permuted_pairs.RoundedTraits(
            count,
            n,
            aligned((lanes // PANEL, width // 2, PANEL), np.int32),
            aligned((len(chunks), lanes), np.float32),
            aligned((lanes // PANEL, width, PANEL), np.float32),
        )
        means, scales = self._standards(self.dosages)
        margins = np.zeros((len(means), lanes))
        for index, chunk in enumerate(chunks):
            part, y = slice(chunk.start, min(chunk.stop, n)), np.zeros((lanes, len(chunk)))
            known = y[:count, : part.stop - part.start]
            known[:] = _standardised(self.traits[:, part], centres, lengths, 0)
            margins[:, :count] += _standardised(self.dosages[:, part], means, scales, 0) @ known.T
            traits.values[:, chunk.start : chunk.stop] = _in_panels(y)
            traits.steps[index] = steps = np.sqrt(np.einsum("ks,ks->k", y, y)) / SCALE
            y /= np.where(steps > 0, steps, 1)[:, None]
            words = np.rint(y, out=y).astype(np.int16).view(np.int32)
            traits.words[:, chunk.start // 2 : chunk.stop // 2] = _in_panels(words)
        tile = permuted_pairs.DosageTile(self.dosages, means, scales, margins.astype(np.float32))
        del margins

        scratch, floors = _scratch(n, width, len(chunks), lanes), np.zeros(lanes, np.float32)
        found = np.empty((GROUP * count + WORTH_LEAVING, 3), np.int32)
        for anchors, partners, wanted in self._parts():
            pairs = self._tests(anchors, partners, wanted)[:, :2].copy()
            while len(pairs):
                # The margin covers the comparison's own rounding. A constant trait is left to the formula.
                floors[:count] = self._floors() ** 2 * (1 - 1e-5) * (lengths > 0)
                done, candidates, dropped = permuted_pairs.screen_permuted(
                    tile, traits, pairs, floors, scratch, found
                )
                pairs = pairs[done:]
                yield found[:candidates], dropped

    def _floors(self) -> np.ndarray:
        """Of |t|, by lane. Missing dosages lower the df, which makes the same t less significant."""
        floors = self.floors(self.samples - 4, 0) if self.samples > 4 else 0
        return np.broadcast_to(np.clip(floors, 0, 1e6), len(self.traits))

    def _standards(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each row, and what brings it to length 1 once that is taken out; 0 for a constant."""
        means, squares = np.zeros((2, len(values)))
        for span in split(range(len(values)), max(1, (1 << 17) // self.samples)):
            part = slice(span.start, span.stop)
            block = values[part, : self.samples].astype(np.float64)
            missing = np.isnan(block)
            block[missing] = 0
            means[part] = block.sum(axis=1) / np.maximum(self.samples - missing.sum(axis=1), 1)
            block -= means[part, None]
            block[missing] = 0
            squares[part] = np.einsum("vs,vs->v", block, block)
        varies = squares > 1e-24 * self.samples * means**2
        return means, varies / np.sqrt(np.where(varies, squares, 1))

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


def _standardised(values: np.ndarray, means: np.ndarray, scales: np.ndarray, fill: float) -> np.ndarray:
    scaled = values - means[:, None]
    scaled *= scales[:, None]
    if not np.isnan(fill):
        scaled[np.isnan(scaled)] = fill
    return scaled


def _powers(scaled: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The powers 0, 1 and 2, with 0 for missing. If nothing is missing, one row stands for the first."""
    values = scaled.astype(np.float32)
    missing = np.isnan(values)
    values[missing] = 0
    return (~(missing if missing.any() else missing[:1])).astype(np.float32), values, values * values


def _in_panels(rows: np.ndarray) -> np.ndarray:
    """(lanes, samples) as (panels, samples, PANEL)."""
    return rows.reshape(-1, PANEL, rows.shape[1]).transpose(0, 2, 1)


def _scratch(samples: int, width: int, chunks: int, lanes: int) -> permuted_pairs.GroupScratch:
    rounded = aligned((GROUP, width), np.int16)
    return permuted_pairs.GroupScratch(
        aligned((len(BASIS_ROWS), width), np.float64),
        rounded,
        rounded.view(np.int32).reshape(-1),
        np.zeros((GROUP, chunks), np.float32),
        np.empty((GROUP, len(permuted_pairs.CONSTANTS)), np.float32),
        np.empty((GROUP, 2), np.int32),
        aligned((GROUP, lanes), np.float32),
        np.empty(samples, np.int32),
        np.empty((samples, 2), np.float32),
    )
