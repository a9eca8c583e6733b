"""Turns a batch of a VCF's sites into variants, whichever parser read them, and gathers the batches."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from chunkstat import arrow
from chunkstat.errors import InputError
from chunkstat.io.genotypes.conversion import pack
from chunkstat.io.genotypes.dosage_fields import fill_from_calls, site_dosages
from chunkstat.io.genotypes.imputation import qualities, site_quality
from chunkstat.io.genotypes.interface import BLOCK_BYTES, Variants
from chunkstat.io.genotypes.sites import Split, haploid_samples, of_ploidy, tally
from chunkstat.io.genotypes.spill import Spill
from chunkstat.io.genotypes.vcf_lines import FIELDS


@dataclass(frozen=True)
class ParsedSites:
    n_alleles: np.ndarray
    split: Split
    variants: Variants
    formats: dict[str, str]  # Each FORMAT, with where it is first used,
    format_numbers: np.ndarray  # and which of them each site has.
    n_failing: int
    calls: np.ndarray  # As `of_ploidy` returns them.
    numbers: Callable[[int, str], np.ndarray]  # (samples, values) of a site and a dosage field.
    place: Callable[[int], str]
    every_ds: np.ndarray | None = None  # (sites, samples), if DS is read and every site has one ALT and DS.


@dataclass(frozen=True)
class VariantBatch:
    rows: np.ndarray  # uint8 packed calls, int8 counts of a polyploid, or float32 dosages.
    variants: Variants
    formats: dict[str, str]
    counts: Counter[str]


class Gathered:
    """The batches so far."""

    def __init__(self, scratch: Path, samples: list[str], field: str | None) -> None:
        self.samples, self.field = samples, field
        self.spill = Spill(scratch, len(samples))
        self.parts: list[Variants] = []
        self.formats: dict[str, str] = {}
        self.counts = Counter[str]()

    def add(self, batch: VariantBatch) -> None:
        adders = {"u": self.spill.add_calls, "i": self.spill.add_counts, "f": self.spill.add_numbers}
        adders[batch.rows.dtype.kind](batch.rows)
        self.parts.append(batch.variants)
        self.formats |= {each: place for each, place in batch.formats.items() if each not in self.formats}
        self.counts.update(batch.counts)


def default_field(formats: Iterable[str]) -> str | None:
    """The first site that has genotypes decides."""
    return next((name for each in formats for name in FIELDS if name in each.split(":")), None)


def records_at_a_time(n_samples: int, ploidy: int) -> int:
    return min(max(1, BLOCK_BYTES // 16 // max(ploidy, 2) // n_samples), 1024)


def sites_of_records(
    batch: Sequence[tuple[str, Any]], n_samples: int, field: str, ploidy: int
) -> ParsedSites:
    """From htslib's records, each with its place in the file."""
    places, records = zip(*batch, strict=True)
    alleles = [[record.REF, *record.ALT] for record in records]
    n_alleles = np.array([len(each) for each in alleles])
    split, formats = Split.of(n_alleles), [record.FORMAT for record in records]
    calls = np.full((len(records), n_samples, max(ploidy, 2)), -1, np.int16)
    for site in (site for site, names in enumerate(formats) if "GT" in names):
        called = records[site].genotype.array()[None, :, :-1]  # The last column is the phase.
        if called.shape[2] == calls.shape[2] == 2:  # Far quicker than copying pairs.
            calls[site, :, 0], calls[site, :, 1] = called[0, :, 0], called[0, :, 1]
        elif field == "GT" or called.shape[2] in (1, calls.shape[2]) or field not in formats[site]:
            calls[site] = of_ploidy(called, ploidy, [places[site]].__getitem__)
    variants = split.variants(
        arrow.texts([record.ID or "." for record in records]),
        arrow.texts([record.CHROM for record in records]),
        np.array([record.start + 1 for record in records]),
        alleles,
    )
    stated = (site_quality(record.INFO.get, len(each)) for record, each in zip(records, alleles, strict=True))
    variants = replace(variants, imputation_quality=qualities(itertools.chain.from_iterable(stated)))
    spelled = [":".join(names) for names in formats]
    numbered = {each: number for number, each in enumerate(dict.fromkeys(spelled))}

    def numbers(site: int, name: str) -> np.ndarray:
        values = records[site].format(name, float)
        if values is None:  # A BCF's own header decides the type.
            raise InputError(f"{places[site]}: {name} cannot be read; the header must give it Type=Float")
        return values

    return ParsedSites(
        n_alleles,
        split,
        variants,
        {each: places[spelled.index(each)] for each in numbered},
        np.array([numbered[each] for each in spelled]),
        sum(record.FILTER is not None for record in records),
        calls,
        numbers,
        places.__getitem__,
    )


def batch_of_sites(sites: ParsedSites, field: str, ploidy: int) -> VariantBatch:
    counts = tally(sites.calls, sites.n_alleles, ploidy, sites.place)
    rows = called = sites.split.allele_counts(sites.calls, ploidy)
    if field != "GT":
        rows = _dosages(sites, field, ploidy, counts["haploid_calls"])
        counts = Counter(
            haploid_calls=counts["haploid_calls"], dosages_from_calls=fill_from_calls(rows, called)
        )
    elif ploidy <= 2:
        rows = pack(called)
    counts.update(sites.split.counts())
    usable = {"GT"} if field == "GT" else {"GT", "DS", field}
    lacking = np.array([usable.isdisjoint(each.split(":")) for each in sites.formats])
    counts["sites_without_genotypes"] = int(lacking[sites.format_numbers].sum())
    counts["sites_failing_filters"] = sites.n_failing
    return VariantBatch(rows, sites.variants, sites.formats, counts)


def _dosages(sites: ParsedSites, field: str, ploidy: int, haploid_calls: int) -> np.ndarray:
    if (given := sites.every_ds) is not None and not haploid_calls and not (given < 0).any():
        return given  # `site_dosages` would change nothing.
    dosages = np.full((len(sites.split.sites), sites.calls.shape[1]), np.nan, np.float32)
    haploid, formats = haploid_samples(sites.calls), [each.split(":") for each in sites.formats]
    for site, row in enumerate(np.searchsorted(sites.split.sites, range(len(sites.calls)))):
        names, n_alleles = formats[sites.format_numbers[site]], int(sites.n_alleles[site])
        # PLINK 2 leaves out HDS where DS says as much, and DS where the call does.
        for name in [name for name in dict.fromkeys(["DS", field]) if name in names]:
            if name == "HDS" and n_alleles > 2 and "DS" in names:
                continue
            values = sites.numbers(site, name)
            found = site_dosages(name, values, n_alleles, ploidy, haploid[site], sites.place(site))
            np.copyto(dosages[row : row + len(found)], found, where=~np.isnan(found))
    return dosages
