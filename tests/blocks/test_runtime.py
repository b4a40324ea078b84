"""The traps of Python blocks, on a stage that only holds some samples back."""

import gc
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pytest
from gnuradio import blocks
from gnuradio.otfsod._runtime.block import StreamBlock
from gnuradio.otfsod._runtime.stage import Stage
from gnuradio.otfsod._runtime.worker import BATCH_ITEMS

from blocks.harness import chain, run, source, through, wait_until

RAMP = np.arange(20_011).astype(np.complex64)


class HoldBack(Stage):
    def __init__(self):
        super().__init__("hold_back", np.complex64, [np.complex64])
        self.held = np.zeros(0, np.complex64)
        self.taken = self.calls = self.fresh_threads = 0
        self.local = threading.local()

    def process(self, items, tags):
        self.fresh_threads += not hasattr(self.local, "seen")
        self.local.seen = True
        self.taken, self.calls = self.taken + len(items), self.calls + 1
        joined = np.concatenate([self.held, items])
        self.emit(joined[:-1000])
        self.held = joined[-1000:]

    def flush(self):
        self.emit(self.held)
        self.held = self.held[:0]


@pytest.mark.parametrize("length", [0, 1, 999, len(RAMP)])
def test_the_tail_is_flushed_through_a_row_of_blocks(length):
    row = [StreamBlock(HoldBack()) for _ in range(3)]
    assert np.array_equal(through(RAMP[:length], *row), RAMP[:length])


@pytest.mark.parametrize("method", ["process", "flush"])
def test_an_exception_ends_the_stream_and_is_raised_afterwards(method, caplog):
    stage = HoldBack()
    setattr(stage, method, lambda *_: 1 / 0)
    block = StreamBlock(stage)
    feed = blocks.null_source(8) if method == "process" else source(RAMP)
    with pytest.raises(ZeroDivisionError):
        run(chain(feed, block, blocks.null_sink(8)))
    assert isinstance(block.error, ZeroDivisionError)
    assert "division by zero" in caplog.text
    # Another flowgraph is not blamed for it.
    assert len(through(RAMP, StreamBlock(HoldBack()))) == len(RAMP)


def test_a_block_ends_when_its_reader_does():
    sink = blocks.vector_sink_c()
    run(chain(blocks.null_source(8), StreamBlock(HoldBack()), blocks.head(8, 5), sink))
    assert len(sink.data()) == 5


def test_a_slow_reader_holds_the_writer_back_and_stop_still_works():
    stage = HoldBack()
    slow = blocks.throttle(8, 1e3)
    slow.set_max_noutput_items(16)
    flowgraph = chain(blocks.null_source(8), StreamBlock(stage), slow, blocks.null_sink(8))
    flowgraph.start()
    wait_until(lambda: stage.taken > BATCH_ITEMS)
    time.sleep(0.3)
    flowgraph.stop()
    flowgraph.wait()
    assert stage.taken < 8 * BATCH_ITEMS


def test_a_thread_keeps_its_kernels_between_calls():
    stage = HoldBack()
    run(
        chain(blocks.null_source(8), blocks.head(8, 10**6), StreamBlock(stage), blocks.null_sink(8))
    )
    assert stage.calls > 1
    assert stage.fresh_threads == 1


def test_locking_the_flowgraph_is_not_taken_for_the_end_of_the_stream():
    stage, probe, flushes = HoldBack(), blocks.probe_signal_c(), []
    stage.flush = lambda: flushes.append(True)
    flowgraph = chain(blocks.null_source(8), StreamBlock(stage), probe)
    flowgraph.start()
    wait_until(lambda: stage.taken)
    flowgraph.lock()
    flowgraph.unlock()
    before = stage.taken
    wait_until(lambda: probe.nitems_read(0) > before + 10 * BATCH_ITEMS)
    flowgraph.stop()
    flowgraph.wait()
    assert not flushes


def test_a_flowgraph_built_inside_a_function_survives_collection():
    script = """
import gc
from gnuradio import blocks, gr, otfsod

def build():
    flowgraph, sink = gr.top_block(), blocks.vector_sink_b()
    flowgraph.connect(
        blocks.vector_source_b([1] * 61440), otfsod.frame_transmitter(),
        otfsod.channel_model("awgn"), otfsod.channel_estimator(), otfsod.equaliser(), sink)
    return flowgraph, sink

flowgraph, sink = build()
gc.collect()
otfsod.equaliser()
gc.collect()
flowgraph.run()
print(sum(sink.data()))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stdout) == (0, b"61440\n")


def test_the_blocks_of_a_discarded_flowgraph_are_freed():
    stage = HoldBack()
    through(RAMP, StreamBlock(stage))
    reference = weakref.ref(stage)
    del stage

    def freed():
        gc.collect()
        StreamBlock(HoldBack())
        return reference() is None

    wait_until(freed)


def test_a_call_leaves_nothing_for_the_garbage_collector():
    """Its pauses make a radio drop samples."""
    stage = HoldBack()
    block = StreamBlock(stage)
    stage.batch, samples, collected = 200, np.tile(RAMP, 10), []

    def count(phase, result):
        collected.append(result["collected"])

    gc.collect()
    gc.callbacks.append(count)
    try:
        assert np.array_equal(through(samples, block), samples)
        gc.collect()
    finally:
        gc.callbacks.remove(count)
    assert sum(collected) < stage.calls
