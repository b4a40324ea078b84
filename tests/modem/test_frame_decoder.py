"""The code stage of the receiver, on the default grid in white noise."""

import itertools
import pathlib

import numpy as np
import pytest

from otfsod import BurstReport, Grid, Packet, Receiver
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._framing.modes import threshold_db
from otfsod._framing.packets import PacketParser
from reference import air_format as reference

GRID = Grid()
FRAMES = FrameFormat(GRID)
PAYLOAD_ROWS = reference.rows(GRID)[1]
LDPC = [code for code in reference.CODES if code.startswith("ldpc")]


def true_llrs(symbols, width, variance):
    """The axes of a symbol are independent, and take its bits in turn."""
    labels = np.arange(1 << width // 2)[:, None] >> np.arange(width // 2)[::-1] & 1
    levels = reference.qam(np.repeat(labels, 2, axis=1), width).real.astype(np.float32)
    axes = np.stack([symbols.real, symbols.imag], -1).astype(np.float32)
    logs = -((axes - levels[:, None, None, None]) ** 2) / np.float32(variance)
    weights = np.exp(np.maximum(logs - logs.max(axis=0), -60))
    llrs = [np.log(weights[b == 0].sum(0) / weights[b == 1].sum(0)) for b in labels.T]
    return np.concatenate(llrs, axis=-1)


class Frame:
    def __init__(self, code, constellation="qpsk", payload=None):
        self.rng, self.width = np.random.default_rng(0), reference.WIDTHS[constellation]
        full = self.rng.bytes(FRAMES.capacity(constellation, code))
        self.payload = full if payload is None else payload
        self.header = Header(constellation, code, len(self.payload), 0)
        self.symbols = FRAMES.encode(self.header, self.payload)
        self.threshold_db = threshold_db(constellation, code)

    def llrs(self, margin_db):
        variance = 10 ** (-(self.threshold_db + margin_db) / 10)
        noise = self.rng.normal(0, (variance / 2) ** 0.5, (GRID.data_rows, 128)).view(complex)
        return true_llrs(self.symbols[: GRID.data_rows] + noise, self.width, variance)

    def signs(self):
        return np.sign(true_llrs(self.symbols[: GRID.data_rows], self.width, 0.01))

    def decodes(self, llrs):
        return FRAMES.decode_payload(llrs, self.header) == self.payload


@pytest.mark.parametrize("code", LDPC)
@pytest.mark.parametrize("constellation", reference.WIDTHS)
def test_each_mode_works_just_over_its_threshold_and_not_under_it(constellation, code):
    frame = Frame(code, constellation)
    assert all(frame.decodes(frame.llrs(0.2)) for _ in range(3))
    assert not frame.decodes(frame.llrs(-0.8))


@pytest.mark.parametrize("scale", [1e-20, 1 / 3, 3, 1e25])
@pytest.mark.parametrize(
    "mode",
    [("ldpc-1/10", "qpsk"), ("ldpc-1/5", "qpsk"), ("ldpc-1/2", "qpsk"), ("ldpc-3/4", "64qam")],
)
def test_llrs_of_the_wrong_scale_cost_under_a_third_of_a_db(mode, scale):
    frame = Frame(*mode)
    assert all(frame.decodes(frame.llrs(0.3) * np.float32(scale)) for _ in range(3))


@pytest.mark.parametrize("code", ["ldpc-1/10", "ldpc-1/2"])
def test_nan_is_an_erasure_and_infinity_a_certainty(instruction_set, code):
    frame = Frame(code)
    llrs, decoder = frame.llrs(1.5), FRAMES.decoder(frame.header)
    llrs[::11] = np.nan
    llrs[1::11] = np.inf * frame.signs()[1::11]
    decoder.decode(llrs, 1)
    assert np.abs(decoder.extrinsic()).max() <= 1000
    assert decoder.decode(llrs, 30).payload == frame.payload


@pytest.mark.parametrize("fill", [0, 1, -1, np.nan, np.inf])
def test_llrs_that_say_nothing_never_hold(fill):
    decoder = FRAMES.decoder(Frame("ldpc-1/10").header)
    assert not decoder.decode(np.full(decoder.shape, fill, np.float32), 20).holds
    assert np.isfinite(decoder.extrinsic()).all()


@pytest.mark.parametrize("lost", [np.s_[100:220], np.s_[:, 16:32]], ids=["rows", "columns"])
def test_every_block_shares_a_hole_of_a_quarter_of_the_frame(lost):
    frame = Frame("ldpc-1/2", "16qam")
    llrs = frame.llrs(3.2)
    llrs[lost] = 0
    assert frame.decodes(llrs)


@pytest.mark.parametrize("block", [0, 3, 7])
def test_a_lost_block_costs_only_the_packets_in_it(block):
    payloads = [np.random.default_rng(i).bytes(185) for i in range(37)]
    frame = Frame("ldpc-1/2", "16qam", reference.packet_stream(payloads))
    llrs = frame.llrs(1)
    rows = llrs[PAYLOAD_ROWS]
    _, slots = list(reference.ldpc_slots("ldpc-1/2", rows.size, 256, 4))[block]
    rows.ravel()[slots] = frame.rng.normal(0, 3, slots.size)
    llrs[PAYLOAD_ROWS] = rows
    decoder, parser = FRAMES.decoder(frame.header), PacketParser()
    decoding = decoder.decode(llrs, 20)
    found = [packet.sequence for packet in parser.feed(decoding.payload) + parser.finish()]
    assert not decoding.holds
    assert found == [i for i in range(37) if not 200 * i - 928 < 928 * block < 200 * (i + 1)]
    certain = np.abs(decoder.extrinsic()[PAYLOAD_ROWS]) == 1000
    assert np.array_equal(np.flatnonzero(~certain), np.sort(slots))


def test_calls_go_on_from_each_other_and_leave_finished_blocks_alone():
    frame = Frame("ldpc-1/2")
    llrs, decoder = frame.llrs(0.5), FRAMES.decoder(frame.header)
    calls = [decoder.decode(llrs, 2) for _ in range(8)]
    assert calls[0].unsatisfied > calls[1].unsatisfied > calls[-1].unsatisfied == 0
    assert not calls[1].holds and calls[-1].holds
    assert decoder.decode(-llrs, 5) == calls[-1]
    assert calls[-1].payload == frame.payload
    assert np.array_equal(decoder.symbols(), frame.symbols)
    assert np.array_equal(decoder.extrinsic(), 1000 * frame.signs())


def test_a_further_call_replaces_the_llrs():
    frame = Frame("ldpc-1/5")
    decoder = FRAMES.decoder(frame.header)
    for _ in range(3):
        assert not decoder.decode(frame.llrs(-2), 10).holds, "added up, they would decode"
    assert decoder.decode(frame.llrs(0.5), 20).holds


@pytest.mark.parametrize(
    "mode", [("ldpc-1/10", "qpsk"), ("ldpc-1/2", "qpsk"), ("ldpc-3/4", "16qam")]
)
@pytest.mark.parametrize("margin_db", [-1.5, 0])
def test_extrinsic_llrs_are_true_and_tell_nothing_of_a_bit_s_own_noise(mode, margin_db):
    frame = Frame(*mode)
    llrs, decoder = frame.llrs(margin_db), FRAMES.decoder(frame.header)
    decoder.decode(llrs, 4)
    extrinsic, own = (frame.signs() * x for x in (decoder.extrinsic(), llrs))
    extrinsic, own = extrinsic[PAYLOAD_ROWS, :, :2].ravel(), own[PAYLOAD_ROWS, :, :2].ravel()
    # For true LLRs, the soft bit's mean and its mean square are equal.
    soft = np.tanh(extrinsic / 2)
    assert soft.mean() > 0.005
    assert soft.mean() == pytest.approx(np.mean(soft**2), rel=0.1, abs=0.015)
    assert abs(np.corrcoef(soft, own)[0, 1]) < 0.03


def test_the_zeros_after_a_short_payload_are_known():
    frame = Frame("ldpc-1/2", payload=b"a short message, in a quarter of a block" * 6)
    assert FRAMES.decoder(frame.header).decode(frame.llrs(-2), 12).payload == frame.payload


def test_a_clean_frame_takes_one_iteration():
    for code in LDPC:
        frame = Frame(code)
        assert FRAMES.decoder(frame.header).decode(frame.llrs(20), 1).holds


def test_decoders_are_independent_and_a_reused_one_starts_afresh():
    first, second = Frame("ldpc-1/3"), Frame("ldpc-1/3", payload=b"other" * 490)
    a, b, llrs = FRAMES.decoder(first.header), FRAMES.decoder(second.header), first.llrs(0)
    expected = a.decode(llrs, 3), a.extrinsic()
    assert b.decode(second.llrs(1), 20).payload == second.payload
    assert np.array_equal(a.extrinsic(), expected[1])
    del a, b
    for again in [FRAMES.decoder(first.header) for _ in range(2)]:
        assert again.decode(llrs, 3) == expected[0]
        assert np.array_equal(again.extrinsic(), expected[1])


@pytest.mark.parametrize(("code", "size"), [("3/4", 5), ("none", 0)])
def test_codes_without_a_check_of_their_own(code, size):
    frame = Frame(code, "16qam")
    decoder = FRAMES.decoder(frame.header)
    decoding = decoder.decode(frame.llrs(3), 10)
    assert (decoding.payload, decoding.holds, decoder.iterative) == (frame.payload, False, False)
    assert np.array_equal(decoder.symbols(), frame.symbols)
    extrinsic, signs = decoder.extrinsic(), frame.signs()
    assert np.array_equal(extrinsic[PAYLOAD_ROWS], size * signs[PAYLOAD_ROWS])
    assert np.array_equal(extrinsic[FRAMES.qpsk_rows], signs[FRAMES.qpsk_rows] * [1000, 1000, 0, 0])
    with pytest.raises(ValueError, match=r"shape \(480, 64, 2\)"):
        decoder.decode(frame.llrs(3)[..., :2], 1)


def test_a_stored_recording_of_the_ldpc_codes_opens():
    """It holds a burst of one data frame for each code, with no channel."""
    stored = np.fromfile(pathlib.Path(__file__).parent / "data/air_v1_ldpc_128x16.cs8", np.int8)
    receiver = Receiver(Grid(128, 16, 8))
    events = receiver.process(stored.astype(np.float32).view(np.complex64)) + receiver.flush()
    modes = [(e.constellation, e.code) for e in events if isinstance(e, BurstReport)]
    assert modes == list(zip(itertools.cycle(reference.WIDTHS), LDPC))
    assert [e.payload for e in events if isinstance(e, Packet)] == [b"otfsod LDPC"] * len(LDPC)
