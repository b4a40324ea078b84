"""Small text files, however an editor or a spreadsheet saved them."""

import codecs
import csv
import os
import re
import unicodedata

FileName = str | os.PathLike[str]

NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)

# The whole satellite catalogue fits, even as XML.
_MAX_BYTES = 1 << 26
# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans("\u2212\u2013\u2010\u2011", "----", "\ufeff\u200b\x1a")


def read_text(file: FileName) -> str:
    """The text, with plain line ends, and with typographic spaces and dashes plain."""
    if not isinstance(file, str | os.PathLike):
        raise ValueError(f"the file name is {file!r}, but must be text or a path")
    with open(file, "rb") as stream:
        data = stream.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError(f"{file} is longer than the limit of {_MAX_BYTES} bytes")
    # Only names and comments can hold letters outside ASCII, so their code page does not matter.
    text = data.decode(_encoding(data), errors="replace")
    if "\0" in text:
        raise ValueError(f"{file} is not a text file")
    return re.sub(r"\r\n?", "\n", unicodedata.normalize("NFKC", text).translate(_PLAIN))


def numbered(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, counted from 1."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def cells(line: str, separator: str) -> list[str]:
    """A table row's values, without the empty ones at its end."""
    if separator == " ":
        return [cell.strip('"') for cell in line.split()]
    try:
        values = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]
    values = [cell.strip() for cell in values]
    while values and not values[-1]:
        values.pop()
    return values


def line_error(file: FileName, number: int, cause: object) -> ValueError:
    return ValueError(f"{file}, line {number}: {cause}")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
