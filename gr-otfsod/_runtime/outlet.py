"""A stream output with a thread of its own, which lives on until its queue is empty."""

import collections
from collections.abc import Sequence
from typing import Any

from gnuradio import gr
from numpy.typing import DTypeLike, NDArray

from .queue import BoundedQueue
from .worker import BATCH_ITEMS, PATIENCE_S, Tag, Worker

Piece = tuple[NDArray, Sequence[Tag]]


class Outlet(Worker):
    """Writes out the lists of pieces in `queue`, or whatever a subclass's `pull` makes of it."""

    def __init__(
        self,
        name: str,
        dtype: DTypeLike,
        queue: BoundedQueue[Any],
        ports: Sequence[str] = (),
        batch: int = BATCH_ITEMS,
        antennas: int = 1,
    ) -> None:
        super().__init__(name, writes=dtype, ports=ports, batch=batch, antennas=antennas)
        self.queue = queue
        self._pending: collections.deque[Piece] = collections.deque()
        # The wait for data happens in `pull`; the scheduler's own would only add delay.
        self.set_blkd_input_timer_value(0)

    def pull(self, timeout_s: float) -> list[Piece]:
        """The next pieces, or none if there are none in time."""
        return self.queue.get(timeout_s) or []

    def step(self, *outputs: NDArray) -> int:
        filled, room = 0, min(map(len, outputs))
        while filled < room:
            if not self._pending:
                exhausted = self.queue.exhausted
                self._pending.extend(self.pull(0 if filled else PATIENCE_S))
                if not self._pending:
                    return int(gr.WORK_DONE) if exhausted and not filled else filled
            filled += self._write([each[filled:room] for each in outputs], filled)
        return filled

    def finish(self) -> None:
        self.queue.abandon()

    def _write(self, rooms: list[NDArray], position: int) -> int:
        items, tags = self._pending.popleft()
        count = min(len(rooms[0]), len(items))
        for room, own in zip(rooms, items.T if self.antennas > 1 else [items], strict=True):
            room[:count] = own[:count]
        for tag in tags:
            if tag.offset < count:
                self.write_tag(tag, position)
        if count < len(items):
            later = [tag._replace(offset=tag.offset - count) for tag in tags if tag.offset >= count]
            self._pending.appendleft((items[count:], later))
        return count
