"""KISS framing, and the pacing of a link's samples."""

import random

import numpy as np
import pytest

from otfsod._link import kiss
from otfsod._link.messages import MAX_DATA_BYTES
from otfsod._link.pacing import Lag, SampleClock


def test_kiss_escapes_as_its_specification_says():
    frame, wire = bytes.fromhex("00 c0 db dc dd 41"), bytes.fromhex("c0 00 dbdc dbdd dc dd 41 c0")
    assert kiss.encode(frame) == wire
    assert kiss.Decoder().feed(wire) == [frame]


def test_kiss_frames_survive_any_cutting_of_the_stream():
    rng = random.Random(0)
    frames = [
        bytes([rng.randrange(16) << 4, *rng.choices(b"\xc0\xdb\xdc\xddA", k=size)])
        for size in [MAX_DATA_BYTES - 1, *rng.choices(range(1, 40), k=200)]
    ]
    wire, decoder, got = b"".join(map(kiss.encode, frames)), kiss.Decoder(), []
    while wire:
        count = rng.randrange(1, 30)
        got, wire = got + decoder.feed(wire[:count]), wire[count:]
    assert got == frames and decoder.bad == 0


@pytest.mark.parametrize(
    ("wire", "bad"),
    [
        (b"POST before any frame", 0),
        (b"\xc0\xc0\xc0\x00", 0),
        (b"\xc0\x01\x1e\xc0\x06hardware\xc0\xff", 0),
        (b"\xc0\x00wrong \xdb escape", 1),
        (b"\xc0\x00twice \xdb\xdb\xdd", 1),
        (b"\xc0\x00cut off \xdb", 1),
        (b"\xc0" + bytes(MAX_DATA_BYTES + 1), 1),
        (b"\xc0" + bytes(10**6), 1),
    ],
    ids=range(8),
)
def test_what_is_not_a_kiss_data_frame_costs_nothing_else(wire, bad):
    decoder = kiss.Decoder()
    assert decoder.feed(wire) + decoder.feed(b"\xc0\x00next\xc0") == [b"\0next"]
    assert decoder.bad == bad


def test_the_sample_clock_gives_bursts_at_their_time_and_zeros_between():
    clock, stream = SampleClock(1000, now=5), []
    for step in range(1, 101):
        now = 5 + step / 100
        if step in (20, 21, 70):
            clock.add(np.full(35, step, np.complex64), now)
        if step == 21:
            assert clock.free_at == pytest.approx(5.27, abs=0.002)
        stream += list(clock.due(now).real)
        assert len(stream) == pytest.approx(10 * step, abs=1)
    first, last = stream.index(20), stream.index(70)
    assert (first, last) == pytest.approx((200, 700), abs=1)
    assert stream[first : first + 70] == [20] * 35 + [21] * 35
    assert np.count_nonzero(stream) == 105


def test_the_sample_clock_does_not_make_up_a_long_pause():
    clock = SampleClock(1000, now=0)
    assert len(clock.due(3600)) <= 250
    assert len(clock.due(3600.1)) == pytest.approx(100, abs=1)


@pytest.mark.parametrize(("cost", "share_decoded"), [(0.9, 1), (2, 0.5)])
def test_a_slow_receiver_skips_samples_and_stays_near_real_time(cost, share_decoded):
    lag, now, decoded, worst = Lag(), 0.0, 0, 0.0
    for chunk in range(1, 2001):
        work_s = 0 if lag.skipping else 0.01 * cost
        decoded += not lag.skipping
        now = max(now, chunk / 100) + work_s
        worst = max(worst, now - chunk / 100)
        lag.add(0.01, work_s)
    assert worst < 0.3
    assert decoded / 2000 == pytest.approx(share_decoded, abs=0.02)
