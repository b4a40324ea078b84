"""The training frames in the remainder that no burst has taken yet."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from otfsod import _core
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.copies import Verdict
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.senders.remainder import Remainders
from otfsod._receiver.stream.beam import whitener

# A window is searched again once it has under this share of the energy that it had.
_WORTH_A_SEARCH = 0.55

# Bound the time and the memory under any load.
_MOST_PATHS, _MOST_SEARCHES = 192, 6


@dataclass
class Progress:
    """Of a candidate: the power over its first data frame when it was last tried, and the SNR that
    its header's mode needs. `verdicts` are the comparisons of its data with other paths'."""

    tried_at: float = math.inf
    needed_snr: float | None = None
    verdicts: dict[TrainingPath, Verdict | None] = field(default_factory=dict)

    def differs_from(self, path: TrainingPath) -> bool:
        return path in self.verdicts and self.verdicts[path] is None


class Candidates:
    """Every path that is found is cancelled at once, since a training frame is known. So the search
    needs no list of those that it has found, and the other bursts are rid of them."""

    def __init__(self, search: PreambleSearch, remainders: Remainders, position: int) -> None:
        self._search, self._remainders = search, remainders
        self.position = position  # of the next new window
        self._windows: dict[int, tuple[float, int]] = {}  # the energy that was left, and searches
        self._paths: dict[TrainingPath, Progress] = {}
        self._taken: list[Arrival] = []
        self._arrivals: list[Arrival] | None = []
        self._scratch = np.empty((len(remainders), search.window_samples), np.complex64)

    @property
    def arrivals(self) -> list[Arrival]:
        """The strongest first."""
        if self._arrivals is None:
            self._arrivals = []
            for path in sorted(self._paths, key=lambda path: -path.power):
                near = (
                    each
                    for each in self._arrivals
                    if _overlap(each.leader, path) and not self.progress(each).differs_from(path)
                )
                if not any(arrival.take(path, by_edges=False) for arrival in near):
                    self._arrivals.append(Arrival.of(path))
        return self._arrivals

    def progress(self, arrival: Arrival) -> Progress:
        return self._paths[arrival.leader]

    def record(self, arrival: Arrival, path: TrainingPath, verdict: Verdict | None) -> None:
        """Of the path's data against the arrival's. If they differ, `regroup` keeps them apart."""
        self.progress(arrival).verdicts[path] = verdict
        if verdict is None:
            self._paths[path].verdicts[arrival.leader] = None

    def regroup(self) -> None:
        self._arrivals = None

    def __contains__(self, arrival: Arrival) -> bool:
        return all(path in self._paths for path in arrival.first_blocks)

    def remove(self, arrivals: Iterable[Arrival]) -> None:
        for arrival in arrivals:
            self._taken.append(arrival)
            for path in arrival.first_blocks:
                self._paths.pop(path, None)
        self._arrivals = None

    def search_new(self, until: float) -> None:
        while self.position + self._search.reach <= until:
            self._search_window(self.position)
            self.position += self._search.hop

    def search_again(self, oldest: float) -> bool:
        """Where much has been subtracted. Returns whether anything was found."""
        self._windows = {at: seen for at, seen in self._windows.items() if at >= oldest}
        self._taken = [
            each for each in self._taken if each.sampling.start >= oldest - self._search.reach
        ]
        found = False
        for position, (energy, searches) in list(self._windows.items()):
            if searches < _MOST_SEARCHES and self._energy(position) < _WORTH_A_SEARCH * energy:
                self._withdraw(position)
                found |= self._search_window(position)
        return found

    def _energy(self, position: int) -> float:
        """On an array, the product over its independent beams, so that a jammer hides no change."""
        pairs = zip(self._remainders, self._scratch, strict=True)
        windows = [remainder.read(position, room) for remainder, room in pairs]
        if len(windows) == 1:
            return _core.energy(windows[0])
        white = whitener(_core.covariance(windows))
        return math.exp(-np.linalg.slogdet(white @ white.conj().T)[1]) if white.size else 0.0

    def _withdraw(self, position: int) -> None:
        """Paths whose start is in doubt are put back, to be measured again."""
        for path, progress in list(self._paths.items()):
            in_doubt = progress.needed_snr is None and path.run.earliest != path.run.latest
            middle = position + self._search.window_samples // 2
            if in_doubt and path.reaches(middle, middle + 1):
                self._remainders.subtract_training(path, -1)
                del self._paths[path]
                self._arrivals = None

    def _search_window(self, position: int) -> bool:
        found = False
        for path in self._search.find_in_window(self._remainders, position):
            self._remainders.subtract_training(path)
            is_leftover = any(
                _overlap(each.leader, path) and each.may_have_left(path) for each in self._taken
            )
            if not is_leftover and len(self._paths) < _MOST_PATHS:
                self._paths[path], self._arrivals, found = Progress(), None, True
        searches = self._windows.get(position, (0, 0))[1]
        self._windows[position] = self._energy(position), searches + 1
        return found


def _overlap(path: TrainingPath, other: TrainingPath) -> bool:
    frame = path.block_samples * path.training.grid.doppler_bins
    return abs(path.start() - other.start()) < frame
