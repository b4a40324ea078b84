"""The frequency-domain equaliser, against the exact linear MMSE estimate."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path, _core
from reference import link

NOISE = 0.02
CHANNELS = {
    "one tap": [Path(7, 0.3, 0.8 - 0.6j)],
    "between taps": [Path(7.4, -0.3, 1j)],
    "deep nulls": [Path(5, 0.2, 0.6), Path(8.3, -0.2, 0.6j), Path(10, 0.1, -0.53)],
}


def equalised(grid, paths, pilot_rows, turn=1):
    """What was sent and heard, the equaliser, and the noise that it claims."""
    rng, shape = np.random.default_rng(0), (grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    training, branch = otfsod.FlatTraining(grid), _core.Branch(*shape)
    heard = link.through(training.samples, paths, grid)
    branch.estimate_coarsely(heard, training.period, 100, grid.zero_pad, 0, 0, 0)
    branch.train(heard, 0, 0, 0)
    branch.predict()
    _, symbols, samples = link.data_frame(rng, grid)
    later = [path.advanced(1, grid) for path in paths]
    heard = turn * link.through(samples, later, grid) + link.noise(rng, samples.size, NOISE)
    pilots = np.zeros(shape[:2], np.complex64)
    pilots[pilot_rows] = symbols[pilot_rows]
    equaliser = _core.FrequencyEqualiser(*shape, pilots)
    return symbols, heard, equaliser, equaliser.equalise(heard, branch, 2, [], 10 * NOISE)


@pytest.mark.parametrize("channel", CHANNELS)
def test_it_comes_within_a_decibel_of_the_exact_estimate(channel, instruction_set):
    grid = Grid(75, 12, 16)
    sent, heard, equaliser, claimed = equalised(grid, CHANNELS[channel], [])
    exact = link.lmmse(heard, [path.advanced(1, grid) for path in CHANNELS[channel]], grid, NOISE)
    error = np.mean(np.abs(equaliser.symbols() - sent) ** 2)
    # The exact estimate knows that the zero pad is empty, which here is a fifth of each block.
    assert error < 10**0.1 * grid.delay_bins / grid.data_rows * np.mean(np.abs(exact - sent) ** 2)
    assert claimed == pytest.approx(error, rel=0.25)
    assert equaliser.error_power(np.pad(sent, ((0, 16), (0, 0)))) == pytest.approx(error, rel=1e-3)
    parts = equaliser.symbols().view(np.float32).reshape(*sent.shape, 2)
    assert equaliser.llrs() == pytest.approx(2 * 2**0.5 * parts / claimed, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("channel", CHANNELS)
def test_the_pilots_take_off_a_gain_and_a_wandering_phase(channel, instruction_set):
    grid, rows = Grid(256, 64, 16), list(range(15, 240, 30))
    turn = 0.7 * np.exp(1j * (2 + 0.5 * np.sin(np.linspace(0, 3, grid.frame_samples))))
    errors = []
    for factor in (0.7, turn):
        sent, _, equaliser, claimed = equalised(grid, CHANNELS[channel], rows, factor)
        errors.append(np.mean(np.abs(equaliser.symbols() - sent) ** 2))
        assert np.vdot(sent, equaliser.symbols()) / sent.size == pytest.approx(1, abs=0.04)
        assert claimed == pytest.approx(errors[-1], rel=0.2)
    assert errors[1] < 1.15 * errors[0]
