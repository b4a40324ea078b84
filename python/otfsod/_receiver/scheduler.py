"""Bursts as tasks: started in turn, decoded side by side, and delivered in order."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from otfsod._framing.packets import Packet
from otfsod._receiver.burst import LONGEST_TAKEN_OVER, BurstDecoder, Stream, Tools
from otfsod._receiver.contents import Event
from otfsod._receiver.deliveries import Deliveries
from otfsod._receiver.report import BurstReport, Counts
from otfsod._receiver.search.membership import Membership
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.senders.canceller import Canceller
from otfsod._receiver.senders.sender import Sender
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.residual import Residual


class Scheduler:
    """Gives each burst the training paths that do not belong to the bursts before it.

    Where bursts overlap, it hands the stream to a Canceller, from the start of the first of them.
    """

    def __init__(
        self,
        stream: Stream,
        search: PreambleSearch,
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
        self._residuals: Sequence[Residual] = [
            *map(Residual, stream.histories)
        ]  # for the next burst
        self._search, self._frame = search, search.frame_samples
        self._deliveries = Deliveries(stream.span, self._frame)
        self._checked: BurstDecoder | None = None
        self._canceller: Canceller | None = None
        self._resumed_at = -math.inf  # all before this is the last canceller's

    @property
    def busy(self) -> bool:
        return bool(self._running)

    @property
    def earliest_start(self) -> float:
        """Of the bursts that have been found and not yet delivered."""
        if self._canceller:
            return min(self._canceller.earliest_start, self._search.position)
        return min([b.start for b in self._bursts] + self._waiting_starts(), default=math.inf)

    @property
    def oldest_needed(self) -> float:
        """By the bursts that are under way."""
        if self._canceller:
            return self._canceller.oldest_needed
        needs = [burst.oldest_needed for burst in self._bursts if not burst.done]
        needs += [start - 2 * self._frame for start in self._waiting_starts()]
        return min([*needs, self._search.oldest_needed])

    @property
    def oldest_kept(self) -> float:
        """A burst is decoded again from its start if another turns out to overlap it."""
        needed = self.oldest_needed
        starts = [burst.start for burst in self._bursts] + self._deliveries.starts_after(needed)
        start = max(min(starts, default=needed), needed - LONGEST_TAKEN_OVER * self._frame)
        return min(needed, start - 2 * self._frame)

    def _waiting_starts(self) -> list[float]:
        taken = self._latest.grouping.members if self._latest else Membership(-math.inf)
        return [path.start() for path in taken.without_own(self._free_paths)]

    def _find_paths(self, ended: bool) -> None:
        stream, oldest = self._stream, self.oldest_needed - self._frame
        found = self._search.find(stream.histories, ended)
        paths = [path for path in found if path.start() > self._resumed_at]
        self._free_paths += sorted(paths, key=lambda path: (path.found_at, path.start()))
        stream.paths = (*(path for path in stream.paths if path.start() > oldest), *paths)
        self._memberships = [members for members in self._memberships if members.end > oldest]
        stream.searched = stream.histories.end

    def _forget_bursts(self) -> None:
        self._stream.paths, self._free_paths, self._memberships, self._latest = (), [], [], None
        self._residuals = [*map(Residual, self._stream.histories)]

    def run(self) -> Iterator[Event]:
        """Does or starts what the samples so far allow, and yields what is finished."""
        while True:
            if self._canceller:
                yield from self._cancel(self._canceller)
            if self._canceller:
                return
            self._find_paths(self._stream.ended)
            yield from self._run_alone()
            if not self._canceller:
                return

    def wait(self) -> Iterator[Event]:
        """Goes on once some thread has stopped."""
        wait(self._running.values(), return_when=FIRST_COMPLETED)
        return self.run()

    def flush(self) -> Iterator[Event]:
        """At a break in the stream, once what the samples so far allow has been done."""
        while self.busy:
            yield from self.wait()
        if not self._canceller:
            self._find_paths(ended=True)
        self._stream.ended = True
        yield from self.run()
        while self.busy:
            yield from self.wait()
        self._stream.ended = False
        self._forget_bursts()
        self._deliveries.forget()
        self._search.restart(self._stream.histories.end)
        self._resumed_at = -math.inf

    def _run_alone(self) -> Iterator[Event]:
        while True:
            for burst in self._bursts:
                self._advance(burst)
            yield from self._collect()
            if self._canceller or not self._start_burst():
                return

    def _hand_over(self, origin: float, sources: Sequence[Readable]) -> None:
        """What later bursts have decoded is dropped, since none of it has been delivered."""
        for future in self._running.values():
            future.result()
        self._idle += [burst.tools for burst in self._bursts]
        self._running, self._bursts = {}, deque()
        self._forget_bursts()
        origin = max(origin, self._resumed_at)
        self._canceller = Canceller(self._stream, self._search, self._take_tools, origin, sources)

    def _cancel(self, canceller: Canceller) -> Iterator[Event]:
        for sender in canceller.run(self._deliveries.is_unfinished):
            if not self._deliveries.has_reported(sender):
                yield from self._deliver(sender)
                self._count(sender)
        if canceller.resumes_at is not None:
            self._counts.trainings += canceller.unread
            self._counts.bad_headers += canceller.unread
            self._counts.unsupported = canceller.unsupported or self._counts.unsupported
            self._idle = (self._idle + canceller.idle_tools)[: 2 * self._most_bursts]
            self._canceller, self._resumed_at = None, canceller.resumes_at - self._frame / 2
            self._search.restart(canceller.resumes_at)

    def _take_tools(self) -> Tools:
        return self._idle.pop() if self._idle else self._make_tools()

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
        for members in self._memberships:
            self._free_paths = members.without_own(self._free_paths)
        if not self._free_paths or sum(not b.done for b in self._bursts) > self._most_bursts:
            return False
        tools, first = self._take_tools(), self._free_paths[0]
        earlier = tuple(self._memberships)
        interval = self._stream.measuring_interval
        measures = not interval or first.start() - self._measured_at > interval
        self._measured_at = first.start() if measures else self._measured_at
        self._latest = BurstDecoder(self._stream, tools, first, earlier, self._residuals, measures)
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
            members, self._residuals = Membership(members.end, strangers), latest.residuals
        self._memberships.append(members)
        self._latest = None
        return True

    def _collect(self) -> Iterator[Event]:
        while self._bursts:
            oldest = self._bursts[0]
            finished = oldest.done and oldest not in self._running
            if oldest is not self._checked and (finished or oldest.contents.events):
                # Its start is now settled, and nothing of it has been delivered.
                self._checked = oldest
                if (origin := self._deliveries.start_of_overlapped(oldest)) is not None:
                    return self._hand_over(origin, self._stream.histories)
            yield from self._deliver(oldest)
            if not finished:
                return
            if oldest.contents.has_report or not oldest.is_crowded:
                self._count(oldest)
            if oldest.is_crowded:
                return self._hand_over(min(oldest.start, oldest.first.start()), oldest.residuals)
            self._idle.append(self._bursts.popleft().tools)
            self._counts.unsupported = oldest.unsupported or self._counts.unsupported

    def _deliver(self, burst: BurstDecoder | Sender) -> list[Event]:
        """Another thread may be adding to the events, of which a report is the last."""
        queue = burst.contents.events
        if not (events := [queue.popleft() for _ in range(len(queue))]):
            return []
        packets = self._deliveries.add_packets([e for e in events if isinstance(e, Packet)], burst)
        reports = [event for event in events if isinstance(event, BurstReport)]
        if reports:
            self._deliveries.add_report(burst)
        if not self._admits(burst.start):
            return []
        self._counts.packets += len(packets)
        return [*packets, *reports]

    def _count(self, burst: BurstDecoder | Sender) -> None:
        if self._admits(burst.start):
            self._counts.trainings += 1
            self._counts.bursts += burst.header is not None
            self._counts.bad_headers += burst.header is None
