"""The streaming receiver, and its line of stages.

    samples > front end > history > search > arrivals that make a burst > a branch for each
            > for each frame, up the ladder: estimate <> equalise <> decode
            > subtract the frame from the residual > packets

Each stage has a folder here. `burst.py` takes one burst through them, and `scheduler.py` runs the
bursts. docs/architecture.md has the diagram.
"""

from numpy.typing import ArrayLike

from otfsod._checks import Samples, complex_array, real_number, whole_number
from otfsod._framing.frame import FrameFormat
from otfsod._front_end import FrontEnd
from otfsod._grid import Grid
from otfsod._receiver.burst import Stream, Tools
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.frame.reader import FrameReader
from otfsod._receiver.report import Counts
from otfsod._receiver.scheduler import Event, Scheduler
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.stream.history import History
from otfsod._waveform.training import TRAININGS, air_training

# A long chunk is taken in pieces, so that little of it is copied at a time.
_PIECE, _LEAST_PIECE = 1 << 17, 1 << 12

# How far the input may run ahead of the oldest burst, for each thread: about two bursts.
_BACKLOG_FRAMES = 20

# Past this, a window of the equaliser would be hundreds of megabytes.
_LONGEST_SPREAD_S = 0.1


class Receiver:
    """Samples in, in chunks of any size; packets and burst reports out, in the order sent.

    It finds bursts with either training frame, at any level and within `max_offset_hz` of the
    carrier, and reads their modulation and code from their headers. It combines all the arrivals
    of a burst that come within `max_delay_spread_s` of the first. With several `threads` it
    decodes bursts side by side, and a result may come from a later call: poll with an empty chunk.
    The `front_end` takes out DC, carriers, pulses and neighbours.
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
        max_delay_spread_s: float = 7e-3,
        front_end: bool = True,
    ) -> None:
        format = FrameFormat(grid)
        self.grid = grid
        self.counts = Counts()
        per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 2, 64)
        threads = whole_number("threads", threads, 1, 256)
        max_offset_hz = real_number("max_offset_hz", max_offset_hz, 0)
        spread_s = real_number("max_delay_spread_s", max_delay_spread_s, 0, _LONGEST_SPREAD_S)
        self._samples_per_symbol, self._frame = per_symbol, grid.frame_samples * per_symbol
        self._backlog = threads * _BACKLOG_FRAMES * self._frame

        self._front_end = FrontEnd(grid, per_symbol, max_offset_hz) if front_end else None
        self._history = History(self._frame)
        trainings = [air_training(name, grid) for name in TRAININGS]
        self._search = PreambleSearch(trainings, per_symbol, max_offset_hz)
        # The starts of one arrival's paths differ by a zero pad, and by a block or two of doubt.
        span = spread_s * self.sample_rate + (grid.zero_pad + 2 * grid.delay_bins) * per_symbol
        self._stream = Stream(
            self._history,
            format,
            self.sample_rate,
            span,
            self._search.delay,
            keep_frame,
            self._front_end,
        )

        def make_tools() -> Tools:
            reader = FrameReader(Branches(grid, per_symbol), format)
            return Tools(reader, Comparer(grid, format, per_symbol))

        self._bursts = Scheduler(self._stream, make_tools, threads, self.counts)

    @property
    def sample_rate(self) -> float:
        """Samples per second."""
        return self.grid.symbol_rate * self._samples_per_symbol

    def process(self, samples: ArrayLike) -> list[Event]:
        """What these samples complete: each burst's packets, then its report."""
        chunk = complex_array("samples", samples)
        events: list[Event] = []
        for first in range(0, max(chunk.size, 1), _PIECE):
            piece = chunk[first : first + _PIECE]
            self.counts.samples += piece.size
            self._store(piece)
            events += self._advance()
        return events

    def flush(self) -> list[Event]:
        """Ends the stream, or marks a break in it: decodes what it can of any burst under way."""
        if self._front_end:
            self._history.append(self._front_end.flush())
        events = self._advance()
        self._find_paths(ended=True)
        self._stream.ended = True
        events += self._wait()
        self._stream.ended = False
        self._bursts.forget()
        self._history.forget_all()
        self._search.restart(self._history.end)
        return events

    def _hurry(self, behind: bool) -> None:
        """For live sources: hard frames are given up early, before any samples must be dropped."""
        self._stream.behind = behind

    def _keep_frames(self) -> dict[int, bytes]:
        """For counting bit errors: it will hold each data frame's bytes, right or wrong."""
        self._stream.frames = {}
        return self._stream.frames

    def _wait(self) -> list[Event]:
        """All that the samples so far allow, however long the threads need for it."""
        events = list(self._bursts.run())
        while self._bursts.busy:
            events += self._bursts.wait()
        return events

    def _store(self, samples: Samples) -> None:
        """The front end writes straight into the history, except across the end of its room."""
        history, front_end = self._history, self._front_end
        if front_end is None:
            return history.append(samples)
        while samples.size:
            room = history.room()
            if (count := room.size - front_end.held) > 0:
                history.end += front_end.process_into(samples[:count], room)
            else:
                count = max(front_end.held, _LEAST_PIECE)
                history.append(front_end.process(samples[:count]))
            samples = samples[count:]

    def _advance(self) -> list[Event]:
        self._find_paths(ended=False)
        events = list(self._bursts.run())
        while self._bursts.busy and self._history.end - self._oldest_needed() > self._backlog:
            events += self._bursts.wait()
        self._history.forget_before(self._oldest_needed())
        return events

    def _find_paths(self, ended: bool) -> None:
        oldest = self._oldest_needed() - self._frame
        self._bursts.add(self._search.find(self._history, ended), oldest)
        self._stream.searched = self._history.end

    def _oldest_needed(self) -> int:
        return int(min(self._search.oldest_needed, self._bursts.oldest_needed(self._frame)))
