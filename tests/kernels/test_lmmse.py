"""The turbo equaliser and the block correlator, against their equations in plain NumPy."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path, _core
from reference import air_format, link, zak

GRID = Grid(48, 12, 8)
SHAPE = GRID.delay_bins, GRID.doppler_bins, GRID.zero_pad
FIRST = 70.3  # the sample of the first branch's symbol 0


def trained(paths, grid=GRID):
    """A branch at its first data frame, from a clean training frame."""
    training = otfsod.FlatTraining(grid)
    branch = _core.Branch(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    heard = otfsod.propagate(training.samples, paths, grid)
    estimate(branch, heard, training, grid)
    branch.train(heard, 0, 0, 0)
    branch.predict()
    return branch


def estimate(branch, heard, training, grid):
    branch.estimate_coarsely(heard, training.period, 100, grid.zero_pad, 0, 0, 0)


def matrix(paths, position, frequency, per_symbol, size):
    """H, from a frame's MN time samples to `size` of the radio's."""
    fine, count = air_format.pulse(1000), GRID.frame_samples
    t = (np.arange(size) - position) / per_symbol
    columns = 0
    for path in (path.advanced(1, GRID) for path in paths):
        pulse = np.interp(
            t[:, None] - np.arange(count) - path.delay, np.linspace(-12, 12, fine.size), fine, 0, 0
        )
        cycles = path.doppler * (t - path.delay) / count + frequency * t * per_symbol
        columns = columns + path.gain * np.exp(2j * np.pi * cycles)[:, None] * pulse
    return columns


@pytest.mark.parametrize("per_symbol", [2, 3])
def test_two_branches_give_the_exact_lmmse_estimate(per_symbol, instruction_set):
    rng, noise_var, size = np.random.default_rng(0), 0.1, per_symbol * 900
    branches = [
        ([Path(2.4, 1.3, 0.6), Path(6, -2.2, 0.4j)], FIRST, 0.01),
        ([Path(4, 0.4, -0.6)], FIRST + 131.7 * per_symbol, -0.02),
    ]
    channel = sum(matrix(*branch, per_symbol, size) for branch in branches)
    _, symbols, samples = link.data_frame(rng, GRID)
    heard = channel @ samples + link.noise(rng, size, noise_var * per_symbol)

    kernels = [trained(paths) for paths, *_ in branches]
    places = [(position, per_symbol, 0, frequency) for _, position, frequency in branches]
    equaliser = _core.LmmseEqualiser(*SHAPE, per_symbol)
    equaliser.beam(0).begin_frame(heard, _core.Correction(0, 0, 1), kernels, places)
    equaliser.beam(0).set_tolerable_noise(1e-3)
    equaliser.assume(np.pad(symbols, ((0, GRID.zero_pad), (0, 0))))
    signal = equaliser.beam(0).signal(0)[:size]
    assert np.mean(np.abs(signal - channel @ samples) ** 2) < 1e-3 * np.mean(np.abs(signal) ** 2)

    equaliser.track(_core.Evidence.DECIDED)
    equaliser.beam(0).calibrate(False, noise_var)
    equaliser.equalise(2, [], 1e-6, 0)
    units = np.eye(GRID.frame_samples)[: symbols.size].reshape(symbols.size, GRID.delay_bins, -1)
    whole = channel @ np.transpose([zak.idzt(unit) for unit in units])
    gram = whole.conj().T @ whole + noise_var * per_symbol * np.eye(symbols.size)
    exact, found = np.linalg.solve(gram, whole.conj().T @ heard), equaliser.symbols().ravel()
    match = abs(np.vdot(exact, found)) ** 2 / (np.vdot(exact, exact) * np.vdot(found, found)).real
    # The estimate's own error is a fifth of the signal; this is a twentieth of that.
    assert 1 - match < 0.01


def test_two_beams_with_unequal_noise_give_the_exact_lmmse_estimate(instruction_set):
    rng, size = np.random.default_rng(2), 1400
    beams = [
        ([Path(2.4, 1.3, 0.8), Path(6, -2.2, 0.5j)], 0.1),
        ([Path(2.4, 1.3, -0.3), Path(6, -2.2, 0.9j)], 0.4),
    ]
    _, symbols, samples = link.data_frame(rng, GRID)
    units = np.eye(GRID.frame_samples)[: symbols.size].reshape(symbols.size, GRID.delay_bins, -1)
    to_time = np.transpose([zak.idzt(unit) for unit in units])
    equaliser, kernels = _core.LmmseEqualiser(*SHAPE, 2), [trained(paths) for paths, _ in beams]
    equaliser.begin_frame(2)
    gram, right = np.eye(symbols.size), 0
    for number, (paths, noise_var) in enumerate(beams):
        channel = matrix(paths, FIRST, 0.01, 2, size)
        heard, whole = channel @ samples + link.noise(rng, size, 2 * noise_var), channel @ to_time
        gram = gram + whole.conj().T @ whole / (2 * noise_var)
        right = right + whole.conj().T @ heard / (2 * noise_var)
        beam = equaliser.beam(number)
        beam.begin_frame(heard, _core.Correction(0, 0, 1), [kernels[number]], [(FIRST, 2, 0, 0.01)])
        beam.set_tolerable_noise(1e-3)
        beam.set_noise(noise_var)
    equaliser.equalise(2, [], 1e-6, 0)
    exact, found = np.linalg.solve(gram, right), equaliser.symbols().ravel()
    match = abs(np.vdot(exact, found)) ** 2 / (np.vdot(exact, exact) * np.vdot(found, found)).real
    assert 1 - match < 0.005


def test_the_sums_over_antennas(instruction_set):
    rng = np.random.default_rng(3)
    streams = link.noise(rng, 3 * 1237).reshape(3, -1).astype(np.complex64)
    weights, out = link.noise(rng, 3), np.empty(1237, np.complex64)
    _core.combine(list(streams), weights, out)
    np.testing.assert_allclose(out, weights @ streams, atol=1e-5)
    expected = streams @ streams.conj().T / 1237
    np.testing.assert_allclose(_core.covariance(list(streams)), expected, atol=1e-5)
    mixed = link.noise(rng, 12).reshape(4, 3) * [[1], [0], [1e3], [1e-3]]
    white = _core.whitener(mixed @ mixed.conj().T) @ mixed
    np.testing.assert_allclose(white @ white.conj().T, np.eye(3), atol=1e-3)


@pytest.mark.parametrize("per_symbol", [2, 8])
def test_a_path_is_followed_and_cancelled(per_symbol, instruction_set):
    rng, grid, drift, frequency = np.random.default_rng(1), Grid(128, 16, 8), 60e-6, 0.003
    period, length = otfsod.FlatTraining(grid).period, 128 * per_symbol
    correlator = _core.BlockCorrelator(128, per_symbol, 40, 8, 80e-6)
    start, i = correlator.margin + 11 * length + 0.4, np.arange(40 * length + 2 * correlator.margin)
    t, fine = (i - start) / per_symbol / (1 + drift), air_format.pulse(1000)
    q = np.floor(t).astype(int)[:, None] + np.arange(-11, 13)
    pulses = np.interp(t[:, None] - q, np.linspace(-12, 12, fine.size), fine)
    signal = (pulses * period[q % 128] * ((q >= 0) & (q < 16 * 128))).sum(axis=1)
    heard = 3j * signal * np.exp(2j * np.pi * frequency * i) + link.noise(rng, i.size, 0.01)
    heard = heard.astype(np.complex64)

    preamble = _core.Preamble(period, per_symbol, 0)
    *timing, gains, slopes, noise, first = correlator.follow(
        preamble, heard, frequency + 0.02 / length
    )
    assert timing[0] + 19 * timing[1] == pytest.approx(start + 8 * length * (1 + drift), abs=0.05)
    assert np.flatnonzero(np.abs(gains / noise) ** 2 > 30).tolist() == list(range(11, 27))
    assert first == 11
    assert np.abs(gains[12:26]) == pytest.approx(3, rel=0.02)
    _core.cancel_blocks(preamble, *timing, gains, slopes, heard)
    assert np.mean(np.abs(heard[int(start) + length :][: 14 * length]) ** 2) < 0.02
