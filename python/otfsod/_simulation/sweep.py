"""Curves against one parameter, and the loop that measures them."""

import time
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any

from otfsod._channels.impairments import Impairments
from otfsod._simulation.settings import BOUND, TRUE, Settings
from otfsod._simulation.tally import Outcome, Stop, Tally
from otfsod._simulation.trial import Trial
from otfsod._simulation.workers import Workers

_JOB_SECONDS = 0.25


@dataclass(frozen=True)
class Point:
    """Points with equal keys share a tally, as along a curve that the parameter does not move."""

    curve: str
    value: Any
    settings: Settings
    key: str


class Sweep:
    """Each of `curves`, by its label, at each of `values` of the named setting."""

    def __init__(self, parameter: str, values: Sequence[Any], curves: dict[str, Settings]) -> None:
        self.parameter = parameter
        self.points = [
            Point(
                label,
                value if isinstance(value, int | float) else str(value),
                settings,
                settings.key(),
            )
            for label, curve in curves.items()
            for value in values
            for settings in [_at(curve, parameter, value)]
        ]
        self.metric = self.points[0].settings.metric
        self.tallies = {point.key: Tally() for point in self.points}

    def curves(self) -> dict[str, list[Point]]:
        labels = dict.fromkeys(point.curve for point in self.points)
        return {label: [p for p in self.points if p.curve == label] for label in labels}

    def progress(self, stop: Stop) -> int:
        """The trials that every unfinished point has had."""
        unfinished = [tally.trials for tally in self.tallies.values() if not tally.reached(stop)]
        return min(unfinished, default=stop.trials)

    def run(self, stop: Stop, workers: Workers) -> Iterator[None]:
        """Measures what `tallies` still lack, and yields after each job.

        Outcomes are added in trial order and those past a point's stop are dropped, so neither
        the workers nor the size of the jobs can change a result.
        """
        # Points of one value follow each other, since they have the most work to share.
        by_value = zip(*self.curves().values(), strict=True)
        settings = {point.key: point.settings for points in by_value for point in points}
        jobs: deque[tuple[range, list[str], Future]] = deque()
        first, size = self.progress(stop), 1
        while unfinished := [key for key in settings if not self.tallies[key].reached(stop)]:
            while first < stop.trials and len(jobs) < workers.jobs_ahead():
                trials = range(first, min(first + size, stop.trials))
                keys = [key for key in unfinished if self.tallies[key].trials < trials.stop]
                job = workers.submit(_measure, trials, [settings[key] for key in keys])
                jobs.append((trials, keys, job))
                first = trials.stop
            trials, keys, job = jobs.popleft()
            rows, seconds = job.result()
            for index, row in zip(trials, rows, strict=True):
                for key, outcome in zip(keys, row, strict=True):
                    if self.tallies[key].trials == index and not self.tallies[key].reached(stop):
                        self.tallies[key] = self.tallies[key].plus(outcome)
            size = max(1, int(len(trials) * min(2, _JOB_SECONDS / max(seconds, 1e-6))))
            yield
        for _, _, job in jobs:
            job.cancel()


def _at(curve: Settings, parameter: str, value: Any) -> Settings:
    settings = curve.varied(**{parameter: value})
    if curve.estimator in (TRUE, BOUND):  # A reference stays one, whatever is swept.
        settings = settings.varied(estimator=curve.estimator, impairments=Impairments(), antennas=1)
    return settings.resolved()


def _measure(trials: range, points: list[Settings]) -> tuple[list[list[Outcome]], float]:
    start = time.perf_counter()
    rows = [[trial.measure(settings) for settings in points] for trial in map(Trial, trials)]
    return rows, time.perf_counter() - start
