"""The input half of a block, where its work is done."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .outlet import Outlet, Piece
from .queue import BoundedQueue
from .worker import BATCH_ITEMS, PATIENCE_S, Tag, Worker

# For each item of a batch. With more than a batch, a stage need not wait for its outlet to wake.
_QUEUE_BYTES = 12


class Stage(Worker):
    """A sink that hands its results to one `Outlet` for each dtype in `writes`.

    A block cannot ask whether its input has ended, and cannot write or publish from `stop`. A sink
    is told by `stop`, and the outlets are still running then, so `flush` reaches the output.
    """

    def __init__(
        self,
        name: str,
        reads: DTypeLike,
        writes: Sequence[DTypeLike],
        ports: Sequence[str] = (),
        batch: int = BATCH_ITEMS,
        antennas_in: int = 1,
        antennas_out: int = 1,
    ) -> None:
        super().__init__(name, reads=reads, batch=batch, antennas=antennas_in)
        self.outlets = [
            Outlet(
                f"{name}_out",
                dtype,
                BoundedQueue(_QUEUE_BYTES * batch // np.dtype(dtype).itemsize),
                () if index else ports,
                batch,
                antennas_out,
            )
            for index, dtype in enumerate(writes)
        ]
        self._emitted: list[list[Piece]] = [[] for _ in writes]

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        """Takes the next items, which are valid only during the call, and their tags in order."""
        raise NotImplementedError

    def flush(self) -> None:
        """Emits whatever was held back, when the input has ended."""

    def emit(self, items: NDArray, tags: Sequence[Tag] = (), output: int = 0) -> None:
        """Queues `items`, which must not change afterwards."""
        if len(items):
            self._emitted[output].append((items, tags))

    def publish(self, port: str, make_message: Callable[[], Any]) -> None:
        self.outlets[0].publish(port, make_message)

    def start(self) -> bool:
        for outlet in self.outlets:
            outlet.queue.reopen()
        return super().start()

    def step(self, items: NDArray) -> int:
        queues = [outlet.queue for outlet in self.outlets]
        if all(queue.abandoned for queue in queues):
            return int(gr.WORK_DONE)
        if all(queue.wait_for_room(PATIENCE_S) for queue in queues):
            # Half the buffer is left to the block upstream, so that both can work at once.
            items = items[: self.batch]
            self.process(items, self.read_tags(len(items)))
            self._hand_over()
            self.consume_each(len(items))
        return 0

    def finish(self) -> None:
        try:
            if not self.error:
                self.flush()
        except Exception as error:
            self.fail(error)
        self._hand_over()
        for outlet in self.outlets:
            outlet.queue.end()

    def _hand_over(self) -> None:
        # All at once, so that each outlet is woken once for a batch and not for every frame.
        for outlet, pieces in zip(self.outlets, self._emitted, strict=True):
            if pieces:
                outlet.queue.put(list(pieces), sum(len(items) for items, _ in pieces))
                pieces.clear()
