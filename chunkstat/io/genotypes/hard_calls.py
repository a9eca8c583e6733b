"""Turns dosages into calls or categories, for the tests that count."""

import logging
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np

from chunkstat.errors import InputError
from chunkstat.io.genotypes.conversion import convert
from chunkstat.io.genotypes.interface import (
    MAX_LEVELS,
    Genotypes,
    View,
    empty_block,
    rows_at_a_time,
    split,
    within,
)
from chunkstat.io.genotypes.ploidy import require_ploidy
from chunkstat.io.genotypes.unread import as_levels, may_read

log = logging.getLogger(__name__)

MAX_DOSAGE_LEVELS = 16  # Imputed dosages written with one decimal take 21 values, and are not categories.


class NotDiscrete(InputError):
    pass


class Recoded(View):
    """Dosages seen through `recode`, which gives int8 levels. `how` describes it for the summary."""

    is_partial = False  # Only some of the variants were found to be discrete.

    def __init__(
        self,
        source: Genotypes,
        recode: Callable[[np.ndarray], np.ndarray],
        levels: int,
        ploidy: int | None,
        how: dict[str, Any],
    ) -> None:
        super().__init__(source)
        self._recode, self._how = recode, how
        self.kind, self.levels = "calls" if levels <= 3 else "categories", max(levels, 3)
        self.ploidy, self.top_values = ploidy, None

    def read(self, variants: range, samples: range) -> np.ndarray:
        out = empty_block(self.kind, len(variants), len(samples))
        for part in split(variants, rows_at_a_time(self, len(samples))):
            codes = self._recode(self.source.read(part, samples))
            out[within(part, variants)] = convert(codes, "categories", self.kind, len(samples))
        return out

    def fingerprint(self) -> dict[str, Any]:
        return self.source.fingerprint() | self._how

    def counts(self) -> dict[str, Any]:
        return self.source.counts() | self._how


def hard_called(genotypes: Genotypes, distance: float) -> Genotypes:
    """Dosages within `distance` of a whole number become that call, and the others become missing."""
    if genotypes.kind != "dosages":
        return genotypes
    ploidy = require_ploidy(genotypes, "--hard-call")
    recode, lost = partial(nearest_call, distance=distance, ploidy=ploidy), 0
    if not may_read():
        return Recoded(genotypes, recode, ploidy + 1, ploidy, {"hard_call": distance})
    for block in _blocks(genotypes):
        lost += int(np.count_nonzero((recode(block) < 0) & ~np.isnan(block)))
    log.info("--hard-call %g leaves %s dosages without a call", distance, f"{lost:,}")
    return Recoded(
        genotypes, recode, ploidy + 1, ploidy, {"hard_call": distance, "dosages_set_missing": lost}
    )


def nearest_calls(genotypes: Genotypes) -> Genotypes:
    """Every dosage as its nearest genotype, to describe a result. Nothing is tested on these."""
    ploidy = require_ploidy(genotypes, "rounding")
    return Recoded(genotypes, partial(nearest_call, distance=np.inf, ploidy=ploidy), ploidy + 1, ploidy, {})


def discrete(genotypes: Genotypes, blocks: Iterable[np.ndarray] | None = None) -> Genotypes:
    """Calls or categories. Dosages pass if they take three values at most, or a few evenly spaced ones.

    With `blocks`, only their values are judged, and any other becomes missing.
    """
    if genotypes.kind != "dosages":
        return genotypes
    ploidy = genotypes.ploidy or 2
    if genotypes.counts().get("unread"):
        return Recoded(
            genotypes, partial(as_levels, levels=ploidy + 1, name=genotypes.name), ploidy + 1, ploidy, {}
        )
    values = np.empty(0, np.float32)
    for block in _blocks(genotypes) if blocks is None else blocks:
        values = np.union1d(values, block[~np.isnan(block) & ~np.isin(block, values)])
        if len(values) > MAX_DOSAGE_LEVELS:
            break
    if counts_alleles := bool(np.isin(values, range(ploidy + 1)).all()):
        values = np.arange(ploidy + 1, dtype=np.float32)
    steps = np.diff(values)
    uneven = len(values) > 3 and np.ptp(steps) > 0.05 * steps.mean()
    if not counts_alleles and (len(values) > MAX_DOSAGE_LEVELS or uneven):
        if (values == np.rint(values)).all():
            raise NotDiscrete(
                f"{genotypes.name} has too many levels for a table test: "
                f"codes must lie between 0 and {MAX_LEVELS - 1}, and it has {values[-1]:g}"
            )
        example = values[values != np.rint(values)][0]
        raise NotDiscrete(
            f"{genotypes.name} holds dosages, such as {example:g}, and this test counts calls. "
            "Say how to round them, such as with --hard-call 0.1, or use regress or "
            "epistasis --test linear, which take dosages"
        )
    if not counts_alleles:
        log.info("Dosages %s are read as levels from 0", ", ".join(f"{value:g}" for value in values))
    how = {"dosage_levels": [float(f"{value:g}") for value in values]}
    # Three levels are a diploid's, however they are written, unless they go beyond what alleles can count.
    own = ploidy if counts_alleles else 2 if len(values) <= 3 and genotypes.ploidy else None
    recoded = Recoded(genotypes, partial(_rank, values=values), len(values), own, how)
    recoded.is_partial = blocks is not None
    return recoded


def nearest_call(dosages: np.ndarray, distance: float, ploidy: int = 2) -> np.ndarray:
    nearest = np.clip(np.floor(dosages + np.float32(0.5)), 0, ploidy)
    # In float32, 1.1 lies just over 0.1 from 1.
    return np.where(np.abs(dosages - nearest) <= distance + 1e-6, nearest, -1).astype(np.int8)


def _rank(dosages: np.ndarray, values: np.ndarray) -> np.ndarray:
    ranks = np.searchsorted(values, dosages)
    return np.where(values.take(ranks, mode="clip") == dosages, ranks, -1).astype(np.int8)


def _blocks(genotypes: Genotypes) -> Iterator[np.ndarray]:
    for part in split(range(genotypes.n_variants), rows_at_a_time(genotypes, genotypes.n_samples)):
        yield genotypes.read(part, range(genotypes.n_samples))
