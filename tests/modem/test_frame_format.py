import itertools

import numpy as np
import pytest

from otfsod import Grid
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat, parse_header
from reference import air_format as reference

SMALL = Grid(64, 16, 8)
MODES = list(itertools.product(reference.WIDTHS, reference.CODES))


def llrs_of(symbols, grid, width=2):
    return reference.demap(symbols[: grid.data_rows], width)


def with_noise(symbols, snr_db, rng):
    noise = rng.normal(0, 0.5**0.5, (*symbols.shape, 2)) @ [1, 1j]
    return symbols + noise * 10 ** (-snr_db / 20)


def frame_with_header(*fields):
    symbols = reference.write_frame(SMALL, reference.header_bytes(*fields), b"", 2, "1/2")
    return llrs_of(symbols, SMALL)


@pytest.mark.parametrize(("constellation", "code"), MODES)
def test_frames_come_back_on_random_grids(constellation, code):
    rng = np.random.default_rng(MODES.index((constellation, code)))
    for _ in range(8):
        grid = Grid(rng.integers(70, 130), rng.integers(13, 50), rng.integers(0, 16))
        frames = FrameFormat(grid)
        payload = rng.bytes(frames.capacity(constellation, code) * rng.integers(2, 4) // 3)
        header = Header(constellation, code, len(payload), int(rng.integers(256)))
        llrs = 100 * llrs_of(frames.encode(header, payload), grid, reference.WIDTHS[constellation])
        assert frames.decode_header(llrs) == header
        assert frames.decode_payload(llrs, header) == payload


@pytest.mark.parametrize(("code", "snr_db"), [("1/2", 5.5), ("3/4", 8.5)])
def test_codes_clear_noise_that_breaks_hundreds_of_bits(code, snr_db):
    rng, grid = np.random.default_rng(0), Grid()
    frames = FrameFormat(grid)
    payload = rng.bytes(frames.capacity("qpsk", code))
    header = Header("qpsk", code, len(payload), 0)
    symbols = frames.encode(header, payload)
    llrs = llrs_of(with_noise(symbols, snr_db, rng), grid)
    assert np.count_nonzero(llrs * llrs_of(symbols, grid) < 0) > 200
    assert frames.decode_payload(llrs, header) == payload


@pytest.mark.parametrize("lost", [np.s_[100:200], np.s_[:, 20:28]], ids=["rows", "columns"])
def test_interleaver_spreads_a_hole(lost):
    grid = Grid()
    frames, payload = FrameFormat(grid), np.random.default_rng(0).bytes(3000)
    header = Header("qpsk", "1/2", len(payload), 0)
    llrs = llrs_of(frames.encode(header, payload), grid)
    llrs[lost] = 0
    assert frames.decode_header(llrs) == header
    assert frames.decode_payload(llrs, header) == payload


@pytest.mark.parametrize("assumed_width", [2, 4, 6])
def test_header_survives_at_0_db_whatever_the_detector_assumed(assumed_width):
    rng, frames, header = np.random.default_rng(1), FrameFormat(SMALL), Header("16qam", "3/4", 0, 3)
    symbols = frames.encode(header, b"")
    for _ in range(30):
        llrs = llrs_of(with_noise(symbols, 0, rng), SMALL, assumed_width)
        assert frames.decode_header(llrs) == header


def test_noise_is_never_a_header():
    rng, frames = np.random.default_rng(2), FrameFormat(SMALL)
    shape = (SMALL.data_rows, SMALL.doppler_bins, 2)
    for fill in (0, 1, -1, np.nan, np.inf):
        assert frames.decode_header(np.full(shape, fill, np.float32)) is None
    for _ in range(2000):
        any_floats = np.frombuffer(rng.bytes(4 * np.prod(shape)), np.float32).reshape(shape)
        assert frames.decode_header(any_floats) is None


def test_header_parser_survives_fuzzing():
    rng = np.random.default_rng(3)
    for _ in range(5000):
        version, modulation, code = (int(n) for n in rng.integers(0, [4, 4, 16]))
        left, length = int(rng.integers(256)), int(rng.integers(1 << 24))
        data = bytearray(reference.header_bytes(version, modulation, code, left, length))
        if version == 1 and modulation < 3 and code < 10:
            names = list(reference.WIDTHS)[modulation], list(reference.CODES)[code]
            assert parse_header(data) == Header(*names, length, left)
        else:
            with pytest.raises(UnsupportedFormat):
                parse_header(data)
        assert parse_header(data[: rng.integers(10)]) is None
        data[rng.integers(10)] ^= int(rng.integers(1, 256))
        assert parse_header(data) is None


def test_length_off_the_air_is_bounded():
    frames = FrameFormat(SMALL)
    most = frames.capacity("qpsk", "1/2")
    assert frames.decode_header(frame_with_header(1, 0, 1, 0, most)).length == most
    assert frames.decode_header(frame_with_header(1, 0, 1, 0, most + 1)) is None


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ((2, 0, 1), "air format 2"),
        ((1, 3, 1), "modulation number 3"),
        ((1, 0, 10), "code number 10"),
    ],
)
def test_unknown_formats_are_named(fields, complaint):
    with pytest.raises(UnsupportedFormat, match=complaint):
        FrameFormat(SMALL).decode_header(frame_with_header(*fields, 0, 5))
