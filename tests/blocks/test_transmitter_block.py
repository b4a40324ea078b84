import itertools
import time
import types

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfsod

from blocks.harness import Sender, chain, tags_of, wait_until
from otfsod import Grid, Packet, Receiver, Transmitter

GRID = Grid(128, 32, 16)


@pytest.fixture
def start():
    started = []

    def start(*downstream, **settings):
        sender, transmitter = Sender(), otfsod.transmitter(GRID, **settings)
        flowgraph = chain(transmitter, *downstream)
        flowgraph.msg_connect(sender, "pdus", transmitter, "packets")
        flowgraph.start()
        started.append((flowgraph, sender))
        return flowgraph, sender, transmitter

    yield start
    for flowgraph, _ in started:
        flowgraph.stop()
        flowgraph.wait()


def test_a_lone_packet_is_sent_whole_at_once(start):
    modem = Transmitter(GRID)
    (expected,) = modem.send(b"alone") + modem.flush()
    sink = blocks.vector_sink_c()
    _, sender, _ = start(sink)
    sender.send(b"alone")
    wait_until(lambda: len(sink.data()) >= len(expected))
    assert np.array_equal(sink.data(), expected)


def test_each_burst_has_exactly_its_tagged_length(start):
    sink = blocks.vector_sink_c()
    flowgraph, sender, transmitter = start(sink, length_tag="length", data_frames=3)
    for size in [0, 1, transmitter.max_payload, 700, 700, 30, 1000]:
        sender.send(bytes(size))
    sender.close()
    flowgraph.wait()
    tags = tags_of(sink)
    edges = [0, *itertools.accumulate(value for _, key, value in tags if key == "length")]
    assert len(edges) > 4
    assert edges[-1] == len(sink.data())
    for key in ("length", "tx_sob"):
        assert [offset for offset, name, _ in tags if name == key] == edges[:-1]
    assert [offset + 1 for offset, key, _ in tags if key == "tx_eob"] == edges[1:]
    assert transmitter.dropped == 0


def test_a_timed_packet_starts_a_burst_with_its_time_after_the_start_tag(start):
    sink = blocks.vector_sink_c()
    flowgraph, sender, _ = start(sink, length_tag="")
    when = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    sender.send(b"now")
    sender.send(b"later", pmt.dict_add(pmt.make_dict(), pmt.intern("tx_time"), when))
    sender.close()
    flowgraph.wait()
    tags = tags_of(sink)
    assert [key for _, key, _ in tags] == ["tx_sob", "tx_eob", "tx_sob", "tx_time", "tx_eob"]
    assert tags[3] == (tags[2][0], "tx_time", (7, 0.25))


def test_unusable_messages_are_counted_and_the_next_packet_goes(start, caplog):
    sink = blocks.vector_sink_c()
    flowgraph, sender, transmitter = start(sink)
    sender.send(bytes(transmitter.max_payload + 1))
    sender.post(pmt.intern("text"))
    sender.post(pmt.cons(pmt.PMT_NIL, pmt.init_f32vector(1, [0.0])))
    sender.send(b"odd metadata", pmt.cons(pmt.from_long(1), pmt.from_long(2)))
    sender.close()
    flowgraph.wait()
    assert (transmitter.dropped, transmitter.error) == (3, None)
    assert f"at most {transmitter.max_payload}" in caplog.text
    assert [key for _, key, _ in tags_of(sink)].count("tx_sob") == 1


def test_under_overload_the_queue_is_bounded_and_drops_are_counted(start):
    gate = blocks.throttle(gr.sizeof_gr_complex, 1e3)
    gate.set_max_noutput_items(16)
    _, sender, transmitter = start(gate, blocks.null_sink(8), queue_bytes=50_000)
    for _ in range(3000):
        sender.send(bytes(1000))
    # The queue has room for under 50, and the stream's buffer for about as many.
    wait_until(lambda: transmitter.dropped > 2800)
    time.sleep(0.1)
    assert transmitter.dropped < 2990


def test_a_continuous_stream_has_zeros_between_bursts_and_still_ends(start):
    probe = blocks.probe_signal_c()
    flowgraph, sender, _ = start(probe, continuous=True)
    wait_until(lambda: probe.nitems_read(0) > 10**6)
    assert probe.level() == 0
    sender.close()
    flowgraph.wait()


def decode(samples, grid=GRID):
    receiver = Receiver(grid)
    return receiver.process(np.array(samples)) + receiver.flush()


def test_the_mode_changes_between_bursts(start):
    sink = blocks.vector_sink_c()
    flowgraph, sender, transmitter = start(sink)
    sender.send(b"first")
    wait_until(sink.data)
    before = transmitter.max_payload
    with pytest.raises(ValueError, match="code is 'turbo'"):
        transmitter.set_mode("64qam", "turbo")
    transmitter.set_mode("16qam", "3/4")
    assert transmitter.max_payload > 2 * before
    sender.send(bytes(2 * before))
    sender.close()
    flowgraph.wait()
    first, report, second, later = decode(sink.data())
    assert (first, second) == (Packet(b"first", 0), Packet(bytes(2 * before), 1))
    assert [(r.constellation, r.code) for r in (report, later)] == [
        ("qpsk", "1/2"),
        ("16qam", "3/4"),
    ]


@pytest.mark.parametrize("rate", [GRID.symbol_rate * 2, 5e6])
def test_bursts_have_their_lead_in_and_tags_at_any_rate(start, rate):
    sink = blocks.vector_sink_c()
    flowgraph, sender, transmitter = start(sink, sample_rate=rate, lead_in_s=1e-3)
    sender.send(b"alone")
    sender.close()
    flowgraph.wait()
    samples = np.array(sink.data())
    assert len(samples) / rate == pytest.approx(1e-3 + 2 * GRID.frame_duration, abs=1e-4)
    assert tags_of(sink)[1:] == [
        (0, "packet_len", len(samples)),
        (len(samples) - 1, "tx_eob", True),
    ]
    assert (transmitter.sample_rate, np.abs(samples).max() <= 1) == (rate, True)


class Gate(gr.basic_block):
    """Takes nothing until it is opened, and then keeps what it takes."""

    def __init__(self):
        super().__init__("gate", [np.complex64], None)
        self.is_open, self.waiting, self.taken = False, 0, []

    def general_work(self, inputs, outputs):
        self.waiting = len(inputs[0])
        if self.is_open:
            self.taken.append(inputs[0].copy())
            self.consume_each(self.waiting)
        else:
            time.sleep(0.002)
        return 0


def wait_until_stalled(transmitter, gate):
    """Until the buffer between them is full. It holds one sample less than a whole page."""
    wait_until(lambda: gate.waiting % 512 == 511 and gate.waiting > transmitter._workers[1].batch)


@pytest.mark.parametrize("rate", [3.84e6, 15.36e6])
def test_in_a_continuous_stream_a_packet_waits_behind_a_few_milliseconds(start, rate):
    gate = Gate()
    flowgraph, sender, transmitter = start(gate, continuous=True, sample_rate=rate)
    wait_until_stalled(transmitter, gate)
    sender.send(b"alone")
    wait_until(lambda: transmitter._workers[1].queue.size)
    sender.close()
    gate.is_open = True
    flowgraph.wait()
    assert np.flatnonzero(np.concatenate(gate.taken))[0] / rate < 6e-3


def test_packets_that_wait_too_long_are_dropped_and_the_rest_share_bursts(start, monkeypatch):
    clock = types.SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr("gnuradio.otfsod._transmitter.time", clock)
    gate = Gate()
    flowgraph, sender, transmitter = start(gate, continuous=True, max_wait_s=0.1)
    queue = transmitter._workers[1].queue
    wait_until_stalled(transmitter, gate)
    for number, clock.now in enumerate([0, 0.04, 0.06, 0.08, 0.15]):
        size = queue.size
        sender.send(bytes([number]))
        wait_until(lambda size=size: queue.size > size)
    sender.close()
    gate.is_open = True
    flowgraph.wait()
    *packets, report = decode(np.concatenate(gate.taken))
    assert [packet.payload[0] for packet in packets] == [2, 3, 4]
    assert (report.packets, transmitter.dropped) == (3, 2)


def test_a_lock_spares_the_packets_that_wait_and_warns_of_the_others(start, caplog):
    gate = Gate()
    flowgraph, sender, transmitter = start(gate, continuous=True)
    wait_until_stalled(transmitter, gate)
    sender.send(b"waiting")
    wait_until(lambda: transmitter._workers[1].queue.size)
    flowgraph.lock()
    flowgraph.unlock()
    sender.close()
    gate.is_open = True
    flowgraph.wait()
    assert decode(np.concatenate(gate.taken))[0].payload == b"waiting"
    assert "was restarted" in caplog.text
