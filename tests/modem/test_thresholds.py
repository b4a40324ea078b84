"""Each mode at its threshold, where every mechanism of the receiver counts."""

import pytest

import otfsod
from otfsod import Grid, Impairments
from reference.trials import loss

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
        ("64qam", "3/4", 24),
    ],
)
def test_the_convolutional_modes_hold_on_five_paths(constellation, code, snr_db):
    mode = {"constellation": constellation, "code": code, "data_frames": 4}
    assert loss(drifting, snr_db, 8, HARSH, **mode) < 0.03
