"""Channels that the training frame cannot predict, made in plain NumPy."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Impairments
from reference import moving
from reference.trials import loss, lost_share, receive, reports_of


@pytest.mark.parametrize("name", moving.LINKS)
def test_each_link_holds_at_its_target(name):
    assert np.mean([moving.lost(*moving.LINKS[name](seed)) for seed in range(2)]) < 0.01


def test_the_emulators_eva_at_500_km_h():
    def paths(seed):
        return otfsod.scenario("eva", Grid(), seed, max_doppler_hz=1850).paths()

    assert loss(paths, 6.5, 2, Impairments.harsh(), code="ldpc-1/2", data_frames=4) < 0.01


@pytest.mark.parametrize("grid", [moving.NARROW, Grid(128, 32, 16), Grid(256, 16, 32, 30e3)])
def test_a_step_in_frequency_phase_and_gain_costs_at_most_its_frame(grid):
    for seed in range(8):
        _, sent, heard = moving.stepped(seed, 15, grid)
        events = receive(heard, grid)
        (report,) = reports_of(events)
        assert report.frames_lost <= 1
        assert lost_share(sent, events) <= 0.1 + 2 / len(sent)


@pytest.mark.parametrize("seed", range(2))
def test_hundreds_of_echoes_give_nearly_the_true_snr(seed):
    grid, sent, heard = moving.reverberant(seed, 20)
    events = receive(heard, grid)
    assert lost_share(sent, events) == 0
    assert reports_of(events)[0].snr_db == pytest.approx(20, abs=3)


@pytest.mark.parametrize("doppler_hz", [500, 3000])
def test_the_report_gives_the_rms_doppler_of_jakes_spectrum(doppler_hz):
    (report,) = reports_of(receive(moving.fading(0, 15, doppler_hz, frames=4)[2]))
    assert report.doppler_spread_hz == pytest.approx(doppler_hz / 2**0.5, rel=0.25)


@pytest.mark.parametrize("rate", [-150, 0, 60])
def test_the_report_gives_the_drift(rate):
    grid, _, heard = moving.retuned(0, 12, lambda _, t: 100 + rate * t)
    (report,) = reports_of(receive(heard, grid))
    assert report.drift_hz_per_s == pytest.approx(rate, abs=5)
    assert report.doppler_spread_hz == 0
