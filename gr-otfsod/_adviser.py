"""The receiver block's log of why it decodes little."""

import math
import threading
import time
from collections.abc import Sequence

from otfsod._checks import Samples
from otfsod._diagnosis.case import Case, Setup
from otfsod._diagnosis.distortion import distortion_in_words, is_distorted
from otfsod._diagnosis.monitor import Diagnosis, Monitor, diagnose_case
from otfsod._framing.packets import Packet
from otfsod._receiver.antenna_tally import AntennaTally
from otfsod._receiver.report import BurstReport, Counts

from ._runtime.worker import log

# A diagnosis is made once so many frames have come, which is two bursts of the usual length.
_LEAST_FRAMES = 24

# It takes at most this share of one core, and is made at most once in so many seconds.
_MOST_LOAD, _LEAST_INTERVAL_S = 0.05, 2.0

# Seconds between any two lines, and before the same kind is logged again.
_QUIET_S, _REPEAT_S = 10.0, 120.0

# An idle band is no fault.
_NOTHING_HEARD = ("noise", "silence", "carrier", "too-short")


class Adviser:
    """Diagnoses on a thread of its own, since the stream must not wait."""

    def __init__(self, setup: Setup, counts: Counts, antennas: int = 1) -> None:
        self._antennas = AntennaTally(antennas)
        self.latest: Diagnosis | None = None
        self._monitor, self._counts = Monitor(setup, counts), counts
        self._least_samples = _LEAST_FRAMES * setup.grid.frame_duration * setup.sample_rate
        self._since, self._due = 0, -math.inf
        self._thread: threading.Thread | None = None
        self._was_poor = False  # at the last look, with a signal
        self._logged_at: dict[str, float] = {}

    def add_samples(self, samples: Samples) -> None:
        self._monitor.add_samples(self._antennas.best_of(samples), copy=True)

    def add_results(self, results: Sequence[Packet | BurstReport]) -> None:
        """Of the samples so far."""
        monitor = self._monitor
        monitor.add_results(results)
        for result in results:
            if isinstance(result, BurstReport):
                self._antennas.add(result)
                self._name_dead_antennas(ended=False)
                if is_distorted(result):
                    self._log("distortion", distortion_in_words(result))
        is_free = not (self._thread and self._thread.is_alive()) and time.monotonic() > self._due
        if not is_free or monitor.samples - self._since < self._least_samples:
            return
        case, self._since = monitor.case(ended=False), monitor.samples
        monitor.restart()
        self._due = time.monotonic() + _LEAST_INTERVAL_S
        if case:
            # A daemon that is in a kernel when Python exits would abort the process.
            self._thread = threading.Thread(target=self._diagnose, args=[case], daemon=False)
            self._thread.start()
        else:
            self._was_poor = False

    def finish(self) -> None:
        """At the end of the stream, for one that was too short to be diagnosed on the way."""
        self._name_dead_antennas(ended=True)
        if self._thread:
            self._thread.join()
        # What follows the last packet of a good link may be only that burst's end.
        has_worked = self._counts.packets and not self._monitor.losses.damaged
        if not (self._logged_at or has_worked) and (case := self._monitor.case()):
            self._diagnose(case)

    def _name_dead_antennas(self, ended: bool) -> None:
        for warning in self._antennas.new_warnings(ended):
            log.warning("receiver: %s", warning)

    def _diagnose(self, case: Case) -> None:
        started = time.monotonic()
        diagnosis = diagnose_case(case, as_flags=False, antenna=self._antennas.best)
        self._due = max(self._due, started + (time.monotonic() - started) / _MOST_LOAD)
        is_heard = diagnosis.kind not in _NOTHING_HEARD
        # A good burst that has only just begun has no packets yet either.
        is_sure = diagnosis.is_cause or self._was_poor or case.ends_stream
        self._was_poor = is_heard
        if is_heard and is_sure:
            self.latest = diagnosis
            self._log(diagnosis.kind, " ".join(diagnosis.text.splitlines()))

    def _log(self, kind: str, text: str) -> None:
        now = time.monotonic()
        latest = max(self._logged_at.values(), default=-math.inf)
        if now - latest > _QUIET_S and now - self._logged_at.get(kind, -math.inf) > _REPEAT_S:
            self._logged_at[kind] = now
            log.warning("receiver: %s", text)
