"""One line of a VCF. If htslib refuses it, it is mended, or else the cause is named."""

import os
import re
from contextlib import suppress
from types import ModuleType
from typing import Any

from chunkstat.errors import InputError
from chunkstat.io.genotypes.dosage_fields import DOSAGE_FIELDS

FIELDS = ("GT", *DOSAGE_FIELDS)  # In the order in which they are the default.
FORMAT_COLUMN = 8

_NUMBER = r"(?:\.|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan))"
_CALL = re.compile(r"(?:\.|\d{1,4})(?:[/|](?:\.|\d{1,4}))*")
_NUMBERS = re.compile(f"{_NUMBER}(?:,{_NUMBER})*")
_ABSENT = ("", "NA")
_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
# These replace the file's own, which are sometimes absent or wrong. htslib takes any other field for text, so
# that nothing which is not used can fail.
_DEFINITIONS = [
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    *(f'##FORMAT=<ID={name},Number=.,Type=Float,Description="">' for name in DOSAGE_FIELDS),
]


def header_columns(line: str, place: str) -> list[str]:
    columns = [name.strip() for name in line.rstrip().split("\t")]
    if len(columns) < 8 or columns[: len(_COLUMNS)] != _COLUMNS[: len(columns)]:
        raise InputError(f"{place}: expected the header {' '.join(_COLUMNS)}, separated by tabs")
    return columns


def line_parser(cyvcf2: ModuleType, n_samples: int) -> Any:
    numbered = "\t".join([*_COLUMNS, *map(str, range(n_samples))])
    header = "\n".join(["##fileformat=VCFv4.2", *_DEFINITIONS, numbered, ""])
    return cyvcf2.Writer.from_string(os.devnull, header)


def parse_record(parser: Any, line: str, columns: list[str], place: str) -> Any:
    if (found := line.count("\t") + 1) != len(columns):
        cause = "; is the file truncated?" if found < len(columns) else ""
        raise InputError(f"{place}: {found:,} columns, where the header has {len(columns):,}{cause}")
    start = line.split("\t", FORMAT_COLUMN + 1)
    if start[1].isdecimal() and not _all_leave_out_calls(*start[FORMAT_COLUMN:]):
        with suppress(Exception):  # cyvcf2 raises nothing narrower.
            return parser.variant_from_string(line)
    mended = _mended(line.split("\t"), columns, f"{place}: not a valid VCF record")
    try:
        return parser.variant_from_string("\t".join(mended))
    except Exception:
        raise InputError(f"{place}: not a valid VCF record: {line[:80]!r}") from None


def _all_leave_out_calls(format: str, cells: str) -> bool:
    """Every sample ends before a GT that is not the first field. htslib would end the process."""
    keys = format.split(":")
    return "GT" in keys[1:] and all(cell.count(":") < keys.index("GT") for cell in cells.split("\t"))


def _mended(cells: list[str], columns: list[str], refusal: str) -> list[str]:
    """With a plain position, and only the fields that can be used."""
    keys = cells[FORMAT_COLUMN].split(":")
    used = {key: keys.index(key) for key in FIELDS if key in keys}
    samples = []
    for sample, cell in zip(columns[FORMAT_COLUMN + 1 :], cells[FORMAT_COLUMN + 1 :], strict=True):
        values = cell.split(":")
        if len(values) > len(keys):
            raise InputError(f"{refusal}: {sample!r} has {len(values)} fields, but FORMAT names {len(keys)}")
        values += ["."] * len(keys)  # Those at the end may be left out.
        samples.append(":".join(_field(key, values[at], sample, refusal) for key, at in used.items()) or ".")
    return [cells[0], _position(cells[1], refusal), *cells[2:FORMAT_COLUMN], ":".join(used) or ".", *samples]


def _field(key: str, value: str, sample: str, refusal: str) -> str:
    if value in _ABSENT:
        return "."
    if key == "GT" and value[0] in "/|":  # VCF 4.4 may mark the phase of the first allele too.
        value = value[1:]
    if not (_CALL if key == "GT" else _NUMBERS).fullmatch(value):
        raise InputError(f"{refusal}: the {key} of {sample!r} is {value[:30]!r}")
    return value


def _position(cell: str, refusal: str) -> str:
    """R writes 100000 as 1e+05."""
    if cell in (".", "NA", "-9", "-1"):
        return "0"
    if (
        re.fullmatch(r"\d{1,15}(\.0*)?|\d(\.\d{1,8})?e\+\d\d", cell)
        and float(cell) % 1 == 0
        and float(cell) < 2**53
    ):
        return str(int(float(cell)))
    raise InputError(f"{refusal}: POS is {cell[:30]!r}")
