"""The receiver's kernels on each instruction set and odd grids, where the sanitizers see them."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, _core
from reference import air_format, link


def test_the_matched_filter_is_the_pulse_at_the_places_asked_for(instruction_set):
    rng, step, frequency = np.random.default_rng(0), 2.0001, 0.013
    samples = link.noise(rng, 3000)
    found = _core.MatchedFilter(2).extract(
        samples, 200.3, step, 0.25, frequency, _core.Correction(np.zeros(0)), 1100, False
    )
    turned = samples * np.exp(-2j * np.pi * (0.25 + frequency * np.arange(samples.size)))
    fine = air_format.pulse(1000)
    times = (np.arange(samples.size) - (200.3 + step * np.arange(1100))[:, None]) / 2
    expected = np.interp(times, np.linspace(-12, 12, fine.size), fine) @ turned / 2
    assert np.mean(np.abs(found - expected) ** 2) < 2e-4 * np.mean(np.abs(expected) ** 2)


@pytest.mark.parametrize("faults", [(0, 0), (0.1j, 0.05)])
def test_the_rough_filter_is_within_25_db_of_the_other(faults, instruction_set):
    rng, correction = np.random.default_rng(4), _core.Correction(*faults, 2)
    samples = np.convolve(
        link.noise(rng, 4000) * (np.arange(4000) % 2), air_format.pulse(2), "same"
    )
    rough, fine = (
        _core.MatchedFilter(2).extract(samples, 200.3, 2.0001, 0, 0.001, correction, 1700, rough)
        for rough in (True, False)
    )
    assert np.mean(np.abs(rough - fine) ** 2) < 10**-2.5 * np.mean(np.abs(fine) ** 2)


@pytest.mark.parametrize("blocks", [8, 12, 16, 32, 64, 128])
def test_the_search_finds_a_tone_in_any_doppler_column(blocks, instruction_set):
    rng, period = np.random.default_rng(blocks), otfsod.FlatTraining(Grid(128, 16, 8)).period
    preamble = _core.Preamble(period, 1, 0)
    search = _core.PreambleSearch([preamble], 128, blocks, 20)
    for column in range(blocks):
        lag, frequency = int(rng.integers(128)), rng.integers(-19, 19) + column / blocks
        turn = np.exp(2j * np.pi * frequency * np.arange(128 * blocks) / 128)
        heard = np.tile(np.roll(period, lag), blocks) * turn + link.noise(rng, 128 * blocks)
        found = search.detect(heard, 0)
        assert (found.lag, found.frequency) == (lag, pytest.approx(frequency))


def test_the_correction_finds_dc_and_the_image(instruction_set):
    clean = link.noise(np.random.default_rng(1), 200_000)
    found = _core.Correction(3 * (clean + 0.05j * clean.conj()) + 0.4 - 0.2j)
    assert found.dc == pytest.approx(0.4 - 0.2j, abs=0.02)
    assert found.image == pytest.approx(-0.05j, abs=0.005)
    assert found.scale == pytest.approx(1 / 3, rel=0.01)


@pytest.mark.parametrize(
    ("grid", "scenario"),
    [
        (Grid(75, 21, 16), "off-grid"),
        (Grid(130, 50, 24), "room"),
        (Grid(256, 64, 32), "drifting"),
        (Grid(128, 64, 24), "ntn-tdl-a"),
    ],
)
def test_bursts_decode_on_any_grid(grid, scenario, instruction_set):
    transmitter = otfsod.Transmitter(grid, data_frames=3)
    payload = np.random.default_rng(2).bytes(transmitter.max_payload)
    channel = otfsod.Channel(
        otfsod.scenario(scenario, grid).paths(),
        grid,
        snr_db=22,
        signal_power=transmitter.signal_power,
        samples_per_symbol=2,
        impairments=otfsod.Impairments(carrier_offset_hz=20e3, phase_noise_linewidth_hz=5),
    )
    receiver = otfsod.Receiver(grid)
    heard = channel.process(np.pad(transmitter.send(payload)[0], 1000))
    assert otfsod.Packet(payload, 0) in receiver.process(heard) + receiver.flush()


def test_the_equalisers_stay_finite_on_frames_that_are_no_burst():
    rng, grid = np.random.default_rng(3), Grid(64, 16, 8)
    training, branch = otfsod.FlatTraining(grid), _core.Branch(64, 16, 8)
    rake, lmmse = _core.RakeEqualiser(64, 16, 8), _core.LmmseEqualiser(64, 16, 8, 2)
    for level in (0, 1e-6, 1, 1e6):
        heard = np.roll(training.samples, 9) + link.noise(rng, 1024, 0.1)
        branch.estimate_coarsely(heard, training.period, 200, 18, 0, 0, 0)
        branch.train(heard, 5, 0, 0)
        for _ in range(6):
            branch.predict()
            frame = level * link.noise(rng, 1024)
            pilots = link.noise(rng, 1024) * (rng.random(1024) < 0.02)
            branch.track(frame, pilots, _core.Evidence.PILOTS)
            rake.equalise(frame, branch, 2, [3], 0.3, 0)
            assert np.isfinite(rake.llrs()).all()
            rake.equalise_given(frame, branch, link.noise(rng, 1024))
            assert np.isfinite(rake.llrs()).all()
            frequency = _core.FrequencyEqualiser(64, 16, 8, pilots)
            frequency.equalise(frame, branch, 4, [3], 0.1)
            assert np.isfinite(frequency.llrs()).all()
            branch.track(frame, link.noise(rng, 1024), _core.Evidence.DECIDED)

            places = [(rng.uniform(-300, 300), 2, 0, 0.01)] * 2
            samples, correction = level * link.noise(rng, 2200), _core.Correction(0, 0, 1)
            lmmse.begin_frame(1)
            lmmse.beam(0).begin_frame(samples, correction, [branch] * 2, places)
            lmmse.beam(0).calibrate(True, branch.residual_noise)
            for _ in range(2):
                lmmse.equalise(4, [3], 1e-3, 0.1)
                assert np.isfinite(lmmse.llrs()).all()
                lmmse.feed_back(rng.normal(0, 5, lmmse.llrs().shape))
                lmmse.track(_core.Evidence.SOFT)
            assert np.isfinite(lmmse.beam(0).signal(0)).all()
        assert all(np.isfinite(fields).all() for fields in branch.paths())


@pytest.mark.parametrize("count", [1, 2, 3, 8, 64, 255])
def test_smoothed_gains_are_the_least_squares_parabola_and_a_share_of_the_rest(count):
    rng = np.random.default_rng(count)
    values = link.noise(rng, 3 * (count + 9)).reshape(3, -1)
    run, powers = values[:, 4 : 4 + count], np.vander(np.linspace(-1, 1, count), 3)
    fitted = run @ (powers @ np.linalg.pinv(powers))
    expected = np.pad(fitted + 0.3 * (run - fitted), [(0, 0), (4, 5)])
    np.testing.assert_allclose(_core.smooth_gains(values, 4, count, 0.3), expected, atol=1e-5)
    with pytest.raises(ValueError, match="outside"):
        _core.smooth_gains(values, 10, count, 0.3)


@pytest.mark.parametrize("fading", [0, 0.2])
def test_what_a_gain_varies_by_is_told_from_its_noise(fading):
    rng, count, deviation = np.random.default_rng(0), 100_000, 0.1
    amplitudes = 1 + fading * np.sqrt(2) * np.sin(np.arange(count))
    gains = amplitudes + deviation * link.noise(rng, count)
    noise = np.full(count, deviation)
    assert _core.amplitude_variation(gains, noise, 1) == pytest.approx(fading**2, abs=5e-4)
    own = fading**2 / (fading**2 + deviation**2)
    assert _core.own_roughness(gains, noise, 0, 1) == pytest.approx(own, abs=0.02)
    # Noise that the path makes itself explains none of its roughness.
    assert _core.own_roughness(gains, 0.1 * np.abs(gains), 0.01, 1) == pytest.approx(1, abs=1e-4)
