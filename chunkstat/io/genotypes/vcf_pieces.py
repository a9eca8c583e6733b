"""Reads a VCF in pieces, on several threads. Pieces do not know their line numbers, so they explain nothing.

An `InputError` from here only says that the file must be read line by line, which names any fault.
"""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from chunkstat.engine.executor import BASELINE, Executor
from chunkstat.engine.streams import fold_stream
from chunkstat.errors import InputError
from chunkstat.files.location import Location
from chunkstat.files.pieces import Piece, line_pieces
from chunkstat.files.size_limits import check_columns, check_unpacked
from chunkstat.files.text import is_vcf
from chunkstat.io.genotypes.vcf_batches import (
    Gathered,
    VariantBatch,
    batch_of_sites,
    default_field,
    records_at_a_time,
    sites_of_records,
)
from chunkstat.io.genotypes.vcf_lines import FORMAT_COLUMN, header_columns, line_parser, parse_record
from chunkstat.io.genotypes.vcf_usual import ENDING, usual_sites
from chunkstat.options.execution import Execution

PIECE_BYTES = 8 << 20

_COPIES = 10  # Of a piece or a line: what a thread may hold, in all its forms.
_MOST_THREADS = 8  # More would wait for the reading and the writing, which are one thread's at a time.
_TO_MEND = re.compile("[\0\x1a\ufeff]|\r(?!\n)")  # What `read_lines` refuses or changes.


def gather_pieces(
    cyvcf2: ModuleType, file: Location, scratch: Path, field: str | None, ploidy: int, execution: Execution
) -> Gathered:
    size = file.size()
    if ploidy > 2 or not size or (file.read(0, 1) == b"#" and file.read(size - 1, size) != b"\n"):
        raise InputError(f"{file} is polyploid, empty, or perhaps cut short")
    with closing(line_pieces(file, PIECE_BYTES)) as pieces:  # type: ignore[type-var]
        sparse, n_lines, header, first = _header(file, pieces)
        columns, record = header_columns(header, file.name), bytes(first.text()).partition(b"\n")[0]
        check_columns(file.name, len(columns))
        formats = _decoded(record.rstrip()).split("\t", FORMAT_COLUMN + 1)[FORMAT_COLUMN : FORMAT_COLUMN + 1]
        samples, chosen = columns[FORMAT_COLUMN + 1 :], field or default_field(formats)
        if not samples or not chosen:
            raise InputError(f"{file} does not start with genotypes")
        gathered = Gathered(scratch, samples, chosen)

        def parse(piece: Piece) -> tuple[Piece, int, list[VariantBatch]]:
            text = piece.text(ENDING)
            if sites := usual_sites(text, len(samples), chosen):
                return piece, len(sites.calls), [batch_of_sites(sites, chosen, ploidy)]
            lines = _decoded(bytes(text[: -len(ENDING)])).split("\n")[:-1]
            return piece, len(lines), list(_htslib_batches(cyvcf2, lines, columns, chosen, ploidy))

        def add(parsed: tuple[Piece, int, list[VariantBatch]]) -> None:
            nonlocal n_lines
            piece, count, batches = parsed
            n_lines += count
            check_unpacked(file.name, piece.packed, piece.unpacked, n_lines if sparse else None)
            for batch in batches:
                gathered.add(batch)

        executor = Executor(execution)
        affordable = (executor.memory - BASELINE) // (_COPIES * max(PIECE_BYTES, len(record)))
        threads = max(1, min(executor.threads, affordable, _MOST_THREADS))
        fold_stream(itertools.chain([first], pieces), parse, add, threads)
    return gathered


def _header(file: Location, pieces: Iterator[Piece]) -> tuple[bool, int, str, Piece]:
    """Whether it starts as a VCF should; the header's length and last line; and the rest of its piece."""
    sparse, n_lines, header = None, 0, ""
    for piece in pieces:
        check_unpacked(file.name, piece.packed, piece.unpacked)
        text, at = bytes(piece.text()), 0
        sparse = is_vcf(text) if sparse is None else sparse
        while end := text.find(b"\n", at) + 1:
            if (line := _decoded(text[at:end])).strip():
                if header:
                    return sparse, n_lines, header, replace(piece, parts=[text[at:]])
                header = "" if line.startswith("##") else line
            at, n_lines = end, n_lines + 1
    raise InputError(f"{file} holds no variants")


def _decoded(text: bytes) -> str:
    try:
        decoded = text.decode()
    except UnicodeDecodeError:
        raise InputError("the text is not UTF-8") from None
    if _TO_MEND.search(decoded):
        raise InputError("the text is not plain")
    return decoded


def _htslib_batches(
    cyvcf2: ModuleType, lines: list[str], columns: list[str], field: str, ploidy: int
) -> Iterator[VariantBatch]:
    n_samples = len(columns) - FORMAT_COLUMN - 1
    parser = line_parser(cyvcf2, n_samples)
    records = (("", parse_record(parser, line.rstrip(), columns, "")) for line in lines if line.strip())
    while batch := list(itertools.islice(records, records_at_a_time(n_samples, ploidy))):
        yield batch_of_sites(sites_of_records(batch, n_samples, field, ploidy), field, ploidy)
