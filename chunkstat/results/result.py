"""A finished result folder, from Python."""

import json
import os
import shutil
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import pyarrow as pa

from chunkstat.errors import InputError
from chunkstat.results import tsv

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
SUMMARY = "summary.json"


class Result:
    """What a scan found. Tables are read on first use.

    Attributes
    ----------
    summary
        The contents of summary.json.
    path
        The result folder. Without `out`, it is temporary and lasts as long as this object.
    """

    def __init__(self, path: Path, summary: dict[str, Any]) -> None:
        self.path = path
        self.summary = summary

    @cached_property
    def table(self) -> "pd.DataFrame":
        """The rows kept."""
        return self.read("results").to_pandas()

    @cached_property
    def null(self) -> "pd.DataFrame | None":
        """The best test of each permutation, or None without permutations."""
        return self.read("null").to_pandas() if "null" in self.summary["tables"] else None

    def read(self, name: str, columns: list[str] | None = None) -> pa.Table:
        """Any of the tables named in `summary["tables"]`, or some of its columns, as Arrow."""
        if name not in self.summary["tables"]:
            raise InputError(f"this result has no table '{name}', only {', '.join(self.summary['tables'])}")
        entry = self.summary["tables"][name]
        path = self.path / Path(entry["file"]).name
        try:
            if path.suffix == ".parquet":
                import pyarrow.parquet

                table = pyarrow.parquet.read_table(path, columns=columns)
            else:
                table = tsv.read(path, entry["columns"], columns)
        except (OSError, pa.ArrowException) as error:
            raise InputError(f"{path} cannot be read: {error}") from error
        if table.num_rows != entry["rows"]:
            raise InputError(f"{path} has {table.num_rows:,} rows, but {entry['rows']:,} were written")
        return table

    def write_tsv(self, file: BinaryIO) -> None:
        """Write the rows kept to an open binary file."""
        if self.summary["tables"]["results"]["file"].endswith(".tsv"):
            with open(self.path / "results.tsv", "rb") as source:
                shutil.copyfileobj(source, file)
        else:
            table = self.read("results")
            tsv.write(file, table.to_batches(100_000) or [pa.RecordBatch.from_pylist([], table.schema)])

    def __repr__(self) -> str:
        return f"<Result of {self.summary['command']} in {self.path}>"


def read_result(folder: str | os.PathLike[str]) -> Result:
    """Reopen a result folder."""
    path = Path(folder).absolute()
    if not (path / SUMMARY).is_file():
        cause = f"has no {SUMMARY}, so it is not a finished result" if path.is_dir() else "is not a folder"
        raise InputError(f"{folder} {cause}")
    try:
        summary = json.loads((path / SUMMARY).read_bytes())
        newer = summary["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path / SUMMARY} is damaged, or is not chunkstat's: {error}") from error
    if newer:
        raise InputError(
            f"{folder} has result format {summary['format_version']}, which needs a newer chunkstat"
        )
    return Result(path, summary)
