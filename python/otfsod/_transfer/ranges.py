"""Which bytes of a file have arrived."""

import bisect


class Ranges:
    """A set of whole numbers, kept as the edges of its half-open runs."""

    def __init__(self) -> None:
        self._edges: list[int] = []

    def __len__(self) -> int:
        """The number of separate runs."""
        return len(self._edges) // 2

    @property
    def end(self) -> int:
        return self._edges[-1] if self._edges else 0

    def add(self, start: int, end: int) -> None:
        if start < end:
            low, high = bisect.bisect_left(self._edges, start), bisect.bisect(self._edges, end)
            self._edges[low:high] = [start] * (low % 2 == 0) + [end] * (high % 2 == 0)

    def touches(self, start: int, end: int) -> bool:
        """Whether adding these would join a run, and so make no new one."""
        low = bisect.bisect_left(self._edges, start)
        return low % 2 == 1 or low < bisect.bisect(self._edges, end)

    def covers(self, size: int) -> bool:
        return self._edges == ([0, size] if size else [])

    def total(self) -> int:
        return sum(self._edges[1::2]) - sum(self._edges[::2])

    def missing(self, size: int | None) -> list[tuple[int, int | None]]:
        """The half-open gaps. If the size is not known, the last one ends in None."""
        starts = [0, *self._edges[1::2]]
        ends = [*self._edges[::2], size]
        return [(start, end) for start, end in zip(starts, ends, strict=True) if start != end]
