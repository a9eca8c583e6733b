"""Judges from its first lines how a table is written: the delimiter, where it starts, and its header."""

import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from chunkstat.formats.cells import MISSING, is_number
from chunkstat.formats.table import EmptyTable, HeaderTest

log = logging.getLogger(__name__)

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
COMMENT = r'^ *"?#(?:[^N]|N[^/]|$)'  # A spreadsheet's #N/A is a value.
MAX_TITLE_LINES = 20

Row = tuple[int, list[str]]  # A line number and its cells.


@dataclass(frozen=True)
class Start:
    line: int
    first_row: list[str]  # As wide as the table.
    has_header: bool
    preview: list[list[str]]
    ragged: bool = False


def reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    lines = (line.rstrip(" ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def clean(cells: list[str]) -> list[str]:
    """`="007"` is how exports keep a spreadsheet from reading text as a number."""
    return [cell[2:-1] if cell[:2] == '="' and cell[-1] == '"' else cell.strip() for cell in cells]


def split_line(line: str, delimiter: str) -> list[str]:
    if '"' in line:
        try:
            return clean(next(reader([line], delimiter)))
        except csv.Error:
            pass  # A title, or a field of several lines. Reading the rows reports a real fault.
    return line.split() if delimiter == " " else clean(line.split(delimiter))


def is_comment(cells: list[str]) -> bool:
    return bool(cells) and re.match(COMMENT, cells[0]) is not None


def find_delimiter(lines: list[str], is_header: HeaderTest | None) -> str:
    """A space stands for any run of spaces and tabs."""
    data = [line for line in lines if not re.match(COMMENT, line)]
    # A header such as #IID counts as a line of the table.
    marked = [line for line in lines[: lines.index(data[0])][-1:] if is_header] if data else lines[-1:]
    data = [line for line in marked if is_header and is_header(re.split(r"[\s,;|]+", line))] + data
    bare = [re.sub(r'"[^"]*"', "q", line) for line in data[: 5 * MAX_TITLE_LINES]]
    body = [line.strip() for line in bare[len(bare) // 2 :]]  # Below any title.
    for delimiter in "\t;,|":
        if 2 * sum(delimiter in line for line in body) > len(body) or (bare and _only(delimiter, bare)):
            return " " if _spaces_fit_better(bare, delimiter) else delimiter
    return " "


def _only(delimiter: str, lines: list[str]) -> bool:
    """Every line has it, if only at an end, as where most values are empty."""
    even = len({line.count(delimiter) for line in lines}) == 1 and delimiter in lines[0]
    return even and any(delimiter in line.strip() for line in lines)


def _spaces_fit_better(lines: list[str], delimiter: str) -> bool:
    fields = [line.split() for line in lines]
    widths = {len(cells) for cells in fields}
    if delimiter == "," and all(
        is_number(c) for cells in fields[len(fields) // 2 :] for c in cells if "," in c
    ):
        # Decimal commas, unless each line is one such number below a header with a comma of its own.
        return len(fields[-1]) > 1 or not any("," in line and not is_number(line.strip()) for line in lines)
    if len(widths) > 1 or widths == {1}:
        return False
    return len({line.strip().count(delimiter) for line in lines}) > 1 or "FID IID" in lines[0]


def find_start(rows: list[Row], name: str, is_header: HeaderTest | None, ragged: bool) -> Start:
    rows = [row for row in rows if any(row[1])]
    data = [row for row in rows if not is_comment(row[1])]
    if not data:
        raise EmptyTable(name)
    width = Counter(len(cells) for _, cells in data[len(data) // 2 :]).most_common(1)[0][0]
    line, first, certain = _first_row(rows, data, width, is_header)
    if ragged and not (is_header and is_header(first)):
        return Start(*data[0], has_header=False, preview=[], ragged=True)
    below = [cells for number, cells in data if number > line]
    has_header = certain or not looks_like_data(first, below)
    if has_header and below and len(first) == width - 1 and all(len(c) == width and c[-1] for c in below[:1]):
        if not (is_header and is_header(first)):
            first = ["", *first]  # R leaves out the name of the column of row names.
    if has_header:
        unnamed = max((len(_filled(cells)) for cells in below), default=0) if len(first) == width else 0
        first = first[: max(len(_filled(first)), min(unnamed, width))]
    else:
        first = first[: max(len(_filled(cells)) for cells in [first, *below] if len(cells) <= len(first))]
    for number, cells in data:
        if number < line:
            log.info("%s, line %d is read as a title: %.60s", name, number, " ".join(_filled(cells)))
    preview = [(cells + [""] * len(first))[: len(first)] for cells in below]
    return Start(line, first, has_header, preview)


def looks_like_data(row: list[str], below: list[list[str]]) -> bool:
    """It holds a number or a missing value, or a word that its column holds again."""
    row = _filled(row)
    if len(row) > 1 and not row[0]:
        return False  # The empty corner of a grid.
    if any(is_number(cell) or (cell and cell in MISSING) for cell in row):
        return True
    return any(cell and cell == other for cells in below for cell, other in zip(row, cells, strict=False))


def _first_row(
    rows: list[Row], data: list[Row], width: int, is_header: HeaderTest | None
) -> tuple[int, list[str], bool]:
    """Its line and cells, and whether it is certainly the header."""
    top = data[:MAX_TITLE_LINES]
    if is_header:
        named = [row for row in rows if row[0] <= top[-1][0]]
        named = [(line, _unmarked(cells)) for line, cells in named if is_header(_unmarked(cells))]
        for line, cells in named:
            following = next((other for number, other in data if number > line), cells)
            fits = len(_filled(following)) <= len(cells) and len(_filled(cells)) <= width
            if fits and (len(_filled(cells)) > 1 or width == 1) and not is_header(following):
                return line, cells, True
    for index, (line, cells) in enumerate(top):
        below = [other for _, other in data[index + 1 : index + 2 + MAX_TITLE_LINES]]
        lone_word = width > 1 and len(_filled(cells)) == 1 and not is_number(cells[0]) and bool(below)
        names_rows = len(cells) == width - 1 and bool(below) and looks_like_data(below[0], below[1:])
        if names_rows or not (lone_word or len(cells) < width or len(_filled(cells)) > width):
            if index and looks_like_data(cells, below) and _is_cut_row(top[index - 1][1], width):
                break  # What stands above may be a damaged row, which must not pass for a title.
            return _commented_header(rows, line, cells, below) or (line, cells, False)
    return data[0][0], data[0][1], False


def _is_cut_row(cells: list[str], width: int) -> bool:
    return len(cells) == width or any(map(is_number, cells))


def _commented_header(
    rows: list[Row], line: int, cells: list[str], below: list[list[str]]
) -> tuple[int, list[str], bool] | None:
    """The comment just above rows of data names their columns, if it has a word for each."""
    for number, comment in [row for row in rows if row[0] < line][-1:]:
        names = _unmarked(comment)
        fits = is_comment(comment) and len(names) == len(cells) and all(names)
        if fits and looks_like_data(cells, below) and not looks_like_data(names, below):
            return number, names, True
    return None


def _unmarked(cells: list[str]) -> list[str]:
    if not is_comment(cells):
        return cells
    first = cells[0].lstrip("# ")
    return [first, *cells[1:]] if first else cells[1:]


def _filled(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1]:
        end -= 1
    return cells[:end]
