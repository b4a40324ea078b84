"""Orbits from element sets, two-line or OMM, propagated by the sgp4 library."""

import logging
import re
from datetime import datetime, timezone

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec, SatrecArray
from sgp4.conveniences import jday_datetime
from sgp4.io import compute_checksum
from sgp4.propagation import gstime

from otfsod._channels.omm import is_omm, read_omm
from otfsod._channels.orbits import DAY_S, Orbits, Reals, earth_fixed
from otfsod._text_file import FileName, line_error, numbered, read_text

_LINE_LENGTH = 69
# A catalogue is read without its faulty sets, if they are no more than this share.
_MOST_FAULTY = 0.05
# The library reads by column and takes whatever it finds there, so the layout is checked here.
_ANGLE = r"[ \d]{3}\.\d{4}"
# A two-digit exponent takes the place of the sign.
_POWER = r"([ +-][ \d]{5}[ +-]\d|[ \d]{5}-\d\d)"
_POWER_COLUMNS, _TYPE_COLUMN = (44, 53), 62
_LAYOUTS = {
    "1": rf"1 .{{15}} \d\d[ \d]{{3}}\.\d{{8}} [ +0-]\.\d{{8}} {_POWER} {_POWER} . [ \d]{{4}}\d",
    "2": rf"2 .{{5}} {_ANGLE} {_ANGLE} [ \d]{{7}} {_ANGLE} {_ANGLE} [ \d]\d\.\d{{8}}[ \d]{{5}}\d",
}


def read_elements(file: FileName) -> list[tuple[int, Satrec]]:
    """Each element set, after its catalogue number."""
    text = read_text(file)
    elements = read_omm(file, text) if is_omm(text) else []
    elements = elements or [(element.satnum, element) for element in _read_tle(file, text)]
    if not elements:
        raise ValueError(
            f"{file} holds no element sets: pairs of lines that begin '1 ' and '2 ', "
            "or OMM as CSV, JSON, XML or KVN"
        )
    return elements


def _read_tle(file: FileName, text: str) -> list[Satrec]:
    elements, faults = [], []
    first: tuple[int, str] | None = None
    first_is_faulty = False
    for number, written in numbered(text):
        line = written.strip(' \t;,"').upper()
        kind = line[0] if re.match(r"[12]\W+\w?\d+.{25}", line) else None
        if first and line and kind != "2":
            cause = "the second line of an element set must stand here"
            faults.append(line_error(file, number, cause))
            first = None
        if kind is None or (kind == "2" and first_is_faulty):
            first_is_faulty = False
            continue
        try:
            _check_line(line)
            if kind == "2":
                elements.append(_element_set(first[1] if first else None, line))
            first, first_is_faulty = (number, line) if kind == "1" else None, False
        except ValueError as error:
            faults.append(line_error(file, number, error))
            first, first_is_faulty = None, kind == "1"
    if first:
        faults.append(line_error(file, first[0], "this element set has no second line"))
    if len(faults) > _MOST_FAULTY * (len(elements) + len(faults)):
        raise faults[0]
    if faults:
        logging.getLogger("otfsod").warning(
            "%s. Sets left out for such faults: %d of %d.",
            faults[0],
            len(faults),
            len(elements) + len(faults),
        )
    return elements


def tle_orbits(file: FileName, after: str | datetime | None) -> Orbits:
    """The file's satellites, with time 0 at `after`, or else at the newest set's epoch."""
    elements = read_elements(file)
    newest = max((_epoch(element) for _, element in elements), key=sum)
    day, fraction = newest if after is None else _julian(after)
    # A file may hold a satellite's history. The set nearest in time comes last, and stays.
    by_number = dict(sorted(elements, key=lambda pair: -abs(sum(_epoch(pair[1])) - day - fraction)))
    satellites = SatrecArray([by_number[number] for number in sorted(by_number)])
    sidereal_angle = gstime(day + fraction)

    def positions(times: Reals) -> Reals:
        errors, kilometres, _ = satellites.sgp4(np.full(len(times), day), fraction + times / DAY_S)
        if errors.all():
            raise ValueError(f"{file} gives no orbit at that time: {SGP4_ERRORS[errors[0, 0]]}")
        kilometres[errors != 0] = np.nan
        return earth_fixed(kilometres * 1e3, times, sidereal_angle)

    return positions


def _check_line(line: str) -> None:
    if len(line) != _LINE_LENGTH:
        raise ValueError(
            f"there are {len(line)} characters, but an element line has {_LINE_LENGTH}, "
            "in fixed columns parted by spaces"
        )
    if not line.isascii() or not re.fullmatch(_LAYOUTS[line[0]], line):
        raise ValueError("the numbers are not in the columns of an element line")
    if int(line[-1]) != compute_checksum(line):
        raise ValueError(f"the checksum is {line[-1]}, but the line gives {compute_checksum(line)}")
    if line[0] == "1" and line[_TYPE_COLUMN] not in " 023":
        model = "SGP4-XP" if line[_TYPE_COLUMN] == "4" else "another model"
        raise ValueError(f"the ephemeris type is {line[_TYPE_COLUMN]}: {model}, and not SGP4")


def _with_short_exponents(line: str) -> str:
    """The library would read 87000-10, which is 0.87e-10, as 0.87."""
    for start in _POWER_COLUMNS:
        if (field := line[start : start + 8])[5] == "-":
            digits = round(int(field[:5].replace(" ", "0")) * 10.0 ** (9 - int(field[6:])))
            line = f"{line[:start]} {min(digits, 99999):05d}-9{line[start + 8 :]}"
    return line


def _element_set(first: str | None, second: str) -> Satrec:
    if first is None:
        raise ValueError("this element set has no first line")
    if first[2:7] != second[2:7]:
        raise ValueError(f"the satellite is {second[2:7]}, but {first[2:7]} on the line before")
    element = Satrec.twoline2rv(_with_short_exponents(first), second)
    if element.error:
        raise ValueError(f"this is no orbit: {SGP4_ERRORS[element.error]}")
    return element


def _epoch(element: Satrec) -> tuple[float, float]:
    return element.jdsatepoch, element.jdsatepochF


def _julian(time: str | datetime) -> tuple[float, float]:
    try:
        moment = datetime.fromisoformat(str(time).upper().replace("Z", "+00:00"))
    except ValueError:
        raise ValueError(f"after_utc is {time!r}, but must be like 2025-03-01T12:00:00") from None
    return jday_datetime(moment if moment.tzinfo else moment.replace(tzinfo=timezone.utc))
