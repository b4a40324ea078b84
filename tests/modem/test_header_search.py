from dataclasses import replace

import numpy as np
import pytest

from otfsod import Grid, _core
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from reference import air_format as reference

GRID = Grid()
FRAMES = FrameFormat(GRID)
ROWS = reference.rows(GRID)[0]


def heard(fields, snr_db, rng):
    """The LLRs of a frame that holds only the header with these fields."""
    bits = reference.write_field(reference.header_bytes(*fields), "1/2", 768, 128)
    snr, llrs = 10 ** (snr_db / 10), np.zeros((GRID.data_rows, 64, 2), np.float32)
    llrs[ROWS] = rng.normal(2 * snr * (1 - 2 * bits), 2 * snr**0.5).reshape(-1, 64, 2)
    return llrs


def weak_header(rng):
    code = str(rng.choice(["ldpc-1/10", "ldpc-1/5"]))
    full = FRAMES.capacity("qpsk", code)
    length, left = (full, rng.integers(1, 256)) if rng.integers(2) else (rng.integers(1, full), 0)
    return Header("qpsk", code, int(length), int(left))


def fields_of(header):
    modulation = list(reference.WIDTHS).index(header.constellation)
    return 1, modulation, reference.CODES[header.code], header.frames_left, header.length


@pytest.mark.parametrize("last", [1, 2, 37, 64, 255])
def test_search_agrees_with_trying_every_number(last):
    rng = np.random.default_rng(last)
    masks, llrs = rng.integers(0, 1 << 10, 50), rng.normal(size=50)
    sums = [llrs @ [(-1) ** int(n & m).bit_count() for m in masks] for n in range(1, last + 1)]
    best = pytest.approx((1 + np.argmax(sums), max(sums)), abs=1e-4)
    assert _core.most_likely_number(llrs, masks, last) == best


@pytest.mark.parametrize("told", [False, True])
def test_headers_hold_at_minus_8_db(told):
    rng, lost = np.random.default_rng(0), 0
    for _ in range(300):
        header = weak_header(rng)
        expected = replace(header, length=1) if told else None
        found = FRAMES.decode_header(heard(fields_of(header), -8, rng), expected)
        assert found in (header, None)
        lost += found is None
    assert lost < 3


def test_any_mode_is_found_once_it_is_expected():
    rng, header = np.random.default_rng(1), Header("64qam", "3/4", 16001, 0)
    assert FRAMES.decode_header(heard(fields_of(header), -8, rng), header) == header


@pytest.mark.parametrize("snr_db", [-7, -5, 10])
def test_a_wrong_expectation_is_not_confirmed(snr_db):
    rng = np.random.default_rng(2)
    for _ in range(100):
        header = weak_header(rng)
        expected = replace(header, frames_left=header.frames_left ^ 1)
        found = FRAMES.decode_header(heard(fields_of(header), snr_db, rng), expected)
        assert found in (header, None)


def test_a_weak_header_of_another_mode_is_not_taken_for_a_weak_mode():
    rng, header = np.random.default_rng(3), Header("qpsk", "1/2", 100, 0)
    for _ in range(100):
        assert FRAMES.decode_header(heard(fields_of(header), -6, rng)) in (header, None)


def test_noise_with_heavy_tails_is_never_a_header():
    rng, llrs = np.random.default_rng(4), np.zeros((GRID.data_rows, 64, 2), np.float32)
    for trial in range(1500):
        llrs[ROWS] = rng.standard_t(rng.choice([1, 2, 30]), llrs[ROWS].shape)
        assert FRAMES.decode_header(llrs, weak_header(rng) if trial % 3 else None) is None


def test_known_symbols_are_the_pilots_and_the_header():
    header = Header("16qam", "ldpc-1/2", 7, 3)
    _, payload_rows, _ = reference.rows(GRID)
    frame = reference.write_frame(GRID, reference.header_bytes(*fields_of(header)), b"", 2, "none")
    frame[payload_rows] = 0
    np.testing.assert_allclose(FRAMES.known_symbols(header), frame, atol=1e-6)
    frame[ROWS] = 0
    np.testing.assert_allclose(FRAMES.known_symbols(None), frame, atol=1e-6)
