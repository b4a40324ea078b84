"""Builds and runs small flowgraphs."""

import threading
import time

import numpy as np
import pmt
from gnuradio import blocks, gr, otfsod

DEADLINE_S = 60
_SOURCES = {"c": blocks.vector_source_c, "u": blocks.vector_source_b}


def source(items, tags=()):
    """A stock source of an array, with tags of (offset, key, value)."""
    made = [gr.python_to_tag((at, pmt.intern(key), value, pmt.PMT_F)) for at, key, value in tags]
    return _SOURCES[items.dtype.kind](items.tolist(), False, 1, made)


class Stutter(gr.basic_block):
    """Passes samples and their tags on in pieces of random length, with pauses."""

    def __init__(self, seed, longest):
        super().__init__("stutter", [np.complex64], [np.complex64])
        self.random, self.longest = np.random.default_rng(seed), longest

    def forecast(self, noutput_items, ninputs):
        return [1]

    def general_work(self, inputs, outputs):
        count = min(len(inputs[0]), len(outputs[0]), int(self.longest ** self.random.random()))
        outputs[0][:count] = inputs[0][:count]
        self.consume_each(count)
        time.sleep(0.001 * (self.random.random() < 0.2))
        return count


class Sender(gr.basic_block):
    """Publishes PDUs when told to."""

    def __init__(self):
        super().__init__("sender", None, None)
        self.message_port_register_out(pmt.intern("pdus"))

    def post(self, message):
        self.message_port_pub(pmt.intern("pdus"), message)

    def send(self, payload, metadata=pmt.PMT_NIL):
        self.post(pmt.cons(metadata, pmt.init_u8vector(len(payload), list(payload))))

    def close(self):
        self._post(pmt.intern("system"), pmt.cons(pmt.intern("done"), pmt.from_long(1)))


def chain(*members):
    flowgraph = gr.top_block()
    flowgraph.members = members
    flowgraph.connect(*members)
    return flowgraph


def run(flowgraph):
    """Runs to the end, and fails rather than hangs."""
    late = threading.Event()
    timer = threading.Timer(DEADLINE_S, lambda: (late.set(), flowgraph.stop()))
    timer.start()
    try:
        otfsod.run(flowgraph)
    finally:
        timer.cancel()
    assert not late.is_set(), "the flowgraph did not end"


def through(items, *members, tags=(), sink=blocks.vector_sink_c):
    """What comes out of a row of blocks."""
    end = sink()
    run(chain(source(items, tags), *members, end))
    return np.array(end.data())


def store(flowgraph, block, port):
    kept = blocks.message_debug()
    flowgraph.msg_connect(block, port, kept, "store")
    return kept


def messages(kept):
    return [pmt.to_python(kept.get_message(i)) for i in range(kept.num_messages())]


def payloads(kept):
    pdus = (kept.get_message(i) for i in range(kept.num_messages()))
    return [bytes(pmt.u8vector_elements(pmt.cdr(pdu))) for pdu in pdus]


def tags_of(sink):
    return [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.005)
