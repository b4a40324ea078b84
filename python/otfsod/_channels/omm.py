"""Element sets as CCSDS Orbit Mean-Elements Messages, in CSV, JSON, XML or KVN."""

import io
import json
import re
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from typing import Any
from xml.etree.ElementTree import ParseError

from sgp4 import omm
from sgp4.api import SGP4_ERRORS, Satrec

from otfsod._checks import real_number
from otfsod._text_file import NUMBER, FileName, cells, numbered

# Where in the file, and the fields there.
_Records = Iterator[tuple[str, Mapping[str, Any]]]

_MEAN_MOTION = re.compile(r"mean[ _-]?motion", re.IGNORECASE)
_ECCENTRICITY = re.compile("eccentricity", re.IGNORECASE)
_JSON_KEY = re.compile(r'"eccentricity"\s*:', re.IGNORECASE)
_KVN_LINE = re.compile(r"\s*(\w+)\s*=([^\[]*)")
_NAMESPACE = re.compile(r"""\sxmlns\s*=\s*("[^"]*"|'[^']*')|(?<=<)\w+:|(?<=</)\w+:""")
_TIME = re.compile(
    r"(\d{4})[-/](?:(\d\d?)[-/](\d\d?)|(\d{3}))[T ](\d\d?):(\d\d):([0-6]\d(?:[.,]\d*)?)"
    r" ?(?:Z|UTC|\+00:?00)?"
)
# No element reaches 1000, so a comma in one can only be a decimal mark.
_RANGES = {
    "MEAN_MOTION": (1e-3, 20),
    "ECCENTRICITY": (0, 0.9999999),
    "INCLINATION": (0, 180),
    "RA_OF_ASC_NODE": (-360, 360),
    "ARG_OF_PERICENTER": (-360, 360),
    "MEAN_ANOMALY": (-360, 360),
    "BSTAR": (-100, 100),
}
# What SGP4 takes for granted. Ephemeris type 4 is SGP4-XP, whose elements differ.
_ASSUMED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2", "3"),
}
# The library wants these, but they do not bear on the orbit. It refuses catalogue numbers past
# 339999, so those are kept beside it.
_UNUSED = {
    "CLASSIFICATION_TYPE": "U",
    "OBJECT_ID": "",
    "EPHEMERIS_TYPE": "0",
    "ELEMENT_SET_NO": "0",
    "REV_AT_EPOCH": "0",
    "NORAD_CAT_ID": "0",
    "MEAN_MOTION_DOT": "0",
    "MEAN_MOTION_DDOT": "0",
}


def is_omm(text: str) -> bool:
    return bool(_MEAN_MOTION.search(text) and _ECCENTRICITY.search(text))


def read_omm(file: FileName, text: str) -> list[tuple[int, Satrec]]:
    """Each element set, after its catalogue number."""
    try:
        records = list(_records(text))
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    elements = []
    for place, fields in records:
        try:
            elements.append(_element_set(fields))
        except ValueError as error:
            raise ValueError(f"{file}, {place}: {error}") from None
    return elements


def _records(text: str) -> _Records:
    if text.lstrip().startswith("<"):
        return _xml_records(text.lstrip())
    if _JSON_KEY.search(text):
        return _json_records(text)
    lines = numbered(text)
    if any(
        (match := _KVN_LINE.match(line)) and _MEAN_MOTION.fullmatch(match[1]) for _, line in lines
    ):
        return _kvn_records(lines)
    return _csv_records(lines)


def _xml_records(text: str) -> _Records:
    if "<!ENTITY" in text:
        raise ValueError("its XML declares entities, which OMM does not have")
    # The text is decoded already, and the library looks for tags without a namespace.
    plain = _NAMESPACE.sub("", re.sub(r"^<\?xml[^>]*>", "", text))
    number = 0
    try:
        for number, fields in enumerate(omm.parse_xml(io.StringIO(plain)), 1):
            yield f"segment {number}", fields
    except ParseError as error:
        raise ValueError(f"its XML is damaged or cut short: {error}") from None
    except (TypeError, AttributeError):
        raise ValueError(
            f"segment {number + 1} lacks its metadata, meanElements or tleParameters"
        ) from None


def _json_records(text: str) -> _Records:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"its JSON is damaged or cut short: {error}") from None
    for number, fields in enumerate(content if isinstance(content, list) else [content], 1):
        if not isinstance(fields, dict):
            raise ValueError(f"item {number} is not an object of OMM fields")
        yield f"item {number}", fields


def _kvn_records(lines: list[tuple[int, str]]) -> _Records:
    """A message ends where a keyword comes again."""
    fields: dict[str, str] = {}
    first = lines[0][0]
    for number, line in lines:
        if match := _KVN_LINE.match(line):
            if match[1] in fields and match[1].upper() != "COMMENT":
                yield f"the message from line {first}", fields
                fields, first = {}, number
            fields[match[1]] = match[2]
    yield f"the message from line {first}", fields


def _csv_records(lines: list[tuple[int, str]]) -> _Records:
    """A title may stand above the header, and files that were joined repeat it."""
    names: list[str] = []
    separator = ","
    for number, line in lines:
        if line.lstrip().startswith("#"):
            continue
        if is_omm(line):
            separator = max(",;\t|", key=line.count)
            names = cells(line, separator)
            if sum(_key(name) in _RANGES for name in names) > len(_RANGES):
                raise ValueError("its header names an element twice")
        elif names and (row := cells(line, separator)):
            # A row of another length is how a decimal comma, or a file cut short, shows.
            if not len(row) <= len(names) <= line.count(separator) + 1:
                raise ValueError(f"line {number} has {len(row)} values for {len(names)} columns")
            yield f"line {number}", dict(zip(names, row, strict=False))


def _key(name: str) -> str:
    return re.sub(r"[ -]", "_", name.strip().upper())


def _element_set(given: Mapping[str, Any]) -> tuple[int, Satrec]:
    fields = {
        _key(name): str(value).strip().upper() for name, value in given.items() if value is not None
    }
    for name in (*_RANGES, "EPOCH", "NORAD_CAT_ID"):
        if not fields.get(name):
            raise ValueError(f"{name} is missing")
    for name, allowed in _ASSUMED.items():
        if re.sub(r"[.,]0+$", "", fields.get(name, "")) not in ("", *allowed):
            raise ValueError(f"{name} is {fields[name][:40]!r}, but SGP4 needs {allowed[0]}")
    checked = {name: _number(name, fields[name]) for name in _RANGES}
    element = Satrec()
    omm.initialize(element, _UNUSED | checked | {"EPOCH": _epoch(fields["EPOCH"])})
    if element.error:
        raise ValueError(f"this is no orbit: {SGP4_ERRORS[element.error]}")
    return _catalogue_number(fields["NORAD_CAT_ID"]), element


def _number(name: str, text: str) -> float:
    if len(text) > 40 or not NUMBER.fullmatch(text):
        raise ValueError(f"{name} is {text[:40]!r}, but must be a plain number")
    return real_number(name, float(text.replace(",", ".")), *_RANGES[name])


def _catalogue_number(text: str) -> int:
    # A spreadsheet may have grouped its digits, or given it decimals.
    match = re.fullmatch(r"(\d{1,9}|\d{1,3}(?:[ ,.']\d{3}){1,2})(?:[.,]00?)?", text)
    if not match:
        raise ValueError(f"NORAD_CAT_ID is {text[:40]!r}, but must be a whole number")
    return int(re.sub(r"\D", "", match[1]))


def _epoch(text: str) -> str:
    """In the one form that the library takes. A second's error is 7 km, so seconds are needed."""
    try:
        if match := _TIME.fullmatch(text):
            year, month, day, day_of_year, hour, minute = (int(n or 1) for n in match.groups()[:6])
            moment = datetime(year, month, day, hour, minute)
            moment += timedelta(day_of_year - 1, float(match[7].replace(",", ".")))
            return moment.isoformat(timespec="microseconds")
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"EPOCH is {text[:40]!r}, but must be in UTC, like 2025-03-01T12:00:00.25")
