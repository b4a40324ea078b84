"""From the input's rate and band to receivers at baseband.

One channel always listens at the centre. If the input is much wider than the signal, a band scan
looks at the rest, and each burst that it sights gets a channel of its own for as long as it lasts.
So a signal is followed through a pass, burst by burst.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io.resampler import Mixer, modem_resampler
from otfsod._receiver.baseband import Baseband, Settings
from otfsod._receiver.contents import Event
from otfsod._receiver.report import BurstReport, Counts
from otfsod._receiver.search.band_scan import BandScan, Sighting
from otfsod._receiver.stream.history import Histories, History

# In symbol rates. A channel's filter passes a signal whole up to the first offset, and its search
# reaches the second. A sighting within the third may be a burst that the centre channel finds too.
_CENTRED, _SEARCHED, _OVERLAPPING = 0.2, 0.45, 0.7

# The band is scanned if it has this many samples a symbol, and offsets of so many symbol rates.
_LEAST_SCANNED_RATE, _LEAST_SCANNED_OFFSET = 2.5, 0.3

# In frames: how far a burst may start from its sighting, and how much is heard before that.
_START_DOUBT, _RUN_UP = 0.75, 0.5

# Bounds the time and the memory, whatever is in the band.
_MOST_CHANNELS = 16


def scanned_reach_hz(grid: Grid, max_offset_hz: float, sample_rate: float) -> float:
    """How far from the centre the band scan looks, or 0 if the centre channel covers it all."""
    symbol_rate = grid.symbol_rate
    reach_hz = min(max_offset_hz, (sample_rate - symbol_rate) / 2)
    is_wide = sample_rate > _LEAST_SCANNED_RATE * symbol_rate
    return reach_hz if is_wide and reach_hz > _LEAST_SCANNED_OFFSET * symbol_rate else 0.0


class Downconverter:
    """Takes the input from sample `first` on, and gives reports in the input's samples and
    frequencies. It gives only the bursts whose start it `admits`."""

    def __init__(
        self,
        settings: Settings,
        counts: Counts,
        sample_rate: float,
        frequency_hz: float = 0.0,
        first: int = 0,
        admits: Callable[[float], bool] = lambda _: True,
    ) -> None:
        self.baseband = Baseband(settings, counts, lambda start: admits(self._in_input(start)))
        self.position = first
        self._sample_rate, self._frequency_hz = sample_rate, frequency_hz
        self._origin, self._ratio = float(first), sample_rate / self.baseband.sample_rate
        rates = sample_rate, self.baseband.sample_rate
        self._stages = [
            (Mixer(-frequency_hz / sample_rate), modem_resampler(*rates, settings.grid))
            for _ in range(settings.antennas)
        ]

    def has_bursts_before(self, start: float) -> bool:
        return self.baseband.has_bursts_before((start - self._origin) / self._ratio)

    def process(self, rows: Sequence[Samples]) -> list[Event]:
        """Takes a row of samples for each antenna."""
        self.position += rows[0].size
        tuned = [
            resampler.process(mixer.process(row))
            for (mixer, resampler), row in zip(self._stages, rows, strict=True)
        ]
        return self._placed(self.baseband.process(tuned))

    def wait(self) -> list[Event]:
        return self._placed(self.baseband.wait())

    def flush(self) -> list[Event]:
        baseband, rest = self.baseband, [resampler.flush() for _, resampler in self._stages]
        events = self._placed(baseband.process(rest) + baseband.flush())
        self._origin = self.position - baseband.position * self._ratio
        return events

    def hurry(self, behind: bool) -> None:
        self.baseband.hurry(behind)

    @property
    def earliest_start(self) -> float:
        """Of the bursts that have been found and not yet delivered."""
        return self._in_input(self.baseband.earliest_start)

    def _in_input(self, position: float) -> float:
        return self._origin + position * self._ratio

    def _placed(self, events: list[Event]) -> list[Event]:
        if self._ratio == 1 and not self._frequency_hz:
            return events
        return [self._moved(e) if isinstance(e, BurstReport) else e for e in events]

    def _moved(self, report: BurstReport) -> BurstReport:
        start, shift = round(self._in_input(report.start_sample)), self._frequency_hz
        removed = [e | {"frequency_hz": e["frequency_hz"] + shift} for e in report.interference]
        return replace(
            report,
            start_sample=start,
            time_s=start / self._sample_rate,
            paths=[replace(path, doppler_hz=path.doppler_hz + shift) for path in report.paths],
            interference=[
                entry | {"kind": "carrier"} if shift and entry["kind"] == "dc" else entry
                for entry in removed
            ],
        )


class Scanner:
    """Has a Downconverter's calls. A burst's packets and its report come together."""

    def __init__(self, settings: Settings, counts: Counts, sample_rate: float) -> None:
        grid = settings.grid
        reach_hz = scanned_reach_hz(grid, settings.max_offset_hz, sample_rate)
        self._settings = settings._replace(
            samples_per_symbol=2,
            max_offset_hz=_CENTRED * grid.symbol_rate,
            search_hz=_SEARCHED * grid.symbol_rate,
        )
        self._counts, self._sample_rate = counts, sample_rate
        self._frame = grid.frame_duration * sample_rate
        self._histories = Histories(History(round(self._frame)) for _ in range(settings.antennas))
        self._scan = BandScan(grid, sample_rate, reach_hz)
        self._taken_from_centre: deque[int] = deque(maxlen=4 * _MOST_CHANNELS)
        self._centre = Downconverter(
            self._settings, counts, sample_rate, admits=self._is_for_centre
        )
        self._latest_starts: dict[Downconverter, float] = {}  # of the other channels' bursts
        self._held: dict[Downconverter, list[Event]] = {}
        self._held_starts: dict[Downconverter, float] = {}
        self._speaking: Downconverter | None = None  # it has given packets, and owes a report
        self._behind = False

    def process(self, rows: Sequence[Samples]) -> list[Event]:
        events: list[Event] = []
        hop = self._scan.hop
        for first in range(0, max(rows[0].size, 1), hop):
            for history, row in zip(self._histories, rows, strict=True):
                history.append(row[first : first + hop])
            events += self._advance(ended=False)
        return events

    def wait(self) -> list[Event]:
        self._hold(self._centre, self._centre.wait())
        return self._release()

    def flush(self) -> list[Event]:
        events = self._advance(ended=True)
        self._histories.forget_all()
        self._scan.restart(self._histories.end)
        return events

    def hurry(self, behind: bool) -> None:
        self._behind = behind

    def _is_for_centre(self, start: float) -> bool:
        """A sighting is made before the burst's first data frame has come, so this is in time."""
        return all(abs(start - s) > _START_DOUBT * self._frame for s in self._taken_from_centre)

    def _advance(self, ended: bool) -> list[Event]:
        for sighting in self._scan.find(self._histories, ended):
            self._open(sighting)
        for channel in [self._centre, *self._latest_starts]:
            channel.hurry(self._behind)
            count = self._histories.end - channel.position
            events = channel.process(
                [
                    each.read(channel.position, np.empty(count, np.complex64))
                    for each in self._histories
                ]
            )
            if events and channel is not self._centre:
                self._hold(self._centre, self._centre.wait())
            self._hold(channel, events + (channel.flush() if ended else []))
            if ended or not channel.has_bursts_before(self._latest_starts.get(channel, math.inf)):
                self._latest_starts.pop(channel, None)
                self._speaking = None if self._speaking is channel else self._speaking
        needed = self._scan.position - (_START_DOUBT + _RUN_UP) * self._frame
        self._histories.forget_before(math.floor(needed))
        return self._release(ended)

    def _open(self, sighting: Sighting) -> None:
        start, doubt = sighting.start, _START_DOUBT * self._frame
        offset = abs(sighting.frequency_hz) / self._settings.grid.symbol_rate
        if offset < _CENTRED or len(self._latest_starts) >= _MOST_CHANNELS:
            return
        if offset < _OVERLAPPING:
            self._taken_from_centre.append(start)
        channel = Downconverter(
            self._settings._replace(threads=1),
            self._counts,
            self._sample_rate,
            sighting.frequency_hz,
            round(start - doubt - _RUN_UP * self._frame),
            lambda found: abs(found - start) <= doubt,
        )
        self._latest_starts[channel] = start + doubt

    def _hold(self, channel: Downconverter, events: list[Event]) -> None:
        if events:
            self._held.setdefault(channel, []).extend(events)
            reported = (event.start_sample for event in events if isinstance(event, BurstReport))
            self._held_starts.setdefault(channel, next(reported, channel.earliest_start))

    def _release(self, everything: bool = False) -> list[Event]:
        events: list[Event] = []
        while self._held and (self._speaking is None or self._speaking in self._held):
            channel = self._speaking or min(self._held, key=self._held_starts.__getitem__)
            if not (everything or self._speaking or self._is_next(channel)):
                break
            events += self._held.pop(channel)
            is_open = channel is self._centre or channel in self._latest_starts
            is_over = everything or not is_open or isinstance(events[-1], BurstReport)
            self._speaking = None if is_over else channel
            del self._held_starts[channel]
        return events

    def _is_next(self, channel: Downconverter) -> bool:
        """A burst that overlaps others takes longer to decode, and must not be overtaken."""
        start, doubt = self._held_starts[channel], _START_DOUBT * self._frame
        return not (
            any(other is not channel and at < start for other, at in self._latest_starts.items())
            or (channel is not self._centre and self._centre.earliest_start < start - doubt)
        )
