import itertools
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, otfsod

from blocks.harness import Sender, chain, tags_of, wait_until
from otfsod import Grid, Transmitter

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
