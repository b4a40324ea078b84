"""The recent past of a sample stream, addressed by sample number."""

from typing import Protocol

import numpy as np

from otfsod import _core
from otfsod._checks import Samples

# A page holds several frames, so that most reads need no copy, and so many samples.
_PAGE_FRAMES, _LEAST_PAGE, _GREATEST_PAGE = 16, 1 << 19, 1 << 22

# Forgotten pages that are kept for use again.
_SPARE_PAGES = 2


class Readable(Protocol):
    def read(self, start: int, out: Samples) -> Samples: ...


class Subtractable(Readable, Protocol):
    def subtract(self, first: int, signal: Samples) -> None: ...


class History:
    """One thread appends and forgets; others may read what it still holds."""

    def __init__(self, frame_samples: int = 0) -> None:
        self._page = min(max(_PAGE_FRAMES * frame_samples, _LEAST_PAGE), _GREATEST_PAGE)
        self.end = 0
        self._first = 0  # since everything was last forgotten
        self._pages: dict[int, Samples] = {}
        self._spare: list[Samples] = []

    def append(self, samples: Samples) -> None:
        """Keeps a copy, with zeros for values that are not finite."""
        while samples.size:
            room = self.room()[: samples.size]
            _core.copy_finite(samples[: room.size], room)
            self.end += room.size
            samples = samples[room.size :]

    def room(self) -> Samples:
        """Where the next samples go. Whoever writes some there moves `end` on."""
        number, offset = divmod(self.end, self._page)
        if number not in self._pages:
            self._pages[number] = self._new_page()
        return self._pages[number][offset:]

    def read(self, start: int, out: Samples) -> Samples:
        """`out.size` samples from `start` on, with zeros for those not held.

        They come in `out` or, if they lie together, in a view that lasts until they are forgotten.
        """
        number, offset = divmod(start, self._page)
        page = self._pages.get(number)
        if (
            page is not None
            and offset + out.size <= self._page
            and self._first <= start <= self.end - out.size
        ):
            return page[offset : offset + out.size]
        position = min(max(start, self._first), start + out.size)
        stop = max(position, min(start + out.size, self.end))
        out[: position - start] = 0
        while position < stop:
            number, offset = divmod(position, self._page)
            count = min(self._page - offset, stop - position)
            page = self._pages.get(number)
            part = 0 if page is None else page[offset : offset + count]
            out[position - start : position - start + count] = part
            position += count
        out[stop - start :] = 0
        return out

    def forget_before(self, position: int) -> None:
        for number in list(self._pages):
            if (number + 1) * self._page > position:
                break
            self._spare = [*self._spare, self._pages.pop(number)][-_SPARE_PAGES:]

    def restart_at(self, position: int) -> None:
        """For one that is still empty."""
        self.end = self._first = position

    def forget_all(self) -> None:
        self.forget_before(self.end + self._page)
        self._first = self.end

    def _new_page(self) -> Samples:
        # Fresh memory costs a page fault for every 512 samples.
        return self._spare.pop() if self._spare else np.empty(self._page, np.complex64)


class Histories(tuple[History, ...]):
    """One for each antenna. Their front ends may hold back different amounts."""

    @property
    def end(self) -> int:
        return min([each.end for each in self])

    def forget_before(self, position: int) -> None:
        for each in self:
            each.forget_before(position)

    def forget_all(self) -> None:
        for each in self:
            each.forget_all()
