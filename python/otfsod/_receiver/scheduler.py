"""Bursts as tasks: started in turn, decoded side by side, and delivered in order."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from otfsod._framing.packets import Packet
from otfsod._receiver.burst import BurstDecoder, Stream, Tools
from otfsod._receiver.report import BurstReport, Counts
from otfsod._receiver.search.membership import Membership
from otfsod._receiver.search.preamble import TrainingPath
from otfsod._receiver.stream.residual import Residual

# Doppler bins within which two training frames may come from one satellite.
_SAME_SATELLITE = 1.5

Event = Packet | BurstReport


class Scheduler:
    """Gives each burst the training paths that do not belong to the bursts before it."""

    def __init__(
        self,
        stream: Stream,
        make_tools: Callable[[], Tools],
        threads: int,
        counts: Counts,
        admits: Callable[[float], bool],
    ) -> None:
        self._admits, self._measured_at = admits, -math.inf
        self._stream, self._make_tools, self._counts = stream, make_tools, counts
        self._pool = ThreadPoolExecutor(threads, "otfsod") if threads > 1 else None
        # One more than the threads, so that none waits while results are put in order.
        self._most_bursts = threads + 1
        self._bursts: deque[BurstDecoder] = deque()
        self._running: dict[BurstDecoder, Future[None]] = {}
        self._idle: list[Tools] = []
        self._free_paths: list[TrainingPath] = []
        self._memberships: list[Membership] = []
        self._latest: BurstDecoder | None = None
        self._residual = Residual(stream.history)  # for the next burst
        self._delivered: deque[tuple[BurstDecoder, list[Packet]]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._running)

    @property
    def earliest_start(self) -> float:
        """Of the bursts that have been found and not yet delivered."""
        return min([b.start for b in self._bursts] + self._waiting_starts(), default=math.inf)

    def oldest_needed(self, frame: int) -> float:
        needs = [burst.oldest_needed for burst in self._bursts if not burst.done]
        needs += [start - 2 * frame for start in self._waiting_starts()]
        return min(needs, default=self._stream.searched)

    def _waiting_starts(self) -> list[float]:
        taken = self._latest.grouping.members if self._latest else Membership(-math.inf)
        return [path.start() for path in self._free_paths if not taken.includes(path)]

    def add(self, paths: list[TrainingPath], oldest_held: float) -> None:
        self._free_paths += sorted(paths, key=lambda path: (path.found_at, path.start()))
        self._stream.paths = (*(p for p in self._stream.paths if p.start() > oldest_held), *paths)
        self._memberships = [members for members in self._memberships if members.end > oldest_held]

    def forget(self) -> None:
        """At a break in the stream, once every burst is done."""
        self._stream.paths, self._free_paths, self._memberships, self._latest = (), [], [], None
        self._residual = Residual(self._stream.history)
        self._delivered.clear()

    def run(self) -> Iterator[Event]:
        """Does or starts what the samples so far allow, and yields what is finished."""
        while True:
            for burst in self._bursts:
                self._advance(burst)
            yield from self._collect()
            if not self._start_burst():
                return

    def wait(self) -> Iterator[Event]:
        """Goes on once some thread has stopped."""
        wait(self._running.values(), return_when=FIRST_COMPLETED)
        return self.run()

    def _advance(self, burst: BurstDecoder) -> None:
        if burst in self._running and self._running[burst].done():
            self._running.pop(burst).result()
        if burst in self._running or not burst.ready:
            return
        if self._pool is None:
            burst.advance()
        else:
            self._running[burst] = self._pool.submit(burst.advance)

    def _start_burst(self) -> bool:
        if self._latest and not self._release_latest(self._latest):
            return False
        self._free_paths = [
            path
            for path in self._free_paths
            if not any(m.includes(path) for m in self._memberships)
        ]
        if not self._free_paths or sum(not b.done for b in self._bursts) > self._most_bursts:
            return False
        tools, first = self._idle.pop() if self._idle else self._make_tools(), self._free_paths[0]
        earlier = tuple(self._memberships)
        interval = self._stream.measuring_interval
        measures = not interval or first.start() - self._measured_at > interval
        self._measured_at = first.start() if measures else self._measured_at
        self._latest = BurstDecoder(self._stream, tools, first, earlier, self._residual, measures)
        self._bursts.append(self._latest)
        return True

    def _release_latest(self, latest: BurstDecoder) -> bool:
        """Whether the next burst may start. After a lone arrival it may at once. Arrivals that are
        far apart may lie under it, or be part of it, so it then waits for what they leave.

        This goes by the order in which the paths were found, which the threads cannot change.
        """
        if not latest.has_final_span:
            return False
        members, first = Membership(latest.grouping.members.end), latest.first
        apart = (
            p
            for p in self._free_paths
            if abs(p.start() - first.start()) > first.block_samples or not members.includes(p)
        )
        if (path := next(apart, None)) is None:
            return False
        if members.includes(path):
            if not latest.done:
                return False
            strangers = latest.grouping.members.strangers - {first}
            members, self._residual = Membership(members.end, strangers), latest.residual
        self._memberships.append(members)
        self._latest = None
        return True

    def _collect(self) -> Iterator[Event]:
        while self._bursts:
            oldest = self._bursts[0]
            finished = oldest.done and oldest not in self._running
            if not self._admits(oldest.start):
                oldest.events.clear()
            while oldest.events:
                event = oldest.events.popleft()
                if not (isinstance(event, Packet) and self._is_repeat(event, oldest)):
                    self._counts.packets += isinstance(event, Packet)
                    yield event
            if not finished:
                return
            self._retire(self._bursts.popleft())

    def _is_repeat(self, packet: Packet, burst: BurstDecoder) -> bool:
        """A copy of a burst that was not combined with it gives the same packets. One sender cannot
        have sent them again before the burst ended, or on another carrier."""
        recent = self._delivered
        while (
            recent and max(recent[0][0].start + self._stream.span, recent[0][0].end) < burst.start
        ):
            recent.popleft()
        if not recent or recent[-1][0] is not burst:
            recent.append((burst, []))
        for other, packets in recent:
            if other is burst:
                packets.append(packet)
            elif packet in packets and (burst.start < other.end or _carriers_differ(burst, other)):
                return True
        return False

    def _retire(self, burst: BurstDecoder) -> None:
        self._idle.append(burst.tools)
        if not self._admits(burst.start):
            return
        self._counts.trainings += 1
        self._counts.unsupported = burst.unsupported or self._counts.unsupported
        if burst.header is None:
            self._counts.bad_headers += 1
        else:
            self._counts.bursts += 1


def _carriers_differ(burst: BurstDecoder, other: BurstDecoder) -> bool:
    frame = burst.first.block_samples * burst.first.training.grid.doppler_bins
    return all(
        abs(ours.sampling.frequency - theirs.sampling.frequency) * frame > _SAME_SATELLITE
        for ours in burst.grouping.arrivals
        for theirs in other.grouping.arrivals
    )
