"""What holds for both detectors."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path
from reference import channel, link

GRID = Grid(64, 16, 16)
PATHS = [Path(5, -37, 0.9j), Path(7.4, 21.3, 0.3), Path(11, 2.5, -0.2j)]
pytestmark = pytest.mark.parametrize("method", ["soft", "mrc"])


def frame(paths=PATHS, grid=GRID, noise_var=0.01, constellation="qpsk", seed=0):
    rng = np.random.default_rng(seed)
    bits, _, sent = link.data_frame(rng, grid, constellation)
    return bits, channel.propagate(sent, paths, grid) + link.noise(rng, sent.size, noise_var)


def test_any_grid(method, instruction_set):
    rng = np.random.default_rng(1)
    sizes = [(2, 1, 0), (2, 1, 1), (3, 2, 1), (5, 7, 4), (4, 130, 2), (300, 1, 9)]
    sizes += [(m, n, rng.integers(m)) for m, n in rng.integers((2, 1), 40, (20, 2))]
    for size in sizes:
        grid = Grid(*size)
        paths = [
            replace(path, gain=gain)
            for path, gain in zip(link.random_paths(rng, grid, 3), (1j, 0.2, -0.1), strict=True)
        ]
        constellation = str(rng.choice(["qpsk", "16qam"]))
        bits, received = frame(paths, grid, 1e-4, constellation)
        found = otfsod.detect(received, paths, grid, 1e-4, method, constellation)
        assert found.symbols.shape == (grid.data_rows, grid.doppler_bins)
        assert np.array_equal(found.bits, bits), grid


@pytest.mark.parametrize("delay", [0.3, 0.5, 7.5, 15.6, -0.4])
def test_fractional_taps_that_leave_the_zero_pad(method, delay, instruction_set):
    paths = [Path(delay, 20.5, 1j)]
    bits, received = frame(paths, noise_var=1e-3)
    assert np.array_equal(otfsod.detect(received, paths, GRID, 1e-3, method).bits, bits)


def test_paths_that_drift_within_the_frame(method, instruction_set):
    paths = [Path(5, -37, 0.9j, 0.8, 0.8), Path(9.5, 20.2, 0.4, -0.5, -0.8)]
    bits, received = frame(paths, noise_var=3e-3)
    assert np.array_equal(otfsod.detect(received, paths, GRID, 3e-3, method).bits, bits)
    steady = [Path(path.delay, path.doppler, path.gain) for path in paths]
    assert not np.array_equal(otfsod.detect(received, steady, GRID, 3e-3, method).bits, bits)


def test_the_tail_of_a_training_frame_is_taken_out(method, instruction_set):
    training = otfsod.CosineTraining(GRID, amplitude=400, pilot=1000, frequency=8)
    bits, _, sent = link.data_frame(np.random.default_rng(2), GRID)
    received = channel.propagate(np.append(training.samples, sent), PATHS, GRID)[sent.size :]
    arguments = received, [path.advanced(1, GRID) for path in PATHS], GRID, 1e-3, method
    assert np.array_equal(otfsod.detect(*arguments, preceded_by=training).bits, bits)
    assert not np.array_equal(otfsod.detect(*arguments).bits, bits)


@pytest.mark.parametrize("gain", [1e-15, 1e-4, 1e3, 1e15])
def test_the_receivers_gain_changes_nothing(method, gain):
    _, received = frame()
    expected = otfsod.detect(received, PATHS, GRID, 0.01, method)
    paths = [replace(path, gain=gain * path.gain) for path in PATHS]
    found = otfsod.detect(gain * received, paths, GRID, 0.01 * gain**2, method)
    assert np.allclose(found.symbols, expected.symbols, atol=0.01)
    assert np.allclose(found.llrs, expected.llrs, rtol=0.05)


@pytest.mark.parametrize("constellation", ["qpsk", "16qam", "64qam"])
def test_no_noise(method, constellation):
    bits, received = frame(noise_var=0, constellation=constellation)
    found = otfsod.detect(received, PATHS, GRID, 0, method, constellation)
    assert np.isfinite(found.llrs).all()
    assert np.array_equal(found.bits, bits)


@pytest.mark.parametrize(
    "paths",
    [[], [Path(3, 4, 0)], [Path(3, 4, 1), Path(3, 4, -1)]],
    ids=["none", "no gain", "cancelling"],
)
def test_with_no_channel_no_bit_is_known(method, paths, instruction_set):
    found = otfsod.detect(frame()[1], paths, GRID, 0.01, method)
    assert np.isfinite(found.symbols).all()
    assert np.abs(found.llrs).max() < 0.1


def test_absurd_input_gives_finite_output_and_spoils_no_later_frame(method, instruction_set):
    rng = np.random.default_rng(3)
    _, received = frame()
    expected = otfsod.detect(received, PATHS, GRID, 0.01, method)
    for _ in range(60):
        level, gain, noise_var, far = 10 ** rng.uniform((-8, -8, -20, -2), (8, 8, 20, 6))
        paths = [
            Path(GRID.zero_pad - abs(a), b, gain, c, d)
            for a, b, c, d in rng.normal(0, far, (rng.integers(1, 4), 4)) * (rng.random(4) < 0.6)
        ]
        constellation = str(rng.choice(["qpsk", "16qam", "64qam"]))
        try:
            found = otfsod.detect(level * received, paths, GRID, noise_var, method, constellation)
        except ValueError:
            continue
        assert np.isfinite(found.llrs).all() and np.isfinite(found.symbols).all(), paths
    assert np.array_equal(otfsod.detect(received, PATHS, GRID, 0.01, method).llrs, expected.llrs)


def test_iterations_caps_the_passes(method):
    paths = link.random_paths(np.random.default_rng(4), GRID)
    _, received = frame(paths, noise_var=0.1)
    assert otfsod.detect(received, paths, GRID, 0.1, method).passes > 2
    for cap in (1, 2):
        assert otfsod.detect(received, paths, GRID, 0.1, method, iterations=cap).passes == cap


def test_threads_do_not_disturb_each_other(method):
    frames = [frame(seed=seed)[1] for seed in range(4)] * 10

    def llrs(received):
        return otfsod.detect(received, PATHS, GRID, 0.01, method).llrs

    with ThreadPoolExecutor(4) as pool:
        assert np.array_equal(list(pool.map(llrs, frames)), list(map(llrs, frames)))


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"received": np.zeros(1000)}, r"shape \(1000,\).*\(1024,\)"),
        ({"received": np.zeros((64, 16))}, r"shape \(64, 16\)"),
        ({"received": np.where(np.arange(1024) == 7, np.nan, 0)}, r"received\[7\].*finite"),
        ({"received": np.full(1024, np.inf)}, "finite"),
        ({"paths": [Path(17, 0)]}, "17 samples.*zero pad of 16"),
        ({"noise_var": -1}, "noise_var is -1"),
        ({"noise_var": np.nan}, "noise_var is nan"),
        ({"constellation": "8psk"}, "8psk.*qpsk, 16qam, 64qam"),
        ({"method": "ml"}, "'ml'.*soft, mrc"),
        ({"iterations": 0}, "iterations is 0.*at least 1"),
        ({"preceded_by": otfsod.FlatTraining(Grid())}, "training frame is for"),
    ],
)
def test_impossible_settings_are_named(method, change, complaint):
    given = {"received": np.zeros(1024), "paths": PATHS, "noise_var": 0.01, "method": method}
    with pytest.raises(ValueError, match=complaint):
        otfsod.detect(grid=GRID, **given | change)
