"""Result tables as TSV: floats round-trip, missing is NA, and text stays text."""

import itertools
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from chunkstat import arrow

TYPES = {"text": pa.string(), "integer": pa.int64(), "float": pa.float64()}

# A leading apostrophe guards text that a spreadsheet would run as a formula, or that would read back as
# missing or as guarded. A lone sign is an allele, not a formula.
_GUARDED = r"^(\s*([=@]|[-+][\s\S])|[\t\r']|NA$)"
_QUOTED = r'[\t\r\n"]'


def type_name(kind: pa.DataType) -> str:
    return "integer" if pa.types.is_integer(kind) else "float" if pa.types.is_floating(kind) else "text"


def header(names: Iterable[str]) -> pa.Buffer:
    return encode([arrow.texts([name]) for name in names])


def encode(columns: list[pa.Array]) -> pa.Buffer:
    """The lines of these columns, each ending in a newline."""
    if not len(columns[0]):
        return pa.py_buffer(b"")
    fields = [
        _protect(c.cast(pa.string())) if type_name(c.type) == "text" else c.cast(pa.string()) for c in columns
    ]
    settings = pc.JoinOptions("replace", "NA")
    fields[-1] = pc.binary_join_element_wise(fields[-1], arrow.text("\n"), arrow.text(""), options=settings)
    lines = pc.binary_join_element_wise(*fields, arrow.text("\t"), options=settings)
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def write(file: BinaryIO, batches: Iterable[pa.RecordBatch]) -> None:
    """There must be at least one batch, which may be empty."""
    batches = iter(batches)
    first = next(batches)
    file.write(header(first.schema.names))
    for batch in itertools.chain([first], batches):
        file.write(encode(batch.columns))


def read(path: Path, types: Mapping[str, str], columns: list[str] | None = None) -> pa.Table:
    table = pyarrow.csv.read_csv(
        path,
        parse_options=pyarrow.csv.ParseOptions(delimiter="\t", newlines_in_values=True),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types={name: TYPES[kind] for name, kind in types.items()},
            null_values=["NA"],
            strings_can_be_null=True,
            include_columns=columns,
        ),
    )
    restored = [_restore(c) if pa.types.is_string(c.type) else c for c in table.columns]
    return pa.Table.from_arrays(restored, table.column_names)


def _protect(values: pa.Array) -> pa.Array:
    # Searching the bytes is many times quicker than the patterns, and nearly always finds nothing.
    data = values.buffers()[2]
    raw = b"" if data is None else data.to_pybytes()
    if len(raw.translate(None, b"=@-+'\"\t\r\n")) == len(raw) and b"NA" not in raw:
        return values
    nothing, quote = arrow.text(""), arrow.text('"')
    guarded = pc.binary_join_element_wise(arrow.text("'"), values, nothing)
    values = pc.if_else(pc.match_substring_regex(values, _GUARDED), guarded, values)
    quoted = pc.binary_join_element_wise(quote, pc.replace_substring(values, '"', '""'), quote, nothing)
    return pc.if_else(pc.match_substring_regex(values, _QUOTED), quoted, values)


def _restore(values: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(pc.starts_with(values, "'"), pc.utf8_slice_codeunits(values, 1), values)
