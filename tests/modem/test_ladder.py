"""Each rung and each fallback, on a link that needs it; and what a failed frame may not do."""

import numpy as np
import pytest

from otfsod import Grid, Receiver, Transmitter
from otfsod._receiver.equalisers.symbol_rate import _SymbolRate
from otfsod._receiver.stream.history import History
from otfsod._receiver.stream.residual import Residual
from reference import plain_channel
from reference.trials import bursts, payloads_of, receive, reports_of, through_air

SMALL = Grid(128, 32, 16)
FRAME = 2 * SMALL.frame_samples
ECHOES = [(0, 9e3, 0.6), (7.3, -21e3, 0.6), (13.6, 30e3, 0.53)]


@pytest.mark.parametrize(("code", "snr_db"), [("ldpc-5/6", 3), ("3/4", 2)])
def test_frames_that_fail_count_as_lost_though_their_headers_are_read(code, snr_db):
    _, samples = bursts(SMALL, code=code, data_frames=4, size=200)
    heard = through_air(samples, np.random.default_rng(0), snr_db=snr_db, grid=SMALL)
    (report,) = reports_of(receive(heard, SMALL))
    assert (report.frames, report.frames_lost, report.packets) == (4, 4, 0)


def test_a_frame_that_fails_never_trains_the_tracker_as_decided(monkeypatch):
    trained = []
    monkeypatch.setattr(_SymbolRate, "train", lambda *arguments: trained.append(arguments))
    _, samples = bursts(SMALL, code="3/4", data_frames=4, size=200)
    events = receive(through_air(samples, np.random.default_rng(0), ECHOES, 2, SMALL), SMALL)
    assert reports_of(events) and not trained


@pytest.mark.parametrize("seed", range(4))
def test_results_at_a_threshold_do_not_depend_on_threads_or_earlier_modes(seed):
    rng, transmitter, samples = np.random.default_rng(seed), Transmitter(SMALL, data_frames=1), []
    for n in range(24):
        transmitter.set_mode(
            *[("qpsk", "ldpc-1/10"), ("64qam", "1/2"), ("qpsk", "ldpc-1/5")][n % 3]
        )
        samples += transmitter.send(rng.bytes(transmitter.max_payload)) + transmitter.flush()
    heard = through_air(np.concatenate(samples), rng, ECHOES, -3.9, SMALL)
    alone = receive(heard, SMALL)
    assert 4 < len(payloads_of(alone)) < 16
    for threads in (2, 5):
        assert receive(heard, SMALL, threads=threads) == alone


@pytest.mark.parametrize("gain", [0.3, 3])
def test_a_step_in_gain_keeps_the_earlier_frames_subtracted(gain):
    rng = np.random.default_rng(1)
    sent, samples = bursts(SMALL, constellation="16qam", code="ldpc-1/2", size=200)
    heard = through_air(samples, rng, [(0, 9e3, 0.7), (0.4 * FRAME, -20e3, 0.7)], 18, SMALL)
    heard[3024 + int(4.9 * FRAME) :] *= gain
    events = receive(heard, SMALL)
    assert payloads_of(events)[-12:] == sent[-12:]
    assert reports_of(events)[0].frames_lost <= 2


def test_blanked_samples_stay_zero_in_the_residual(instruction_set):
    rng, history = np.random.default_rng(2), History()
    samples = plain_channel.noise(rng, 1000) * (rng.random(1000) > 0.2)
    history.append(samples)
    residual, expected = Residual(history), samples.copy()
    for first, size in [(100, 501), (300, 90), (350, 600)]:
        signal = plain_channel.noise(rng, size)
        expected[first : first + size] -= signal
        residual.subtract(first, signal)
    found = residual.read(350, np.empty(650, np.complex64))
    assert found == pytest.approx(np.where(samples == 0, 0, expected)[350:], abs=1e-5)
    assert np.array_equal(history.read(0, np.empty(1000, np.complex64)), samples)


def test_a_clock_700_ppm_off_gives_each_packet_once():
    grid, rng = Grid(64, 64, 16, 300), np.random.default_rng(1)
    sent, samples = bursts(grid, 3, code="ldpc-1/2", size=200)
    heard = plain_channel.propagate(samples, 38400, [(0, 0, 1)], 700)
    assert payloads_of(receive(heard + plain_channel.noise(rng, heard.size, 0.00125), grid)) == sent


@pytest.mark.parametrize("seed", range(8))
def test_still_echoes_are_found_on_32_delay_bins(seed):
    grid, rng = Grid(32, 48, 8), np.random.default_rng(seed)
    sent, samples = bursts(grid, code="ldpc-1/2", size=100)
    echoes = [(1.8 * n, 5e3, 0.5 * np.exp(7j * rng.random())) for n in range(4)]
    assert payloads_of(receive(through_air(samples, rng, echoes, 12, grid), grid)) == sent


def test_two_satellites_at_one_doppler_are_told_from_the_next_burst_by_their_data():
    grid, rng = Grid(256, 14, 16), np.random.default_rng(3)
    sent, samples = bursts(grid, 3, constellation="16qam", code="ldpc-1/2", size=200)
    echoes = [(0, 9e3, 0.7), (4.3 * grid.frame_samples, 9.1e3, 0.7)]
    receiver = Receiver(grid)
    events = receiver.process(through_air(samples, rng, echoes, 17, grid)) + receiver.flush()
    assert payloads_of(events) == sent
    assert [len(report.paths) for report in reports_of(events)] == [2, 2, 2]
