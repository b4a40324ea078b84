import numpy as np
import pytest

import otfsod
from otfsod import Grid
from otfsod_cli.support.bench import plain_numpy
from reference import link

GRIDS = [Grid(64, 16, 8), Grid(45, 13, 6), Grid(40, 3, 12), Grid(9, 1, 2), Grid(2, 37, 0)]


def received_frame(rng, paths, grid, noise_var, constellation="qpsk"):
    _, symbols, sent = link.data_frame(rng, grid, constellation)
    return symbols, link.through(sent, paths, grid) + link.noise(rng, sent.size, noise_var)


@pytest.mark.parametrize("constellation", ["qpsk", "16qam", "64qam"])
@pytest.mark.parametrize("grid", GRIDS, ids=lambda g: f"{g.delay_bins}x{g.doppler_bins}")
def test_each_pass_agrees_with_numpy(grid, constellation, instruction_set):
    rng = np.random.default_rng(0)
    for passes in (1, 2, 3):
        paths = link.random_paths(rng, grid, 3)
        _, received = received_frame(rng, paths, grid, 1e-3, constellation)
        found = otfsod.detect(received, paths, grid, 1e-3, "mrc", constellation, passes)
        expected = plain_numpy.mrc(received, paths, grid, constellation, passes)
        # Rounding may tip a symbol on a boundary the other way, which then disturbs a few others.
        assert np.quantile(np.abs(found.symbols - expected), 0.9) < 1e-3


@pytest.mark.parametrize("whole", [True, False], ids=["on-grid", "off-grid"])
def test_a_whole_detection_agrees_with_numpy(whole):
    rng, grid, noise_var = np.random.default_rng(1), Grid(96, 16, 32), 0.06
    errors = np.zeros(2)
    for _ in range(8):
        paths = link.random_paths(rng, grid, 5, whole)
        sent, received = received_frame(rng, paths, grid, noise_var)
        found = otfsod.detect(received, paths, grid, noise_var, "mrc").symbols
        expected = plain_numpy.mrc(received, paths, grid)
        # The kernel leaves out the taps of a fractional delay that lie far under the noise.
        assert np.median(np.abs(found - expected)) < (1e-3 if whole else 0.05)
        errors += [np.mean(np.abs(symbols - sent) ** 2) for symbols in (found, expected)]
    assert errors[0] == pytest.approx(errors[1], rel=0.03)


def test_it_stops_when_the_residual_no_longer_falls():
    rng, grid = np.random.default_rng(2), GRIDS[0]
    paths = link.random_paths(rng, grid)
    _, received = received_frame(rng, paths, grid, 0.03)
    passes = otfsod.detect(received, paths, grid, 0.03, "mrc", iterations=1000).passes
    assert 2 <= passes < 1000
    assert otfsod.detect(received, paths, grid, 0.03, "mrc").passes == min(passes, 10)
