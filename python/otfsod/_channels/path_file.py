"""A user's own paths, from a table in a text file."""

from __future__ import annotations

import dataclasses
import itertools
import re

from numpy.random import Generator

from otfsod._channels.base import FixedPaths, Scenario
from otfsod._grid import Grid
from otfsod._path import PhysicalPath
from otfsod._text_file import NUMBER, FileName, cells, line_error, numbered, read_text

_VERSION = 1
_MAX_PATHS = 4096
_COLUMNS = [field.name for field in dataclasses.fields(PhysicalPath)]
_REQUIRED = _COLUMNS[:2]
# It would otherwise pass for a comment, and its path would be lost.
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])(?=\s*($|[,;\t]))")
_REQUIRED_NAMES = (r"delay\W*_?s\b", r"doppler\W*_?hz")
_MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_paths(file: FileName) -> list[PhysicalPath]:
    """The paths in a text file: one a line, as delay in seconds, Doppler in Hz and gain in dB.

    A first row may name the columns, in any order, after PhysicalPath's fields. Commas,
    semicolons, tabs or spaces part them, and `#` begins a comment.
    """
    lines = _table_lines(file)
    header = _header_index([line for _, line in lines])
    # Above a header there may be a title.
    lines = lines[header:]
    if len(lines) == (0 if header is None else 1):
        raise ValueError(f"{file} holds no paths")
    if len(lines) > _MAX_PATHS + 1:
        raise ValueError(f"{file} has {len(lines)} rows, but the limit is {_MAX_PATHS} paths")

    separator = next((mark for mark in ";\t," if mark in lines[0][1].strip()), " ")
    rows = [(number, cells(line, separator)) for number, line in lines]
    columns = _COLUMNS if header is None else _columns(file, *rows.pop(0), rows)
    width = len(rows[0][1]) if header is None else len(columns)
    numbers = [cell for _, row in rows for cell in row if NUMBER.fullmatch(cell)]
    marks = _decimal_marks(numbers, separator)
    paths = []
    for number, row in rows:
        try:
            paths.append(_path(row, columns, width, marks))
        except ValueError as error:
            raise line_error(file, number, error) from None
    return paths


def from_file(grid: Grid, rng: Generator, *, paths: FileName | None = None) -> Scenario:
    """The paths in a file, as they stand."""
    if paths is None:
        raise ValueError("scenario 'file' needs the option paths, the name of a path file")
    return FixedPaths(read_paths(paths), grid)


def _table_lines(file: FileName) -> list[tuple[int, str]]:
    lines = []
    for number, line in numbered(read_text(file)):
        if broken := _SPREADSHEET_ERROR.search(line):
            raise line_error(file, number, f"a cell holds the spreadsheet error {broken[0]}")
        content, _, comment = line.partition("#")
        version = re.match(r"\s*otfsod paths (\d+)", comment, re.IGNORECASE)
        if version and int(version[1]) != _VERSION:
            cause = f"the format's version is {version[1]}, but this otfsod reads {_VERSION}"
            raise line_error(file, number, cause)
        if content.strip(' \t,;"').lower() not in ("", "sep="):
            lines.append((number, content))
    return lines


def _header_index(lines: list[str]) -> int | None:
    """The line above the numbers that names the most columns: a title may mention delays too."""
    above = itertools.takewhile(lambda line: not NUMBER.match(line.strip()), lines)
    named = [sum(bool(re.search(name, line.lower())) for name in _REQUIRED_NAMES) for line in above]
    return named.index(max(named)) if any(named) else None


def _columns(
    file: FileName, number: int, names: list[str], rows: list[tuple[int, list[str]]]
) -> list[str]:
    """Each column's field, or "" for a column of remarks. One of numbers may be misspelt."""
    columns: list[str] = []
    for index, name in enumerate(names):
        column = "_".join(re.findall(r"[^\W_]+", name.lower().replace("/", " per ")))
        if column in _COLUMNS and column in columns:
            raise line_error(file, number, f"there are two columns named {column}")
        below = (cell for _, row in rows for cell in row[index : index + 1])
        if column not in _COLUMNS and any(map(NUMBER.match, below)):
            cause = f"a column is named {name!r}, but must be one of: {', '.join(_COLUMNS)}"
            raise line_error(file, number, cause)
        columns.append(column if column in _COLUMNS else "")
    for column in _REQUIRED:
        if column not in columns:
            raise line_error(file, number, f"there is no column named {column}")
    return columns


def _decimal_marks(numbers: list[str], separator: str) -> set[str]:
    """The marks that the file shows to be decimal ones. A lone 1,234 shows nothing."""
    plain = [cell for cell in numbers if not _MAY_BE_THOUSANDS.fullmatch(cell)]
    marks = {mark for mark in ".," if any(mark in cell for cell in plain)}
    return marks or ({"."} if separator != ";" else set())


def _path(row: list[str], columns: list[str], width: int, marks: set[str]) -> PhysicalPath:
    texts = dict(zip(columns, row, strict=False))
    values = {
        column: _number(column, text, marks) for column, text in texts.items() if column and text
    }
    # A row of another length is how a decimal comma or a missing value shows.
    if len(row) > len(columns) or (columns is _COLUMNS and len(row) != width):
        raise ValueError(
            f"there are {len(row)} values, but the table has {min(width, len(columns))} columns"
        )
    for column in _REQUIRED:
        if column not in values:
            raise ValueError(f"{column} is missing")
    if values["delay_s"] < 0:
        raise ValueError(f"delay_s is {texts['delay_s']}, but must be at least 0")
    return PhysicalPath(**values)


def _number(column: str, text: str, marks: set[str]) -> float:
    if not NUMBER.fullmatch(text):
        raise ValueError(f"{column} is {text[:40]!r}, but must be a plain number, such as 1.5e-6")
    if _MAY_BE_THOUSANDS.fullmatch(text) and marks != {text[-4]}:
        raise ValueError(
            f"{column} is {text!r}, where {text[-4]!r} may mark decimals or thousands: "
            f"write {text}0 or {text[:-4]}{text[-3:]}"
        )
    return float(text.replace(",", "."))
