"""The emulator's array, against steering vectors and Clarke's model."""

import numpy as np
import pytest

import otfsod
from otfsod import AntennaArray, Channel, Grid, Impairments, Path
from reference import plain_channel
from reference.antennas import steering

GRID = Grid(128, 32, 16)
SENT = plain_channel.noise(np.random.default_rng(0), 20_000)


def through(paths, sent=SENT, chunk=10**9, **settings):
    channel = Channel(paths, GRID, **settings)
    parts = [channel.process(sent[at : at + chunk]) for at in range(0, len(sent), chunk)]
    return np.concatenate([*parts, channel.flush()], axis=-1)


def test_each_path_and_interferer_has_its_steering_vector_and_the_oscillator_is_shared():
    paths, faults = [Path(3, 5, 0.7), Path(9, -2, 0.5j)], Impairments(phase_noise_linewidth_hz=1e3)
    heard = through(paths, impairments=faults, array=AntennaArray(3, path_deg=[20, -45]), chunk=777)
    alone = [through([path], impairments=faults) for path in paths]
    expected = np.outer(steering(3, 20), alone[0]) + np.outer(steering(3, -45), alone[1])
    np.testing.assert_allclose(heard, expected, atol=2e-3)

    jamming = Impairments(interferer_db=0, interferer_bandwidth_hz=1e6)
    heard = through([], impairments=jamming, array=AntennaArray(3, 0.25, interferer_deg=90))
    np.testing.assert_allclose(heard, np.outer([1, 1j, -1], heard[0]), atol=1e-5)


def test_each_antenna_has_noise_of_its_own():
    heard = through([], snr_db=3, array=AntennaArray(4))
    np.testing.assert_allclose(heard @ heard.conj().T / SENT.size, np.eye(4) / 2, atol=0.02)


@pytest.mark.parametrize(("independent", "expected"), [(True, 0), (False, -0.304)])
def test_fading_is_independent_or_correlated_as_clarke_has_it(independent, expected):
    """Half a wavelength apart, the correlation is J0(pi)."""
    total = 0
    for seed in range(60):
        array = AntennaArray(independent=independent)
        fading = otfsod.scenario("eva", GRID, seed, max_doppler_hz=7000)
        heard = through(fading, SENT[:4000], array=array, seed=seed)
        total += heard @ heard.conj().T
    assert total[0, 1] / total[0, 0] == pytest.approx(expected, abs=0.06)


def test_a_sweep_takes_an_array_and_stores_nothing_of_one_antenna():
    link = {"grid": GRID, "scenario": "awgn", "code": "ldpc-1/2", "packet_bytes": 100}
    result = otfsod.sweep(
        "per", over={"antennas": [1, 4]}, snr_db=-3, path_deg=[10], trials=2, workers=1, **link
    )
    one, four = [point for point in result if point["curve"] == result[0]["curve"]]
    assert (one["mean"], four["mean"]) == (1, 0)
    assert "antennas" not in one["settings"] and "antennas" in four["settings"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"count": 9}, "at most 8"),
        ({"path_deg": "left"}, "must be degrees"),
        ({"interferer_deg": [0, 400]}, "at most 180"),
        ({"path_deg": 10, "independent": True}, "no direction"),
    ],
)
def test_a_wrong_array_is_named(settings, words):
    with pytest.raises(ValueError, match=words):
        AntennaArray(**settings)
