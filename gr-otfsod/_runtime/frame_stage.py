"""A stage that works on whole frames."""

from collections.abc import Sequence

import numpy as np
import pmt
from numpy.typing import DTypeLike, NDArray

from .stage import Stage
from .worker import Tag


class FrameStage(Stage):
    """Cuts the input into frames of `length` items. A tag `key` always starts a frame.

    A frame that such a tag or the end of the stream cuts short is filled up with zeros.
    """

    def __init__(
        self,
        name: str,
        length: int,
        reads: DTypeLike,
        writes: Sequence[DTypeLike],
        key: str = "",
    ) -> None:
        super().__init__(name, reads, writes)
        self._key = key
        self._partial = np.empty(length, reads)
        self._filled = 0
        self._mark: pmt.pmt_base | None = None

    def process_frame(self, frame: NDArray, mark: pmt.pmt_base | None) -> None:
        """Takes a frame, valid only during the call, and the value of its tag if it has one."""
        raise NotImplementedError

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        start = 0
        for tag in tags:
            if tag.key == self._key:
                self._cut(items[start : tag.offset])
                self.flush()
                start, self._mark = tag.offset, tag.value
        self._cut(items[start:])

    def flush(self) -> None:
        if self._filled:
            self._partial[self._filled :] = 0
            self._complete(self._partial)

    def _cut(self, items: NDArray) -> None:
        length = len(self._partial)
        while len(items):
            room = length - self._filled
            part, items = items[:room], items[room:]
            if len(part) == length:
                self._complete(part)
                continue
            self._partial[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == length:
                self._complete(self._partial)

    def _complete(self, frame: NDArray) -> None:
        mark, self._mark, self._filled = self._mark, None, 0
        self.process_frame(frame, mark)
