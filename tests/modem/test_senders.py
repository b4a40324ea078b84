"""Several senders on one frequency."""

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Traffic
from otfsod._diagnosis.losses import Losses
from otfsod._link.ladder import ladder
from otfsod._link.messages import Kind
from otfsod._link.modulator import Modulator
from otfsod._link.station import Station
from otfsod._receiver.report import Counts
from otfsod._receiver.senders.on_air import with_latest
from reference import lottery, senders
from reference.plain_channel import noise, propagate
from reference.senders import CASES, GRID, RATE, Burst, full_burst, heard_of, lost
from reference.trials import payloads_of, receive, reports_of

FRAME_S = GRID.frame_duration


@pytest.mark.parametrize("name", CASES)
def test_each_case_holds_at_its_target(name):
    draw, most_lost = CASES[name]
    plays = [senders.play(draw, seed) for seed in range(1 if "Poisson" in name else 3)]
    missing, sent = np.sum([lost(bursts, receive(heard, GRID)) for bursts, heard in plays], axis=0)
    assert missing < most_lost * sent


HARD_DRAWS = {
    "two start together, and one has given packets before the crowd shows": 219,
    "a weak one has the strongest's Doppler, and starts whole blocks before it": 174,
}


@pytest.mark.parametrize("seed", HARD_DRAWS.values(), ids=HARD_DRAWS)
def test_senders_that_look_like_echoes_are_told_apart(seed):
    bursts, heard = senders.play(senders.within_5_ms("ldpc-1/2", 21, 13, 5), seed)
    assert lost(bursts, receive(heard, GRID))[0] == 0


def test_each_sender_has_its_own_report_with_its_own_paths_mode_and_snr():
    rng = np.random.default_rng(0)
    bursts = [
        full_burst(rng, [(3e-3, 12), (3.004e-3, 9)], "ldpc-1/2", 6, constellation="16qam"),
        full_burst(rng, [(5e-3, 26)], "1/2", 2),
        full_burst(rng, [(15e-3, 16)], "ldpc-1/5", 8, training="cosine"),
    ]
    events = receive(heard_of(rng, bursts), GRID)
    assert lost(bursts, events)[0] == 0
    reports = reports_of(events)
    assert [(r.code, r.training, r.frames, len(r.paths)) for r in reports] == [
        ("ldpc-1/2", "flat", 6, 2),
        ("1/2", "flat", 2, 1),
        ("ldpc-1/5", "cosine", 8, 1),
    ]
    assert [r.time_s for r in reports] == pytest.approx([3e-3, 5e-3, 15e-3], abs=1e-4)
    assert reports[2].snr_db == pytest.approx(16, abs=1)


def test_a_sender_that_began_first_is_heard_under_one_that_is_25_db_stronger():
    rng = np.random.default_rng(4)
    bursts = [full_burst(rng, [each], "ldpc-1/2", 3) for each in [(2e-3, 5), (6e-3, 30)]]
    assert lost(bursts, receive(heard_of(rng, bursts), GRID))[0] == 0


@pytest.mark.parametrize("later_s", [1e-3, 3e-3, 6e-3])
def test_short_packets_that_differ_in_one_byte_are_told_apart(later_s):
    air = {"code": "ldpc-1/5"}
    bursts = [Burst([b"temperature 2%d" % n], [(2e-3 + n * later_s, 10)], air) for n in range(2)]
    assert lost(bursts, receive(heard_of(np.random.default_rng(1), bursts), GRID))[0] == 0


def test_the_results_do_not_depend_on_the_chunks_or_the_threads():
    _, heard = senders.play(senders.poisson(2, 0.12), 0)
    receiver = otfsod.Receiver(GRID, threads=2)
    parts = np.split(heard, range(3001, heard.size, 3001))
    events = [event for part in parts for event in receiver.process(part)] + receiver.flush()
    assert payloads_of(events) == payloads_of(receive(heard, GRID)) != []


def test_a_packet_that_is_mended_late_does_not_come_out_of_order():
    setup = lottery.draw(300051)
    heard, sent, _ = lottery.hear(setup)
    got = [each for each in payloads_of(lottery.receive(setup, heard)) if each in sent]
    assert got == [each for each in sent if each in got] != []


def test_a_lone_burst_after_a_crowd_is_delivered_as_promptly_as_ever():
    rng = np.random.default_rng(2)
    bursts = [full_burst(rng, [(at, 10)], "ldpc-1/5", 2) for at in (2e-3, 5e-3, 60e-3)]
    heard = heard_of(rng, bursts)[: round((60e-3 + 3.3 * FRAME_S) * RATE)]
    assert lost(bursts, otfsod.Receiver(GRID).process(heard))[0] == 0


def test_under_a_hopeless_load_the_samples_that_are_kept_stay_bounded():
    grid = Grid(64, 32, 8)
    traffic = Traffic(load=5, spread_db=3, code="ldpc-1/2", data_frames=2)
    channel = otfsod.Channel([], grid, snr_db=20, samples_per_symbol=2, traffic=traffic)
    receiver, kept = otfsod.Receiver(grid, max_delay_spread_s=0), []
    for _ in range(4):
        receiver.process(channel.process(np.zeros(20 * grid.frame_samples, np.complex64)))
        baseband = receiver._tuner.baseband
        kept.append(baseband.position - baseband._bursts.oldest_kept)
    assert max(kept) < 40 * 2 * grid.frame_samples


def test_a_link_is_not_disturbed_by_its_own_echo_or_a_third_station():
    rng, modes = np.random.default_rng(3), ladder(GRID)
    near, *others = stations = [Station(number, GRID, modes) for number in (1, 2, 3)]
    heard, sent = noise(rng, 70 * 2 * GRID.frame_samples, senders.NOISE_POWER), []
    # The other end is heard first, and then lies 8 dB under our own echo.
    for station, first_s, snr_db in zip(stations, (0.03, 0.002, 0.06), (20, 12, 3), strict=True):
        modulator = Modulator(GRID, modes[0], station.max_frames)
        for n in range(4):
            station.send(Kind.IP, data := rng.bytes(300), n)
            sent += [data] * (station is others[0])
            path = 0, 9e3 * stations.index(station), 10 ** (snr_db / 20)
            burst = propagate(modulator.modulate(station.next_burst(n)), RATE, [path], 0, 0)
            heard[round((first_s + 0.027 * n) * RATE) :][: burst.size] += burst
    messages = [near.hear(event, 0) for event in receive(heard, GRID)]
    assert [message.body for message in messages if message and message.station == 2] == sent
    assert (near.incoming.packets, near.incoming.lost, near.own) == (8, 0, 8)


def test_other_senders_sequence_numbers_are_not_taken_for_losses():
    def skipped(*sequences):
        losses = Losses(Counts())
        for sequence in sequences:
            losses.add(otfsod.Packet(b"", sequence))
        return losses.skipped

    assert skipped(5, 6, 900, 901, 7, 8, 0, 902, 1) == 0
    assert skipped(0, 1, 4, 5, 7) == 3 / 8


def test_a_sender_keeps_its_colour_while_others_come_and_go():
    on_air, seen = {}, []
    for frames_in, doppler_hz in [(0, 1e3), (2, -9e3), (5, 1.1e3), (7, -9.1e3), (30, -9e3)]:
        report = {"time_s": frames_in * FRAME_S, "frames": 4, "paths": [{"doppler_hz": doppler_hz}]}
        on_air = with_latest(on_air, report, GRID)
        seen.append({colour: each["paths"][0]["doppler_hz"] for colour, each in on_air.items()})
    assert seen[1:] == [{0: 1e3, 1: -9e3}, {0: 1.1e3, 1: -9e3}, {0: 1.1e3, 1: -9.1e3}, {1: -9e3}]


@pytest.mark.parametrize("samples_per_symbol", [2, 2.5])
def test_the_emulators_load_has_its_power_whatever_the_chunks(samples_per_symbol):
    grid = Grid(64, 16, 8)
    traffic = Traffic(load=3, spread_db=5, code="1/2", data_frames=2)
    silence = np.zeros(1_000_000, np.complex64)
    whole, cut = (
        otfsod.Channel([], grid, samples_per_symbol=samples_per_symbol, traffic=traffic)
        for _ in range(2)
    )
    heard = whole.process(silence)
    start = np.concatenate([cut.process(silence[:777]) for _ in range(30)])
    assert start == pytest.approx(heard[: start.size], abs=1e-3)
    mean_gain = np.mean(10 ** np.linspace(-0.5, 0.5, 1001))
    assert np.mean(np.abs(heard) ** 2) == pytest.approx(3 * mean_gain * (1 - 2 / 3 / 8), rel=0.15)


def test_a_sweep_over_senders_loses_packets_once_their_sum_is_too_strong():
    link = {"grid": Grid(64, 32, 8), "scenario": "awgn", "code": "ldpc-1/3", "snr_db": 15}
    link |= {"packet_bytes": 100, "data_frames": 2, "trials": 2, "workers": 1}
    few, many = otfsod.sweep("per", over={"senders": [1, 8]}, **link)
    assert (few["mean"], many["mean"]) == (0, 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Traffic(senders=0), "senders"),
        (lambda: Traffic(load=-1), "load"),
        (lambda: otfsod.Channel([], GRID, traffic=3), "otfsod.Traffic"),
        (lambda: otfsod.Channel([], GRID, traffic=Traffic(2, code="turbo")), "code"),
        (lambda: otfsod.sweep("ber", senders=2, workers=1), "need the metric per"),
    ],
)
def test_bad_traffic_is_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()
