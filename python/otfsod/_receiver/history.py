"""The recent past of a sample stream, addressed by sample number."""

from typing import Protocol

import numpy as np

from otfsod import _core
from otfsod._checks import Samples

# Several frames of the default grid, so that most reads need no copy.
_PAGE = 1 << 19

# Forgotten pages that are kept for use again.
_SPARE_PAGES = 2


class Readable(Protocol):
    def read(self, start: int, out: Samples) -> Samples: ...


class History:
    """One thread appends and forgets; others may read what it still holds."""

    def __init__(self) -> None:
        self.end = 0
        self._pages: dict[int, Samples] = {}
        self._spare: list[Samples] = []

    def append(self, samples: Samples) -> None:
        """Keeps a copy, with zeros for values that are not finite."""
        while samples.size:
            number, offset = divmod(self.end, _PAGE)
            if number not in self._pages:
                self._pages[number] = self._new_page(blank=offset > 0)
            part, samples = samples[: _PAGE - offset], samples[_PAGE - offset :]
            _core.copy_finite(part, self._pages[number][offset : offset + part.size])
            self.end += part.size

    def read(self, start: int, out: Samples) -> Samples:
        """`out.size` samples from `start` on, with zeros for those not held.

        They come in `out` or, if they lie together, in a view that lasts until they are forgotten.
        """
        number, offset = divmod(start, _PAGE)
        page = self._pages.get(number)
        if page is not None and offset + out.size <= _PAGE and start + out.size <= self.end:
            return page[offset : offset + out.size]
        stop = max(start, min(start + out.size, self.end))
        position = start
        while position < stop:
            number, offset = divmod(position, _PAGE)
            count = min(_PAGE - offset, stop - position)
            page = self._pages.get(number)
            part = 0 if page is None else page[offset : offset + count]
            out[position - start : position - start + count] = part
            position += count
        out[stop - start :] = 0
        return out

    def forget_before(self, position: int) -> None:
        for number in list(self._pages):
            if (number + 1) * _PAGE > position:
                break
            self._spare = [*self._spare, self._pages.pop(number)][-_SPARE_PAGES:]

    def forget_all(self) -> None:
        self.forget_before(self.end + _PAGE)

    def _new_page(self, blank: bool) -> Samples:
        # Fresh memory costs a page fault for every 512 samples.
        page = self._spare.pop() if self._spare else np.empty(_PAGE, np.complex64)
        if blank:
            page[:] = 0
        return page
