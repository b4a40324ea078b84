"""A bounded queue behind a producer that cannot be asked to wait, such as a radio."""

import threading
from collections import deque
from collections.abc import Iterator

import numpy as np

from otfsod._checks import Samples
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, NO_SAMPLES, Source

_LIMIT_SAMPLES = 1 << 23
# An array costs memory even when it holds one sample.
_LEAST_COST = 32


class Backlog(Source):
    """One thread calls `put` and `end`; another iterates."""

    live = True

    def __init__(self) -> None:
        super().__init__()
        self._changed = threading.Condition()
        # Each chunk, with the totals of gaps and of lost samples up to it.
        self._chunks: deque[tuple[Samples, int, int]] = deque()
        self._cost = 0
        self._producer_gaps = self._producer_dropped = 0
        self._overflows = self._discarded = 0
        self._ended = False
        self._error: Exception | None = None

    def put(self, samples: Samples) -> None:
        with self._changed:
            self._chunks.append((samples, self._producer_gaps, self._producer_dropped))
            self._cost += max(len(samples), _LEAST_COST)
            if self._cost > _LIMIT_SAMPLES:
                # One long gap leaves whole bursts on each side; many short ones would hit them all.
                self._overflows += 1
                while self._cost > _LIMIT_SAMPLES // 2:
                    self._discarded += len(self._pop())
            self._changed.notify()

    def skip(self, count: int) -> None:
        """Records that the producer itself lost `count` samples before its next chunk."""
        self._producer_gaps += 1
        self._producer_dropped += count

    def end(self, error: Exception | None = None) -> None:
        """Ends the iteration after the chunks in hand, by raising `error` if there is one."""
        with self._changed:
            self._ended, self._error = True, error
            self._changed.notify()

    def _pop(self) -> Samples:
        samples = self._chunks.popleft()[0]
        self._cost -= max(len(samples), _LEAST_COST)
        return samples

    def _take_run(self) -> list[Samples]:
        """The oldest chunks, up to a useful size or the next gap."""
        _, gaps, dropped = self._chunks[0]
        self.gaps, self.dropped = gaps + self._overflows, dropped + self._discarded
        run, count = [], 0
        while self._chunks and self._chunks[0][1] == gaps and count < CHUNK_SAMPLES:
            run.append(self._pop())
            count += len(run[-1])
        self.behind = self._cost > _LIMIT_SAMPLES // 4
        return run

    def __iter__(self) -> Iterator[Samples]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or self._ended, IDLE_S)
                if self._ended and not self._chunks:
                    break
                run = self._take_run() if self._chunks else [NO_SAMPLES]
            yield run[0] if len(run) == 1 else np.concatenate(run)
        if self._error:
            raise self._error
