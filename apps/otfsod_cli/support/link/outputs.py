"""Where a link's bursts go, each at the time when the air is free for it."""

import math
from abc import ABC, abstractmethod

from otfsod._checks import Samples
from otfsod._io.stream import Sink
from otfsod._link.pacing import SampleClock

# A socket is written this often. Half of it adds to the delay; a shorter one costs more CPU.
_TICK_S = 0.004
# A burst is made this long before the air is free: time to wake and encode it. A radio's sink
# must have it 20 ms and a transfer sooner still, or it pads the burst before with zeros.
_SOCKET_LEAD_S, _RADIO_LEAD_S = 0.005, 0.03
# Bursts go to a radio a little slower than its clock could be, or they would pile up in it.
_CLOCK_TOLERANCE = 200e-6


class Output(ABC):
    """Times are those of one monotonic clock."""

    #: When to make the next burst.
    ready_at = -math.inf

    @abstractmethod
    def send(self, burst: Samples, now: float) -> None: ...

    def keep_time(self, now: float) -> float:
        """Does what is due, and returns when to be called again."""
        return math.inf


class RadioOutput(Output):
    """For a radio or a sound card, which keeps its own time."""

    def __init__(self, sink: Sink) -> None:
        self._sink = sink

    def send(self, burst: Samples, now: float) -> None:
        self._sink.write(burst)
        duration_s = len(burst) / self._sink.sample_rate * (1 + _CLOCK_TOLERANCE)
        by_count = max(self.ready_at, now - _RADIO_LEAD_S) + duration_s
        # The sink's own figure has the zeros that it added.
        self.ready_at = max(by_count, now + self._sink.queued_s - _RADIO_LEAD_S)


class SocketOutput(Output):
    """Zeros fill the time between bursts, so that a channel emulator keeps time and adds noise."""

    def __init__(self, sink: Sink, now: float) -> None:
        self._sink = sink
        self._clock = SampleClock(sink.sample_rate, now)
        self._next_tick = now

    def send(self, burst: Samples, now: float) -> None:
        self._clock.add(burst, now)
        self.ready_at = self._clock.free_at - _SOCKET_LEAD_S

    def keep_time(self, now: float) -> float:
        if now >= self._next_tick:
            self._sink.write(self._clock.due(now))
            self._next_tick = now + _TICK_S
        return self._next_tick
