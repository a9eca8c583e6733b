"""Parses many lines of a VCF at once, if all are spelled in the usual way. The others are htslib's."""

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chunkstat import arrow
from chunkstat.io.genotypes.dosage_fields import DOSAGE_FIELDS
from chunkstat.io.genotypes.imputation import INFO_KEYS, qualities, site_quality
from chunkstat.io.genotypes.sites import Split
from chunkstat.io.genotypes.variant_table import make_variants
from chunkstat.io.genotypes.vcf_batches import ParsedSites
from chunkstat.kernels.vcf_cells import CALL, CHECKED, OVERHANG, SKIPPED, SURPLUS, find_records, parse_cells

ENDING = bytes(OVERHANG)

# htslib writes each new name into a line of its header, where other signs can mean something.
_NAME = r"\w[\w.+*|-]*"
_ALLELE = r"(?:[!-+\-/-~][!-+\--~]*|\.[!-+\--~]+)"  # No comma, and not a dot alone.
_ITEM = f"{_NAME}(?:=[ -:<-~]+)?"  # No semicolon.
_SITE = "\t".join(
    [
        r"\w[\w.+*|:#-]*",
        r"\d{1,15}",
        "[ -~]+",
        _ALLELE,
        rf"(?:\.|{_ALLELE}(?:,{_ALLELE})*)",
        "[!-~]+",
        rf"(?:\.|{_NAME}(?:;{_NAME})*)",
        rf"(?:\.|{_ITEM}(?:;{_ITEM})*;?)",
        f"{_NAME}(?::{_NAME})*",
    ]
)
_N_COLUMNS = 9
_QUALITY = f"(?:^|;)(?:{'|'.join(INFO_KEYS)})="
_MOST_FIELDS = 100  # Of FORMAT. htslib has a limit, as it has on alleles.
_MOST_ALLELES = 100


def usual_sites(text: memoryview, n_samples: int, field: str) -> ParsedSites | None:
    """`text` is whole lines, and then ENDING. Calls have two alleles at most. No site knows its place."""
    codes, most = np.frombuffer(text, np.int8), len(text) // (2 * (_N_COLUMNS + n_samples))
    cells, offsets = np.empty(most, np.int64), np.zeros(most + 1, np.int32)
    letters = arrow.pooled(len(text), np.int8)
    if (count := find_records(codes, cells, offsets, letters)) <= 0:
        return None
    lines = pa.StringArray.from_buffers(count, pa.py_buffer(offsets), pa.py_buffer(letters))
    if pc.match_substring_regex(lines, f"^{_SITE}$").false_count:
        return None
    columns = pc.split_pattern(lines, "\t").values
    chromosomes, positions, ids, references, alternatives, filters, info, formats = (
        columns.take(arrow.numbers(np.arange(column, len(columns), _N_COLUMNS)))
        for column in (0, 1, 2, 3, 4, 6, 7, 8)
    )
    effect_alleles = pc.split_pattern(alternatives, ",")
    n_alleles = np.diff(arrow.to_numpy(effect_alleles.offsets, np.int32)) + ~_is_in(alternatives, ".")
    formats, slots = formats.dictionary_encode(), list(dict.fromkeys(["DS", field]) if field != "GT" else ())
    spelled, format_numbers = formats.dictionary.to_pylist(), arrow.to_numpy(formats.indices, np.int32)
    if (roles := _roles(spelled, slots)) is None or n_alleles.max() > _MOST_ALLELES:
        return None

    room = np.zeros((count, len(slots)), np.int64)
    for slot, name in enumerate(slots):
        room[:, slot] = _most_values(name, n_alleles) * (roles == slot).any(axis=1)[format_numbers]
    if (total := int(room.sum()) * n_samples) > len(text):  # Mostly missing, at sites with many alleles.
        return None
    starts, widths = (np.cumsum(room).reshape(room.shape) - room) * n_samples, np.zeros_like(room)
    calls = arrow.pooled(count * n_samples * 2, np.int8).reshape(count, n_samples, 2)
    values = arrow.pooled(total, np.float32)
    values.fill(np.nan)
    if not parse_cells(codes, cells, format_numbers, roles, calls, starts, room, widths, values):
        return None

    def numbers(site: int, name: str) -> np.ndarray:
        at = site, slots.index(name)
        return values[starts[at] : starts[at] + n_samples * room[at]].reshape(n_samples, -1)[:, : widths[at]]

    split = Split.of(n_alleles)
    sites = arrow.numbers(split.sites)
    variants = make_variants(
        ids.take(sites),
        chromosomes.take(sites),
        arrow.to_numpy(positions.cast(pa.int64()), np.int64)[split.sites],
        effect_alleles.values,
        references.take(sites),
    )
    return ParsedSites(
        n_alleles,
        split,
        replace(variants, imputation_quality=_stated_quality(info, n_alleles)),
        dict.fromkeys(spelled, ""),
        format_numbers,
        int(np.count_nonzero(~_is_in(filters, ".", "PASS"))),
        calls,
        numbers,
        lambda _: "",
        values.reshape(count, n_samples) if field == "DS" and (room == 1).all() else None,
    )


def _is_in(column: pa.Array, *spellings: str) -> np.ndarray:
    found = pc.is_in(column, value_set=arrow.texts(spellings))
    return arrow.to_numpy(found.cast(pa.int8()), np.bool_)


def _roles(formats: list[str], slots: list[str]) -> np.ndarray | None:
    """As `parse_cells` takes them."""
    known = {"GT": CALL} | dict.fromkeys(DOSAGE_FIELDS, CHECKED) | {name: at for at, name in enumerate(slots)}
    roles = np.full((len(formats), _MOST_FIELDS + 1), SURPLUS, np.int8)
    for row, each in zip(roles, formats, strict=True):
        names = each.split(":")
        if len(names) > min(len(set(names)), _MOST_FIELDS) or "GT" in names[1:]:
            return None
        row[: len(names)] = [known.get(name, SKIPPED) for name in names]
    return roles


def _most_values(name: str, n_alleles: np.ndarray) -> np.ndarray | int:
    """Of a diploid sample."""
    n_alleles = np.maximum(n_alleles, 2)
    return n_alleles - 1 if name == "DS" else 2 if name == "HDS" else n_alleles * (n_alleles + 1) // 2


def _stated_quality(info: pa.Array, n_alleles: np.ndarray) -> np.ndarray | None:
    if not pc.match_substring_regex(info, _QUALITY).true_count:
        return None
    values = []
    for cell, count in zip(info.to_pylist(), n_alleles.tolist(), strict=True):
        items = (item.partition("=") for item in reversed(cell.split(";")))  # The first of a name counts.
        values += site_quality({key: value or None for key, _, value in items}.get, count)
    return qualities(values)
