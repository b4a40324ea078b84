"""The receiver's line of stages, for a signal near the centre of the stream.

    each antenna's samples > front end > history > search > arrivals that make a burst
            > beams, with a branch for each arrival
            > for each frame, up the ladder: estimate <> equalise <> decode
            > subtract the frame from the residual > packets

Each stage has a folder here. `burst.py` takes one burst through them, and `scheduler.py` runs the
bursts. docs/architecture.md has the diagram.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._front_end import FrontEnd
from otfsod._grid import Grid
from otfsod._receiver.burst import Stream, Tools
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.contents import Event
from otfsod._receiver.frame.reader import FrameReader
from otfsod._receiver.report import Counts
from otfsod._receiver.scheduler import Scheduler
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.stream.history import Histories, History
from otfsod._waveform.training import TRAININGS, air_training

USUAL_SPREAD_S = 7e-3

_LEAST_PIECE = 1 << 12

# Measuring the distortion costs as much as a frame or two, and a link needs it no more often.
_MEASURING_INTERVAL_S = 0.25

# How far the input may run ahead of the oldest burst, for each thread: about two bursts.
_BACKLOG_FRAMES = 20


class Settings(NamedTuple):
    """The arguments of Receiver, once they have been checked. The signal's centre lies within
    `max_offset_hz`, and each of its paths within `search_hz`."""

    grid: Grid
    samples_per_symbol: int
    max_offset_hz: float
    search_hz: float
    threads: int
    keep_frame: bool
    max_delay_spread_s: float
    front_end: bool
    measure_distortion: bool
    antennas: int


class Baseband:
    """Takes a whole number of samples a symbol, in a row for each antenna. It gives and counts only
    the bursts whose start, as a stream sample, it `admits`."""

    def __init__(
        self, settings: Settings, counts: Counts, admits: Callable[[float], bool] = lambda _: True
    ) -> None:
        grid, per_symbol, threads = settings.grid, settings.samples_per_symbol, settings.threads
        format = FrameFormat(grid)
        self.sample_rate = grid.symbol_rate * per_symbol
        self._frame = grid.frame_samples * per_symbol
        self._backlog = threads * _BACKLOG_FRAMES * self._frame

        self._front_ends = [
            FrontEnd(grid, per_symbol, settings.max_offset_hz)
            for _ in range(settings.antennas if settings.front_end else 0)
        ]
        self._histories = Histories(History(self._frame) for _ in range(settings.antennas))
        trainings = [air_training(name, grid) for name in TRAININGS]
        self._search = PreambleSearch(trainings, per_symbol, settings.search_hz, settings.antennas)
        # The starts of one arrival's paths differ by a zero pad, and by a block or two of doubt.
        doubt = (grid.zero_pad + 2 * grid.delay_bins) * per_symbol
        spread_s = settings.max_delay_spread_s
        # A path that fades may seem to start anywhere in its frame, so the usual span has one.
        least_span = self._frame * min(spread_s / USUAL_SPREAD_S, 1)
        span = max(spread_s * self.sample_rate + doubt, least_span)
        interval_s = _MEASURING_INTERVAL_S if settings.measure_distortion else math.inf
        self._stream = Stream(
            self._histories,
            format,
            self.sample_rate,
            span,
            self._search.delay,
            settings.keep_frame,
            self._front_ends,
            0 if settings.keep_frame else interval_s * self.sample_rate,
        )

        def make_tools() -> Tools:
            reader = FrameReader(Beams(grid, per_symbol), format)
            return Tools(reader, Comparer(grid, format, per_symbol))

        self._bursts = Scheduler(self._stream, self._search, make_tools, threads, counts, admits)

    @property
    def position(self) -> int:
        """The samples that have passed the front end."""
        return self._histories.end

    @property
    def earliest_start(self) -> float:
        return self._bursts.earliest_start

    def has_bursts_before(self, start: float) -> bool:
        """Whether any that starts before this stream sample is still to be found or finished."""
        return self.position < start + self._search.delay or self.earliest_start < start

    def process(self, rows: Sequence[Samples]) -> list[Event]:
        for antenna, samples in enumerate(rows):
            self._store(antenna, samples)
        return self._advance()

    def flush(self) -> list[Event]:
        for history, front_end in zip(self._histories, self._front_ends, strict=False):
            history.append(front_end.flush())
        events = self._advance()
        events += self._bursts.flush()
        self._histories.forget_all()
        return events

    def hurry(self, behind: bool) -> None:
        """For live sources: hard frames are given up early, before any samples must be dropped."""
        self._stream.behind = behind

    def keep_frames(self) -> dict[int, bytes]:
        """For counting bit errors: it will hold each data frame's bytes, right or wrong."""
        self._stream.frames = {}
        return self._stream.frames

    def wait(self) -> list[Event]:
        """All that the samples so far allow, however long the threads need for it."""
        events = list(self._bursts.run())
        while self._bursts.busy:
            events += self._bursts.wait()
        return events

    def _store(self, antenna: int, samples: Samples) -> None:
        """The front end writes straight into the history, except across the end of its room."""
        history = self._histories[antenna]
        if not self._front_ends:
            return history.append(samples)
        front_end = self._front_ends[antenna]
        while samples.size:
            room = history.room()
            if (count := room.size - front_end.held) > 0:
                history.end += front_end.process_into(samples[:count], room)
            else:
                count = max(front_end.held, _LEAST_PIECE)
                history.append(front_end.process(samples[:count]))
            samples = samples[count:]

    def _advance(self) -> list[Event]:
        bursts, histories = self._bursts, self._histories
        events = list(bursts.run())
        while bursts.busy and histories.end - bursts.oldest_needed > self._backlog:
            events += bursts.wait()
        histories.forget_before(int(bursts.oldest_kept))
        return events
