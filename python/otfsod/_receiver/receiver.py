"""The streaming receiver: its arguments, and the choice of a tuner for them."""

from numpy.typing import ArrayLike

from otfsod._checks import complex_array, real_number, whole_number
from otfsod._framing.frame import FrameFormat
from otfsod._grid import Grid
from otfsod._io.resampler import require_rate_for
from otfsod._receiver.baseband import USUAL_SPREAD_S, Settings
from otfsod._receiver.contents import Event
from otfsod._receiver.report import Counts
from otfsod._receiver.search.preamble import DOPPLER_SPREAD_HZ
from otfsod._receiver.tuner import Downconverter, Scanner, scanned_reach_hz

# A long chunk is taken in pieces, so that little of it is copied at a time.
_PIECE = 1 << 17

# Past this, a window of the equaliser would be hundreds of megabytes.
LONGEST_SPREAD_S = 0.1


class Receiver:
    """Samples in, in chunks of any size; packets and burst reports out, in the order sent.

    It finds bursts with either training frame, at any level and within `max_offset_hz` of the
    carrier, and reads their modulation and code from their headers. It combines all the arrivals
    of a burst that come within `max_delay_spread_s` of the first. Bursts of several senders may
    overlap: they then come some frames later, in the order of their starts, each with its report.
    With several `threads` it decodes bursts side by side, unless they overlap, and a result may
    come from a later call: poll with an empty chunk.
    The `front_end` takes out DC, carriers, pulses and neighbours.
    `keep_frame` adds the arrays and `data_snr_db` to each report. `measure_distortion` adds only
    `data_snr_db`, to about four reports a second.

    The samples come at `sample_rate`, which may be any rate from the symbol rate up. By default it
    is `samples_per_symbol` times the symbol rate. A narrow signal is found anywhere in a wide band.
    """

    def __init__(
        self,
        grid: Grid = Grid(),
        *,
        samples_per_symbol: int = 2,
        max_offset_hz: float = 500e3,
        threads: int = 1,
        keep_frame: bool = False,
        max_delay_spread_s: float = USUAL_SPREAD_S,
        front_end: bool = True,
        sample_rate: float | None = None,
        measure_distortion: bool = False,
    ) -> None:
        FrameFormat(grid)  # refuses a grid that holds no frame
        self.grid = grid
        self.counts = Counts()
        max_offset_hz = real_number("max_offset_hz", max_offset_hz, 0)
        settings = Settings(
            grid,
            whole_number("samples_per_symbol", samples_per_symbol, 2, 64),
            max_offset_hz,
            max_offset_hz + DOPPLER_SPREAD_HZ,
            whole_number("threads", threads, 1, 256),
            keep_frame,
            real_number("max_delay_spread_s", max_delay_spread_s, 0, LONGEST_SPREAD_S),
            front_end,
            measure_distortion,
        )
        rate = (
            grid.symbol_rate * settings.samples_per_symbol if sample_rate is None else sample_rate
        )
        require_rate_for(grid, rate)
        self._sample_rate = float(rate)
        tuner = Scanner if scanned_reach_hz(grid, max_offset_hz, rate) else Downconverter
        self._tuner: Scanner | Downconverter = tuner(settings, self.counts, self._sample_rate)

    @property
    def sample_rate(self) -> float:
        """Samples per second."""
        return self._sample_rate

    def process(self, samples: ArrayLike) -> list[Event]:
        """What these samples complete: each burst's packets, then its report."""
        chunk = complex_array("samples", samples)
        events: list[Event] = []
        for first in range(0, max(chunk.size, 1), _PIECE):
            piece = chunk[first : first + _PIECE]
            self.counts.samples += piece.size
            events += self._tuner.process(piece)
        return events

    def flush(self) -> list[Event]:
        """Ends the stream, or marks a break in it: decodes what it can of any burst under way."""
        return self._tuner.flush()

    def _hurry(self, behind: bool) -> None:
        """For live sources: hard frames are given up early, before any samples must be dropped."""
        self._tuner.hurry(behind)

    def _keep_frames(self) -> dict[int, bytes]:
        """For counting bit errors: it will hold each data frame's bytes, right or wrong."""
        assert isinstance(self._tuner, Downconverter)
        return self._tuner.baseband.keep_frames()

    def _wait(self) -> list[Event]:
        """All that the samples so far allow, however long the threads need for it."""
        return self._tuner.wait()
