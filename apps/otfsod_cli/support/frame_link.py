"""Flowgraphs of the frame-by-frame blocks, for the commands that measure them."""

import time
from collections.abc import Iterable, Sequence

import numpy as np
from gnuradio import gr, otfsod
from gnuradio.otfsod._runtime.block import Block
from gnuradio.otfsod._runtime.outlet import Outlet, Piece
from gnuradio.otfsod._runtime.queue import BoundedQueue
from gnuradio.otfsod._runtime.worker import Worker
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._waveform.training import Training


class RepeatedSource(Block):
    """The first `count` items of `pattern` repeated. GNU Radio's vector source is far slower."""

    def __init__(self, pattern: NDArray, count: int) -> None:
        queue: BoundedQueue[list[Piece]] = BoundedQueue(count)
        for start in range(0, count, len(pattern)):
            queue.put([(pattern[: count - start], [])], 0)
        queue.end()
        outlet = Outlet("repeated_source", pattern.dtype, queue)
        super().__init__("repeated_source", [], [pattern.itemsize], [outlet])
        self.connect(outlet, self)


class ErrorCounter(Worker):
    """A sink that counts its bits, and those that differ from `pattern` repeated."""

    def __init__(self, pattern: NDArray[np.uint8]) -> None:
        super().__init__("error_counter", reads=np.uint8)
        self.bits = self.errors = 0
        self._pattern = pattern

    def step(self, items: NDArray) -> int:
        expected = self._pattern[self.bits % len(self._pattern) :][: len(items)]
        self.errors += int(np.count_nonzero(items[: len(expected)] != expected))
        self.bits += len(expected)
        self.consume_each(len(expected))
        return 0


def time_chain(
    chain: Sequence[gr.basic_block], messages: Iterable[tuple[object, ...]] = ()
) -> float:
    """Runs blocks in a row, with `messages` given to `msg_connect`. Returns the seconds taken."""
    flowgraph = gr.top_block()
    flowgraph.connect(*chain)
    for connection in messages:
        flowgraph.msg_connect(*connection)
    start = time.perf_counter()
    otfsod.run(flowgraph)
    return time.perf_counter() - start


def time_detection(
    received: Samples, sent_bits: NDArray[np.uint8], training: Training, repeats: int = 1
) -> tuple[float, float]:
    """Seconds and bit error rate of the default estimator and equaliser on `received`, repeated.

    That is whole bursts of a training frame and ten QPSK data frames, which carry `sent_bits`.
    """
    counter = ErrorCounter(sent_bits.ravel())
    source = RepeatedSource(received, repeats * len(received))
    chain = [source, otfsod.channel_estimator(training), otfsod.equaliser(training), counter]
    return time_chain(chain), counter.errors / counter.bits
