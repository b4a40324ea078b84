import math

import numpy as np
import pytest

from otfsod import CosineTraining, FlatTraining, Grid, Path, nmse, propagate
from otfsod._simulation.metrics import awgn_bit_error_rate, matched_filter_bound, nmse_bound
from otfsod._waveform.qam import points
from reference.two_stage import least_squares_gains

GRID = Grid(32, 16, 16)


def taps(paths):
    """g[m, q] for m from -16 to 31, as the paths' definition gives it."""
    q = np.arange(GRID.frame_samples)
    t = q / GRID.frame_samples
    response = 0
    for p in paths:
        x = np.arange(-16, 32)[:, None] - p.delay - p.delay_drift * t
        pulse = np.sinc(x) * np.cos(np.pi * x / 4) / (1 - (x / 2) ** 2)
        turns = p.doppler * (q - p.delay) / GRID.frame_samples + p.doppler_rate * t**2 / 2
        response = response + p.gain * np.exp(2j * np.pi * turns) * pulse
    return response


@pytest.mark.parametrize("drift", [0, 0.5])
@pytest.mark.parametrize("seed", range(4))
def test_nmse_is_the_error_of_the_tap_response(seed, drift):
    rng = np.random.default_rng(seed)
    values = rng.uniform([3, -60, 0.3, -drift, -drift], [6, 60, 1, drift, drift], (4, 5))
    truth = [Path(*row) for row in values]
    found = [Path(*row) for row in values * rng.normal(1, 0.002, values.shape)][seed % 2 :]
    expected = np.sum(np.abs(taps(found) - taps(truth)) ** 2) / np.sum(np.abs(taps(truth)) ** 2)
    assert nmse(found, truth, GRID) == pytest.approx(expected, rel=2e-3)


def test_nmse_in_closed_cases():
    truth = [Path(3, 40, 2j)]
    assert nmse([], truth, GRID) == 1
    assert nmse([Path(3, 40, 1j), Path(3, 40, 1j)], truth, GRID) < 1e-14
    assert nmse([Path(3, 40 - 32, 2j)], truth, GRID) == pytest.approx(2)
    with pytest.raises(ValueError, match="no power"):
        nmse(truth, [], GRID)


def test_least_squares_on_the_true_paths_meets_the_nmse_bound():
    training = CosineTraining(Grid(128, 16, 8), 5, 125, 10)
    truth = [Path(1, 40, 0.5), Path(4, -21, 0.3j), Path(4, 3, 0.4)]
    cells = [(path.delay, path.doppler) for path in truth]
    clean = propagate(training.samples, truth, training.grid)
    errors = []
    for noise in np.random.default_rng(0).standard_normal((300, 4096)).view(complex):
        gains = least_squares_gains(clean + noise, training.samples, cells, 2048)
        errors.append(np.sum(np.abs(gains - [path.gain for path in truth]) ** 2) / 0.5)
    assert np.mean(errors) == pytest.approx(nmse_bound(truth, training, 2.0), rel=0.1)


def test_a_path_off_the_grid_doubles_the_bound():
    training = FlatTraining(GRID)
    assert nmse_bound([Path(2, 7)], training, 1) == pytest.approx(1 / 512)
    assert nmse_bound([Path(2.001, 7.5)], training, 1) == pytest.approx(2 / 512, rel=1e-3)


@pytest.mark.parametrize(("name", "width"), [("qpsk", 2), ("16qam", 4), ("64qam", 6)])
def test_the_awgn_error_rate_is_that_of_nearest_point_decisions(name, width):
    rng = np.random.default_rng(width)
    labels = rng.integers(0, 1 << width, 40_000)
    received = points(width)[labels] + rng.standard_normal(80_000).view(complex) / math.sqrt(6)
    decided = np.abs(received[:, None] - points(width)).argmin(axis=1)
    measured = np.unpackbits((labels ^ decided).astype(np.uint8)).sum() / (labels.size * width)
    assert awgn_bit_error_rate(3, name) == pytest.approx(measured, rel=0.05)


def test_the_matched_filter_gathers_every_path():
    bound = matched_filter_bound([Path(0, 5, 0.6), Path(2, -50, 0.8j)], GRID, 0.1)
    assert bound == pytest.approx(math.erfc(math.sqrt(5)) / 2, rel=1e-4)
