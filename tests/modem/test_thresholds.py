"""Each mode at its threshold, where every mechanism of the receiver counts."""

from dataclasses import replace

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Impairments
from reference.trials import bursts, loss, lost_share, receive, through_air

HARSH = Impairments.harsh()


def drifting(seed):
    return otfsod.scenario("drifting", Grid(), seed).paths()


@pytest.mark.parametrize(
    ("constellation", "code", "snr_db"),
    [
        ("qpsk", "1/2", 4.5),
        ("qpsk", "3/4", 7.5),
        ("qpsk", "none", 14),
        ("16qam", "1/2", 11),
        ("16qam", "3/4", 15),
        ("64qam", "1/2", 18),
        ("64qam", "3/4", 25),
    ],
)
def test_the_convolutional_modes_hold_on_five_paths(constellation, code, snr_db):
    mode = {"constellation": constellation, "code": code, "data_frames": 4}
    assert loss(drifting, snr_db, 8, HARSH, **mode) < 0.03


def equal_paths(count):
    options = {"path_count": count, "equal_magnitudes": True}
    return lambda seed: otfsod.scenario("drifting", Grid(), seed, **options).paths()


@pytest.mark.parametrize(
    ("constellation", "code", "one_path_db", "five_paths_db"),
    [
        ("qpsk", "ldpc-1/10", -6, -5),
        ("qpsk", "ldpc-1/5", -3, -2),
        ("qpsk", "ldpc-1/2", 1.6, 3.3),
        ("16qam", "ldpc-3/4", 11, 14.5),
    ],
)
def test_the_ldpc_modes_hold(constellation, code, one_path_db, five_paths_db):
    mode = {"constellation": constellation, "code": code, "data_frames": 4}
    assert loss(equal_paths(1), one_path_db, 6, HARSH, **mode) < 0.01
    assert loss(equal_paths(5), five_paths_db, 4, HARSH, **mode) < 0.01


def test_64_qam_holds_over_enough_channels_to_show_the_bad_ones():
    """One channel in ten is much worse than the rest, so four would say nothing."""
    mode = {"constellation": "64qam", "code": "ldpc-3/4", "data_frames": 1}
    steady = replace(HARSH, phase_noise_linewidth_hz=0)
    assert loss(equal_paths(1), 16.5, 6, steady, **mode) < 0.01
    assert loss(equal_paths(5), 22, 60, steady, **mode) < 0.02


def test_echoes_are_not_sampled_where_the_edges_of_their_spectrum_cancel():
    """Two at one Doppler, with the strongest on a whole delay, would leave a wide null."""
    sent, samples = bursts(data_frames=4)
    echoes = [(0, 0, 1), (1.5, 0, 0.95)]
    heard = through_air(samples, np.random.default_rng(0), echoes, 3.2)
    assert lost_share(sent, receive(heard)) == 0
