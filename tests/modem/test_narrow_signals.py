"""Grids chosen by their width, and narrow signals in a wide stream."""

import numpy as np
import pytest
from scipy import signal

import otfsod
from otfsod import Grid
from reference import narrow
from reference.plain_channel import jakes, noise, phasors
from reference.trials import bursts, lost_share, payloads_of, receive, reports_of

GRID = Grid.for_bandwidth(12500)
RATE = 240e3


def test_the_grids_are_those_of_the_air_format():
    assert [Grid.for_bandwidth(hz) for hz in (12500, 25e3, 1e5, 1e6, 4e6)] == [
        Grid(64, 32, 4, 171.875),
        Grid(64, 64, 4, 343.75),
        Grid(128, 64, 8, 687.5),
        Grid(256, 64, 16, 3437.5),
        Grid(512, 64, 32, 6875),
    ]
    assert Grid.for_preset("ssb") == Grid(64, 40, 4, 33)
    assert Grid.for_preset("speaker") == Grid(512, 8, 96, 4)


@pytest.mark.parametrize("bad", [0, -5, np.nan, "wide"])
def test_a_width_must_be_usable(bad):
    with pytest.raises(ValueError, match="bandwidth_hz"):
        Grid.for_bandwidth(bad)


@pytest.mark.parametrize("training", ["flat", "cosine"])
@pytest.mark.parametrize("width", [500, 12500, 5e4, 3e5, 2e6, 2e7])
def test_99_percent_of_the_power_is_within_the_width(width, training):
    grid = Grid.for_bandwidth(width)
    samples = bursts(grid, size=100, data_frames=1, training=training)[1]
    power = np.abs(np.fft.fft(samples)) ** 2
    hertz = np.abs(np.fft.fftfreq(samples.size, 1 / (2 * grid.symbol_rate)))
    assert power[hertz <= width / 2].sum() > 0.99 * power.sum()
    assert power[hertz <= 0.9 * width / 2].sum() < 0.99 * power.sum()


def placed(samples, hertz, lead_s=0.3, rate=RATE):
    """`hertz` may be a function of the time."""
    t = np.arange(round((samples.size / (2 * GRID.symbol_rate) + lead_s + 0.1) * rate)) / rate
    cycles = np.cumsum(hertz(t)) / rate if callable(hertz) else hertz * t
    return narrow.at_times(samples, 2 * GRID.symbol_rate, t - lead_s) * phasors(cycles)


def noisy(samples, snr_db, seed=0, rate=RATE):
    power = narrow.POWER * rate / GRID.symbol_rate * 10 ** (-snr_db / 10)
    return (samples + noise(np.random.default_rng(seed), samples.size, power)).astype(np.complex64)


@pytest.mark.parametrize("hertz", [0, 2150, -2250, 5e3, -7.7e3, 61e3, -112e3])
def test_a_signal_is_found_once_anywhere_beside_dc(hertz):
    sent, samples = bursts(GRID, 2, size=100, code="ldpc-1/2", data_frames=2)
    events = receive(noisy(placed(samples, hertz) + 2, 4), GRID, sample_rate=RATE)
    assert payloads_of(events) == sent
    first, _ = reports_of(events)
    assert first.paths[0].doppler_hz == pytest.approx(hertz, abs=3)
    assert first.start_sample == pytest.approx((0.3 + 12 / GRID.symbol_rate) * RATE, abs=8)


def test_the_scan_costs_the_slowest_mode_little():
    """2 dB over the threshold that this grid's short code has."""
    lost = []
    for seed in range(4):
        sent, samples = bursts(GRID, 1, seed, size=10, code="ldpc-1/10", data_frames=2)
        heard = noisy(placed(samples, 30e3, 0.3 + seed / 40), -4, seed)
        lost.append(lost_share(sent, receive(heard, GRID, sample_rate=RATE)))
    assert lost == [0] * 4


def test_nothing_is_sought_beyond_the_largest_offset():
    samples = bursts(GRID, size=100, data_frames=1)[1]
    heard = noisy(placed(samples, 60e3), 20)
    assert receive(heard, GRID, sample_rate=RATE, max_offset_hz=40e3) == []


def test_strong_neighbours_in_the_next_channels_cost_nothing():
    rng = np.random.default_rng(1)
    sent, samples = bursts(GRID, size=100, code="ldpc-1/2", data_frames=3)
    heard = placed(samples, 30e3)
    t = np.arange(heard.size) / RATE
    voice = signal.lfilter(signal.firwin(801, 2500, fs=RATE), 1, rng.standard_normal(t.size))
    for hertz, level in (17.5e3, 2.5), (55e3, 25):
        heard += level * phasors(hertz * t + np.cumsum(voice / voice.std()) * 700 / RATE)
    assert payloads_of(receive(noisy(heard, 6), GRID, sample_rate=RATE)) == sent


@pytest.mark.parametrize("chunk", [997, 10**7])
def test_a_signal_is_followed_across_the_centre_in_any_chunks(chunk):
    sent, samples = bursts(GRID, 14, size=100, code="ldpc-1/2", data_frames=1)
    heard = noisy(
        placed(samples, lambda t: 3000 - 200 * t - 4500 * (t > 2.2), rate=48e3), 8, 0, 48e3
    )
    receiver = otfsod.Receiver(GRID, sample_rate=48e3, threads=2)
    parts = np.split(heard, range(chunk, heard.size, chunk))
    events = [event for part in parts for event in receiver.process(part)] + receiver.flush()
    assert lost_share(sent, events) <= 1 / 14
    assert receiver.counts.samples == heard.size


def test_a_carrier_that_fades_and_drifts_is_followed(monkeypatch):
    def run(seed):
        sent, samples = bursts(GRID, 1, seed, size=100, code="ldpc-1/2")
        heard = placed(samples, lambda t: 8e3 - 170 * t, rate=48e3)
        heard *= 0.8 + jakes(np.random.default_rng(seed), 3, 0.36)(np.arange(heard.size) / 48e3)
        events = receive(noisy(heard, 12, seed, 48e3), GRID, sample_rate=48e3)
        return lost_share(sent, events), reports_of(events)[0].drift_hz_per_s

    lost, drift = np.mean([run(seed) for seed in range(6)], axis=0)
    assert drift == pytest.approx(-170, rel=0.1)
    monkeypatch.setattr("otfsod._receiver.channel.drift.Drift.followed", lambda *given: given[-1])
    assert lost < np.mean([run(seed)[0] for seed in range(6)]) / 2


def test_two_stations_side_by_side_keep_their_packets_with_their_reports():
    stations = [bursts(GRID, 1, seed, size=100, code="ldpc-1/2", data_frames=4) for seed in (1, 2)]
    early, late = placed(stations[0][1], 500, 0.3), placed(stations[1][1], 13e3, 0.4)
    late[: early.size] += early
    receiver, heard = otfsod.Receiver(GRID, sample_rate=RATE), noisy(late, 8)
    events = [event for part in np.array_split(heard, 50) for event in receiver.process(part)]
    events += receiver.flush()
    middle = len(stations[0][0]) + 1
    assert [payloads_of(events[:middle]), payloads_of(events[middle:])] == [s for s, _ in stations]
    assert len(reports_of(events)) == 2


def test_a_very_narrow_signal_is_found_at_an_rtl_sdrs_rate():
    grid, rate = Grid.for_bandwidth(2400), 2.4e6
    sent, samples = bursts(grid, size=100, code="ldpc-1/2", data_frames=1)
    wide = signal.resample(np.pad(samples, (800, 8448 + 1056 - 800 - samples.size)), 5_400_000)
    heard = wide * phasors(np.arange(wide.size) * (-201e3 / rate))
    heard += noise(np.random.default_rng(0), wide.size, 10)
    assert payloads_of(receive(heard, grid, sample_rate=rate)) == sent


def test_the_hf_scenario_is_wattersons():
    grid = Grid.for_preset("ssb")
    draws = [otfsod.scenario("hf", grid, seed).paths() for seed in range(20)]
    paths = [path.physical(grid) for draw in draws for path in draw]
    assert np.ptp([path.delay_s for path in paths]) == pytest.approx(2e-3)
    assert 2 * np.std([path.doppler_hz for path in paths]) == pytest.approx(1, rel=0.05)
    assert sum(abs(path.gain) ** 2 for path in draws[0]) == pytest.approx(1)


def test_the_reverberation_dies_at_its_rate():
    grid = Grid.for_preset("speaker")
    paths = [path.physical(grid) for path in otfsod.scenario("reverberation", grid).paths()]
    slope = np.polyfit([path.delay_s for path in paths], [path.gain_db for path in paths], 1)[0]
    assert slope == pytest.approx(-60 / 0.6, rel=0.05)
