"""Keeping real time: a radio's sample clock for a socket, and a bound on the receiver's lag."""

from collections import deque

import numpy as np

from otfsod._checks import Samples

# A quarter of a second is far beyond a scheduler's pauses, and still short of a TCP timeout.
_MAX_LAG_S = 0.25


class SampleClock:
    """Bursts in; an unbroken stream out, in which no sample comes before its time."""

    def __init__(self, sample_rate: float, now: float) -> None:
        self._rate = sample_rate
        self._given_until = now
        self._waiting: deque[Samples] = deque()

    @property
    def free_at(self) -> float:
        """When the last burst ends; in the past if it has."""
        return self._given_until + sum(map(len, self._waiting)) / self._rate

    def add(self, burst: Samples, now: float) -> None:
        """It follows any burst that is still going out, and otherwise starts now."""
        if not self._waiting:
            self._waiting.append(np.zeros(self._count_due(now), np.complex64))
        self._waiting.append(burst)

    def due(self, now: float) -> Samples:
        samples = np.zeros(self._count_due(now), np.complex64)
        self._given_until += len(samples) / self._rate
        filled = 0
        while self._waiting and filled < len(samples):
            burst = self._waiting.popleft()
            count = min(len(burst), len(samples) - filled)
            samples[filled : filled + count] = burst[:count]
            filled += count
            if count < len(burst):
                self._waiting.appendleft(burst[count:])
        return samples

    def _count_due(self, now: float) -> int:
        # After a long pause the clock slips, so as not to flood the other end.
        self._given_until = max(self._given_until, now - _MAX_LAG_S)
        return max(int((now - self._given_until) * self._rate), 0)


class Lag:
    """How far a receiver that is too slow has fallen behind, and when to skip samples."""

    def __init__(self) -> None:
        self.skipping = False
        self._lag_s = 0.0

    @property
    def behind(self) -> bool:
        return self._lag_s > _MAX_LAG_S / 4

    def add(self, air_s: float, work_s: float) -> None:
        """A chunk that lasts `air_s` took `work_s` to decode, or to skip."""
        self._lag_s = max(self._lag_s + work_s - air_s, 0)
        # One long gap spoils fewer bursts than many short ones.
        self.skipping = self._lag_s > (0 if self.skipping else _MAX_LAG_S)
