"""Finds where the sample IDs stand in a table: in one or two columns, along the header, or nowhere."""

from dataclasses import dataclass

from chunkstat.data.joins import unguarded
from chunkstat.errors import InputError
from chunkstat.formats.cells import is_number
from chunkstat.formats.genotypes import Samples
from chunkstat.formats.table import Table, header_key

# In order of preference. Under any other name, the ID column is found by its content.
_ID_NAMES = (
    *("iid", "sampleid", "individualid", "indid", "sample", "samplename", "subjectid", "participantid"),
    *("patientid", "personid", "sampleids", "samples", "id", "ids", "eid", "feid", "id2"),
)
_FAMILY_NAMES = ("fid", "familyid", "famid", "id1")
_PEDIGREE_NAMES = ("sid", "pat", "mat")
_CHROMOSOME_NAMES = ("chr", "chrom", "chromosome")
_PEDIGREE_WIDTH = 5  # FID, IID, father, mother and sex.


@dataclass(frozen=True)
class SampleRows:
    id: int | None  # None: the rows follow the order of the genotypes.
    family: int | None
    columns: dict[int, str]
    pedigree: bool = False  # A .fam or .psam, with PLINK's codes.


@dataclass(frozen=True)
class SampleColumns:
    first: int  # The column of the first sample.
    name: int  # The column that names each row.
    bed: bool = False


def is_sample_header(cells: list[str]) -> bool:
    keys = [header_key(cell) for cell in cells[:8]]
    return _is_bed(keys) or any(key in _ID_NAMES for key in keys)


def find_layout(table: Table, samples: Samples, prefix: str, row_aligned: bool) -> SampleRows | SampleColumns:
    """Also settles `table.has_header`. Without a header, columns are named `prefix` and a number."""
    header = table.first_row
    keys = [header_key(cell) for cell in header]
    known = set(samples.id)
    if _is_bed(keys):
        table.has_header = True
        strands = (
            len(keys) > 6 and all(row[5] in ("+", "-") for row in table.preview) and header[5] not in known
        )
        return SampleColumns(6 if strands or keys[5:6] == ["strand"] else 4, 3, bed=True)
    named = [keys.index(name) for name in _ID_NAMES if name in keys and header[keys.index(name)] not in known]
    if not named and keys[0] == "fid":
        named = [0]
    if row_aligned and not named:
        return _without_ids(table, prefix)

    def hits(column: int) -> int:
        return len({unguarded(row[column]) for row in [header, *table.preview]} & known)

    # Numbered samples match the numbers in any column, so the best match counts, not the first.
    leading = range(min(len(header), 2))
    words = [c for c in range(2, len(header)) if table.preview and not is_number(table.preview[0][c])]
    column = max(named or [*leading, *words[:100]], key=hits)
    if not {"iid", "fid"} & set(keys) and _has_sample_columns(table, known, hits(column), bool(named)):
        table.has_header = True
        return SampleColumns(1, 0)
    table.has_header = bool(named) or table.is_typed or (table.has_header and header[column] not in known)
    if table.has_header:
        return _with_header(table, keys, column if named or hits(column) else _first_id(keys))

    pedigree = table.name.lower().removesuffix(".gz").endswith(".fam")
    second = len(header) > 1 and (hits(1) or not (hits(0) or is_number(header[1])))
    if pedigree or (second and hits(1) >= hits(0) and (len(header) > 2 or not prefix or not hits(0))):
        column = 1
    start = _PEDIGREE_WIDTH if pedigree else column + 1 if column < 2 else 0
    values = [c for c in range(start, len(header)) if c != column]
    names = {c: f"{prefix}{number}" for number, c in enumerate(values, 1)}
    return SampleRows(column, 0 if column == 1 else None, names, pedigree)


def _is_bed(keys: list[str]) -> bool:
    ends = len(keys) > 4 and keys[1].endswith("start") and keys[2].endswith("end")
    return ends and keys[0] in _CHROMOSOME_NAMES


def _first_id(keys: list[str]) -> int:
    return int(len(keys) > 1 and keys[0] in (*_FAMILY_NAMES, "family"))


def _has_sample_columns(table: Table, known: set[str], row_hits: int, named: bool) -> bool:
    header = table.first_row
    across = len({unguarded(cell) for cell in header[1:]} & known) / max(len(header) - 1, 1)
    down = row_hits / (len(table.preview) + (not named)) if table.preview else float(row_hits)
    if min(across, down) > 0.5 and not header[0]:
        raise InputError(
            f"{table.name}: both the header and the first column hold sample IDs; if the samples are rows, "
            "name their column IID"
        )
    if row_hits and named:
        return False
    return across > down and header[0] not in known and (across > 0.5 or row_hits <= 1 < len(header) - 3)


def _with_header(table: Table, keys: list[str], column: int) -> SampleRows:
    header = table.first_row
    families = [c for c, key in enumerate(keys) if key in _FAMILY_NAMES and c != column]
    if not families and column == 1 and keys[0] == "family":
        families = [0]
    if not families and column == 1 and keys[:2] == ["", ""]:
        families = [0]  # The two unnamed levels of a data frame's index.
    is_psam = table.name.lower().removesuffix(".gz").endswith(".psam")
    skipped = (*_ID_NAMES, *_FAMILY_NAMES, *(_PEDIGREE_NAMES if keys[column] == "iid" else ()))
    columns = {}
    for c, name in enumerate(header):
        row_numbers = c < column and keys[c] in ("", "unnamed0")
        if c == column or c in families or row_numbers or (keys[c] in skipped and c <= column + 3):
            continue
        if not name and any(row[c] for row in table.preview):
            raise InputError(f"{table.name}: column {c + 1} has values, but no name in the header")
        if name and not (is_psam and keys[c] == "sex"):
            columns[c] = name
    return SampleRows(column, families[0] if families else None, columns, is_psam)


def _without_ids(table: Table, prefix: str) -> SampleRows:
    header = table.first_row
    rows = [header, *table.preview]
    if table.delimiter == "," and len(header) == 2 and all(is_number(",".join(row)) for row in rows):
        raise InputError(
            f"{table.name}: {','.join(header)!r} may be two columns, or one with a decimal comma; add a header"
        )
    names = header if table.has_header else [f"{prefix}{c + 1}" for c in range(len(header))]
    return SampleRows(None, None, {c: name for c, name in enumerate(names) if name})
