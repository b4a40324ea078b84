import dataclasses

import numpy as np
import pytest

from otfsod import Grid, Path, PhysicalPath, propagate


def test_the_default_grid_is_the_papers():
    grid = Grid()
    assert (grid.frame_samples, grid.data_rows, grid.symbol_rate) == (32768, 480, 7.68e6)
    assert grid.frame_duration == pytest.approx(4.2667e-3, rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"delay_bins": 0}, "delay_bins is 0.*at least 2"),
        ({"doppler_bins": 6.5}, "6.5.*whole number"),
        ({"delay_bins": 10**6, "doppler_bins": 10**6}, "1000000000000 samples.*4194304"),
        ({"zero_pad": 512}, "zero_pad is 512.*at most 511"),
        ({"subcarrier_spacing": float("nan")}, "nan.*finite"),
        ({"delay_bins": "512"}, "'512'.*number"),
    ],
)
def test_an_impossible_grid_is_refused_with_its_limit(settings, message):
    with pytest.raises(ValueError, match=message):
        Grid(**settings)


@pytest.mark.parametrize("values", [(np.nan, 0), (0, np.inf), (0, 0, complex(np.nan)), (1j, 0)])
def test_a_path_must_be_finite(values):
    with pytest.raises(ValueError, match="finite"):
        Path(*values)


@pytest.mark.parametrize("seed", range(5))
def test_an_advanced_path_continues_the_same_echo(seed):
    rng = np.random.default_rng(seed)
    grid = Grid(64, 16, 16)
    path = Path(rng.uniform(2, 8), rng.uniform(-90, 90), 0.6 - 0.3j, *rng.uniform(-0.05, 0.05, 2))
    sent = np.exp(2j * np.pi * rng.random(3 * 1024))
    whole = propagate(sent, [path], grid)[2048:]
    later = propagate(sent[2048:], [path.advanced(2, grid)], grid)
    np.testing.assert_allclose(later[32:], whole[32:], atol=5e-3)


def test_physical_units():
    grid = Grid()
    path = Path(96, -160, 0.1j, doppler_rate=0.01, delay_drift=0.786432)
    physical = path.physical(grid)
    expected = (12.5e-6, -37500, -20, np.pi / 2, 549.3164, 24)
    assert dataclasses.astuple(physical) == pytest.approx(expected)
    assert dataclasses.astuple(physical.on_grid(grid)) == pytest.approx(dataclasses.astuple(path))
    assert PhysicalPath(0, 0).on_grid(grid) == Path(0, 0, 1)
