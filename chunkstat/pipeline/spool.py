"""Arrays with an entry for each kept row, which move to disk when they are long, and their sorting."""

import math
import os
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np

from chunkstat import arrow
from chunkstat.engine.streams import fold_stream

BATCH = 32_768
MOST_BUCKETS = 128  # Each is an open file.
_SAMPLED = 64  # Rows for each bucket, to find its bounds.
_MAPPED_BYTES = 8 << 20  # Mapped pages count as resident memory.
_ENTRY = np.dtype([("value", np.float64), ("place", np.int64)])

# Floats without NaN to sort by, and distinct integers that order their ties.
Keys = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def spans(count: int, size: int = BATCH) -> Iterator[slice]:
    """At least one, which may be empty."""
    return (slice(start, min(start + size, count)) for start in range(0, max(count, 1), size))


class Spool:
    """Up to `held` entries stay in memory. More go to a file without a name, which no kill leaves behind."""

    def __init__(self, dtype: np.dtype, folder: Path, held: int) -> None:
        self.dtype, self._folder, self._held = dtype, folder, held
        self._parts: list[np.ndarray] = []
        self._file: IO[bytes] | None = None
        self._count = 0

    @classmethod
    def of_file(cls, path: Path, dtype: np.dtype, count: int) -> "Spool":
        spool = cls(dtype, path.parent, 0)
        spool._use(path.open("rb"))
        spool._count = count
        return spool

    def _use(self, file: IO[bytes]) -> None:
        self._file = file
        weakref.finalize(self, file.close)

    def __len__(self) -> int:
        return self._count

    def append(self, entries: np.ndarray) -> None:
        """Only before the first read."""
        if len(entries):
            self._parts.append(entries)
            self._count += len(entries)
        if self._count > self._held:
            if self._file is None:
                self._use(tempfile.TemporaryFile(dir=self._folder))  # noqa: SIM115
            while self._file and self._parts:
                self._file.write(np.ascontiguousarray(self._parts.pop(0)).view(np.uint8).data)

    def __getitem__(self, places: slice | np.ndarray) -> np.ndarray:
        if self._file is None:
            if len(self._parts) != 1:
                self._parts = [joined(self._parts, self.dtype)]
            return self._parts[0][places] if isinstance(places, slice) else take(self._parts[0], places)
        if not isinstance(places, slice):
            return self._scattered(self._file, places)
        start, stop, _ = places.indices(self._count)
        entries = np.empty(stop - start, self.dtype)
        self._file.seek(start * self.dtype.itemsize)
        if self._file.readinto(entries.view(np.uint8).data) < entries.nbytes:  # type: ignore[attr-defined]
            raise self._cut_short()
        return entries

    def mapped(self) -> np.ndarray:
        """All entries, without a copy. They count as resident memory all the same."""
        if self._file is None:
            return self[:]
        self._file.flush()
        if os.fstat(self._file.fileno()).st_size < self._count * self.dtype.itemsize:
            raise self._cut_short()
        return np.asarray(np.memmap(self._file, self.dtype, "r", 0, self._count))

    def _cut_short(self) -> OSError:
        return OSError(f"the rows in {self._folder} were cut short during the run")

    def _scattered(self, file: IO[bytes], places: np.ndarray) -> np.ndarray:
        file.flush()
        entries, order = _whole(np.empty(len(places), self.dtype)), np.argsort(places)
        windows = places[order] // (_MAPPED_BYTES // self.dtype.itemsize)
        for part in np.split(order, np.flatnonzero(np.diff(windows)) + 1) if len(places) else ():
            first, last = int(places[part[0]]), int(places[part[-1]])
            mapped = np.memmap(file, entries.dtype, "r", first * entries.itemsize, last - first + 1)
            entries[part] = mapped[places[part] - first]
        return entries.view(self.dtype)

    def batches(self, size: int = BATCH) -> Iterator[np.ndarray]:
        return (self[span] for span in spans(self._count, size))


@dataclass(frozen=True)
class Scratch:
    """Where long arrays go, and how much of them memory may hold. No result depends on either."""

    folder: Path
    held: int  # Entries of each spool.
    sorting_bytes: int
    threads: int = 1

    def spool(self, parts: Iterable[np.ndarray], dtype: np.dtype | type = np.float64) -> Spool:
        spool = Spool(np.dtype(dtype), self.folder, self.held)
        for part in parts:
            spool.append(part)
            del part  # Before the next is made.
        return spool

    def sorted(self, spool: Spool, keys: Keys) -> Iterator[np.ndarray]:
        """Ascending, in pieces. What is too long for memory is dealt into buckets, each a range of keys."""
        capacity = max(self.sorting_bytes // sorting_bytes(spool.dtype.itemsize), _SAMPLED)
        if len(spool) <= capacity:
            yield self._in_order(spool.mapped(), keys)
            return
        buckets = self._dealt(spool, keys, capacity)
        del spool  # Its file goes, unless the caller keeps it.
        while buckets:
            yield from self.sorted(buckets.pop(0), keys)

    def _in_order(self, entries: np.ndarray, keys: Keys) -> np.ndarray:
        major, minor = np.empty(len(entries)), np.empty(len(entries), np.int64)

        def find_keys(span: slice) -> None:
            major[span], minor[span] = keys(entries[span])

        def gather(span: slice) -> None:
            _whole(entries).take(order[span], out=_whole(ordered[span]), mode="clip")  # "raise" would copy.

        _for_spans(len(entries), BATCH, find_keys, self.threads)
        order, ordered = _order(major, minor, self.threads), np.empty_like(entries)
        _for_spans(len(entries), BATCH, gather, self.threads)
        return ordered

    def _dealt(self, spool: Spool, keys: Keys, capacity: int) -> list[Spool]:
        count = min(math.ceil(1.5 * len(spool) / capacity), MOST_BUCKETS)
        sample = spool[np.random.default_rng(0).integers(len(spool), size=_SAMPLED * count)]
        bounds = np.sort(_one_key(*keys(sample)))[_SAMPLED::_SAMPLED]
        buckets = [Spool(spool.dtype, self.folder, 0) for _ in range(count)]
        for entries in spool.batches(min(capacity, 4 * BATCH)):
            which = np.searchsorted(bounds, _one_key(*keys(entries))).astype(np.uint8)
            ends = np.cumsum(np.bincount(which, minlength=count))
            parts = np.split(take(entries, np.argsort(which, kind="stable")), ends[:-1])
            for bucket, part in zip(buckets, parts, strict=True):
                bucket.append(part)
        return buckets

    def map_sorted(
        self, values: Spool, compute: Callable[[np.ndarray, slice, int], np.ndarray], size: int, sign: int = 1
    ) -> Spool:
        """A float for each of `values`, in their order. NaN stays NaN.

        `compute` gets the others in ascending order (descending with a `sign` of −1), `size` at a time, with
        their span among them and their number. It is called at least once.
        """
        if len(values) <= self.held:
            every, found = values[:], np.full(len(values), np.nan)
            order = _argsort(sign * every, self.threads)[: np.count_nonzero(~np.isnan(every))]
            for span in spans(len(order), size):
                found[order[span]] = compute(every[order[span]], span, len(order))
            return self.spool([found])

        def numbered() -> Iterator[np.ndarray]:
            for span in spans(len(values)):
                entries = _entries(values[span], np.arange(span.start, span.stop))
                unknown = np.isnan(entries["value"])
                computed.append(entries[unknown])
                yield entries[~unknown] if unknown.any() else entries

        computed = Spool(_ENTRY, self.folder, 0)
        by_value = self.sorted(self.spool(numbered(), _ENTRY), lambda e: (sign * e["value"], e["place"]))
        ordered = self.spool(by_value, _ENTRY)
        for span in spans(len(ordered), size):
            entries = ordered[span]
            computed.append(_entries(compute(entries["value"], span, len(ordered)), entries["place"]))
        del ordered, entries
        by_place = self.sorted(computed, lambda e: (e["place"].astype(np.float64), e["place"]))
        return self.spool(entries["value"].copy() for entries in by_place)


def sorting_bytes(itemsize: int) -> int:
    """For each entry: itself before and after, the piece before, and its keys."""
    return 3 * itemsize + 80


def take(entries: np.ndarray, places: np.ndarray) -> np.ndarray:
    return _whole(entries).take(places).view(entries.dtype)


def joined(parts: list[np.ndarray], dtype: np.dtype) -> np.ndarray:
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else np.empty(0, dtype)
    entries = arrow.pooled(sum(map(len, parts)), dtype)
    np.concatenate([_whole(part.astype(dtype, copy=False)) for part in parts], out=_whole(entries))
    return entries


def _whole(entries: np.ndarray) -> np.ndarray:
    """Records that NumPy copies whole, not field by field."""
    return entries.view(np.dtype((np.void, entries.itemsize))) if entries.dtype.names else entries


def _entries(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    entries = np.empty(len(values), _ENTRY)
    entries["value"], entries["place"] = values, places
    return entries


def _one_key(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    """Complex numbers sort by one part and then the other. Rounding `minor` can only move a bound."""
    key = np.empty(len(major), np.complex128)
    key.real, key.imag = major, minor
    return key


def _argsort(values: np.ndarray, threads: int) -> np.ndarray:
    """Ties come in any order. NumPy's stable sort merges ordered stretches in about one pass."""
    descents = np.count_nonzero(values[1:] < values[:-1])
    if min(descents, len(values) - descents) < len(values) // 16:
        return np.argsort(values, kind="stable")
    if threads == 1 or len(values) <= BATCH:
        return np.argsort(values)
    order, stretches = np.empty(len(values), np.int64), np.empty_like(values)

    def sort(span: slice) -> None:
        np.add(np.argsort(values[span]), span.start, out=order[span])
        values.take(order[span], out=stretches[span], mode="clip")

    _for_spans(len(values), math.ceil(len(values) / threads), sort, threads)
    return order[np.argsort(stretches, kind="stable")]


def _for_spans(count: int, size: int, work: Callable[[slice], None], threads: int) -> None:
    if count <= size:
        work(slice(0, count))
    else:
        fold_stream(spans(count, size), work, lambda _: None, threads)


def _order(major: np.ndarray, minor: np.ndarray, threads: int) -> np.ndarray:
    """Several times quicker than `lexsort`, which cannot use NumPy's vectorised sort."""
    order = _argsort(major, threads)
    major = major[order]
    repeats = np.append(major[1:] == major[:-1], False)  # The next has the same key.
    follows = np.roll(repeats, 1)
    if len(tied := np.flatnonzero(repeats | follows)):
        by_minor = np.argsort(minor[order[tied]])
        group = np.cumsum(~follows[tied])[by_minor]
        ranks = np.sort(group * len(tied) + np.arange(len(tied))) % len(tied)
        order[tied] = order[tied[by_minor[ranks]]]
    return order
