"""Dosages from VCF's DS, HDS and GP and from BGEN's probabilities.

Values are (samples, numbers), padded with NaN. Dosages are (ALT alleles, samples), on the scale of `ploidy`:
a haploid counts as a homozygote, as its call does.
"""

import itertools
import math
from functools import cache

import numpy as np

from chunkstat.errors import InputError

DOSAGE_FIELDS = ("DS", "HDS", "GP")

_SLACK = 0.01


def site_dosages(
    field: str, values: np.ndarray, n_alleles: int, ploidy: int, haploid: np.ndarray | None, place: str
) -> np.ndarray:
    """`haploid` marks the samples whose call has one allele, which a DS does not show."""
    if (wrong := values[(values < 0) | np.isinf(values)]).size:
        raise InputError(f"{place}: {wrong[0]:g} is not a {'probability' if field == 'GP' else 'dosage'}")
    n_alternatives = max(n_alleles - 1, 1)
    if np.isnan(values).all():
        return np.full((n_alternatives, len(values)), np.nan, np.float32)
    if field == "GP":
        return expected_counts(_probabilities(values, place), n_alleles, ploidy, place)
    if field == "HDS":
        if n_alternatives > 1:
            raise InputError(f"{place}: HDS describes one ALT allele, but ALT lists {n_alternatives}")
        return haplotype_counts(values, ploidy, place)[None]
    if values.shape[1] != n_alternatives:
        raise InputError(f"{place}: DS has {values.shape[1]} values, but ALT lists {n_alternatives}")
    dosages = np.array(values.T, np.float32)
    if haploid is not None and not (dosages[:, haploid] > 1 + _SLACK).any():  # Some programs double them.
        with np.errstate(invalid="ignore"):  # htslib marks a missing value with a signalling NaN.
            dosages[:, haploid] *= ploidy
    return dosages


def fill_from_calls(dosages: np.ndarray, counts: np.ndarray) -> int:
    """Where a dosage is absent the call stands for it, as in PLINK 2. Returns how often."""
    absent = np.isnan(dosages) & (counts >= 0)
    np.copyto(dosages, counts, where=absent)
    return int(np.count_nonzero(absent))


def haplotype_counts(values: np.ndarray, ploidy: int, place: str) -> np.ndarray:
    """From the probability that each haplotype of a sample has the allele."""
    haplotypes = np.count_nonzero(~np.isnan(values), axis=1)
    if (wrong := haplotypes[(haplotypes > 1) & (haplotypes != ploidy)]).size:
        raise InputError(f"{place}: a sample has {wrong[0]} haplotypes; give --ploidy {wrong[0]} if all do")
    scale = np.where(haplotypes > 0, ploidy / np.maximum(haplotypes, 1), np.nan)
    return (np.nansum(values, axis=1, dtype=np.float64) * scale).astype(np.float32)


def expected_counts(probabilities: np.ndarray, n_alleles: int, ploidy: int, place: str) -> np.ndarray:
    """From the probability of each genotype. All zeros is missing, as IMPUTE writes it."""
    dosages = np.full((max(n_alleles - 1, 1), len(probabilities)), np.nan, np.float32)
    widths = np.count_nonzero(~np.isnan(probabilities), axis=1)
    for width in np.unique(widths[widths > 0]).tolist():
        sizes = range(1, 33) if n_alleles > 1 else [ploidy]
        own = next((size for size in sizes if math.comb(n_alleles + size - 1, size) == width), None)
        if own not in (1, ploidy) and n_alleles > 1:
            advice = f"; give --ploidy {own} if all calls have {own} alleles" if own else ""
            raise InputError(f"{place}: a sample has {width} probabilities for {n_alleles} alleles{advice}")
        rows = probabilities[widths == width, :width].astype(np.float64)
        totals = rows.sum(axis=1)
        copies = _copies(n_alleles, own) * (ploidy / own) if own and n_alleles > 1 else np.zeros((1, width))
        dosages[:, widths == width] = copies @ rows.T / np.where(totals > 0, totals, np.nan)
    return dosages


def _probabilities(values: np.ndarray, place: str) -> np.ndarray:
    """Up to version 4.2, VCF defined GP as phred-scaled, though most programs wrote it plain."""
    phred = np.count_nonzero(values > 1 + _SLACK, axis=1) > 0
    plain = np.where(phred[:, None], 10 ** (-values / 10), values) if phred.any() else values
    totals = np.nansum(plain, axis=1)
    if (wrong := (totals > 1.3) | (phred & (totals < 0.7))).any():
        shown = ",".join(f"{value:g}" for value in values[wrong.argmax()] if value == value)
        raise InputError(f"{place}: GP is {shown}, which are not probabilities that sum to 1")
    return plain


@cache
def _copies(n_alleles: int, ploidy: int) -> np.ndarray:
    """(ALT alleles, genotypes), with the genotypes in the order that VCF and BGEN share."""
    genotypes = sorted(
        itertools.combinations_with_replacement(range(n_alleles), ploidy), key=lambda g: g[::-1]
    )
    return np.array([[genotype.count(allele) for genotype in genotypes] for allele in range(1, n_alleles)])
