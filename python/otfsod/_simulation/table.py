"""A sweep's CSV file, which is both its result and the state that it resumes from."""

import csv
import json
import math
import os
import pathlib
import re
from decimal import Decimal
from typing import Any

from otfsod._simulation.sweep import Sweep
from otfsod._simulation.tally import Tally
from otfsod._text_file import NUMBER, cells, numbered, read_text

FORMAT_VERSION = 1

_GROUPED = re.compile(
    r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}((?P=mark)\d{3})*(?P<decimals>(?!(?P=mark))[.,]\d+)?"
)
_MOST_DIGITS = 20


def rows(sweep: Sweep) -> list[dict[str, Any]]:
    """One for each point."""
    result = []
    for point in sweep.points:
        tally = sweep.tallies[point.key]
        low, high = tally.interval(is_rate=sweep.metric != "nmse")
        where = {"curve": point.curve, "parameter": sweep.parameter, "value": point.value}
        result.append(
            {"format_version": FORMAT_VERSION, "metric": sweep.metric, **where}
            | {"mean": tally.mean, "low": low, "high": high, **vars(tally), "settings": point.key}
        )
    return result


def save(sweep: Sweep, file: pathlib.Path) -> None:
    """Replaces `file` in one step, so that a kill or a full disk leaves the last whole one."""
    table = rows(sweep)
    target = file.resolve()
    partial = target.with_name(f".{target.name}.partial")
    try:
        with partial.open("w", newline="", encoding="utf-8") as stream:
            writer = csv.DictWriter(stream, table[0], lineterminator="\n")
            writer.writeheader()
            writer.writerows(table)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(file)) from None
    finally:
        partial.unlink(missing_ok=True)


def resume(sweep: Sweep, file: pathlib.Path) -> None:
    """Takes up the tallies in `file`, if it exists, unless saving over it would lose any."""
    if not file.exists():
        return
    if not file.is_file():
        raise ValueError(f"{file} is not a regular file, so a sweep cannot be saved there")
    for key, tally in _read(file).items():
        if key in sweep.tallies:
            sweep.tallies[key] = tally
        elif tally.trials:
            raise ValueError(
                f"{file} holds results of other settings ({_difference(key, sweep)}); "
                "choose another output, or remove it"
            )


def _read(file: pathlib.Path) -> dict[str, Tally]:
    """Each point's tally, by its settings. A spreadsheet may have saved the file since."""
    lines = [
        (number, line)
        for number, line in numbered(read_text(file))
        if not re.fullmatch(r"(sep=)?[\s,;]*", line)
    ]
    if not lines:
        return {}
    (_, header), *points = lines
    separator = max(",;\t", key=header.count)
    names = [name.lower() for name in cells(header, separator)]
    if "format_version" not in names:
        raise ValueError(f"{file} is not a sweep's file; choose another output")
    tallies = {}
    for number, line in points:
        row = dict(zip(names, cells(line, separator), strict=False))
        version = re.sub(r"[.,]0+$", "", row.get("format_version", ""))
        if version.isdecimal() and int(version) != FORMAT_VERSION:
            raise ValueError(
                f"{file} has format version {version}, "
                f"but this otfsod reads version {FORMAT_VERSION}"
            )
        try:
            if not version.isdecimal():
                raise ValueError(f"its format_version is {version[:40]!r}")
            tallies[json.dumps(dict(json.loads(row["settings"])))] = _tally(row)
        except (KeyError, TypeError, ValueError) as error:
            cause = f"it has no {error.args[0]}" if isinstance(error, KeyError) else error
            raise ValueError(f"{file}, line {number}, is damaged: {cause}") from None
    return tallies


def _number(name: str, text: str, kind: type) -> Any:
    """A spreadsheet may have grouped the thousands, and given a count decimals. In a mean, one
    comma is a decimal point."""
    plain = re.sub(r"[ '\u2019]", "", text)
    grouped = _GROUPED.fullmatch(plain)
    if grouped and (kind is int or grouped["decimals"] or plain.count(grouped["mark"]) > 1):
        plain = plain.replace(grouped["mark"], "")
    if not (NUMBER.fullmatch(plain) or plain.lower().lstrip("+-") in ("inf", "nan")):
        raise ValueError(f"its {name} is {text[:40]!r}, which is not a number")
    if kind is not int:
        return float(plain.replace(",", "."))
    value = Decimal(plain.replace(",", "."))
    # A count in exponent form has been rounded, unless all its digits are there.
    if not value.is_finite() or value.adjusted() > _MOST_DIGITS or value != round(value):
        raise ValueError(f"its {name} is {text[:40]!r}, but must be a whole number")
    if int(value.as_tuple().exponent) > 0:
        raise ValueError(f"its {name} is {text[:40]!r}, which a spreadsheet has rounded")
    return int(value)


def _tally(row: dict[str, str]) -> Tally:
    values = {name: _number(name, row[name], type(zero)) for name, zero in vars(Tally()).items()}
    if not all(0 <= value < math.inf for value in values.values()):
        raise ValueError("a count or a mean is negative or not finite")
    if values["failures"] > values["trials"]:
        raise ValueError("it has more failures than trials")
    return Tally(**values)


def _difference(key: str, sweep: Sweep) -> str:
    """How a stored point differs from the sweep's most similar one."""
    stored = json.loads(key)

    def differing(other: dict[str, Any]) -> list[str]:
        return [name for name in stored | other if stored.get(name) != other.get(name)]

    names = min((differing(json.loads(other)) for other in sweep.tallies), key=len)
    return ", ".join(f"{name} {stored.get(name, 'not set')}" for name in names[:3])
