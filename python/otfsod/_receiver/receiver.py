"""The streaming receiver."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from numpy.typing import ArrayLike

from otfsod._checks import complex_array, real_number, whole_number
from otfsod._framing.frame import FrameFormat
from otfsod._framing.packets import Packet
from otfsod._grid import Grid
from otfsod._receiver.acquisition import Acquirer
from otfsod._receiver.burst import BurstDecoder, Shared
from otfsod._receiver.history import History
from otfsod._receiver.lock import Lock
from otfsod._receiver.report import BurstReport, Counts
from otfsod._waveform.training import TRAININGS, air_training

# A long chunk is taken in pieces, so that little of it is copied at a time.
_PIECE = 1 << 17

# How far the input may run ahead of the oldest burst, for each thread: about two bursts.
_BACKLOG_FRAMES = 20

Event = Packet | BurstReport


class Receiver:
    """Samples in, in chunks of any size; packets and burst reports out, in the order sent.

    It finds bursts with either training frame, at any level and within `max_offset_hz` of the
    carrier, and reads their modulation and code from their headers. With several `threads` it
    decodes bursts side by side, and a result may come from a later call: poll with an empty chunk.
    `keep_frame` adds the arrays to each report.
    """

    def __init__(
        self,
        grid: Grid = Grid(),
        *,
        samples_per_symbol: int = 2,
        max_offset_hz: float = 500e3,
        threads: int = 1,
        keep_frame: bool = False,
    ) -> None:
        self.grid = grid
        self.counts = Counts()
        self._samples_per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 2, 64)
        threads = whole_number("threads", threads, 1, 256)
        self._shared = Shared(History(), FrameFormat(grid), self.sample_rate, keep_frame)
        self._acquirer = Acquirer(
            [air_training(name, grid) for name in TRAININGS],
            self._samples_per_symbol,
            real_number("max_offset_hz", max_offset_hz, 0),
        )
        self._pool = ThreadPoolExecutor(threads, "otfsod") if threads > 1 else None
        self._backlog = threads * _BACKLOG_FRAMES * grid.frame_samples * self._samples_per_symbol
        self._bursts: deque[BurstDecoder] = deque()
        self._running: dict[BurstDecoder, Future[None]] = {}
        self._idle_locks: list[Lock] = []

    @property
    def sample_rate(self) -> float:
        """Samples per second."""
        return self.grid.symbol_rate * self._samples_per_symbol

    def process(self, samples: ArrayLike) -> list[Event]:
        """What these samples complete: each burst's packets, then its report."""
        chunk = complex_array("samples", samples)
        history = self._shared.history
        events: list[Event] = []
        for first in range(0, max(chunk.size, 1), _PIECE):
            history.append(chunk[first : first + _PIECE])
            self.counts.samples = history.end
            self._find_bursts()
            events += self._decode()
            while self._running and history.end - self._oldest_needed() > self._backlog:
                events += self._wait_and_decode()
            history.forget_before(self._oldest_needed())
        return events

    def flush(self) -> list[Event]:
        """Ends the stream, or marks a break in it: decodes what it can of any burst under way."""
        self._shared.ended = True
        self._find_bursts()
        events = list(self._decode())
        while self._bursts:
            events += self._wait_and_decode()
        self._shared.ended = False
        self._shared.history.forget_all()
        self._acquirer.restart(self._shared.history.end)
        return events

    def _wait(self) -> list[Event]:
        """All that the samples so far allow, however long the threads need for it."""
        events = list(self._decode())
        while self._running:
            events += self._wait_and_decode()
        return events

    def _find_bursts(self) -> None:
        for arrival in self._acquirer.find(self._shared.history, self._shared.ended):
            self.counts.trainings += 1
            idle = self._idle_locks
            lock = idle.pop() if idle else Lock(self.grid, self._samples_per_symbol)
            self._bursts.append(BurstDecoder(self._shared, lock, arrival))

    def _decode(self) -> Iterator[Event]:
        for burst in self._bursts:
            if burst in self._running and self._running[burst].done():
                self._running.pop(burst).result()
            if burst in self._running or not burst.ready:
                continue
            if self._pool is None:
                burst.advance()
            else:
                self._running[burst] = self._pool.submit(burst.advance)
        while self._bursts:
            oldest = self._bursts[0]
            finished = oldest.done and oldest not in self._running
            while oldest.events:
                event = oldest.events.popleft()
                self.counts.packets += isinstance(event, Packet)
                yield event
            if not finished:
                return
            self._retire(self._bursts.popleft())

    def _wait_and_decode(self) -> Iterator[Event]:
        wait(self._running.values(), return_when=FIRST_COMPLETED)
        return self._decode()

    def _retire(self, burst: BurstDecoder) -> None:
        self._idle_locks.append(burst.lock)
        self.counts.unsupported = burst.unsupported or self.counts.unsupported
        if burst.header is None:
            self.counts.bad_headers += 1
        else:
            self.counts.bursts += 1
            self._shared.mode = burst.header.constellation, burst.header.code

    def _oldest_needed(self) -> int:
        needs = [burst.oldest_needed for burst in self._bursts if not burst.done]
        return int(min([self._acquirer.oldest_needed, *needs]))
