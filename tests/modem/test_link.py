"""The link's protocol, in simulated time."""

import itertools
import math
import random

import numpy as np
import pytest

from modem.simulated_link import GRID, MODES, ModelAir, RealAir, SimulatedLink, best_rate, udp
from otfsod import Grid, Packet, Receiver, Transmitter, scenario
from otfsod._link.ladder import ladder, mode_name
from otfsod._link.messages import MAX_DATA_BYTES, Kind, Message, Report, parse_message, parse_report
from otfsod._link.modulator import Modulator
from otfsod._link.station import Station
from reference.plain_channel import noise

BULK, PING = 5201, 7


def ramp(now):
    return float(np.interp(now, [1, 31, 61], [20, -3, 20]))


def loss(link):
    heard = link.far.station.incoming
    return heard.lost / (heard.lost + heard.packets)


def carried(link, port, start=0.0):
    return sum(8 * size for time, size, _ in link.far.got[port] if time > start)


def waits(link, port):
    return [time - sent_ms / 1000 for time, _, sent_ms in link.far.got[port]]


def steady(snr_db=20, **options):
    link = SimulatedLink(ModelAir(snr_db, **options), ModelAir(snr_db, **options))
    link.run(1 + 2 * options.get("delay_s", 0))
    return link


def mode_of(side):
    return side.sent[-1][1]


def five_paths_db(mode):
    return float(np.interp(mode.threshold_db, [-3, 1.6, 11, 16.5], [1, 1.7, 3.5, 4.5]))


@pytest.mark.parametrize(
    "options",
    [{}, {"delay_s": 0.27}, {"paths": 5, "extra_db": five_paths_db}],
    ids=["one path", "geostationary", "five paths"],
)
def test_the_rate_follows_the_snr_down_and_up(options):
    link = SimulatedLink(ModelAir(ramp, **options), ModelAir(ramp, **options))
    link.run(1)
    link.add_flow(BULK, 1500, 1.1 * MODES[-1].bit_rate)
    link.run(60)
    extra_db = options.get("extra_db", lambda _: 0)
    best = sum(
        max(m.bit_rate for m in MODES if m.threshold_db + extra_db(m) <= ramp(second + 0.5))
        for second in range(1, 61)
    )
    assert carried(link, BULK) * 1472 / 1500 > 0.7 * best
    assert loss(link) < 0.02


def test_a_loss_that_the_snr_does_not_show_is_learnt():
    link = steady(8, extra_db=lambda _: 2.5)
    link.add_flow(BULK, 1500, 3e6)
    link.run(60)
    assert carried(link, BULK) > 0.7 * 60 * best_rate(8 - 2.5)
    assert loss(link) < 0.02


def test_a_mode_that_fails_at_any_snr_is_left_and_tried_again_later():
    broken = {"64qam"}
    link = steady(35, extra_db=lambda mode: 99 * (mode.constellation in broken))
    link.run(5)
    link.add_flow(BULK, 1500, 8e6)
    link.run(20)
    working = [mode for mode in MODES if mode.constellation != "64qam"]
    assert carried(link, BULK) > 0.7 * 20 * working[-1].bit_rate
    broken.clear()
    link.flows.clear()
    link.run(90)
    assert mode_of(link.near) == MODES[-1]


def test_each_way_has_its_own_mode():
    link = SimulatedLink(ModelAir(30), ModelAir(0))
    link.run(1)
    assert mode_of(link.near) == MODES[-1]
    assert -4 < mode_of(link.far).threshold_db < 0
    assert link.near.station.outgoing.snr_db == pytest.approx(30, abs=1)
    assert link.near.station.incoming.snr_db == pytest.approx(0, abs=1)


def test_a_sudden_fade_one_way_is_survived_though_reports_still_come():
    link = steady()
    link.add_flow(BULK, 1500, 8e6)
    link.near.air.snr_db = lambda _: -2
    link.run(0.3)
    assert link.far.got[BULK]
    link.run(1)
    assert mode_of(link.near).threshold_db < -2
    assert link.far.got[BULK][-1][0] > link.now - 0.2
    assert link.near.station.outgoing.lost == link.far.station.incoming.lost > 0


def test_small_packets_ride_out_a_sudden_fade():
    link = steady()
    link.add_flow(PING, 84, 8e3)
    link.near.air.snr_db = link.far.air.snr_db = lambda _: -3
    link.run(1)
    assert link.far.got[PING] and link.far.station.incoming.lost == 0
    assert link.far.station.incoming.mode == str(mode_of(link.near))


def test_it_falls_back_when_the_other_end_vanishes_and_recovers_when_it_restarts():
    link = steady(30)
    link.far.on = False
    link.run(0.6)
    assert mode_of(link.near) == MODES[0]
    link.far.station, link.far.on = Station(3, GRID, MODES), True
    link.far.air.restart()
    link.run(0.6)
    assert mode_of(link.near) == mode_of(link.far) == MODES[-1]
    assert link.near.station.incoming.lost == link.near.station.outgoing.lost == 0


def test_an_end_ignores_its_own_stronger_signal():
    link = SimulatedLink(ModelAir(30), ModelAir(0))
    link.hears_itself, link.far.on = True, False
    link.add_flow(PING, 100, 8e3)
    link.run(1)
    assert link.near.station.own > 10
    assert not link.near.got and not link.near.station.incoming.packets
    assert mode_of(link.near) == MODES[0]
    link.far.on = True
    link.run(0.5)
    for _ in range(100):
        link.run(0.01)
        assert link.near.station.incoming.snr_db == pytest.approx(0, abs=1)
        assert link.far.station.outgoing.snr_db == pytest.approx(0, abs=1)
    assert link.far.station.outgoing.lost == 0


def test_a_third_station_does_not_take_the_place_of_the_other_end():
    link = steady(30)
    for sequence in range(20):
        stranger = Message(Kind.REPORT, 9, Report(1, -20, 0, 5000 + sequence, 4000).pack())
        link.near.station.hear(Packet(stranger.pack(), 10**6 + sequence), link.now)
        link.run(0.05)
    assert {mode for time, mode in link.near.sent if time > 1} == {MODES[-1]}
    assert link.near.station.incoming.lost == link.near.station.outgoing.lost == 0


def test_a_lone_packet_goes_at_once_and_an_idle_end_is_mostly_silent():
    station = Station(1, GRID, MODES)
    assert len(station.next_burst(0).payloads) == 1
    assert station.next_burst(0.02) is None
    station.send(Kind.IP, udp(PING, 84), 0.03)
    assert parse_message(station.next_burst(0.03).payloads[1]).body == udp(PING, 84)
    assert sum(station.next_burst(step / 100) is not None for step in range(4, 104)) <= 10


@pytest.mark.parametrize("snr_db", [-4, 5, 30])
def test_a_flood_is_dropped_and_counted_and_delays_no_other_flow(snr_db):
    link = steady(snr_db)
    link.add_flow(BULK, 1500, 12e6)
    link.add_flow(PING, 84, 84 * 8 / 0.107)
    link.run(5)
    assert max(waits(link, BULK)) < 0.2
    assert np.median(waits(link, PING)) < 0.1 and len(link.far.got[PING]) >= 46
    assert carried(link, BULK) > 0.75 * 5 * mode_of(link.near).bit_rate
    link.flows.clear()
    link.run(0.5)
    assert len(link.far.got[BULK]) + link.near.station.queue.dropped == pytest.approx(5000, abs=1)


def test_a_flood_takes_bounded_memory_while_nothing_is_sent():
    station = Station(1, GRID, MODES)
    for number in range(3000):
        station.send(Kind.IP, udp(number % 7, 1500), 0)
    assert station.queue.size < 0.2 * MODES[-1].bit_rate / 8


def test_flows_share_the_link_by_bytes_and_each_stays_in_order():
    link = steady(10)
    link.add_flow(1, 1500, 8e6)
    link.add_flow(2, 300, 3e6)
    link.run(3)
    assert carried(link, 1) == pytest.approx(carried(link, 2), rel=0.15)
    for port in (1, 2):
        numbers = [number for *_, number in link.far.got[port]]
        assert numbers == sorted(numbers)


def test_small_packets_do_not_starve_the_largest_in_the_slowest_mode():
    station = Station(1, GRID, MODES)
    for _ in range(3):
        station.send(Kind.IP, udp(BULK, MAX_DATA_BYTES), 0)
    for _ in range(4):
        station.send(Kind.IP, udp(PING, 84), 0)
        station.next_burst(0)
    assert station.outgoing.data_bytes == 3 * MAX_DATA_BYTES + 4 * 84


def test_an_oversized_packet_costs_only_itself():
    station = Station(1, GRID, MODES)
    for size in (MAX_DATA_BYTES + 1, 65535, MAX_DATA_BYTES):
        station.send(Kind.IP, udp(1, size), 0)
    assert len(parse_message(station.next_burst(0).payloads[1]).body) == MAX_DATA_BYTES
    assert station.oversized == 2


def test_kiss_frames_wait_however_long_it_takes():
    station, frames = Station(1, GRID, MODES), [bytes([0, n]) * 136 for n in range(32)]
    for frame in frames:
        station.send(Kind.KISS, frame, 0)
    sent = [parse_message(each) for now in range(40) for each in station.next_burst(now).payloads]
    assert [message.body for message in sent if message.kind == Kind.KISS] == frames


@pytest.mark.parametrize("measures", [True, False])
def test_the_mode_follows_what_the_data_get_through_a_compressing_amplifier(measures):
    """Rapp's model, 2 dB from saturation. Going by the SNR alone, the link loses its data."""
    sender, hearer = Station(1, GRID, MODES), Station(2, GRID, MODES)
    modulators = [Modulator(GRID, MODES[0], sender.max_frames) for _ in range(2)]
    receivers = [Receiver(GRID, measure_distortion=measures) for _ in range(2)]
    rng, got = np.random.default_rng(0), []
    for step in range(3):
        for _ in range(14 * (step == 2)):
            sender.send(Kind.KISS, b"\0" + rng.bytes(2000), 0)
        for way, (near, far) in enumerate([(sender, hearer), (hearer, sender)]):
            samples = modulators[way].modulate(burst := near.next_burst(0.11 * step))
            samples /= (1 + np.abs(samples / 0.315) ** 4) ** 0.25 if near is sender else 1
            samples += noise(rng, samples.size, 0.125 / 10**2.8)
            events = receivers[way].process(samples) + receivers[way].flush()
            got += filter(None, [far.hear(event, 0.11 * step) for event in events])
            if near is sender:
                mode, count = burst.mode, len(burst.payloads) - 1
    assert mode.threshold_db > 10 and hearer.outgoing.mode == str(MODES[-1])
    assert (len(got) == count) == bool(hearer.distorted) == measures


@pytest.mark.parametrize("grid", [GRID, Grid(64, 32, 8)])
def test_any_packets_in_any_mode_make_one_burst(grid):
    modes, rng = ladder(grid), random.Random(0)
    for mode in (modes[0], modes[3], modes[-1]):
        station = Station(1, grid, [mode])
        modulator = Modulator(grid, mode, station.max_frames)
        for _ in range(30):
            size = rng.choice([1, 30, 700, MAX_DATA_BYTES])
            station.send(rng.choice([Kind.IP, Kind.KISS]), rng.randbytes(size), 0)
        while burst := station.next_burst(0):
            frames = len(modulator.modulate(burst)) / 2 / grid.frame_samples
            needed = sum(15 + len(payload) for payload in burst.payloads) / mode.frame_bytes
            assert math.floor(frames) == 1 + math.ceil(needed)


def test_the_ladder_rises_and_its_rates_are_the_transmitters():
    for slower, faster in itertools.pairwise(MODES):
        assert slower.threshold_db < faster.threshold_db and slower.bit_rate < faster.bit_rate
    for mode in MODES[::4]:
        modem = Transmitter(GRID, constellation=mode.constellation, code=mode.code)
        (burst,) = modem.send(bytes(modem.max_payload))
        rate = 8 * modem.max_payload * modem.sample_rate / len(burst)
        assert mode.bit_rate == pytest.approx(rate, rel=0.02)


def test_the_mode_can_be_fixed_wholly_or_in_part():
    assert {mode.constellation for mode in ladder(GRID, "16qam")} == {"16qam"}
    link = SimulatedLink(ModelAir(30), ModelAir(30), ladder(GRID, "qpsk", "1/2"))
    link.run(1)
    assert {str(mode) for _, mode in link.near.sent} == {"qpsk 1/2"}


def test_link_format_1_is_read_and_written():
    stored = bytes.fromhex("4c 10 01020304 0a0b0c0d fed4 33 000003e8 00000007 16")
    report = Report(0x0A0B0C0D, -3.0, 0.2, 1000, 7, 0x16)
    assert Message(Kind.REPORT, 0x01020304, report.pack()).pack() == stored
    assert parse_report(parse_message(stored + b"a later field").body) == report
    assert mode_name(report.mode) == "16qam ldpc-1/2"
    assert parse_message(bytes.fromhex("4c 11 00000001 45")) == (Kind.IP, 1, b"E")
    assert parse_message(bytes.fromhex("4c 12 00000001 00 61")) == (Kind.KISS, 1, b"\0a")


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"OF\x01 part of a file", "not from `otfsod link`"),
        (b"L\x21\0\0\0\x02data", "link format 2"),
        (b"L\x17\0\0\0\x02data", "kind 7"),
        (b"L\x10\0\0\0\x02short", "incomplete"),
    ],
)
def test_foreign_packets_are_counted_and_explained(payload, reason):
    station = Station(1, GRID, MODES)
    assert station.hear(Packet(payload, 0), 0) is None
    assert station.foreign == 1 and reason in station.foreign_reason


def test_random_packets_from_the_air_leave_the_link_working():
    link, rng = steady(30), random.Random(0)
    for _ in range(2000):
        header = b"L" + bytes([rng.choice([0x10, 0x11, 0x12, 0x1F, 0x20])]) + b"\0\0\0\x02"
        body = rng.choice([b"", b"\0\0\0\x01"]) + rng.randbytes(rng.randrange(20))
        packet = Packet(header[: rng.choice([3, 6, 6])] + body, rng.getrandbits(32))
        link.near.station.hear(packet, link.now)
        link.near.station.next_burst(link.now)
    link.run(20)
    assert mode_of(link.near) == mode_of(link.far) == MODES[-1]


def test_the_modem_itself_follows_a_falling_snr():
    def snr_db(now):
        return float(np.interp(now, [0.5, 4.5], [20, -3]))

    paths = scenario("pass", GRID)
    link = SimulatedLink(RealAir(snr_db, paths), RealAir(snr_db, paths))
    link.run(0.5)
    link.add_flow(BULK, 1500, 8e6)
    link.run(4.2)
    assert loss(link) < 0.02
    assert carried(link, BULK) > 0.7 * sum(best_rate(snr_db(t / 10)) for t in range(5, 47)) / 10
    assert link.far.got[BULK][-1][0] > link.now - 0.15
