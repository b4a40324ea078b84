"""The queue between a block's two threads."""

import collections
import threading
from typing import Generic, TypeVar

Entry = TypeVar("Entry")


class BoundedQueue(Generic[Entry]):
    """Entries in order, each with a size. The writer asks for room before it makes more."""

    def __init__(self, limit: int) -> None:
        self.abandoned = False
        self.size = 0
        self._limit = limit
        self._entries: collections.deque[tuple[Entry, int]] = collections.deque()
        self._ended = False
        self._changed = threading.Condition()

    def wait_for_room(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self.size < self._limit, timeout_s)

    def put(self, entry: Entry, size: int) -> None:
        with self._changed:
            if not self.abandoned:
                self._entries.append((entry, size))
                self.size += size
                self._changed.notify_all()

    def get(self, timeout_s: float) -> Entry | None:
        with self._changed:
            self._changed.wait_for(lambda: self._entries or self._ended, timeout_s)
            if not self._entries:
                return None
            entry, size = self._entries.popleft()
            self.size -= size
            self._changed.notify_all()
            return entry

    @property
    def exhausted(self) -> bool:
        """The writer has ended, and every entry has been taken."""
        with self._changed:
            return self._ended and not self._entries

    def end(self) -> None:
        """The writer has no more."""
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def abandon(self) -> None:
        """The reader wants no more."""
        with self._changed:
            self.abandoned, self.size = True, 0
            self._entries.clear()
            self._changed.notify_all()

    def reopen(self) -> None:
        self._ended = self.abandoned = False
