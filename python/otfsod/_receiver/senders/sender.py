"""One burst among others, whose frames wait until enough of the others has been subtracted."""

from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

from otfsod import _core
from otfsod._framing.header import Header
from otfsod._receiver.burst import MOST_MISSING_FRAMES, Stream, Tools
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.contents import Contents
from otfsod._receiver.describe import describe_burst
from otfsod._receiver.frame.reader import Effort, Reading
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.senders.remainder import Draft, Remainders, training_signal

# Rounds on all the rungs together: for a frame that can be tried again, and for its last try.
_ROUNDS, _LAST_ROUNDS = 8, 30

# A frame is tried again once this share of what lies over it has gone.
WORTH_A_RETRY = 0.1

# A frame's power tells the noise only to within this share of the signal's.
_LEAST_NOISE = 3e-3


class _Level(NamedTuple):
    """A frame's power in one beam, and how much of that is not its own."""

    power: float
    noise: float

    def is_under(self, earlier: "_Level") -> bool:
        return earlier.power - self.power >= WORTH_A_RETRY * earlier.noise


class Sender:
    """It is made at a guess of the burst's arrivals, and changes the remainder only once it has
    been told to `begin`."""

    def __init__(
        self, stream: Stream, tools: Tools, remainders: Remainders, arrivals: Sequence[Arrival]
    ) -> None:
        self.tools: Tools | None = tools
        self.arrivals = arrivals
        self.start = self.end = min(arrival.sampling.start for arrival in arrivals)
        self.contents = Contents(stream.format, stream.frames)
        self.header: Header | None = None
        self.done = False
        self.span = self.start, self.start  # of the frame that is next
        self._stream, self._remainders = stream, remainders
        self._reader, self._beams = tools.reader, tools.reader.beams
        self._drafts = [Draft(remainder) for remainder in remainders.each]
        self._index, self._frames, self._missing = 1, 0, 0
        self._tried_at: list[_Level] = []  # of the frame that is next, in each beam
        self._best_snrs: list[float] = []

    def acquire(self) -> bool:
        """From the training frame, whose paths the search has cancelled."""
        for arrival in self.arrivals:
            for path in arrival.first_blocks:
                for antenna, draft in enumerate(self._drafts):
                    draft.subtract(*training_signal(path, -1, antenna))
        if not self._beams.acquire(self._drafts, self.arrivals, is_among_others=True):
            return False
        self._reader.begin()
        self._best_snrs = [0.0] * len(self._beams)
        return True

    def begin(self, first: Reading) -> None:
        """With what `read` gave of the first frame."""
        for draft in self._drafts:
            draft.commit()
        self._beams.move_to(self._remainders.each)
        self._take(first)

    def advance(self, is_last_try: bool) -> bool:
        """Tries the next frame, if that may now succeed. Returns whether it has moved on."""
        reading = self.read(is_last_try)
        if not (is_last_try or (reading and reading.is_clean)):
            return False
        self._take(reading)
        return True

    def read(self, is_last_try: bool) -> Reading | None:
        stream = self._stream
        self._beams.null_interference(self._index)
        levels = [self._level(branches) for branches in self._beams]
        changes = list(zip(self._tried_at, levels, strict=False))
        if changes and not is_last_try and not any(now.is_under(then) for then, now in changes):
            return None
        self._tried_at, snrs = levels, []
        for branches, (_, noise) in zip(self._beams, levels, strict=True):
            if is_last_try and branches.model.scatterings:
                # Fading changes the power as another sender would.
                noise = min(noise, max(branches.noise, _LEAST_NOISE * branches.signal_power))
            snrs.append(branches.signal_power / noise)
        self._reader.set_snrs(snrs)
        effort = Effort.among_others(
            _LAST_ROUNDS if is_last_try else _ROUNDS, stream.behind, may_retry=not is_last_try
        )
        keep_symbols = stream.keep_frame and self.contents.symbols is None
        return _finished(self._reader.read(self._index, effort, keep_symbols, False))

    def _level(self, branches: Branches) -> _Level:
        samples = branches.earliest.frame(branches.stream, self._index, branches.correction, True)
        power, signal = _core.energy(samples) / samples.size, branches.signal_power
        data_share = branches.grid.data_rows / branches.grid.delay_bins
        return _Level(power, max(power - signal * data_share, _LEAST_NOISE * signal))

    def _take(self, reading: Reading | None) -> None:
        self._missing = 0 if reading else self._missing + 1
        if reading:
            self.header, self._frames = reading.header, self._index + reading.header.frames_left
            frame = self._beams.grid.frame_samples * self._beams.samples_per_symbol
            self.end = self.start + (1 + self._frames) * frame
            for number, branches in enumerate(self._beams):
                snr = branches.signal_power / max(branches.noise, 1e-20)
                snr = snr if reading.passed else branches.snr
                self._best_snrs[number] = max(self._best_snrs[number], snr)
            self.contents.deliver(reading, self.contents.parse(self._index, reading))
        self._index, self._tried_at = self._index + 1, []
        if self._index > self._frames or self._missing >= MOST_MISSING_FRAMES:
            self.finish()
        else:
            self.span = self._beams.span(self._index)

    def finish(self) -> None:
        self.done = True
        for branches, snr in zip(self._beams, self._best_snrs, strict=True):
            branches.snr = snr
        if self.header:
            channel = describe_burst(self._beams, self._stream, self.contents.parsed)
            self.contents.report(self.header, self._frames, channel, None)


def _finished(steps: Generator[float, None, Any]) -> Any:
    """A rung that would wait for later frames makes do with those that have come."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
