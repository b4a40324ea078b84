"""Which arrivals belong to a burst."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass, replace

from otfsod._receiver.search.arrivals import Arrival, group_into_arrivals
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.history import Readable

# The others are compared with the earliest arrival that has this share of the strongest's power.
_ANCHOR_SHARE = 0.25


@dataclass(frozen=True)
class Membership:
    """A burst has the paths that start before stream sample `end`, except those that carry other
    data."""

    end: float
    strangers: frozenset[TrainingPath] = frozenset()

    def includes(self, path: TrainingPath) -> bool:
        return path.start() < self.end and path not in self.strangers

    def without_own(self, paths: Iterable[TrainingPath]) -> list[TrainingPath]:
        return [path for path in paths if not self.includes(path)]


class Grouping:
    """The arrivals of one burst, as its paths become known."""

    def __init__(self, comparer: Comparer, streams: Sequence[Readable], end: float) -> None:
        self.members = Membership(end)
        self._comparer, self._streams = comparer, streams
        self._paths: list[TrainingPath] = []
        self._anchor_path: TrainingPath | None = None
        self.arrivals: list[Arrival] = []  # the strongest first

    def extend_to(self, end: float) -> None:
        self.members = replace(self.members, end=max(end, self.members.end))

    def update(self, paths: Iterable[TrainingPath]) -> Generator[float, None, bool]:
        """Yields the stream positions that it must wait for. Returns whether the arrivals
        have changed in number, or in the one that the others are compared with."""
        paths = list(filter(self.members.includes, paths))
        if set(paths) <= set(self._paths):
            return False
        self._paths, before = paths, (len(self.arrivals), self._anchor_path)
        found = group_into_arrivals(paths, by_edges=False)
        anchor = self._choose_anchor(found)
        placed: list[tuple[Arrival, bool]] = [(anchor, True)]
        for other in (arrival for arrival in found if arrival is not anchor):
            yield self._comparer.needs_samples_until(anchor, other)
            if verdict := self._comparer.compare(self._streams, anchor, other):
                placed.append((other.shifted(verdict.shift), verdict.is_sure))
            else:
                strangers = self.members.strangers.union(other.first_blocks)
                self.members = replace(self.members, strangers=strangers)
        self._anchor_path = anchor.leader
        self.arrivals = _join_echoes(placed)
        return len(self.arrivals) != before[0] or before[1] not in anchor.first_blocks

    def guesses(self) -> list[list[Arrival]]:
        """The arrivals, earliest first, at each start that the burst may have."""
        arrivals = sorted(self.arrivals, key=lambda arrival: arrival.sampling.start)
        shifts = self.arrivals[0].likely_shifts() if arrivals else []
        # One arrival with sharp edges settles the start of them all.
        sharp = [a.shifts[0] for a in self.arrivals if len(a.shifts) == 1 and len(shifts) > 1]
        return [
            [arrival.shifted(shift) for arrival in arrivals]
            for shift in dict.fromkeys(sharp[:1] + shifts)
        ]

    def _choose_anchor(self, found: list[Arrival]) -> Arrival:
        least = _ANCHOR_SHARE * max(arrival.power for arrival in found)
        same = [
            arrival
            for arrival in found
            if self._anchor_path in arrival.first_blocks
            and arrival.power > least * _ANCHOR_SHARE**2
        ]
        return (same or [arrival for arrival in found if arrival.power >= least])[0]


def _join_echoes(placed: list[tuple[Arrival, bool]]) -> list[Arrival]:
    """Each arrival comes with whether the data have settled its start. One that they have not is
    joined to another if its edges allow, and is left as noise if they are too faint to go by."""
    joined: list[Arrival] = []
    for arrival, is_sure in sorted(placed, key=lambda pair: -pair[0].power):
        path, first = next(iter(arrival.first_blocks.items()))
        for host in joined:
            if host.take_at(path, first) if is_sure else host.take(path):
                moved = host.first_blocks[path] - first
                for echo, block in arrival.first_blocks.items():
                    host.take_at(echo, block + moved)
                break
        else:
            if is_sure or arrival.is_clear():
                joined.append(arrival)
    return joined
