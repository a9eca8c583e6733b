"""Rows from a file that can only be read from start to end, put on disk so that any block can be read."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from chunkstat.errors import InputError
from chunkstat.files.location import Location
from chunkstat.io.genotypes.arrays import Survey
from chunkstat.io.genotypes.conversion import convert
from chunkstat.io.genotypes.interface import (
    KINDS,
    Column,
    Genotypes,
    Kind,
    Samples,
    Variants,
    empty_block,
    row_bytes,
    within,
)


class Spill:
    """Rows are kept as the narrowest kind that fits all so far, so the file has three segments at most."""

    def __init__(self, scratch: Path, n_columns: int) -> None:
        self.n_rows, self.n_columns = 0, n_columns
        self.kind: Kind = "calls"
        self.survey = Survey()
        self._path = scratch / "rows"
        self._path.write_bytes(b"")
        self._segments: dict[Kind, tuple[range, int]] = {}  # Its rows, and its first byte.

    def add_calls(self, packed: np.ndarray) -> None:
        self._append(convert(packed, "calls", self.kind, self.n_columns))

    def add_counts(self, counts: np.ndarray) -> None:
        """Effect-allele counts, with −1 for missing."""
        if counts.max(initial=0) > 2:
            self.survey.add(counts)
            self.kind = self.survey.narrowest()
        self._append(convert(counts, "categories", self.kind, self.n_columns))

    def add_numbers(self, values: np.ndarray) -> None:
        """Any numbers, with NaN for missing."""
        self.survey.add(values)
        self.kind = self.survey.narrowest()
        self._append(convert(values.astype(np.float32), "dosages", self.kind, self.n_columns))

    def read(self, rows: range, columns: range, wanted: Kind) -> np.ndarray:
        out = empty_block(wanted, len(rows), len(columns))
        for kind, (held, start) in self._segments.items():
            if part := range(max(rows.start, held.start), min(rows.stop, held.stop)):
                stride, block = row_bytes(kind, self.n_columns), empty_block(kind, len(part), len(columns))
                start += (part.start - held.start) * stride + row_bytes(kind, columns.start)
                Location(self._path).read_rows(block, start, stride)
                out[within(part, rows)] = convert(block, kind, wanted, len(columns))
        return out

    def _append(self, block: np.ndarray) -> None:
        with self._path.open("ab") as file:
            held, start = self._segments.get(self.kind, (range(self.n_rows, self.n_rows), file.tell()))
            file.write(np.ascontiguousarray(block).data)
        self.n_rows += len(block)
        self._segments[self.kind] = range(held.start, self.n_rows), start


class Spilled(Genotypes):
    """Genotypes on their way into a store. With `transposed`, the spill's rows are samples."""

    traits_are_raw = True

    def __init__(
        self,
        source: Location,
        format: str,
        spill: Spill,
        variants: Variants,
        samples: Samples,
        *,
        counts: Counter[str] | None = None,
        traits: list[Column] | None = None,
        transposed: bool = False,
    ) -> None:
        self.name, self.format, self._source, self._spill = source.name, format, source, spill
        self.kind, self.levels = spill.kind, spill.survey.levels
        self.n_variants, self.n_samples = len(variants.id), len(samples.id)
        self._variants, self._samples, self._traits = variants, samples, traits or []
        self._counts, self._transposed = dict(counts or {}), transposed
        if not self.n_variants or not self.n_samples:
            raise InputError(f"{self.name} holds no {'samples' if self.n_variants else 'variants'}")

    def read(self, variants: range, samples: range) -> np.ndarray:
        if not self._transposed:
            return self._spill.read(variants, samples, self.kind)
        unpacked = max(self.kind, "categories", key=KINDS.index)
        block = self._spill.read(samples, range(variants.start // 4 * 4, variants.stop), unpacked)
        block = np.ascontiguousarray(block[:, variants.start % 4 :].T)
        return convert(block, unpacked, self.kind, len(samples))

    def variants(self) -> Variants:
        return self._variants

    def samples(self) -> Samples:
        return self._samples

    def traits(self) -> list[Column]:
        return self._traits

    def counts(self) -> dict[str, Any]:
        return self._counts

    def fingerprint(self) -> dict[str, Any]:
        return self._source.fingerprint()
