"""Packets through a band that is not empty: QPSK at rate 1/2, 20 dB and one to five paths."""

import numpy as np
import pytest

from otfsod import (
    BurstReport,
    Channel,
    Grid,
    Impairments,
    Packet,
    Receiver,
    Transmitter,
    scenario,
)
from otfsod._front_end import FrontEnd
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.stream.history import Histories, History
from otfsod._waveform.training import FlatTraining
from reference.interferers import band_of_noise, carrier, fm_voice, gate, noise
from reference.trials import bursts, receive, reports_of, through_air

GRID = Grid()
POWER = 0.0625
PAD = 30_000
# The first is at the receiver's limit, where the signal's edge meets the neighbour's.
OFFSETS_HZ = [500e3, 0, -300e3, 120e3, -500e3]


def amplitude(level_db):
    return np.float32(np.sqrt(POWER * 10 ** (level_db / 10)))


def narrow_signals(rng, count, levels_db, late=False):
    total = np.zeros(count, np.complex64)
    for index, level_db in enumerate(levels_db):
        hz = rng.uniform(-4e6, 4e6)
        wave = [
            lambda hz=hz: carrier(count, hz, rng.uniform(-1e6, 1e6)),
            lambda hz=hz: fm_voice(rng, count, hz),
            lambda hz=hz: band_of_noise(rng, count, hz - 12.5e3, hz + 12.5e3),
        ][index % 3]()
        wave[: rng.integers(PAD, count - PAD) if late else 0] = 0
        total += amplitude(level_db) * wave
    return total


def pulses(rng, count, width_s, level_db, wave=None):
    on = gate(rng, count, width_s, 0.02, regular=wave is not None)
    return amplitude(level_db) * on * (noise(rng, count) if wave is None else wave)


PLAIN_NUMPY = {
    "five strong": lambda rng, n: narrow_signals(rng, n, [20] * 5),
    "five weak": lambda rng, n: narrow_signals(rng, n, [-12, -9, -6, -3, 0]),
    "five strong and late": lambda rng, n: narrow_signals(rng, n, [20] * 5, late=True),
    "five weak and late": lambda rng, n: narrow_signals(rng, n, [-6, -3, 0, 3, -9], late=True),
    "short pulses": lambda rng, n: pulses(rng, n, 1e-6, 40),
    "weak pulses": lambda rng, n: pulses(rng, n, 20e-6, 12),
    "radar": lambda rng, n: pulses(rng, n, 100e-6, 40, carrier(n, 1e6)),
    "neighbour": lambda rng, n: amplitude(40) * band_of_noise(rng, n, 5.3e6, 7.6e6),
    "neighbouring carrier": lambda _, n: amplitude(40) * carrier(n, -5.3e6),
}
EMULATED = {
    "carriers": {"interferer_db": 20, "interferer_count": 5, "interferer_start_s": 0.008},
    "pulses": {"pulse_db": 40, "pulse_width_s": 50e-6},
    "neighbour": {"neighbour_db": 40, "neighbour_edge_hz": -5.3e6},
}


def link(paths, added=None, snr_db=20, front_end=True, impairments=None, **mode):
    """The packets that one short burst loses, and its reports."""
    rng = np.random.default_rng(paths)
    transmitter = Transmitter(data_frames=2, **mode)
    payloads = [rng.bytes(500) for _ in range(transmitter.max_payload // 520)]
    (burst,) = [b for payload in payloads for b in transmitter.send(payload)] + transmitter.flush()
    channel = Channel(
        scenario("off-grid", GRID, paths, path_count=paths),
        GRID,
        snr_db=snr_db,
        signal_power=POWER,
        samples_per_symbol=2,
        impairments=Impairments(carrier_offset_hz=OFFSETS_HZ[paths - 1], **impairments or {}),
        seed=paths,
    )
    heard = np.concatenate([channel.process(np.pad(burst, PAD)), channel.flush()])
    if added:
        heard += added(rng, len(heard))
    receiver = Receiver(front_end=front_end)
    results = receiver.process(heard) + receiver.flush()
    got = {result.payload for result in results if isinstance(result, Packet)}
    return len(set(payloads) - got), [r for r in results if isinstance(r, BurstReport)]


def lost(**settings):
    """Of fewer than 100 packets for QPSK, so that 99 % is all of them."""
    return sum(link(paths, **settings)[0] for paths in range(1, 6))


@pytest.mark.parametrize("name", PLAIN_NUMPY)
def test_interference_in_plain_numpy(name):
    assert lost(added=PLAIN_NUMPY[name]) == 0


@pytest.mark.parametrize("name", EMULATED)
def test_the_emulators_interference(name):
    assert lost(impairments=EMULATED[name], code="ldpc-1/2") == 0


@pytest.mark.parametrize("name", ["neighbour", "five strong and late"])
def test_with_the_cosine_training(name):
    assert lost(added=PLAIN_NUMPY[name], training="cosine") == 0


def test_long_echoes_are_not_taken_for_carriers():
    """At 20 and 45 ms on a signal of 2.4 kHz, they lift some of the training's lines by 5 dB."""
    grid, losses_db = Grid(256, 16, 96, 7.5), []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        gains = np.array([0.76, 0.53, 0.38]) * np.exp(2j * np.pi * rng.random(3))
        echoes = list(zip([0, 38.4, 86.4], [0, 0, 0], gains, strict=True))
        heard = through_air(bursts(grid, 2, seed, 100, data_frames=3)[1], rng, echoes, 30, grid)
        on, off = (reports_of(receive(heard, grid, front_end=each)) for each in (True, False))
        losses_db += [b.snr_db - a.snr_db for a, b in zip(on, off, strict=True)]
    assert max(losses_db) < 2


@pytest.mark.parametrize("code", ["1/2", "3/4"])
def test_the_transmitters_leak_under_64_qam(code):
    settings = {"impairments": {"tx_leak_db": -15}, "snr_db": 30, "constellation": "64qam"}
    assert lost(**settings, code=code) == 0


def test_without_the_front_end_the_same_link_fails():
    count, reports = link(3, PLAIN_NUMPY["five strong"], front_end=False)
    assert count > 0
    assert not any(report.interference for report in reports)


def test_the_report_gives_frequency_and_level():
    _, (report,) = link(4, impairments={"interferer_db": 10, "interferer_hz": -1.5e6})
    (entry,) = report.as_dict()["interference"]
    assert entry["kind"] == "carrier"
    assert entry["frequency_hz"] == pytest.approx(-1.5e6, abs=100)
    assert entry["level_db"] == pytest.approx(10, abs=0.5)
    assert entry["duty"] > 0.95


def test_interference_alone_gives_nothing():
    rng, receiver, results = np.random.default_rng(0), Receiver(), []
    for added in PLAIN_NUMPY.values():
        results += receiver.process(added(rng, 1 << 18) + amplitude(-20) * noise(rng, 1 << 18))
    assert results + receiver.flush() == []


def test_a_periodic_signal_is_not_taken_for_echoes_of_a_training_frame():
    misread = np.exp(2j * np.pi * np.arange(100_000) / 16).astype(np.complex64).view(np.int8)
    history, search = History(), PreambleSearch([FlatTraining(GRID)], 2, 500e3)
    history.append(FrontEnd(GRID, 2, 500e3).process(misread.astype(np.float32).view(np.complex64)))
    assert search.find(Histories([history]), ended=True) == []


def test_what_is_left_of_a_carrier_without_noise_is_not_taken_for_bursts():
    receiver = Receiver(Grid(256, 32, 32))
    receiver.process(2 * np.exp(0.3j * np.arange(200_000)))
    assert receiver.counts.trainings == 0
