"""Which arrivals belong to a burst."""

from collections.abc import Generator, Iterable
from dataclasses import dataclass, replace

from otfsod._receiver.search.arrivals import Arrival, group_into_arrivals
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.preamble import TrainingPath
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


class Grouping:
    """The arrivals of one burst, as its paths become known."""

    def __init__(self, comparer: Comparer, stream: Readable, end: float) -> None:
        self.members = Membership(end)
        self._comparer, self._stream = comparer, stream
        self._paths: list[TrainingPath] = []
        self._anchor: Arrival | None = None
        self._others: list[Arrival] = []

    @property
    def arrivals(self) -> list[Arrival]:
        return [self._anchor, *self._others] if self._anchor else []

    def extend_to(self, end: float) -> None:
        self.members = replace(self.members, end=max(end, self.members.end))

    def update(self, paths: Iterable[TrainingPath]) -> Generator[float, None, bool]:
        """Yields the stream positions that it must wait for. Returns whether the number of arrivals
        has changed."""
        paths = list(filter(self.members.includes, paths))
        if set(paths) <= set(self._paths):
            return False
        self._paths, found, before = paths, group_into_arrivals(paths), len(self.arrivals)
        anchor, others = self._choose_anchor(found), []
        for other in (arrival for arrival in found if arrival is not anchor):
            yield self._comparer.needs_samples_until(anchor, other)
            verdict = self._comparer.compare(self._stream, anchor, other)
            if verdict is None:
                strangers = self.members.strangers.union(other.first_blocks)
                self.members = replace(self.members, strangers=strangers)
            elif verdict[1] or other.is_clear():
                others.append(other.shifted(verdict[0]))
        self._anchor, self._others = anchor, others
        return len(self.arrivals) != before

    def guesses(self) -> list[list[Arrival]]:
        """The arrivals, earliest first, at each start that the burst may have."""
        arrivals = sorted(self.arrivals, key=lambda arrival: arrival.sampling.start)
        shifts = self.arrivals[0].likely_shifts() if arrivals else []
        # One arrival with sharp edges settles the start of them all.
        sharp = [a.shifts[0] for a in self._others if len(a.shifts) == 1 and len(shifts) > 1]
        return [
            [arrival.shifted(shift) for arrival in arrivals]
            for shift in dict.fromkeys(sharp[:1] + shifts)
        ]

    def _choose_anchor(self, found: list[Arrival]) -> Arrival:
        kept = next(iter(self._anchor.first_blocks)) if self._anchor else None
        least = _ANCHOR_SHARE * max(arrival.power for arrival in found)
        same = [arrival for arrival in found if kept in arrival.first_blocks]
        return (same or [arrival for arrival in found if arrival.power >= least])[0]
