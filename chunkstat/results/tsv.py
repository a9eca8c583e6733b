"""Result tables as TSV: floats round-trip, missing is NA, and text stays text."""

import itertools
from collections.abc import Iterable
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chunkstat import arrow

MOST_THREADS = 4  # Each holds a batch as text.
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


def write(file: BinaryIO, names: Iterable[str], batches: Iterable[pa.RecordBatch], threads: int = 1) -> None:
    """Formatting floats is the slow part, so a few batches are encoded at once."""
    import dask.threaded

    file.write(header(names))
    batches, threads = iter(batches), min(threads, MOST_THREADS)
    while group := list(itertools.islice(batches, threads)):
        graph = {("encode", index): (partial(encode, batch.columns),) for index, batch in enumerate(group)}
        file.writelines(dask.threaded.get(graph, list(graph), num_workers=threads))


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
