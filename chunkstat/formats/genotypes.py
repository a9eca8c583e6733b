"""The one interface through which every scan reads genotypes, whatever their format."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

# What `Genotypes.read` returns for each kind, with variants as rows:
#   calls       uint8, four samples to a byte from the low bits up, in PLINK's code: 0b00 is two effect
#               alleles, 0b01 missing, 0b10 one and 0b11 none. Padding bits hold anything.
#   categories  int8 levels from 0; −1 is missing
#   dosages     float32 effect-allele dosages; NaN is missing
Kind = Literal["calls", "categories", "dosages"]

UNKNOWN_POSITION = -1


@dataclass(frozen=True)
class Variants:
    """Arrow strings, because millions of Python strings would cost more than a block of genotypes."""

    id: pa.Array
    chromosome: pa.Array  # As the file spells it; null if unknown.
    position: np.ndarray  # int64, from 1, or UNKNOWN_POSITION
    effect_allele: pa.Array
    other_allele: pa.Array


@dataclass(frozen=True)
class Samples:
    id: list[str]
    family: list[str] | None = None


class Genotypes(ABC):
    """A variants × samples matrix. It pickles as paths and shapes, so that workers read for themselves."""

    name: str  # For messages; holds no credentials.
    kind: Kind
    n_variants: int
    n_samples: int
    levels: int = 3  # Of calls or categories.
    chunk_variants: int = 1  # Reads that start and stop at multiples of this waste nothing.

    @abstractmethod
    def read(self, variants: range, samples: range) -> np.ndarray:
        """A C-contiguous block, as `Kind` describes. `samples` starts at a multiple of 4. Thread-safe."""

    @abstractmethod
    def variants(self) -> Variants: ...

    @abstractmethod
    def samples(self) -> Samples: ...

    @abstractmethod
    def fingerprint(self) -> dict[str, Any]:
        """Plain data that changes when the genotypes do, and is quick to get."""
