"""VCF and BCF. Text is read in pieces if it can be, and otherwise record by record, through cyvcf2."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from chunkstat.errors import InputError, require
from chunkstat.files.location import Location
from chunkstat.files.text import read_lines
from chunkstat.io.genotypes.dosage_fields import DOSAGE_FIELDS
from chunkstat.io.genotypes.interface import Genotypes, Samples
from chunkstat.io.genotypes.spill import Spilled
from chunkstat.io.genotypes.variant_table import join_variants
from chunkstat.io.genotypes.vcf_batches import (
    Gathered,
    batch_of_sites,
    default_field,
    records_at_a_time,
    sites_of_records,
)
from chunkstat.io.genotypes.vcf_lines import FORMAT_COLUMN, header_columns, line_parser, parse_record
from chunkstat.io.genotypes.vcf_pieces import gather_pieces
from chunkstat.options.execution import Execution

log = logging.getLogger(__name__)

_BGZF_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")

Records = Iterator[tuple[str, Any]]  # Each with its place in the file.


def load_vcf(
    file: Location,
    scratch: Path,
    field: str | None,
    ploidy: int | None,
    execution: Execution,
    *,
    binary: bool,
) -> Genotypes:
    cyvcf2 = require("cyvcf2", "vcf", f"Reading {file}")
    _check_bgzf_end(file)
    with _quiet(cyvcf2):
        if not binary:
            with suppress(InputError):  # The records will show what is wrong, and where, if anything is.
                gathered = gather_pieces(cyvcf2, file, scratch, field, ploidy or 2, execution)
                return _genotypes(file, "VCF", gathered, field, ploidy)
        samples, records = _bcf_records(cyvcf2, file, scratch) if binary else _text_records(cyvcf2, file)
        if not samples:
            raise InputError(f"{file} has no samples")
        gathered = Gathered(scratch, samples, field)
        _gather_records(gathered, records, ploidy or 2)
    return _genotypes(file, "BCF" if binary else "VCF", gathered, field, ploidy)


def _gather_records(gathered: Gathered, records: Records, ploidy: int) -> None:
    n_samples = len(gathered.samples)
    while batch := list(itertools.islice(records, records_at_a_time(n_samples, ploidy))):
        gathered.field = gathered.field or default_field(":".join(record.FORMAT) for _, record in batch)
        field = gathered.field or "GT"
        gathered.add(batch_of_sites(sites_of_records(batch, n_samples, field, ploidy), field, ploidy))


def _genotypes(
    file: Location, format: str, gathered: Gathered, field: str | None, ploidy: int | None
) -> Genotypes:
    if not gathered.parts:
        raise InputError(f"{file} holds no variants")
    chosen, spill = gathered.field, gathered.spill
    present = {name for each in gathered.formats for name in each.split(":")}
    if chosen not in present:
        first, place = next(iter(gathered.formats.items()))
        raise InputError(
            f"{place}: FORMAT is {first or '.'}, with no {field or 'GT or DS'}, here or at any site"
        )
    if (
        not field
        and chosen == "GT"
        and (other := next((each for each in DOSAGE_FIELDS if each in present), None))
    ):
        log.info("Reading the calls, GT. For the dosages, give --genotype-field %s", other)
    variants, samples = join_variants(gathered.parts), Samples(gathered.samples)
    genotypes = Spilled(file, f"{format} ({chosen})", spill, variants, samples, counts=gathered.counts)
    genotypes.ploidy = ploidy or 2
    if chosen == "DS" and (spill.survey.highest > 2 or ploidy or "GT" not in present):
        genotypes.top_values = spill.survey.top_values
    return genotypes


def _text_records(cyvcf2: ModuleType, file: Location) -> tuple[list[str], Records]:
    """htslib parses one line at a time, so that messages can name it, and it overlooks no extra column."""
    lines = ((number, line) for number, line in read_lines(file) if line.strip())
    number, line = 0, ""
    for number, line in lines:  # noqa: B007
        if not line.startswith("##"):
            break
    columns = header_columns(line, f"{file}, line {number}")
    samples = columns[FORMAT_COLUMN + 1 :]

    def records() -> Records:
        parser = line_parser(cyvcf2, len(samples))
        place = line = ""
        for number, line in lines:
            place, line = f"{file}, line {number}", line.rstrip()
            yield place, parse_record(parser, line, columns, place)
        _check_last_line(file, line, place)

    return samples, records()


def _check_last_line(file: Location, line: str, place: str) -> None:
    """A cut inside the last call would turn 0/1 into a haploid 0."""
    size = file.size()
    if line and file.read(max(0, size - 1), size) == line[-1].encode() and file.read(0, 1) == b"#":
        before, last = (sum(map(cell.count, "/|:")) for cell in line.rsplit("\t", 2)[1:])
        if last < before:
            raise InputError(f"{place}: the file is truncated in its last call")
        log.warning("%s has no line end; check that the file is complete", place)


def _bcf_records(cyvcf2: ModuleType, file: Location, scratch: Path) -> tuple[list[str], Records]:
    path = file.local_copy(scratch)
    try:
        reader = cyvcf2.VCF(path)
    except Exception:
        raise InputError(f"{file}: the BCF header is truncated or corrupt") from None

    def records() -> Records:
        for number in itertools.count(1):
            place = f"{file}, record {number}"
            try:
                record = next(reader, None)
            except Exception:
                raise InputError(f"{place}: the file is truncated or corrupt") from None
            if record is None:
                return
            yield place, record

    return list(reader.samples), records()


def _check_bgzf_end(file: Location) -> None:
    """A file cut between two compressed blocks is still valid gzip."""
    size = file.size()
    start = file.read(0, 14) if size else b""
    is_bgzf = start[:4] == _BGZF_END[:4] and start[12:] == b"BC"
    if is_bgzf and file.read(max(0, size - len(_BGZF_END)), size) != _BGZF_END:
        raise InputError(f"{file} is truncated: it ends at byte {size:,} without bgzip's end-of-file block")


@contextmanager
def _quiet(cyvcf2: ModuleType) -> Iterator[None]:
    """htslib prints its own messages, beside the one that a refusal should be."""
    cyvcf2.cyvcf2.set_htslib_log_level(0)
    try:
        yield
    finally:
        cyvcf2.cyvcf2.set_htslib_log_level(3)
