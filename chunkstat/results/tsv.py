"""Result tables as TSV: floats round-trip, missing is NA, and text stays text."""

from collections.abc import Iterable
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chunkstat import arrow
from chunkstat.engine.streams import fold_stream

MOST_THREADS = 4  # Each holds a batch as text.
KERNEL_ROWS = 20_000  # Fewer do not repay loading the kernel.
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
    plain = all(column.type in TYPES.values() for column in columns)
    return (_by_kernel if plain and len(columns[0]) >= KERNEL_ROWS else _by_arrow)(columns)


def _by_kernel(columns: list[pa.Array]) -> pa.Buffer:
    from chunkstat.kernels import lines

    rows, kinds = len(columns[0]), {"text": lines.TEXT, "integer": lines.INTEGER, "float": lines.FLOAT}
    known, values = np.ones((len(columns), rows), bool), np.empty((len(columns), rows + 1), np.int64)
    letters = [np.empty(0, np.uint8)]
    for index, column in enumerate(columns):
        if column.null_count:
            bits = np.frombuffer(column.buffers()[0], np.uint8)
            known[index] = np.unpackbits(bits, count=column.offset + rows, bitorder="little")[column.offset :]
        if column.type != pa.string():
            values[index, :rows] = arrow.to_numpy(column, np.int64)
            continue
        _, offsets, data = (column := _protect(column)).buffers()
        values[index] = np.frombuffer(offsets, np.int32, rows + 1, 4 * column.offset)
        own = np.frombuffer(data or b"", np.uint8)[values[index, 0] : values[index, -1]]
        values[index] += sum(map(len, letters)) - values[index, 0]
        letters.append(own)
    text, codes = np.concatenate(letters), np.array([kinds[type_name(column.type)] for column in columns])
    out = np.empty(lines.NUMBER_BYTES * known.size + len(text), np.uint8)  # Only what is written is resident.
    return pa.py_buffer(out[: lines.write_lines(codes, known, values, text, lines.powers_of_ten(), out)])


def _by_arrow(columns: list[pa.Array]) -> pa.Buffer:
    fields = [
        _protect(c.cast(pa.string())) if type_name(c.type) == "text" else c.cast(pa.string()) for c in columns
    ]
    settings = pc.JoinOptions("replace", "NA")
    fields[-1] = pc.binary_join_element_wise(fields[-1], arrow.text("\n"), arrow.text(""), options=settings)
    lines = pc.binary_join_element_wise(*fields, arrow.text("\t"), options=settings)
    _, offsets, data = lines.buffers()
    return data[: int(np.frombuffer(offsets, np.int32)[len(lines)])]


def write(file: BinaryIO, names: Iterable[str], batches: Iterable[pa.RecordBatch], threads: int = 1) -> None:
    """While a few batches are encoded, one before is written and one after is made."""
    file.write(header(names))
    fold_stream(iter(batches), lambda batch: encode(batch.columns), file.write, min(threads, MOST_THREADS))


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
