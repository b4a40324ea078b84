"""Bursts as tasks: started in turn, decoded side by side, and delivered in order."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from otfsod._framing.packets import Packet
from otfsod._receiver.burst import BurstDecoder, Stream
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.frame.reader import FrameReader
from otfsod._receiver.report import BurstReport, Counts
from otfsod._receiver.search.membership import Membership
from otfsod._receiver.search.preamble import TrainingPath

Event = Packet | BurstReport


class Scheduler:
    """Gives each burst the training paths that do not belong to the bursts before it."""

    def __init__(
        self, stream: Stream, make_branches: Callable[[], Branches], threads: int, counts: Counts
    ) -> None:
        self._stream, self._make_branches, self._counts = stream, make_branches, counts
        self._pool = ThreadPoolExecutor(threads, "otfsod") if threads > 1 else None
        # One more than the threads, so that none waits while results are put in order.
        self._most_bursts = threads + 1
        self._bursts: deque[BurstDecoder] = deque()
        self._running: dict[BurstDecoder, Future[None]] = {}
        self._idle: list[FrameReader] = []
        self._free_paths: list[TrainingPath] = []
        self._memberships: list[Membership] = []
        self._latest: BurstDecoder | None = None
        self._latest_paths: list[TrainingPath] = []
        self._delivered: deque[tuple[BurstDecoder, list[Packet]]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def oldest_needed(self, frame: int) -> float:
        needs = [burst.oldest_needed for burst in self._bursts if not burst.done]
        needs += [path.start() - 2 * frame for path in self._free_paths]
        return min(needs, default=self._stream.searched)

    def add(self, paths: list[TrainingPath], oldest_held: float) -> None:
        self._free_paths += paths
        self._stream.paths = (*(p for p in self._stream.paths if p.start() > oldest_held), *paths)
        self._memberships = [members for members in self._memberships if members.end > oldest_held]

    def forget(self) -> None:
        """At a break in the stream, once every burst is done."""
        self._stream.paths, self._memberships, self._latest = (), [], None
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
        if latest := self._latest:
            if not latest.has_final_members:
                return False
            self._latest_paths += filter(latest.members.includes, self._free_paths)
        memberships = (*self._memberships, *([latest.members] if latest else ()))
        self._free_paths = [
            path for path in self._free_paths if not any(m.includes(path) for m in memberships)
        ]
        if not self._free_paths or sum(not b.done for b in self._bursts) > self._most_bursts:
            return False
        reader = (
            self._idle.pop()
            if self._idle
            else FrameReader(self._make_branches(), self._stream.format)
        )
        first = self._free_paths.pop(0)
        under = latest if latest and self._spreads_past_its_gap(first.found_at) else None
        self._latest = BurstDecoder(self._stream, reader, first, memberships, under)
        self._memberships, self._latest_paths = list(memberships), [first]
        self._bursts.append(self._latest)
        self._counts.trainings += 1
        return True

    def _spreads_past_its_gap(self, now: int) -> bool:
        """Whether the latest burst's farthest arrival may lie under the next burst's nearest. This
        asks the search, since how far the burst has got depends on the threads."""
        paths = [path for path in self._latest_paths if path.found_at <= now]
        starts = [path.start() for path in paths]
        return bool(paths) and max(starts) - min(starts) > paths[0].block_samples

    def _collect(self) -> Iterator[Event]:
        while self._bursts:
            oldest = self._bursts[0]
            finished = oldest.done and oldest not in self._running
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
            elif packet in packets and (
                burst.start < other.end
                or all(map(other.members.is_another_satellite, burst.members.frequencies))
            ):
                return True
        return False

    def _retire(self, burst: BurstDecoder) -> None:
        self._idle.append(burst.reader)
        self._counts.unsupported = burst.unsupported or self._counts.unsupported
        if burst.header is None:
            self._counts.bad_headers += 1
        else:
            self._counts.bursts += 1
