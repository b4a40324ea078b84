"""Bursts as tasks: started in turn, decoded side by side, and delivered in order."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from otfsod._framing.packets import Packet
from otfsod._receiver.arrivals import Claim
from otfsod._receiver.branches import Branches
from otfsod._receiver.burst import BurstDecoder, Stream
from otfsod._receiver.equaliser import Mode
from otfsod._receiver.frame_reader import FrameReader
from otfsod._receiver.report import BurstReport, Counts
from otfsod._receiver.search import TrainingPath
from otfsod._receiver.tail import Tail

Event = Packet | BurstReport


class Scheduler:
    """Gives each burst the training paths that the bursts before it have not claimed."""

    def __init__(
        self, stream: Stream, make_branches: Callable[[], Branches], threads: int, counts: Counts
    ) -> None:
        self._stream, self._make_branches, self._counts = stream, make_branches, counts
        self._pool = ThreadPoolExecutor(threads, "otfsod") if threads > 1 else None
        # One more than the threads, so that none waits while results are put in order.
        self._most_bursts = threads + 1
        self._bursts: deque[BurstDecoder] = deque()
        self._running: dict[BurstDecoder, Future[None]] = {}
        self._idle: list[tuple[Branches, FrameReader]] = []
        self._unclaimed: list[TrainingPath] = []
        self._claims: list[Claim] = []
        self._tail = Tail(complete=True)
        self._unsettled: BurstDecoder | None = None
        self._delivered: deque[tuple[BurstDecoder, list[Packet]]] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._running)

    def oldest_needed(self, frame: int) -> float:
        needs = [burst.oldest_needed for burst in self._bursts if not burst.done]
        needs += [path.start() - 2 * frame for path in self._unclaimed]
        return min(needs, default=self._stream.searched)

    def add(self, paths: list[TrainingPath], oldest_held: float) -> None:
        self._unclaimed += paths
        self._stream.paths = (*(p for p in self._stream.paths if p.start() > oldest_held), *paths)
        self._claims = [c for c in self._claims if max(c.near, c.far) > oldest_held]

    def forget(self) -> None:
        """At a break in the stream, once every burst is done."""
        self._stream.paths, self._claims = (), []
        self._tail = Tail(complete=True)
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
        if self._unsettled and self._unsettled.settled:
            self._claims.append(self._unsettled.claim)
            self._unsettled = None
        if self._unsettled:
            return False
        claims = tuple(self._claims)
        self._unclaimed = [p for p in self._unclaimed if not any(c.covers(p) for c in claims)]
        if not self._unclaimed or sum(not b.done for b in self._bursts) > self._most_bursts:
            return False
        if not self._idle:
            branches = self._make_branches()
            self._idle.append((branches, FrameReader(branches, self._stream.format)))
        first = self._unclaimed.pop(0)
        self._unsettled = BurstDecoder(self._stream, *self._idle.pop(), first, claims, self._tail)
        self._tail = self._unsettled.tail
        self._bursts.append(self._unsettled)
        self._counts.trainings += 1
        return True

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
        """A burst that is shorter than the span can come again, whole, from another satellite."""
        recent = self._delivered
        while recent and recent[0][0].start < burst.start - self._stream.span:
            recent.popleft()
        if not recent or recent[-1][0] is not burst:
            recent.append((burst, []))
        for other, packets in recent:
            if other is burst:
                packets.append(packet)
            elif all(map(other.claim.is_another_satellite, burst.claim.frequencies)) and (
                packet in packets
            ):
                return True
        return False

    def _retire(self, burst: BurstDecoder) -> None:
        self._idle.append((burst.branches, burst.reader))
        self._counts.unsupported = burst.unsupported or self._counts.unsupported
        if burst.header is None:
            self._counts.bad_headers += 1
        else:
            self._counts.bursts += 1
            self._stream.mode = Mode(burst.header.constellation, burst.header.code)
