"""Satellites that arrive microseconds to milliseconds apart, most through a plain NumPy channel."""

from dataclasses import replace

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Impairments, Receiver
from reference.trials import (
    bursts,
    emulated,
    loss,
    lost_share,
    payloads_of,
    receive,
    reports_of,
    through_air,
)

SYMBOL_RATE, BLOCK, FRAME = 7.68e6, 512, 512 * 64


def satellites(rng, spread_s, count=4, max_doppler_hz=50e3):
    """Of equal power, with the first and the last at the ends of the spread."""
    delays = spread_s * SYMBOL_RATE * np.array([0, *rng.random(count - 2), 1])
    gains = np.exp(2j * np.pi * rng.random(count)) / count**0.5
    return list(zip(delays, rng.uniform(-1, 1, count) * max_doppler_hz, gains, strict=True))


@pytest.mark.parametrize("spread_s", [10e-6, 300e-6, 7e-3])
@pytest.mark.parametrize(
    ("constellation", "code", "snr_db"),
    [
        ("qpsk", "ldpc-1/2", 4),
        ("qpsk", "ldpc-1/10", -4.8),
        ("qpsk", "1/2", 10),
        ("16qam", "ldpc-1/2", 12),
    ],
)
def test_four_satellites_add_up(spread_s, constellation, code, snr_db):
    rng = np.random.default_rng(round(spread_s * 1e6))
    sent, samples = bursts(count=2, constellation=constellation, code=code, data_frames=3)
    heard = through_air(samples, rng, satellites(rng, spread_s), snr_db)
    assert lost_share(sent, receive(heard)) == 0


def test_they_do_with_drift_and_every_impairment():
    def paths(seed):
        options = {"path_count": 4, "equal_magnitudes": True, "max_delay_s": 7e-3}
        return otfsod.scenario("drifting", Grid(), seed, **options).paths()

    assert loss(paths, 4, 3, Impairments.harsh(), code="ldpc-1/2", count=2, data_frames=5) == 0


def test_each_may_have_its_own_carrier_and_echoes_and_is_reported_at_its_delay():
    rng = np.random.default_rng(1)
    echoes = [(0, -480e3, 0.6), (9.4, -480.2e3, 0.3), (41_000.5, 490e3, 0.5), (41_004, 470e3, 0.4)]
    sent, samples = bursts(code="ldpc-1/2", data_frames=2)
    events = receive(through_air(samples, rng, echoes, 6))
    assert payloads_of(events) == sent
    (report,) = reports_of(events)
    found = sorted((p.delay_s * SYMBOL_RATE, p.doppler_hz) for p in report.paths[:4])
    assert [delay for delay, _ in found] == pytest.approx([e[0] for e in echoes], abs=0.2)
    assert [hz for _, hz in found] == pytest.approx([e[1] for e in echoes], abs=30)
    assert report.snr_db == pytest.approx(6 + 10 * np.log10(0.86), abs=0.5)


@pytest.mark.parametrize("delay", [1, 30, 33, 35, 40, 70, 130, BLOCK, 5 * BLOCK, FRAME, 50_000.3])
@pytest.mark.parametrize("doppler_apart_hz", [0, 31e3])
def test_a_second_satellite_never_loses_a_link_with_3_db_to_spare(delay, doppler_apart_hz):
    rng = np.random.default_rng([round(delay), round(doppler_apart_hz)])
    sent, samples = bursts(code="ldpc-1/2", data_frames=2)
    for level_db in (0, -rng.uniform(2, 20)):
        gains = rng.permutation([1, 10 ** (level_db / 20) * np.exp(2j * np.pi * rng.random())])
        echoes = [(0, 12e3, gains[0]), (delay, 12e3 + doppler_apart_hz, gains[1])]
        assert payloads_of(receive(through_air(samples, rng, echoes, 4.2))) == sent, level_db


def test_two_that_cancel_in_the_training_frame_show_by_its_ends():
    rng = np.random.default_rng(2)
    sent, samples = bursts(code="ldpc-1/2", data_frames=2)
    heard = through_air(samples, rng, [(0, 0, 1), (3 * BLOCK, 0, -0.8)], 6)
    assert payloads_of(receive(heard)) == sent


def test_the_span_can_be_narrowed():
    rng = np.random.default_rng(3)
    sent, samples = bursts(code="ldpc-1/2", data_frames=2)
    heard = through_air(samples, rng, [(0, 9e3, 0.7), (20_000, -20e3, 0.7)], 3.5)
    assert payloads_of(receive(heard, max_delay_spread_s=3e-3)) == sent
    assert payloads_of(receive(heard, max_delay_spread_s=2e-3)) == []


@pytest.mark.parametrize("threads", [1, 3])
def test_short_bursts_back_to_back_whatever_the_chunks(threads):
    rng = np.random.default_rng(4)
    sent, samples = bursts(count=6, constellation="16qam", code="ldpc-1/2", data_frames=1)
    heard = through_air(samples, rng, satellites(rng, 6.9e-3), 13)
    receiver = Receiver(threads=threads)
    chunks = np.split(heard, np.sort(rng.integers(heard.size, size=40)))
    events = [event for chunk in chunks for event in receiver.process(chunk)] + receiver.flush()
    assert payloads_of(events) == sent
    assert events == receive(heard)


def test_a_receiver_that_joins_short_bursts_midway_pairs_them_rightly():
    rng = np.random.default_rng(5)
    sent, samples = bursts(count=6, code="ldpc-1/2", data_frames=1, size=3000)
    heard = through_air(samples, rng, [(0, 9e3, 0.7), (48_000, -20e3, 0.7)], 4.5)
    got = payloads_of(receive(heard[2 * 40_000 :]))
    assert got[-4:] == sent[-4:]


def test_a_burst_shorter_than_the_span_is_delivered_once():
    grid, rng = Grid(128, 16, 8), np.random.default_rng(6)
    sent, samples = bursts(grid, code="ldpc-1/2", data_frames=1)
    heard = through_air(samples, rng, [(0, 9e3, 1), (9000, -20e3, 1)], 12, grid)
    assert payloads_of(receive(heard, grid)) == sent


def test_long_echoes_on_a_long_grid_give_each_packet_once():
    grid = Grid(8192, 16, 2048, 937.5)
    for seed in range(2):
        sent, samples = bursts(grid, seed=seed, data_frames=1)
        paths = otfsod.scenario("off-grid", grid, seed).paths()
        assert payloads_of(receive(emulated(samples, paths, 15, None, grid, seed), grid)) == sent


def test_echoes_past_the_zero_pad():
    def paths(seed):
        return otfsod.scenario("etu", Grid(), seed).paths()

    assert max(path.delay for path in paths(0)) - min(path.delay for path in paths(0)) > 32
    assert loss(paths, 15, 2, Impairments.harsh(), code="ldpc-1/2", data_frames=3) == 0


def test_32_paths():
    grid = Grid()
    paths = otfsod.scenario("off-grid", grid, path_count=32, equal_magnitudes=True).paths()
    sent, samples = bursts(data_frames=2)
    faults = replace(Impairments(), carrier_offset_hz=100e3)
    assert payloads_of(receive(emulated(samples, paths, 15, faults))) == sent


def random_link(seed):
    rng = np.random.default_rng([7, seed])
    grid = [Grid(64, 16, 8), Grid(75, 21, 16), Grid(128, 64, 0), Grid(256, 8, 32)][seed % 4]
    air = {
        "training": rng.choice(["flat", "flat", "cosine"]),
        "constellation": rng.choice(["qpsk", "16qam", "64qam"]),
        "code": rng.choice(["none", "1/2", "ldpc-1/3", "ldpc-3/4"]),
        "data_frames": rng.integers(1, 5),
    }
    sent, samples = bursts(grid, 4, seed, size=40, **air)
    echoes = [
        (
            rng.choice([rng.uniform(0, 8), rng.integers(9) * grid.delay_bins, rng.uniform(0, 9e3)]),
            rng.choice([0, rng.uniform(-40e3, 40e3)]),
            10 ** rng.uniform(-1, 0) * np.exp(7j * rng.random()),
        )
        for _ in range(rng.integers(1, 5))
    ]
    heard = through_air(samples, rng, echoes, rng.uniform(-5, 40), grid, rng.integers(3000))
    start = rng.integers(heard.size)
    heard[start : start + rng.integers(3 * grid.frame_samples)] *= rng.choice([0, 1, 0.2, 30])
    return rng, grid, sent, heard


def test_any_link_gives_only_what_was_sent_whatever_the_chunks():
    arrived = 0
    for seed in range(24):
        rng, grid, sent, heard = random_link(seed)
        whole = payloads_of(receive(heard, grid, keep_frame=seed % 2))
        receiver = Receiver(grid, keep_frame=seed % 2)
        chunks = np.split(heard, np.sort(rng.integers(heard.size, size=12)))
        events = [event for chunk in chunks for event in receiver.process(chunk)]
        assert payloads_of(events + receiver.flush()) == whole, seed
        assert set(whole) <= set(sent), seed
        arrived += bool(whole)
    assert arrived > 6


def test_one_satellite_leaves_no_false_path_beside_another():
    """Their delays differ by nearly whole blocks, so each lies where the other's echoes could."""
    rng = np.random.default_rng(8)
    _, samples = bursts(code="ldpc-1/2", data_frames=1)
    heard = through_air(samples, rng, [(0, 9.2e3, 0.7), (995.1, -19.5e3, 0.7)], 12)
    assert len(reports_of(receive(heard))[0].paths) == 2


@pytest.mark.parametrize("seed", range(6))
def test_two_paths_at_one_delay_breed_no_false_ones_in_the_search(seed):
    """At 1.4 subcarriers apart, each shows in the other's gains with 5 % of its power."""
    rng = np.random.default_rng(seed)
    echoes = [(5, -4e3, 0.8), (5 + rng.uniform(-0.2, 0.2), 17e3, 0.6j)]
    heard = through_air(bursts(data_frames=1)[1], rng, echoes, 25, lead=rng.integers(60_000))
    receiver = otfsod.Receiver()._tuner.baseband
    receiver._histories[0].append(heard)
    found = receiver._search.find(receiver._histories, ended=True)
    hertz = sorted(path.blocks.frequency * receiver.sample_rate for path in found)
    assert hertz == pytest.approx([-4e3, 17e3], abs=60)
