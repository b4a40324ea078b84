"""The input half of a block, where its work is done."""

from collections.abc import Callable, Sequence
from typing import Any

import pmt
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .outlet import Outlet
from .queue import BoundedQueue
from .worker import BATCH_ITEMS, PATIENCE_S, Tag, Worker


class Stage(Worker):
    """A sink that hands its results to one `Outlet` for each dtype in `writes`.

    A block cannot ask whether its input has ended, and cannot write or publish from `stop`. A sink
    is told by `stop`, and the outlets are still running then, so `flush` reaches the output.
    """

    def __init__(
        self, name: str, reads: DTypeLike, writes: Sequence[DTypeLike], ports: Sequence[str] = ()
    ) -> None:
        super().__init__(name, reads=reads)
        self.outlets = [Outlet(f"{name}_out", dtype, BoundedQueue(BATCH_ITEMS)) for dtype in writes]
        self.ports = ports
        for port in ports:
            self.outlets[0].message_port_register_out(pmt.intern(port))

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        """Takes the next items, which are valid only during the call, and their tags in order."""
        raise NotImplementedError

    def flush(self) -> None:
        """Emits whatever was held back, when the input has ended."""

    def emit(self, items: NDArray, tags: Sequence[Tag] = (), output: int = 0) -> None:
        """Queues `items`, which must not change afterwards."""
        if len(items):
            self.outlets[output].queue.put((items, tags), len(items))

    def publish(self, port: str, make_message: Callable[[], Any]) -> None:
        """Sends `make_message()`, a PMT or plain Python data, if anything is listening."""
        outlet, name = self.outlets[0], pmt.intern(port)
        if not pmt.is_null(outlet.message_subscribers(name)):
            message = make_message()
            is_pmt = isinstance(message, pmt.pmt_base)
            outlet.message_port_pub(name, message if is_pmt else pmt.to_pmt(message))

    def start(self) -> bool:
        for outlet in self.outlets:
            outlet.queue.reopen()
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def step(self, items: NDArray) -> int:
        queues = [outlet.queue for outlet in self.outlets]
        if all(queue.abandoned for queue in queues):
            return int(gr.WORK_DONE)
        if all(queue.wait_for_room(PATIENCE_S) for queue in queues):
            # Half the buffer is left to the block upstream, so that both can work at once.
            items, first = items[:BATCH_ITEMS], self.nitems_read(0)
            found = self.get_tags_in_window(0, 0, len(items))
            tags = [Tag(tag.offset - first, str(tag.key), tag.value) for tag in found]
            self.process(items, sorted(tags, key=lambda tag: tag.offset))
            self.consume_each(len(items))
        return 0

    def finish(self) -> None:
        try:
            if not self.error:
                self.flush()
        except Exception as error:
            self.fail(error)
        for outlet in self.outlets:
            outlet.queue.end()
