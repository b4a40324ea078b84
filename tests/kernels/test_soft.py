import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path
from otfsod_cli.support.bench import plain_numpy
from reference import link
from reference.air_format import WIDTHS, demap

GRID = Grid(128, 64, 32)
on_and_off_grid = pytest.mark.parametrize("whole", [True, False], ids=["on-grid", "off-grid"])


def frames(count, grid, snr_db, constellation="qpsk", whole=True):
    """The bits, the arguments of `detect` and the matched-filter bound, on random channels."""
    rng, noise_var = np.random.default_rng(0), 10 ** (-snr_db / 10)
    for _ in range(count):
        paths = link.random_paths(rng, grid, 5, whole)
        bits, _, sent = link.data_frame(rng, grid, constellation)
        received = link.through(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
        bound = link.awgn_bit_error_rate(link.power(paths, grid) / noise_var, constellation)
        yield bits, (received, paths, grid, noise_var), bound


def error_rate(symbols, bits, constellation="qpsk"):
    return np.mean((demap(symbols, WIDTHS[constellation]).ravel() < 0) != bits)


@on_and_off_grid
def test_qpsk_is_near_the_matched_filter_bound_and_far_under_mrc(whole):
    rates = [
        [bound, *(np.mean(otfsod.detect(*frame, name).bits != bits) for name in ("soft", "mrc"))]
        for bits, frame, bound in frames(40, GRID, 10, whole=whole)
    ]
    bound, soft, mrc = np.mean(rates, axis=0)
    assert 0.85 * bound < soft < 2.2 * bound
    assert soft < mrc / 3


@on_and_off_grid
@pytest.mark.parametrize(
    ("constellation", "snr_db", "most"), [("16qam", 24, 1e-4), ("64qam", 32, 1e-4)]
)
def test_dense_constellations_have_no_error_floor(constellation, snr_db, most, whole):
    rates = [
        np.mean(otfsod.detect(*frame, "soft", constellation).bits != bits)
        for bits, frame, _ in frames(16, GRID, snr_db, constellation, whole)
    ]
    assert np.mean(rates) < most


@on_and_off_grid
@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 10), ("16qam", 19), ("64qam", 26)])
def test_it_beats_the_exact_linear_mmse_detector(constellation, snr_db, whole):
    soft = linear = 0
    for bits, frame, _ in frames(12, Grid(28, 12, 12), snr_db, constellation, whole):
        soft += np.mean(otfsod.detect(*frame, "soft", constellation).bits != bits)
        linear += error_rate(link.lmmse(*frame), bits, constellation)
    assert soft < 0.8 * linear


def test_it_is_as_good_as_the_plain_sweep(instruction_set):
    kernel = plain = 0
    for bits, frame, _ in frames(4, Grid(64, 60, 16), 9):
        kernel += np.mean(otfsod.detect(*frame).bits != bits)
        plain += error_rate(plain_numpy.soft(*frame), bits)
    assert kernel < plain < 0.2


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 3), ("16qam", 10), ("64qam", 16)])
def test_on_one_path_the_llrs_are_those_of_plain_noise(constellation, snr_db, instruction_set):
    rng, grid, noise_var = np.random.default_rng(1), Grid(32, 21, 4), 10 ** (-snr_db / 10)
    paths = [Path(3, -40, 0.6 + 0.8j)]
    _, _, sent = link.data_frame(rng, grid, constellation)
    received = link.through(sent, paths, grid) + link.noise(rng, sent.size, noise_var)
    found = otfsod.detect(received, paths, grid, noise_var, "soft", constellation)
    symbols = link.lmmse(received, paths, grid, noise_var)
    assert np.abs(found.symbols - symbols).max() < 1e-3
    # Max-log LLRs are within log(2) of the exact ones, and either kind will do.
    expected = demap(symbols, WIDTHS[constellation]).ravel() / noise_var
    assert np.all(np.abs(found.llrs - expected) < 0.8 + 0.05 * np.abs(expected))
    assert np.array_equal(found.bits, expected < 0)


@on_and_off_grid
@pytest.mark.parametrize(
    ("constellation", "snr_db"), [("qpsk", 4), ("qpsk", 8), ("16qam", 14), ("64qam", 21)]
)
def test_llrs_tell_how_often_bits_are_wrong(constellation, snr_db, whole):
    results = [
        (otfsod.detect(*frame, "soft", constellation).llrs, bits)
        for bits, frame, _ in frames(16, GRID, snr_db, constellation, whole)
    ]
    llrs, bits = np.concatenate(results, axis=1)
    promised, wrong = 1 / (1 + np.exp(np.minimum(np.abs(llrs), 50))), (llrs < 0) != bits
    for low, high, factor in [(0, 1, 1.15), (1, 2, 1.3), (2, 4, 1.6), (4, np.inf, 3)]:
        band = (low <= np.abs(llrs)) & (np.abs(llrs) < high)
        assert 1 / factor < wrong[band].sum() / promised[band].sum() < factor, (low, high)


@pytest.mark.parametrize(
    "paths",
    [
        [Path(0, 0, 0.7), Path(1, 0, -0.7)],
        [Path(5, 10, 0.7), Path(5, 11, 0.7j)],
        [Path(0, 3, 0.7), Path(32, 3, 0.7)],
        [Path(8 + 0.4 * i, 0, 0.6 * (-0.8j) ** i) for i in range(8)],
    ],
    ids=["null at DC", "slow fade", "comb", "room"],
)
def test_channels_with_deep_nulls(paths):
    rng = np.random.default_rng(2)
    noise_var = link.power(paths, GRID) / 10**2.2
    bits, _, sent = link.data_frame(rng, GRID)
    received = link.through(sent, paths, GRID) + link.noise(rng, sent.size, noise_var)
    assert np.mean(otfsod.detect(received, paths, GRID, noise_var).bits != bits) < 1e-3


def test_rows_in_the_null_of_two_aliases_cost_only_themselves():
    rng, paths = np.random.default_rng(3), [Path(5, -70, 0.7), Path(5, 58, 0.7j)]
    bits, _, sent = link.data_frame(rng, GRID)
    received = link.through(sent, paths, GRID) + link.noise(rng, sent.size, 0.01)
    powers = np.abs(link.taps(paths, GRID)[5][5 : 5 + GRID.data_rows]) ** 2
    expected = np.mean([link.awgn_bit_error_rate(power / 0.01) for power in powers])
    rate = np.mean(otfsod.detect(received, paths, GRID, 0.01).bits != bits)
    assert rate == pytest.approx(expected, rel=0.2)


@pytest.mark.parametrize("blocks", [16, 48, 128])
def test_whole_dopplers_give_the_symbols_of_the_general_case(blocks, instruction_set):
    """They are detected in the delay-Doppler domain, until a slight offset rules that out."""
    rng, grid = np.random.default_rng(4), Grid(40, blocks, 12)
    paths = [Path(0, -37, 0.8), Path(3, 2 * blocks - 1, 0.4j), Path(12, 5, -0.3), Path(3, 9, 0.2)]
    _, symbols, sent = link.data_frame(rng, grid)
    noise = link.noise(rng, sent.size, 0.02)
    errors = []
    for offset in (0, 0.01):
        moved = [Path(path.delay, path.doppler + offset, path.gain) for path in paths]
        found = otfsod.detect(link.through(sent, moved, grid) + noise, moved, grid, 0.02)
        errors.append(np.mean(np.abs(found.symbols - symbols) ** 2))
    assert errors == pytest.approx([0.02 / link.power(paths, grid)] * 2, rel=0.15)
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
