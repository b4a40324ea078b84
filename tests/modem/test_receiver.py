"""The streaming receiver, on the NumPy reference's bursts and on a channel written out here."""

from dataclasses import replace
from pathlib import Path as FilePath

import numpy as np
import pytest

import otfsod
from otfsod import Grid, Impairments, Receiver, Transmitter
from reference import air_format, link, trials
from reference.trials import payloads_of, reports_of

GRID = Grid(256, 32, 32)
RATE = 2 * GRID.symbol_rate
POWER = 0.25**2


def burst(payloads, grid=GRID, training="flat", constellation="qpsk", code="1/2"):
    return air_format.write_burst(grid, payloads, training, constellation, code, 2)


def through_air(sent, rng, echoes=((0, 0, 1),), snr_db=15, offset_hz=0, lead=3000):
    """`echoes` are (delay in samples, Doppler in Hz, gain). Delays are made in the spectrum."""
    sent = np.pad(sent, (lead, 2000))
    spectrum, f, t = np.fft.fft(sent), np.fft.fftfreq(sent.size), np.arange(sent.size) / RATE
    heard = sum(
        gain
        * np.fft.ifft(spectrum * np.exp(-2j * np.pi * f * delay))
        * np.exp(2j * np.pi * (doppler + offset_hz) * t)
        for delay, doppler, gain in echoes
    )
    return heard + link.noise(rng, sent.size, 2 * POWER / 10 ** (snr_db / 10))


def receive(samples, grid=GRID, **options):
    return trials.receive(samples, grid, **options)


def emulate(paths, grid, seed, snr_db, impairments=None, **air):
    """A full burst through the emulator: the payloads sent, and the receiver's events."""
    transmitter, rng = Transmitter(grid, **air), np.random.default_rng(seed)
    sent = [rng.bytes(transmitter.max_payload // 11) for _ in range(10)]
    bursts = [one for payload in sent for one in transmitter.send(payload)] + transmitter.flush()
    channel = otfsod.Channel(
        paths,
        grid,
        snr_db=snr_db,
        signal_power=POWER,
        samples_per_symbol=2,
        impairments=impairments,
        seed=seed,
    )
    heard = channel.process(np.pad(np.concatenate(bursts), (rng.integers(9000), 2000)))
    return sent, receive(heard, grid)


@pytest.mark.parametrize("training", ["flat", "cosine"])
@pytest.mark.parametrize(
    ("constellation", "code", "snr_db"),
    [("qpsk", "1/2", 10), ("qpsk", "none", 20), ("16qam", "3/4", 22), ("64qam", "1/2", 26)],
)
def test_the_references_bursts_arrive_through_five_paths(training, constellation, code, snr_db):
    rng = np.random.default_rng(0)
    for _ in range(2):
        gains = link.noise(rng, 5)
        echoes = zip(
            rng.uniform(0, 36, 5),
            rng.uniform(-50e3, 50e3, 5),
            gains / np.linalg.norm(gains),
            strict=True,
        )
        sent = [rng.bytes(700) for _ in range(6)]
        samples = burst(sent, GRID, training, constellation, code)
        heard = through_air(samples, rng, list(echoes), snr_db, rng.uniform(-500e3, 500e3))
        assert payloads_of(receive(heard)) == sent


def test_the_report_tells_of_the_channel(instruction_set):
    rng, echoes = np.random.default_rng(1), [(10.6, 41e3, 0.8j), (0, -33e3, 0.6)]
    events = receive(through_air(burst([b"x" * 2000]), rng, echoes, 15, 200e3, lead=12345))
    (report,) = reports_of(events)
    assert [p.doppler_hz for p in report.paths] == pytest.approx([241e3, 167e3], abs=15)
    assert [p.delay_s * RATE for p in report.paths] == pytest.approx([10.6, 0], abs=0.05)
    assert [p.gain_db for p in report.paths] == pytest.approx([-1.94, -4.44], abs=0.3)
    assert report.start_sample == pytest.approx(12345 + 24, abs=1)
    assert report.snr_db == pytest.approx(15, abs=0.5)
    assert -15.2 < report.evm_db < -13
    assert (report.frames, report.frames_lost, report.packets) == (3, 0, 1)


@pytest.mark.parametrize("gain", [1e-12, 1e-3, 1e4, 1e12])
def test_any_level(gain):
    heard = through_air(burst([b"hello"]), np.random.default_rng(2))
    assert payloads_of(receive(gain * heard)) == [b"hello"]


@pytest.mark.parametrize("threads", [1, 3])
def test_results_do_not_depend_on_chunks_or_threads(threads):
    rng = np.random.default_rng(3)
    sent = [[rng.bytes(size)] for size in (3000, 1, 900, 0, 5000)]
    heard = through_air(np.concatenate([burst(packets) for packets in sent]), rng)
    expected = receive(heard)
    assert payloads_of(expected) == [packet for (packet,) in sent]
    for pieces in (2, 30, 3000):
        receiver = Receiver(GRID, threads=threads)
        chunks = np.split(heard, np.sort(rng.integers(heard.size, size=pieces)))
        assert [
            e for chunk in chunks for e in receiver.process(chunk)
        ] + receiver.flush() == expected


def test_a_packet_comes_as_soon_as_its_frame_has():
    heard = through_air(burst([bytes(500), bytes(5000)]), np.random.default_rng(4), lead=0)
    early = Receiver(GRID).process(heard[: 5 * GRID.frame_samples + 2048])
    assert payloads_of(early) == [bytes(500)]


@pytest.mark.parametrize("kind", ["noise", "dc", "carrier", "zeros", "two tones"])
def test_what_is_no_burst_gives_nothing(kind):
    rng, t = np.random.default_rng(5), np.arange(600_000)
    level = {"noise": 0, "dc": 5, "zeros": 0, "carrier": 5 * np.exp(0.0371j * t)}
    level["two tones"] = 5 * np.cos(2 * np.pi * 32 * t / 512)
    assert receive(level[kind] + (kind != "zeros") * link.noise(rng, t.size)) == []


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e30])
def test_the_burst_after_a_run_of_bad_samples_decodes(value):
    rng = np.random.default_rng(6)
    first, second = (through_air(burst([bytes([n]) * 4000]), rng) for n in range(2))
    first[3 * GRID.frame_samples :] = value
    assert payloads_of(receive(np.concatenate([first, second]))) == [b"\1" * 4000]


def test_a_lost_frame_costs_only_its_packets():
    rng = np.random.default_rng(7)
    sent = [rng.bytes(200) for _ in range(24)]
    heard = through_air(burst(sent), rng, lead=0)
    heard[6 * GRID.frame_samples + 30 : 8 * GRID.frame_samples] = 0
    events = receive(heard)
    size = air_format.capacity(len(air_format.rows(GRID)[1]) * 64, "1/2")
    spared = [p for n, p in enumerate(sent) if 215 * (n + 1) <= 2 * size or 215 * n >= 3 * size]
    assert payloads_of(events) == spared
    assert reports_of(events)[0].frames_lost == 1


def test_damaged_streams_never_give_a_wrong_packet():
    rng = np.random.default_rng(8)
    sent = [rng.bytes(300) for _ in range(8)]
    whole, arrived = through_air(burst(sent), rng), 0
    for _ in range(25):
        start, length = rng.integers(whole.size), int(10 ** rng.uniform(0, 4.5))
        filling = link.noise(rng, rng.choice([0, length, 2 * length]), 10 ** rng.uniform(-4, 2))
        got = payloads_of(
            receive(np.concatenate([whole[:start], filling, whole[start + length :]]))
        )
        assert set(got) <= set(sent)
        arrived += len(got)
    assert 0 < arrived < 25 * len(sent)


@pytest.mark.parametrize(("offset_hz", "ppm"), [(500e3, 50), (500e3, -50), (-500e3, 0), (0, 50)])
def test_carrier_and_clock_errors_are_independent(offset_hz, ppm):
    errors = Impairments(carrier_offset_hz=offset_hz, clock_error_ppm=ppm)
    sent, events = emulate([otfsod.Path(0, 0)], Grid(), 9, 12, errors, data_frames=30)
    assert payloads_of(events) == sent
    assert abs(reports_of(events)[0].paths[0].delay_drift_ppm) == pytest.approx(abs(ppm), abs=1)


@pytest.mark.parametrize(
    ("scenario", "snr_db", "linewidth_hz", "constellation"),
    [
        ("drifting", 10, 1, "qpsk"),
        ("drifting", 12, 30, "qpsk"),
        ("drifting", 26, 1, "64qam"),
        ("room", 10, 1, "qpsk"),
        ("ntn-tdl-a", 22, 1, "qpsk"),
        ("ntn-tdl-c", 18, 1, "qpsk"),
        ("eva", 20, 1, "qpsk"),
    ],
)
def test_bursts_arrive_through_every_impairment(scenario, snr_db, linewidth_hz, constellation):
    faults = replace(Impairments.harsh(), phase_noise_linewidth_hz=linewidth_hz)
    for seed in range(3):
        paths = otfsod.scenario(scenario, Grid(), seed).paths()
        sent, events = emulate(paths, Grid(), seed, snr_db, faults, constellation=constellation)
        assert payloads_of(events) == sent, seed


def test_each_paths_rate_and_drift_are_tracked():
    true = [
        otfsod.PhysicalPath(1e-6, 40e3, -2, 0, -680, -20),
        otfsod.PhysicalPath(2.3e-6, -25e3, -4.3, 1, 400, 12),
    ]
    found = reports_of(emulate(true, Grid(), 10, 12)[1])[0].paths
    assert [p.doppler_rate_hz_per_s for p in found] == pytest.approx([-680, 400], abs=40)
    assert [p.delay_drift_ppm for p in found] == pytest.approx([-20, 12], abs=0.5)


def test_a_stored_recording_of_air_format_1_opens():
    stored = np.fromfile(FilePath(__file__).parent / "data/air_v1_128x16.cs8", np.int8)
    events = receive(stored.astype(np.float32).view(np.complex64), Grid(128, 16, 8))
    modes = [(r.training, r.constellation, r.code) for r in reports_of(events)]
    assert modes == [("flat", "qpsk", "1/2"), ("cosine", "16qam", "3/4"), ("flat", "64qam", "none")]
    assert payloads_of(events) == [b"otfsod air format 1"] * 3


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"samples_per_symbol": 1}, "samples_per_symbol is 1.*at least 2"),
        ({"max_offset_hz": -1}, "max_offset_hz is -1"),
        ({"threads": 0}, "threads is 0"),
        ({"grid": Grid(16, 16, 4)}, "12 data rows"),
    ],
)
def test_impossible_settings_are_named(options, complaint):
    with pytest.raises(ValueError, match=complaint):
        Receiver(**options)
