"""Real genotypes, on which the studies simulate their traits."""

import gzip
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

import chunkstat
from benchmarks.harness import WORK
from benchmarks.inputs import eur, gemma

MICE = 1000
LEAST_FREQUENCY = 0.1


@dataclass(frozen=True)
class Cohort:
    name: str
    calls: np.ndarray  # (variants, samples) int8, common and complete
    chromosome: np.ndarray
    family: np.ndarray

    @property
    def samples(self) -> int:
        return self.calls.shape[1]

    @cached_property
    def standardised(self) -> np.ndarray:
        return (self.calls - self.calls.mean(1, keepdims=True)) / self.calls.std(1, keepdims=True)

    @cached_property
    def kinship(self) -> Path:
        """What `--kinship auto` would build. Its decomposition is made once for all studies."""
        folder = WORK / f"validation-kinship-{self.name}"
        return chunkstat.kinship(self.calls, out=folder, overwrite=True).path

    @cached_property
    def component(self) -> np.ndarray:
        return chunkstat.pca(self.calls, components=1).table.PC1.to_numpy()

    @cached_property
    def cluster(self) -> np.ndarray:
        """0 or 1: the two clusters along the first principal component. The people have two."""
        side = self.component > 0
        for _ in range(20):
            side = self.component > (self.component[side].mean() + self.component[~side].mean()) / 2
        return side.astype(int)

    @cached_property
    def subpopulation(self) -> np.ndarray:
        """0 or 1: whole families, on either side of the first principal component."""
        means = np.bincount(self.family, self.component) / np.bincount(self.family)
        return (means[self.family] > 0).astype(int)

    def polygenic(self, rng: np.random.Generator) -> np.ndarray:
        """A small additive effect of every variant, with variance about 1."""
        return rng.normal(size=len(self.calls)) @ self.standardised / np.sqrt(len(self.calls))

    def spread(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """The rows of `count` variants, evenly along the genome from a random start."""
        step = len(self.calls) // count
        return rng.integers(step) + step * np.arange(count)


def _cohort(name: str, path: Path, families: list[str], step: int) -> Cohort:
    genotypes = chunkstat.open(path).isel(samples=slice(len(families)))
    calls = genotypes.call_dosage.values
    usable = (np.abs(calls.mean(1) - 1) < 1 - 2 * LEAST_FREQUENCY) & (genotypes.variant_position.values > 0)
    rows = np.flatnonzero(usable & (calls.std(1) > 0))[::step]
    family = np.unique(families, return_inverse=True)[1]
    return Cohort(name, calls[rows].astype(np.int8), genotypes.variant_contig.values[rows], family)


@cache
def mice() -> Cohort:
    """The first 1,000 heterogeneous stock mice of GEMMA's example, at every fourth common variant."""
    with gzip.open(gemma() / "mouse_hs1940.fam.gz", "rt") as lines:
        families = [line.split()[0] for line in lines][:MICE]
    return _cohort("mice", gemma() / "mouse_hs1940.bed.gz", families, 4)


@cache
def people() -> Cohort:
    """The 379 unrelated Europeans of BOLT-LMM's example."""
    families = [line.split()[1] for line in eur().with_suffix(".fam").read_text().splitlines()]
    return _cohort("people", eur().with_suffix(".bed"), families, 1)


def rare_calls() -> np.ndarray:
    """Those people's variants with a minor allele frequency below 2%, as (variants, samples)."""
    calls = chunkstat.open(eur().with_suffix(".bed")).call_dosage.values
    return calls[(np.abs(calls.mean(1) - 1) > 0.96) & (calls.std(1) > 0)].astype(np.int8)
