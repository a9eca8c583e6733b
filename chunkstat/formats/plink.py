"""PLINK 1 filesets: .bed, .bim and .fam."""

import logging
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from chunkstat.arrow import to_numpy
from chunkstat.errors import InputError
from chunkstat.formats.files import Location
from chunkstat.formats.genotypes import (
    BLOCK_BYTES,
    Column,
    Genotypes,
    Samples,
    Variants,
    columns_of,
    empty_block,
    row_length,
    split,
)
from chunkstat.formats.variants import make_variants

log = logging.getLogger(__name__)

MAGIC = b"\x6c\x1b\x01"


class BedGenotypes(Genotypes):
    kind = "calls"
    format = "PLINK 1"
    traits_are_raw = True

    def __init__(self, bed: Location, bim: Location, fam: Location) -> None:
        self.name = bed.name
        self._bed, self._bim, self._fam = bed, bim, fam
        self.n_samples = len(self.samples().id)
        self.n_variants = len(self.variants().id)
        self._row_bytes = row_length("calls", self.n_samples)
        if bed.read(0, 3) != MAGIC or bed.size() != 3 + self.n_variants * self._row_bytes:
            raise InputError(f"{bed} does not match its .bim and .fam")

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_variants", "_rows")}

    def read(self, variants: range, samples: range) -> np.ndarray:
        out = empty_block("calls", len(variants), len(samples))
        columns = columns_of("calls", samples)
        if out.shape[1] == self._row_bytes:
            self._bed.read_into(out, self._offset(variants.start))
        else:
            for part in split(variants, max(1, BLOCK_BYTES // self._row_bytes)):
                rows = self.read(part, range(self.n_samples))
                out[part.start - variants.start : part.stop - variants.start] = rows[:, columns]
        return out

    def variants(self) -> Variants:
        return self._variants

    def samples(self) -> Samples:
        return Samples([row[1] for row in self._rows], [row[0] for row in self._rows])

    def traits(self) -> list[Column]:
        columns = list(zip(*self._rows))[5:]
        return [Column(f"phenotype{i + 1 if i else ''}", np.array(c, object)) for i, c in enumerate(columns)]

    def fingerprint(self) -> dict[str, Any]:
        return {"files": [file.fingerprint() for file in (self._bed, self._bim, self._fam)]}

    def _offset(self, variant: int) -> int:
        return len(MAGIC) + variant * self._row_bytes

    @cached_property
    def _rows(self) -> list[list[str]]:
        return [line.split() for line in self._fam.read().decode().splitlines()]

    @cached_property
    def _variants(self) -> Variants:
        names = ["chromosome", "id", "cm", "position", "effect", "other"]
        data = self._bim.read().replace(b" ", b"\t")
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names),
            pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()) | {"position": pa.int64()}
            ),
        )
        c = {name: table[name].combine_chunks() for name in names}
        return make_variants(
            c["id"], c["chromosome"], to_numpy(c["position"], np.int64), c["effect"], c["other"]
        )
