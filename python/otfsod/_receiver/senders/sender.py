"""One burst among others, whose frames wait until enough of the others has been subtracted."""

from collections.abc import Generator, Sequence
from typing import Any

from otfsod import _core
from otfsod._framing.header import Header
from otfsod._receiver.burst import MOST_MISSING_FRAMES, Stream, Tools
from otfsod._receiver.contents import Contents
from otfsod._receiver.describe import describe_burst
from otfsod._receiver.frame.reader import Effort, Reading
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.senders.remainder import Draft, Remainder, training_signal

# Rounds on all the rungs together: for a frame that can be tried again, and for its last try.
_ROUNDS, _LAST_ROUNDS = 8, 30

# A frame is tried again once this share of what lies over it has gone.
WORTH_A_RETRY = 0.1

# A frame's power tells the noise only to within this share of the signal's.
_LEAST_NOISE = 3e-3


class Sender:
    """It is made at a guess of the burst's arrivals, and changes the remainder only once it has
    been told to `begin`."""

    def __init__(
        self, stream: Stream, tools: Tools, remainder: Remainder, arrivals: Sequence[Arrival]
    ) -> None:
        self.tools: Tools | None = tools
        self.arrivals = arrivals
        self.start = self.end = min(arrival.sampling.start for arrival in arrivals)
        self.contents = Contents(stream.format, stream.frames)
        self.header: Header | None = None
        self.done = False
        self.span = self.start, self.start  # of the frame that is next
        self._stream, self._remainder = stream, remainder
        self._reader, self._branches = tools.reader, tools.reader.branches
        self._draft = Draft(remainder)
        self._index, self._frames, self._missing = 1, 0, 0
        self._tried_at: tuple[float, float] | None = None  # the frame's power, and its noise
        self._best_snr = 0.0

    def acquire(self) -> bool:
        """From the training frame, whose paths the search has cancelled."""
        for arrival in self.arrivals:
            for path in arrival.first_blocks:
                self._draft.subtract(*training_signal(path, -1))
        if not self._branches.acquire(self._draft, self.arrivals, is_among_others=True):
            return False
        self._reader.begin()
        return True

    def begin(self, first: Reading) -> None:
        """With what `read` gave of the first frame."""
        self._draft.commit()
        self._branches.residual = self._remainder
        self._take(first)

    def advance(self, is_last_try: bool) -> bool:
        """Tries the next frame, if that may now succeed. Returns whether it has moved on."""
        reading = self.read(is_last_try)
        if not (is_last_try or (reading and reading.is_clean)):
            return False
        self._take(reading)
        return True

    def read(self, is_last_try: bool) -> Reading | None:
        branches, grid, stream = self._branches, self._branches.grid, self._stream
        samples = branches.earliest.frame(branches.stream, self._index, branches.correction, True)
        power = _core.energy(samples) / samples.size
        if self._tried_at and not is_last_try:
            earlier_power, earlier_noise = self._tried_at
            if earlier_power - power < WORTH_A_RETRY * earlier_noise:
                return None
        signal = branches.signal_power
        noise = max(power - signal * grid.data_rows / grid.delay_bins, _LEAST_NOISE * signal)
        self._tried_at = power, noise
        if is_last_try and branches.model.scatterings:
            # Fading changes the power as another sender would.
            noise = min(noise, max(branches.noise, _LEAST_NOISE * signal))
        self._reader.set_snr(signal / noise)
        effort = Effort.among_others(
            _LAST_ROUNDS if is_last_try else _ROUNDS, stream.behind, may_retry=not is_last_try
        )
        keep_symbols = stream.keep_frame and self.contents.symbols is None
        return _finished(self._reader.read(self._index, effort, keep_symbols, False))

    def _take(self, reading: Reading | None) -> None:
        self._missing = 0 if reading else self._missing + 1
        if reading:
            self.header, self._frames = reading.header, self._index + reading.header.frames_left
            frame = self._branches.grid.frame_samples * self._branches.samples_per_symbol
            self.end = self.start + (1 + self._frames) * frame
            branches = self._branches
            snr = branches.signal_power / max(branches.noise, 1e-20)
            self._best_snr = max(self._best_snr, snr if reading.passed else branches.snr)
            self.contents.deliver(reading, self.contents.parse(self._index, reading))
        self._index, self._tried_at = self._index + 1, None
        if self._index > self._frames or self._missing >= MOST_MISSING_FRAMES:
            self.finish()
        else:
            self.span = self._branches.span(self._index)

    def finish(self) -> None:
        self.done, self._branches.snr = True, self._best_snr
        if self.header:
            channel = describe_burst(self._branches, self._stream, self.contents.parsed)
            self.contents.report(self.header, self._frames, channel, None)


def _finished(steps: Generator[float, None, Any]) -> Any:
    """A rung that would wait for later frames makes do with those that have come."""
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return end.value
