"""OMM gives the orbits that the same elements give as two-line sets."""

import json
import pathlib
import random

import numpy as np
import pytest
from sgp4.exporter import export_omm

from otfsod._channels.tle import read_elements, tle_orbits

TLE = pathlib.Path(__file__).parent / "data/three_satellites.tle"
# Past five digits, and past the 339999 that the library can hold.
NUMBERS = [100001, 340000, 799500001]
RECORDS = [
    export_omm(element, f"TEST SAT {number}") | {"NORAD_CAT_ID": number}
    for number, (_, element) in zip(NUMBERS, read_elements(TLE), strict=True)
]


def as_csv(records, separator=","):
    rows = [records[0], *(record.values() for record in records)]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def as_xml(records):
    def segment(record):
        names = list(record)
        first, second = names.index("EPOCH"), names.index("EPHEMERIS_TYPE")
        metadata, elements, parameters = (
            "".join(f"<{name}>{record[name]}</{name}>" for name in part)
            for part in (names[:first], names[first:second], names[second:])
        )
        return (
            f"<omm><body><segment><metadata>{metadata}</metadata><data><meanElements>{elements}"
            f"</meanElements><tleParameters>{parameters}</tleParameters></data></segment></body></omm>"
        )

    body = "\n".join(map(segment, records))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{body}\n</ndm>\n'


def as_kvn(records):
    return "".join(f"{name} = {value}\n" for record in records for name, value in record.items())


FORMS = {"csv": as_csv, "json": lambda r: json.dumps(r, indent=1), "xml": as_xml, "kvn": as_kvn}


@pytest.fixture
def positions(tmp_path):
    def positions(content):
        file = tmp_path / "orbits.txt"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return tle_orbits(file, "2025-03-02T00:00")(np.array([0.0, 5000.0]))

    return positions


def changed(**fields):
    return [record | fields for record in RECORDS]


@pytest.mark.parametrize(
    "content",
    [
        *(form(RECORDS) for form in FORMS.values()),
        *(form(RECORDS).replace("\n", "\r\n").encode("utf-16") for form in FORMS.values()),
        as_xml(RECORDS).replace("UTF-8", "UTF-16").encode("utf-16"),
        "My satellites\n" + as_csv(RECORDS[:1]) + as_csv(RECORDS[1:]).lower(),
        as_csv(RECORDS, ";").replace(".", ","),
        as_csv(changed(OBJECT_NAME='"SAT, TEST"', EPOCH="2025-03-01 12:00:00Z")),
        json.dumps([{k: str(v) for k, v in r.items()} for r in changed(OBJECT_ID=None)]),
        as_xml(changed(OBJECT_ID="")).replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">'),
        as_kvn(changed(EPOCH="2025-060T12:00:00", INCLINATION="53.0 [deg]")),
        as_csv(changed(EPOCH="2025-01-01T00:00:00") + RECORDS[::-1]),
    ],
    ids=lambda content: "",
)
def test_the_orbits_are_those_of_the_two_line_sets(positions, content):
    np.testing.assert_allclose(positions(content), positions(TLE.read_text()), atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_csv(changed(EPOCH="01/03/2025 12:00")), "line 2: EPOCH is '01/03/2025 12:00'"),
        (as_csv(changed(EPOCH="2025-03-01 12:00")), "line 2: EPOCH is"),
        (as_csv(changed(MEAN_MOTION="15,05")), "line 2 has 22 values for 21 columns"),
        (as_csv(RECORDS).rsplit(",", 2)[0][:-2], "line 4 has 19 values"),
        (as_csv(changed(MEAN_MOTION=1505)), "line 2: MEAN_MOTION is 1505.0, but must be at most"),
        (as_csv(changed(MEAN_MOTION=19.9)), "line 2: this is no orbit"),
        (as_csv(RECORDS).splitlines()[0], "holds no element sets"),
        (json.dumps(changed(BSTAR=None)), "item 1: BSTAR is missing"),
        (json.dumps(changed(INCLINATION=float("nan"))), "item 1: INCLINATION is 'NAN'"),
        (json.dumps(RECORDS)[:-9], "JSON is damaged or cut short"),
        (as_xml(changed(MEAN_ELEMENT_THEORY="DSST")), "segment 1: MEAN_ELEMENT_THEORY is 'DSST'"),
        (as_xml(RECORDS).replace("tleParameters", "other"), "segment 1 lacks"),
        (as_xml(RECORDS).replace("<ndm>", '<!DOCTYPE a [<!ENTITY b "c">]><ndm>'), "entities"),
        (as_kvn(changed(EPHEMERIS_TYPE=4)), "from line 1: EPHEMERIS_TYPE is '4'"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_faults_are_named(positions, content, message):
    with pytest.raises(ValueError, match=message):
        positions(content)


@pytest.mark.parametrize("form", FORMS)
def test_damage_gives_orbits_or_a_message_that_names_the_file(positions, form):
    rng = random.Random(0)
    for _ in range(300):
        data = bytearray(FORMS[form](RECORDS).encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data))
            data[at : at + rng.randint(0, 3)] = rng.choices(
                b'09e.,:; \n"<>[{=-\xff', k=rng.randint(0, 2)
            )
        try:
            assert np.isfinite(positions(bytes(data))).any()
        except ValueError as error:
            assert "orbits.txt" in str(error)
