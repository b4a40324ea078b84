"""The streaming receiver: its arguments, and the choice of a tuner for them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from otfsod._checks import MOST_ANTENNAS, Samples, complex_array, real_number, whole_number
from otfsod._framing.frame import FrameFormat
from otfsod._grid import Grid
from otfsod._io.resampler import require_rate_for
from otfsod._receiver.baseband import USUAL_SPREAD_S, Settings
from otfsod._receiver.contents import Event
from otfsod._receiver.report import Counts
from otfsod._receiver.search.preamble import DOPPLER_SPREAD_HZ
from otfsod._receiver.tuner import Downconverter, Scanner, scanned_reach_hz

# A long chunk is taken in pieces, so that little of it is copied at a time.
_PIECE = 1 << 18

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

    With up to eight `antennas`, it adds them up and nulls what interferes. They must share a clock
    and a carrier, but their gains, phases and noise levels may differ.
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
        antennas: int = 1,
    ) -> None:
        FrameFormat(grid)  # refuses a grid that holds no frame
        self.grid = grid
        self.antennas = whole_number("antennas", antennas, 1, MOST_ANTENNAS)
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
            self.antennas,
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
        """What these samples complete: each burst's packets, then its report. With several
        antennas, they have the shape (antennas, samples)."""
        rows = self._rows(samples)
        events: list[Event] = []
        for first in range(0, max(rows[0].size, 1), _PIECE):
            pieces = [row[first : first + _PIECE] for row in rows]
            self.counts.samples += pieces[0].size
            events += self._tuner.process(pieces)
        return events

    def _rows(self, samples: ArrayLike) -> list[Samples]:
        array, count = np.asarray(samples), self.antennas
        if array.ndim == 2 and len(array) == count:
            return [complex_array("samples", row) for row in array]
        if array.ndim == 1 and (count == 1 or not array.size):
            return [complex_array("samples", array)] * count
        wanted = (
            f"shape ({count}, samples), a row for each antenna" if count > 1 else "one dimension"
        )
        advice = f"; for an array, give antennas={len(array)}" * (
            count == 1 and array.ndim == 2 and len(array) <= MOST_ANTENNAS
        )
        raise ValueError(f"samples has shape {array.shape}, but must have {wanted}{advice}")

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
