"""Watching a receiver, and saying why it loses much."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from otfsod._checks import Samples, complex_array
from otfsod._diagnosis.case import Case, Setup, frames_lost
from otfsod._diagnosis.causes import find_cause
from otfsod._diagnosis.excerpt import Excerpt
from otfsod._diagnosis.interference import listed
from otfsod._diagnosis.losses import MUCH, Losses
from otfsod._diagnosis.traces import power
from otfsod._diagnosis.wording import OBSERVATIONS, in_words
from otfsod._framing.packets import Packet
from otfsod._grid import Grid
from otfsod._io.stream import CHUNK_SAMPLES
from otfsod._receiver.baseband import USUAL_SPREAD_S
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport, Counts
from otfsod._units import samples_per_second

# Frames without a packet, after which the samples are worth keeping.
_LULL_FRAMES = 64

# With these, what the front end finds may be the reason, and no burst's report has named it.
_NAMES_INTERFERENCE = ("front-end-off", "front-end-harms", "carrier", "too-weak", *OBSERVATIONS)


@dataclass(frozen=True)
class Diagnosis:
    """Why a receiver lost much.

    `kind` is one of those in docs/diagnosis.md. If it `is_cause`, that cause was measured, and
    otherwise the kind only says what was seen. `evidence` holds the measurements, and under
    "remedy" any settings that were tried on the samples and mended the loss. `text` is all that in
    words, and may change from one release to the next.
    """

    kind: str
    is_cause: bool
    evidence: dict[str, Any]
    text: str

    def __str__(self) -> str:
        return self.text


class Monitor:
    """Is shown a receiver's samples and results, and keeps an excerpt while the link is poor."""

    def __init__(self, setup: Setup, counts: Counts) -> None:
        self._setup, self._counts = setup, counts
        self._lull = _LULL_FRAMES * setup.grid.frame_duration * setup.sample_rate
        self.samples = self._last_packet = 0
        self.restart()

    def restart(self) -> None:
        """Forgets the losses and the samples so far."""
        self._first, self._before = self.samples, dataclasses.replace(self._counts)
        self.losses = Losses(self._counts)
        self._excerpt = Excerpt(self._setup.grid, self._setup.sample_rate)

    @property
    def is_poor(self) -> bool:
        return self.losses.share >= MUCH or self.samples - self._last_packet > self._lull

    def add_samples(self, chunk: Samples, copy: bool = False) -> None:
        """`copy` is for a chunk that its owner will write over."""
        # A link that works does not pay for this.
        if self.is_poor:
            self._excerpt.add(chunk.copy() if copy else chunk, self.samples)
        self.samples += len(chunk)

    def add_results(self, results: Iterable[Packet | BurstReport]) -> None:
        for result in results:
            self.losses.add(result)
            if isinstance(result, Packet):
                self._last_packet = self.samples
            elif frames_lost(result):
                self._excerpt.prefer(result.start_sample)

    def read_again(self, chunks: Iterable[Samples]) -> None:
        """For a stream whose first losses were known only once their samples had gone by."""
        wanted, position = self._excerpt.preferred, 0
        self._excerpt = Excerpt(self._setup.grid, self._setup.sample_rate)
        self._excerpt.prefer(wanted)
        for chunk in chunks:
            self._excerpt.add(chunk, position)
            position += len(chunk)
            if self._excerpt.has_preferred:
                return

    def case(self, missing: float = 0.0, ended: bool = True) -> Case | None:
        """None if little was lost. `missing` is a share that the caller knows not to have come."""
        if (lost := max(missing, self.losses.share)) < MUCH:
            return None
        samples, end = self._excerpt.best()
        duration_s = (self.samples - self._first) / self._setup.sample_rate
        counts = self._counts.since(self._before)
        ends_stream = ended and end == self.samples
        return Case(
            samples, self._setup, duration_s, lost, self.losses.damaged, ends_stream, counts
        )


def diagnose_case(case: Case, as_flags: bool, antenna: int | None = None) -> Diagnosis:
    """Its text has two or three lines: what was seen, any interference, and the finding. Of an
    array, the case holds the samples of one `antenna`."""
    finding, counts, setup = find_cause(case), case.counts, case.setup
    outcome = f"{case.lost:.0%} was lost" if counts.packets else "Nothing decoded"
    level = power(case.samples)
    lines = [
        f"{outcome} in {case.duration_s:.3g} s at {samples_per_second(setup.sample_rate)}"
        + (f", at {10 * math.log10(level):.1f} dBFS" if level else "")
        + f" (training frames: {counts.trainings}, bursts with a header: {counts.bursts})."
    ]
    if antenna is not None:
        lines[0] += f" What follows was measured on antenna {antenna} alone."
    if finding.kind in _NAMES_INTERFERENCE and level and not (setup.front_end and counts.bursts):
        removed = case.removed
        verb = "removed" if setup.front_end else "is off, and would remove"
        lines += [f"The front end {verb} {listed(removed, 'dBFS')}."] * bool(removed)
    text = "\n".join([*lines, in_words(finding, as_flags)])
    return Diagnosis(finding.kind, finding.kind not in OBSERVATIONS, finding.evidence, text)


def diagnose(
    samples: ArrayLike,
    grid: Grid = Grid(),
    *,
    sample_rate: float | None = None,
    max_offset_hz: float = 500e3,
    max_delay_spread_s: float = USUAL_SPREAD_S,
    front_end: bool = True,
) -> Diagnosis | None:
    """Why a Receiver with these arguments loses a tenth or more of what is in `samples`, or None
    if it does not. That takes up to a few seconds, since remedies are tried on the samples."""
    settings: dict[str, Any] = {
        "max_offset_hz": max_offset_hz,
        "max_delay_spread_s": max_delay_spread_s,
        "front_end": front_end,
    }
    receiver = Receiver(grid, sample_rate=sample_rate, **settings)
    monitor = Monitor(Setup(grid, receiver.sample_rate, **settings), receiver.counts)
    stream = complex_array("samples", samples)
    chunks = [stream[at : at + CHUNK_SAMPLES] for at in range(0, len(stream), CHUNK_SAMPLES)]
    for chunk in chunks:
        monitor.add_samples(chunk)
        monitor.add_results(receiver.process(chunk))
    monitor.add_results(receiver.flush())
    monitor.read_again(chunks)
    return diagnose_case(case, as_flags=False) if (case := monitor.case()) else None
