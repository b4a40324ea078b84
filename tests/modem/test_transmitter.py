import numpy as np
import pytest

from otfsod import Grid, Packet, Receiver, Transmitter
from reference import air_format as reference

SMALL = Grid(64, 16, 8)


def one_burst(transmitter, payloads):
    bursts = [burst for payload in payloads for burst in transmitter.send(payload)]
    (burst,) = bursts + transmitter.flush()
    return burst


@pytest.mark.parametrize(
    ("grid", "training", "constellation", "code", "samples_per_symbol"),
    [
        (SMALL, "flat", "qpsk", "1/2", 2),
        (SMALL, "cosine", "16qam", "3/4", 3),
        (Grid(75, 21, 10), "flat", "64qam", "none", 5),
        (Grid(75, 21, 10), "cosine", "64qam", "3/4", 2),
        (Grid(10, 400, 3), "flat", "16qam", "1/2", 4),
        (SMALL, "flat", "qpsk", "ldpc-1/10", 2),
        (SMALL, "flat", "16qam", "ldpc-2/3", 2),
        (SMALL, "flat", "qpsk", "ldpc-5/6", 2),
        (Grid(75, 21, 10), "flat", "qpsk", "ldpc-1/3", 2),
        (Grid(131, 33, 10), "flat", "64qam", "ldpc-1/5", 2),
        (Grid(131, 33, 10), "flat", "64qam", "ldpc-3/4", 2),
        (Grid(131, 33, 10), "flat", "16qam", "ldpc-1/2", 2),
    ],
)
def test_bursts_are_as_documented(grid, training, constellation, code, samples_per_symbol):
    settings = {
        "training": training,
        "constellation": constellation,
        "code": code,
        "samples_per_symbol": samples_per_symbol,
    }
    transmitter = Transmitter(grid, **settings)
    payloads = [b"", b"short", np.random.default_rng(0).bytes(transmitter.max_payload // 5)]
    burst = one_burst(transmitter, payloads)
    assert burst.dtype == np.complex64
    np.testing.assert_allclose(burst, reference.write_burst(grid, payloads, **settings), atol=3e-6)
    assert reference.read_burst(grid, burst, samples_per_symbol) == reference.packet_stream(
        payloads
    )


def test_a_short_payload_makes_a_short_burst():
    grid = Grid()
    burst = one_burst(Transmitter(), [b"hello"])
    assert burst.size == 2 * (2 * grid.frame_samples + 24 + grid.delay_bins)
    assert not burst[-2 * grid.delay_bins :].any()


def test_packets_fill_bursts_in_order_and_never_span_them():
    transmitter = Transmitter(SMALL, code="none", data_frames=2)
    half = transmitter.max_payload // 2
    sizes = [half, half, transmitter.max_payload, 1]
    returned = [transmitter.send(bytes(size)) for size in sizes] + [transmitter.flush()]
    assert [len(bursts) for bursts in returned] == [0, 1, 2, 0, 1]
    streams = [reference.read_burst(SMALL, burst, 2) for bursts in returned for burst in bursts]
    assert [len(stream) - 15 for stream in streams] == sizes
    assert [int.from_bytes(stream[5:9], "big") for stream in streams] == [0, 1, 2, 3]
    assert transmitter.flush() == []


@pytest.mark.parametrize("byte", [b"\0", b"\xff"])
@pytest.mark.parametrize(
    ("grid", "settings"),
    [
        (Grid(), {}),
        (Grid(), {"training": "cosine", "code": "none", "constellation": "64qam"}),
        (Grid(4096, 128, 256), {"data_frames": 1}),
    ],
)
def test_constant_payloads_stay_within_full_scale_at_the_stated_power(grid, settings, byte):
    transmitter = Transmitter(grid, **settings)
    burst = one_burst(transmitter, [byte * transmitter.max_payload])
    power = np.abs(burst) ** 2
    assert power.max() <= 1
    assert np.mean(power > 0.99) < 1e-5
    data = power[2 * (grid.frame_samples + 12) : -2 * (grid.delay_bins + 12)]
    measured = data.mean() * grid.delay_bins / grid.data_rows
    assert measured == pytest.approx(transmitter.signal_power, rel=0.02)


def test_spectrum_stays_in_its_band():
    transmitter = Transmitter()
    burst = one_burst(transmitter, [np.random.default_rng(0).bytes(1000)])
    power = np.abs(np.fft.fft(burst)) ** 2
    outside = np.abs(np.fft.fftfreq(burst.size, 1 / transmitter.sample_rate)) > 5e6
    assert power[outside].sum() / power.sum() < 1e-5


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"grid": Grid(32, 16, 4)}, "28 data rows.*at least 44"),
        ({"code": "2/3"}, "'2/3'.*1/2"),
        ({"constellation": "8psk"}, "'8psk'.*qpsk"),
        ({"training": "chirp"}, "'chirp'.*flat"),
        ({"samples_per_symbol": 1}, "at least 2"),
        ({"samples_per_symbol": 2.5}, "whole number"),
        ({"samples_per_symbol": 10**6}, "limit is 268435456"),
        ({"grid": "qpsk"}, "grid is 'qpsk', but must be a Grid"),
        ({"data_frames": 257}, "at most 256"),
        ({"lead_in_s": -1e-3}, "lead_in_s is -0.001.*at least 0"),
        ({"lead_in_s": 100}, "lead_in_s is 100.*at most 17"),
        ({"grid": SMALL, "code": "ldpc-1/10", "data_frames": 1}, "too small for qpsk.*ldpc-1/10"),
    ],
)
def test_impossible_settings_are_named(settings, complaint):
    with pytest.raises(ValueError, match=complaint):
        Transmitter(**settings)


def test_a_refused_payload_loses_nothing():
    transmitter = Transmitter(SMALL)
    transmitter.send(b"kept")
    with pytest.raises(ValueError, match=f"at most {transmitter.max_payload}"):
        transmitter.send(bytes(transmitter.max_payload + 1))
    with pytest.raises(ValueError, match="must be bytes"):
        transmitter.send("text")
    burst = one_burst(transmitter, [np.arange(3, dtype=np.uint8)])
    assert reference.read_burst(SMALL, burst, 2) == reference.packet_stream([b"kept", b"\0\1\2"])


def test_a_change_of_mode_sends_what_was_queued_and_keeps_the_count():
    transmitter = Transmitter(SMALL)
    assert transmitter.set_mode("qpsk", "3/4") == []
    transmitter.send(b"old")
    with pytest.raises(ValueError, match="'ldpc-1/4'"):
        transmitter.set_mode("16qam", "ldpc-1/4")
    (old,) = transmitter.set_mode("16-QAM", "ldpc-1/2")
    expected = reference.write_burst(SMALL, [b"old"], "flat", "qpsk", "3/4", 2)
    np.testing.assert_allclose(old, expected, atol=3e-6)

    fresh = Transmitter(SMALL, constellation="16qam", code="ldpc-1/2")
    one_burst(fresh, [b"takes sequence number 0"])
    assert transmitter.max_payload == fresh.max_payload
    assert np.array_equal(one_burst(transmitter, [b"new"]), one_burst(fresh, [b"new"]))


@pytest.mark.parametrize("symbols", [1, 700, 10_000])
def test_a_lead_in_is_as_documented_and_is_not_taken_for_training(symbols):
    grid = Grid(128, 16, 8)
    burst = one_burst(Transmitter(grid, lead_in_s=symbols / grid.symbol_rate), [b"hi"])
    expected = reference.write_burst(grid, [b"hi"], "flat", "qpsk", "1/2", 2, symbols)
    np.testing.assert_allclose(burst, expected, atol=3e-6)
    receiver = Receiver(grid)
    events = receiver.process(np.pad(burst, 5000)) + receiver.flush()
    assert len(events) == 2 and Packet(b"hi", 0) in events
