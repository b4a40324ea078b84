"""Names and files as other programs write them."""

import json
import logging
import struct
from pathlib import Path

import numpy as np
import pytest
from sgp4.io import fix_checksum

from otfsod._channels.tle import read_elements
from otfsod._io import open_sink, open_source
from otfsod._simulation import table

VALUES = np.array([0.5, -0.25, 0.125, -0.5] * 4)
NAME, FIRST, SECOND = (
    (Path(__file__).parent / "data/three_satellites.tle").read_text().split("\n")[:3]
)


def read(file):
    with open_source(str(file)) as source:
        return np.concatenate(list(source)).view(np.float32).tolist(), source.sample_rate


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("x-433_920MHz-2_400MSps.complex", 2.4e6),
        ("HackRF-20250411_183354-433_92MHz-2MSps-2MHz.complex", 2e6),
        ("RTL-SDR-868_3MHz-1_024MSps-1MHz.cf32", 1.024e6),
        ("x_2,4Msps.cf32", 2.4e6),
        ("x_2,400MSps.cf32", 2.4e6),
        ("x_62,5ksps.cf32", 62.5e3),
        ("x_2,400,000sps.cf32", 2.4e6),
        ("take_1_20Msps.cf32", 20e6),
    ],
)
def test_a_decimal_point_in_a_name(tmp_path, name, rate):
    VALUES.astype("<f4").tofile(tmp_path / name)
    assert read(tmp_path / name)[1] == rate


def test_a_comma_that_could_be_either_is_asked_about(tmp_path):
    VALUES.astype("<f4").tofile(tmp_path / "x_1,024ksps.cf32")
    with pytest.raises(ValueError, match="--sample-rate"):
        read(tmp_path / "x_1,024ksps.cf32")


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [
        *[("cs32", "<i4"), ("s16", "<i2"), ("s8", "i1"), ("u8", "u1")],
        *[("complex16s", "i1"), ("complex16u", "u1"), ("complex32s", "<i2"), ("complex32u", "<u2")],
    ],
)
def test_satdumps_and_urhs_suffixes(tmp_path, suffix, kind):
    full = 2 ** (8 * np.dtype(kind).itemsize - 1)
    ((VALUES + ("u" in kind)) * full).astype(kind).tofile(file := tmp_path / f"x.{suffix}")
    assert read(file)[0] == VALUES.tolist()
    with open_sink(str(file), 1e6) as sink:
        sink.write(np.array([1 - 1j], np.complex64))
    assert read(file)[0] == pytest.approx([1, -1], abs=0.01)


def test_satdumps_ziq(tmp_path):
    def write(is_packed):
        header = b"ZIQ_" + struct.pack("<?BQQ", is_packed, 16, 250_000, 2) + b"{}"
        file.write_bytes(header + (VALUES * 2**15).astype("<i2").tobytes())

    file = tmp_path / "x.ziq"
    write(False)
    assert read(file) == (VALUES.tolist(), 250e3)
    write(True)
    with pytest.raises(ValueError, match=r"tail -c \+25 .* zstd -d > samples_250000sps.cs16"):
        read(file)
    file.write_bytes(b"ZIQ_")
    with pytest.raises(ValueError, match="damaged"):
        read(file)


@pytest.mark.parametrize("stream", [["x", "0" * 128], {"name": "x", "hash": "0" * 128}])
def test_a_sigmf_collection_in_either_form(tmp_path, stream):
    with open_sink(str(tmp_path / "x.sigmf-meta"), 1e6) as sink:
        sink.write(VALUES.astype(np.float32).view(np.complex64))
    collection = {"collection": {"core:version": "1.0.0", "core:streams": [stream]}}
    (tmp_path / "c.sigmf-collection").write_text(json.dumps(collection))
    assert read(tmp_path / "c.sigmf-collection") == (VALUES.tolist(), 1e6)


def element_set(column, text):
    return (
        f"{NAME}\n{fix_checksum(FIRST[:column] + text + FIRST[column + len(text) :])}\n{SECOND}\n"
    )


def test_a_drag_term_with_two_digits_in_its_exponent(tmp_path):
    (tmp_path / "x").write_text(element_set(53, "87000-10"))
    assert read_elements(tmp_path / "x")[0][1].bstar == pytest.approx(0.87e-10, rel=1e-3, abs=0)


def test_sgp4_xp_is_refused(tmp_path):
    (tmp_path / "x").write_text(element_set(62, "4"))
    with pytest.raises(ValueError, match="SGP4-XP"):
        read_elements(tmp_path / "x")


def test_a_catalogue_loses_only_its_faulty_sets(tmp_path, caplog):
    good = element_set(62, "0")
    faulty = element_set(62, "4") + element_set(20, "x") + f"{NAME}\n{FIRST}\n"
    (tmp_path / "x").write_text(40 * good + faulty + 40 * good)
    with caplog.at_level(logging.WARNING):
        assert len(read_elements(tmp_path / "x")) == 80
    assert "line 122" in caplog.text and "3 of 83" in caplog.text


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        *[("1.0", int, 1), ("3,072", int, 3072), ("3.072", int, 3072), ("3 072", int, 3072)],
        *[("1,234,567.00", int, 1234567), ("12,00", int, 12), ("3'072", int, 3072)],
        *[("0,125", float, 0.125), ("1,5E-05", float, 1.5e-5), ("1.234,5", float, 1234.5)],
    ],
)
def test_a_spreadsheets_numbers(text, kind, value):
    assert table._number("x", text, kind) == value


@pytest.mark.parametrize("text", ["1.5", "1.23E+11", "many", ""])
def test_a_count_that_is_not_one_is_named(text):
    with pytest.raises(ValueError, match="its trials is"):
        table._number("trials", text, int)
