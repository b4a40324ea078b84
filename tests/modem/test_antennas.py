"""Arrays, through channels made in plain NumPy."""

import numpy as np
import pytest

from otfsod import Grid, Receiver
from reference import antennas, plain_channel
from reference.antennas import TARGETS, broadside, five_paths, hear, jammer, loss, one_path
from reference.trials import bursts, lost_share, payloads_of, receive, reports_of

SMALL = Grid(128, 32, 16)


@pytest.mark.parametrize("name", TARGETS)
def test_a_burst_at_each_target(name):
    assert loss([1000], *TARGETS[name]) == 0


def test_eight_antennas_find_and_decode_what_one_cannot_find():
    sent, heard = hear(0, 8, one_path, -14.5, grid=SMALL, code="ldpc-1/10", data_frames=3)
    assert lost_share(sent, receive(heard, SMALL, antennas=8)) == 0
    assert not any(reports_of(receive(row, SMALL)) for row in heard[:2])


@pytest.mark.parametrize("seed", range(3))
def test_the_snr_under_a_jammer_is_that_of_the_optimum_combiner(seed):
    rng = np.random.default_rng(seed)
    count, degrees, snrs_db = int(rng.integers(2, 6)), rng.uniform(30, 80), rng.uniform(4, 12, 5)
    _, heard = hear(seed, count, broadside, snrs_db[:count], jammer(15, degrees), SMALL)
    (report,) = reports_of(receive(heard, SMALL, antennas=count))
    # The jammer is 1.25 symbol rates wide, so the matched filter passes 0.8 of it.
    along = antennas.steering(count, degrees)
    noise = np.diag(10 ** (-snrs_db[:count] / 10)) + 0.8 * 10**1.5 * np.outer(along, along.conj())
    assert report.snr_db == pytest.approx(10 * np.log10(np.linalg.inv(noise).sum().real), abs=0.4)


def test_each_antennas_snr_is_reported_whatever_its_gain():
    _, heard = hear(1, 3, five_paths, [0, 8, 16], grid=SMALL, data_frames=2)
    (report,) = reports_of(receive(heard, SMALL, antennas=3))
    assert report.antenna_snr_db == pytest.approx([0, 8, 16], abs=1)
    assert len(report.paths) == 5
    assert report.as_dict()["antenna_snr_db"] == report.antenna_snr_db
    assert "antenna_snr_db" not in reports_of(receive(heard[2], SMALL))[0].as_dict()


DEAD_INPUTS = {
    "zeros": lambda rng, live: 0 * live,
    "not numbers": lambda rng, live: np.nan * live,
    "loud noise": lambda rng, live: plain_channel.noise(rng, live.size, 1e4),
    "a converter's last bit": lambda rng, live: np.rint(rng.normal(0, 0.3, live.size)) / 128 + 0.01,
}


@pytest.mark.parametrize("kind", DEAD_INPUTS)
def test_a_dead_input_costs_nothing_and_is_named(kind):
    sent, (live,) = hear(2, 1, one_path, 2, grid=SMALL)
    dead = DEAD_INPUTS[kind](np.random.default_rng(0), live)
    events = receive(np.array([dead, live]), SMALL, antennas=2)
    (report,), (alone,) = reports_of(events), reports_of(receive(live, SMALL))
    assert payloads_of(events) == sent and report.dead_antennas == [0]
    assert report.snr_db == pytest.approx(alone.snr_db, abs=0.1)


def test_two_copies_of_one_input_and_inputs_without_noise_decode():
    sent, heard = hear(3, 2, one_path, 3, grid=SMALL, data_frames=2)
    assert payloads_of(receive(heard[[0, 0]], SMALL, antennas=2)) == sent
    sent, heard = hear(3, 3, one_path, 300, grid=SMALL, data_frames=2)
    assert payloads_of(receive(heard, SMALL, antennas=3)) == sent


@pytest.mark.parametrize("level_db", [3, 20])
def test_a_jammer_that_sends_packets_is_nulled(level_db):
    assert loss(range(2), 2, broadside, 4, jammer(level_db, 40, antennas.in_packets), SMALL) == 0


def test_equal_senders_too_fast_for_one_antenna_are_separated_by_direction():
    rng, air = np.random.default_rng(4), {"constellation": "16qam", "code": "ldpc-1/2"}
    heard, sent = np.zeros((2, 28 * SMALL.frame_samples), np.complex64), []
    for seed, degrees, lead in (0, -20, 3000), (1, 30, 9000):
        payloads, samples = bursts(SMALL, 1, seed, 200, **air)
        part = antennas.through_array(rng, samples, one_path(rng, 2, SMALL, degrees), SMALL, lead)
        heard[:, : part.shape[1]] += part
        sent += payloads
    heard = antennas.with_noise(rng, heard, 9)
    assert payloads_of(receive(heard, SMALL, antennas=2)) == sent
    assert len(payloads_of(receive(heard[0], SMALL))) < 0.2 * len(sent)


def test_a_narrow_signal_off_the_centre_is_found_under_a_jammer():
    from scipy.signal import resample_poly

    grid = Grid.for_bandwidth(12500)
    sent, heard = hear(5, 2, broadside, 5, jammer(20, 40), grid, data_frames=2)
    wide = resample_poly(heard, 5, 1, axis=1)
    wide *= plain_channel.phasors(0.27 * np.arange(wide.shape[1]))
    wide += plain_channel.noise(np.random.default_rng(0), wide.size, 1e-3).reshape(wide.shape)
    assert payloads_of(receive(wide, grid, antennas=2, sample_rate=10 * grid.symbol_rate)) == sent


def test_chunks_and_threads_change_nothing():
    onset = jammer(15, 40, antennas.from_the_middle)
    _, heard = hear(6, 2, five_paths, 8, onset, SMALL, bursts=3, data_frames=4)
    receiver, events = Receiver(SMALL, antennas=2, threads=2), []
    for first in range(0, heard.shape[1], 3001):
        events += receiver.process(heard[:, first : first + 3001]) + receiver.process([])
    assert events + receiver.flush() == receive(heard, SMALL, antennas=2)


@pytest.mark.parametrize(
    ("count", "shape", "words"),
    [
        (2, (100,), r"must have shape \(2, samples\)"),
        (2, (100, 2), "a row for each antenna"),
        (1, (2, 100), "give antennas=2"),
        (9, (9, 100), "at most 8"),
    ],
)
def test_a_wrong_shape_is_named(count, shape, words):
    with pytest.raises(ValueError, match=words):
        Receiver(SMALL, antennas=count).process(np.zeros(shape))
