"""The kernels of scattering and of the common gain, against their equations in plain NumPy."""

import numpy as np
import pytest

from otfsod import Grid, _core
from reference import air_format, link

GRID = Grid(64, 16, 8)
FIRST, DELAYS, FREQUENCY, SEGMENT_RUNS = 70.3, [0, 1, 5, 19], 0.004, 3
SEGMENT = SEGMENT_RUNS * _core.run_symbols
SEGMENTS = -(-GRID.frame_samples // SEGMENT)


def through_taps(samples, knots, per_symbol, size):
    """Taps half a symbol apart, which move in straight lines between the knots."""
    fine, q = air_format.pulse(1000), np.arange(samples.size)
    t = (np.arange(size) - FIRST) / per_symbol
    heard = 0
    for tap, delay in zip(knots.T, np.add.outer(DELAYS, [0, 0.5]).ravel(), strict=True):
        gains = np.interp(q, SEGMENT * np.arange(len(knots)), tap)
        pulses = np.interp(t[:, None] - q - delay, np.linspace(-12, 12, fine.size), fine, 0, 0)
        heard = heard + pulses @ (gains * samples)
    return heard * np.exp(2j * np.pi * FREQUENCY * t * per_symbol)


def loaded(heard, knots, symbols, per_symbol):
    equaliser = _core.LmmseEqualiser(GRID.delay_bins, GRID.doppler_bins, GRID.zero_pad, per_symbol)
    beam = equaliser.beam(0)
    beam.begin_frame(heard, _core.Correction(0, 0, 1), [], [])
    beam.set_scattering(0, (FIRST, per_symbol, 0, FREQUENCY), DELAYS, knots, SEGMENT_RUNS, 0)
    beam.set_tolerable_noise(1e-3)
    equaliser.assume(np.pad(symbols, ((0, GRID.zero_pad), (0, 0))))
    return beam


@pytest.mark.parametrize("per_symbol", [2, 3])
def test_moving_taps_give_the_signal_and_the_correlation_finds_their_error(
    per_symbol, instruction_set
):
    rng, size = np.random.default_rng(0), per_symbol * 1200
    _, symbols, samples = link.data_frame(rng, GRID)
    steps = link.noise(rng, (SEGMENTS + 1) * 8, 0.002).reshape(-1, 8)
    knots = link.noise(rng, 8, 0.1) + np.cumsum(steps, axis=0)
    heard = through_taps(samples, knots, per_symbol, size)
    signal = loaded(heard, knots, symbols, per_symbol).signal(0)[:size]
    assert np.mean(np.abs(signal - heard) ** 2) < 2e-3 * np.mean(np.abs(heard) ** 2)

    wrong = knots - 0.5j * (np.arange(8) == 5)
    correlations, energies, _ = loaded(heard, wrong, symbols, per_symbol).correlate(0)
    found = correlations.sum(axis=0) / energies.sum()
    # Half a symbol away, a raised cosine of roll-off 0.25 is 0.627.
    np.testing.assert_allclose(found, [0, 0, 0, 0, 0.5j * 0.627, 0.5j, 0, 0], atol=0.05)
    assert energies.sum() == pytest.approx(np.sum(np.abs(samples) ** 2), rel=1e-3)


@pytest.mark.parametrize("delays", [[], [1, 2], [0, 2, 2], [0, 10_000]])
def test_delays_that_do_not_rise_from_zero_are_refused(delays):
    equaliser = _core.LmmseEqualiser(GRID.delay_bins, GRID.doppler_bins, GRID.zero_pad, 2)
    knots = np.zeros((SEGMENTS + 1, 2 * len(delays)), np.complex64)
    with pytest.raises(ValueError, match="rise from 0"):
        equaliser.beam(0).set_scattering(0, (0, 2, 0, 0), delays, knots, SEGMENT_RUNS, 0)


def test_a_gain_changes_the_signal_and_not_the_radios_faults(instruction_set):
    rng, dc, image, n = np.random.default_rng(1), 0.3 - 0.2j, 0.05j, np.arange(1001)
    cycles, signal = np.cumsum(rng.uniform(-2, 2, 33)), link.noise(rng, n.size, 1)

    def radio(x):
        return (x - image * x.conj() + dc).astype(np.complex64)

    samples, out = radio(signal), np.empty(n.size, np.complex64)
    expected = radio(3 * signal * np.exp(2j * np.pi * np.interp(n, 32 * np.arange(33), cycles)))
    samples[100:200] = expected[100:200] = 0
    _core.apply_gain(samples, np.full(33, 3.0), cycles, 32, _core.Correction(dc, image, 1), out)
    np.testing.assert_allclose(out, expected, atol=1e-4)


def test_row_products_are_the_inner_products_at_each_shift(instruction_set):
    rng = np.random.default_rng(2)
    ours, theirs = (link.noise(rng, rows * 37, 1).reshape(rows, 37) for rows in (5, 8))
    expected = [np.sum(ours.conj() * theirs[shift : shift + 5], axis=1) for shift in range(4)]
    np.testing.assert_allclose(_core.row_products(ours, theirs), expected, atol=1e-4)
