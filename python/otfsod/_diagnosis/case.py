"""What a diagnosis starts from, and what it may try."""

import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from otfsod._checks import Samples
from otfsod._diagnosis.interference import Entry, found_in
from otfsod._diagnosis.measures import Period, measure_period
from otfsod._grid import Grid
from otfsod._io.formats import SampleFormat
from otfsod._io.resampler import Mixer, modem_rate, modem_resampler
from otfsod._io.stream import CHUNK_SAMPLES
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport, Counts

# Larger than any converter's count, so not a level but bytes of another format.
_ABSURD_LEVEL = 1e12


class Finding(NamedTuple):
    """`evidence` is what was measured. Its `remedy`, if it has one, is settings that were tried."""

    kind: str
    evidence: dict[str, Any]


class Setup(NamedTuple):
    """How the samples were received. `rate_is_stated` if a recording or a device gave the rate."""

    grid: Grid
    sample_rate: float
    max_offset_hz: float
    max_delay_spread_s: float
    front_end: bool
    swap_iq: bool = False
    sample_format: SampleFormat | None = None
    rate_is_stated: bool = False


class Trial(NamedTuple):
    """What a fresh receiver made of some samples."""

    reports: list[BurstReport]
    counts: Counts

    @property
    def good_frames(self) -> float:
        return sum(report.frames - frames_lost(report) for report in self.reports)


def frames_lost(report: BurstReport) -> float:
    """A frame of a code without CRCs may pass, and its packets still be damaged."""
    spoilt = report.packets_damaged / max(report.packets + report.packets_damaged, 1)
    return max(report.frames_lost, spoilt * report.frames) if report.packets else report.frames


def receive(samples: Samples, setup: Setup) -> Trial:
    receiver = Receiver(
        setup.grid,
        sample_rate=setup.sample_rate,
        max_offset_hz=setup.max_offset_hz,
        max_delay_spread_s=setup.max_delay_spread_s,
        front_end=setup.front_end,
        keep_frame=True,
    )
    # A remedy that works leaves easy frames, and hopeless ones would take the most time.
    receiver._hurry(True)
    events = []
    for start in range(0, len(samples), CHUNK_SAMPLES):
        chunk = samples[start : start + CHUNK_SAMPLES]
        events += receiver.process(chunk.conj() if setup.swap_iq else chunk)
    events += receiver.flush()
    return Trial([event for event in events if isinstance(event, BurstReport)], receiver.counts)


@dataclass(frozen=True)
class Case:
    """`stored` is an excerpt of the `duration_s` seconds that gave a receiver its `counts`. A share
    `lost` of what was sent is missing, and a share `damaged` of what was found could not be read.
    The excerpt `ends_stream` if nothing came after it."""

    stored: Samples
    setup: Setup
    duration_s: float
    lost: float
    damaged: float
    ends_stream: bool
    counts: Counts = field(default_factory=Counts)

    @functools.cached_property
    def samples(self) -> Samples:
        """As the receiver saw them, with zeros for what is not a number."""
        finite = np.where(np.abs(self.stored) < _ABSURD_LEVEL, self.stored, np.complex64(0))
        return finite.conj() if self.setup.swap_iq else finite

    @functools.cached_property
    def as_received(self) -> Trial:
        return receive(self.stored, self.setup)

    def at_baseband(self, centre_hz: float) -> Samples:
        """At two samples a symbol."""
        grid, rate = self.setup.grid, self.setup.sample_rate
        resampler = modem_resampler(rate, modem_rate(grid), grid)
        mixed = Mixer(-centre_hz / rate).process(self.samples)
        return np.concatenate([resampler.process(mixed), resampler.flush()])

    @functools.cached_property
    def period(self) -> Period | None:
        return measure_period(self.samples, self.setup.sample_rate)

    @functools.cached_property
    def removed(self) -> list[Entry]:
        """What a front end takes out of the excerpt."""
        return found_in(self.at_baseband(0), self.setup.grid, self.setup.max_offset_hz)

    @functools.cached_property
    def worst_burst(self) -> BurstReport | None:
        """Of those that lost frames. One that the excerpt's own end has cut does not count."""
        end_s = len(self.stored) / self.setup.sample_rate
        frame_s = self.setup.grid.frame_duration
        damaged = [
            report
            for report in self.as_received.reports
            if frames_lost(report)
            and (self.ends_stream or report.time_s + (1 + report.frames) * frame_s < end_s)
        ]
        return max(damaged, key=frames_lost, default=None)

    def is_mended_by(self, trial: Trial) -> bool:
        """Whether the trial lost less than half as much, and got something."""
        before = self.as_received
        sent = max(sum(report.frames for report in each.reports) for each in (before, trial))
        if not (trial.good_frames and before.reports):
            return trial.good_frames > 0
        return trial.good_frames - before.good_frames > (sent - before.good_frames) / 2
