"""The base of the Python blocks that the scheduler runs."""

import ctypes
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .buffers import as_array

# No call waits longer than this, so that the scheduler can stop a block's thread.
PATIENCE_S = 0.05
# Buffers hold twice this. A call into Python costs as much as processing thousands of samples.
BATCH_ITEMS = 1 << 18
# GNU Radio's own buffers hold twice this.
_LEAST_BATCH = 1 << 12

log = logging.getLogger("gnuradio.otfsod")


def batch_for(duration_s: float, sample_rate: float) -> int:
    """The batch that lasts about `duration_s`. A full buffer delays what follows by twice that."""
    return min(max(int(duration_s * sample_rate), _LEAST_BATCH), BATCH_ITEMS)


class Tag(NamedTuple):
    """A stream tag, `offset` items into the array that it comes with."""

    offset: int
    key: str
    value: pmt.pmt_base


class Worker(gr.basic_block):
    """Has at most one stream each way, which may be an array's with a port for each of its
    `antennas`. An exception in `step` ends the stream and is kept."""

    def __init__(
        self,
        name: str,
        reads: DTypeLike = None,
        writes: DTypeLike = None,
        ports: Sequence[str] = (),
        batch: int = BATCH_ITEMS,
        antennas: int = 1,
    ) -> None:
        signatures = (
            None if dtype is None else [np.dtype(dtype)] * antennas for dtype in (reads, writes)
        )
        super().__init__(name, *signatures)
        self._item_in, self._item_out = np.dtype(reads), np.dtype(writes)
        self.error: Exception | None = None
        self.running = False
        self.ports, self.batch, self.antennas = ports, batch, antennas
        for port in ports:
            self.message_port_register_out(pmt.intern(port))
        self.set_tag_propagation_policy(gr.TPP_DONT)
        # Buffers are sized from the multiple before `start`, which lifts it to keep the tail.
        self.set_output_multiple(batch)

    def step(self, *buffers: Any) -> int:
        """Takes the input and output arrays that it has, and returns what `general_work` should."""
        raise NotImplementedError

    def has_ended(self) -> bool:
        return self.detail().done()

    def finish(self) -> None:
        """Called when the stream has ended, but not when the flowgraph is stopped or locked."""

    def read_tags(self, count: int) -> list[Tag]:
        """The tags on the next `count` input items, in order."""
        first, found = self.nitems_read(0), self.get_tags_in_window(0, 0, count)
        tags = [Tag(tag.offset - first, str(tag.key), tag.value) for tag in found]
        return sorted(tags, key=lambda tag: tag.offset)

    def write_tag(self, tag: Tag, position: int = 0) -> None:
        """Tags an array that stands `position` items into this call's output."""
        offset = self.nitems_written(0) + position + tag.offset
        for port in range(self.antennas):
            self.add_item_tag(port, offset, pmt.intern(tag.key), tag.value)

    def publish(self, port: str, make_message: Callable[[], Any]) -> None:
        """Sends `make_message()`, a PMT or plain Python data, if anything is listening."""
        name = pmt.intern(port)
        if not pmt.is_null(self.message_subscribers(name)):
            message = make_message()
            is_pmt = isinstance(message, pmt.pmt_base)
            self.message_port_pub(name, message if is_pmt else pmt.to_pmt(message))

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def start(self) -> bool:
        self.set_output_multiple(1)
        self.error, self.running = None, True
        # Each call would get a new Python thread state, and with it lose the thread's FFT plans.
        self._gil_state = ctypes.pythonapi.PyGILState_Ensure()
        return True

    def handle_general_work(
        self, room: int, counts: Sequence[int], inputs: Sequence[object], outputs: Sequence[object]
    ) -> int:
        """Takes the place of GNU Radio's, which leaves garbage behind."""
        return self.general_work(
            [as_array(each, self._item_in, n) for each, n in zip(inputs, counts, strict=True)],
            [as_array(each, self._item_out, room) for each in outputs],
        )

    def general_work(self, inputs: list[NDArray], outputs: list[NDArray]) -> int:
        try:
            if len(inputs) > 1:
                # As a source gives an array's samples: (samples, antennas).
                count = min(*map(len, inputs), self.batch)
                inputs = [np.stack([each[:count] for each in inputs]).T]
            return self.step(*inputs, *outputs)
        except Exception as error:
            self.fail(error)
            return int(gr.WORK_DONE)

    def stop(self) -> bool:
        if self.has_ended():
            self.finish()
        self.set_output_multiple(self.batch)
        self.running = False
        ctypes.pythonapi.PyGILState_Release(self._gil_state)
        return True

    def fail(self, error: Exception) -> None:
        self.error = error
        log.error(
            "%s: %s", self.name(), error, exc_info=not isinstance(error, ValueError | OSError)
        )
