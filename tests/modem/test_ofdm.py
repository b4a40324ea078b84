"""The OFDM link of the sweeps, against closed forms and the threshold that it must meet."""

import math

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Path
from otfsod._baselines.ofdm.equaliser import equalise
from otfsod._baselines.ofdm.layout import Layout
from otfsod._baselines.ofdm.response import Response
from reference.link import awgn_bit_error_rate, noise

SMALL = Grid(128, 32, 16)


def measured(metric, snr_db, trials, **settings):
    how = {"waveform": "ofdm", "references": False, "workers": 1, "data_frames": 1}
    result = otfsod.sweep(metric, over={"snr_db": [snr_db]}, trials=trials, **how | settings)
    return [row["mean"] for row in result]


@pytest.mark.parametrize(("constellation", "snr_db"), [("qpsk", 6), ("64qam", 19)])
def test_white_noise_gives_the_closed_form(constellation, snr_db):
    (rate,) = measured("ber", snr_db, 2, scenario="awgn", constellation=constellation)
    assert rate == pytest.approx(awgn_bit_error_rate(10 ** (snr_db / 10), constellation), rel=0.06)


def test_still_echoes_give_the_mean_over_their_frequency_response():
    paths = [Path(3.3, 0, 0.8), Path(11.6, 0, 0.6j)]
    frequencies = np.arange(-128, 128) / 256
    response = sum(p.gain * np.exp(-2j * np.pi * frequencies * p.delay) for p in paths)
    expected = np.mean([awgn_bit_error_rate(10 * abs(gain) ** 2) for gain in response])
    rates = measured("ber", 10, 2, scenario=paths, compare={"estimator": ["true", "joint"]})
    assert rates == pytest.approx([expected] * 2, rel=0.06)


def test_one_tap_has_the_floor_of_jakes_ici_and_the_other_equaliser_does_not():
    doppler_hz, spacing_hz = 3000, 30e3
    # Rayleigh fading, with an ICI of (pi f T)^2 / 6 (Li and Cimini).
    snr = 1 / ((math.pi * doppler_hz / spacing_hz) ** 2 / 6 + 1e-4)
    floor = (1 - math.sqrt(snr / (2 + snr))) / 2
    both = {"ofdm_equaliser": ["one-tap", "ici"]}
    channel = {"scenario": "eva", "max_doppler_hz": doppler_hz, "estimator": "true"}
    one_tap, ici = measured("ber", 40, 2, compare=both, **channel)
    assert one_tap == pytest.approx(floor, rel=0.3)
    assert ici < floor / 10


def test_the_window_is_the_dense_mmse_filter_over_its_bins():
    rng, bins, noise_var = np.random.default_rng(0), 16, 0.1
    shapes = np.exp(2j * np.pi * np.outer([-1, 0, 1], np.arange(bins)) / bins)
    response = Response(shapes, noise(rng, 3 * bins).reshape(3, 1, bins))
    matrix = np.transpose([response.apply(unit[None])[0] for unit in np.eye(bins)])
    means, variances = noise(rng, bins), rng.uniform(0.5, 1, bins)
    residual = noise(rng, bins, 0.1)
    heard = matrix @ means + residual
    found = equalise(heard[None], response, means[None], variances[None], noise_var, "ici")
    for k in range(bins):
        rows = (k + np.arange(-1, 2)) % bins
        others = np.delete(matrix[rows] * variances**0.5, k, axis=1)
        whitened = np.linalg.solve(
            others @ others.conj().T + noise_var * np.eye(3), matrix[rows, k]
        )
        gain = np.vdot(whitened, matrix[rows, k]).real
        assert found[0][0, k] == pytest.approx(
            means[k] + np.vdot(whitened, residual[rows]) / gain, 1e-3
        )
        assert found[1][0, k] == pytest.approx(1 / gain, 1e-3)


def test_it_has_the_power_and_the_width_of_otfs():
    layout, rng = Layout(SMALL, None, None, 16), np.random.default_rng(0)
    samples = layout.modulate(np.exp(7j * rng.random(layout.data_cells.size)))
    assert np.mean(abs(samples) ** 2) == pytest.approx(1, abs=0.03)
    powers = abs(np.fft.fft(samples)) ** 2
    assert powers[abs(np.fft.fftfreq(powers.size)) < 0.26].sum() > 0.99 * powers.sum()


def test_eva_at_1850_hz_needs_no_more_than_5_5_db():
    channel = {"scenario": "eva", "max_doppler_hz": 1850, "code": "ldpc-1/2"}
    assert measured("per", 5.5, 12, **channel) == [0]


@pytest.mark.parametrize("scenario", ["a", "drifting", "ntn-tdl-c"])
def test_it_follows_overspread_and_shifted_dopplers(scenario):
    options = {"unit_power": True} if scenario == "a" else {}
    assert measured("per", 7, 2, scenario=scenario, code="ldpc-1/2", data_frames=2, **options) == [
        0
    ]


def test_a_prefix_shorter_than_the_echoes_loses_packets():
    paths, prefixes = [Path(0, 0, 0.7), Path(30, 0, 0.7)], {"ofdm_prefix_s": [0, 4.2e-6]}
    link = {"ofdm_spacing_hz": 120e3, "constellation": "16qam", "code": "ldpc-1/2"}
    assert measured("per", 20, 1, scenario=paths, compare=prefixes, **link) == [1, 0]
