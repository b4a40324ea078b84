"""Decoding one burst, a frame at a time as its samples come."""

import copy
import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat
from otfsod._framing.packets import Packet, PacketParser
from otfsod._front_end import FrontEnd
from otfsod._receiver.channel.branches import FILTER_REACH
from otfsod._receiver.describe import aliased_response, describe_channel, describe_interference
from otfsod._receiver.frame.reader import FrameReader, Reading
from otfsod._receiver.report import BurstReport
from otfsod._receiver.search.arrivals import Arrival, group_into_arrivals
from otfsod._receiver.search.membership import Membership
from otfsod._receiver.search.preamble import TrainingPath
from otfsod._receiver.stream.history import History
from otfsod._receiver.stream.residual import Residual

# A burst has vanished when this many frames in a row have no header.
_MOST_MISSING_FRAMES = 6

# Or when a frame has none, and another burst of at least this share of its power has begun.
_LEAST_NEXT_BURST = 0.03

# Blocks before a frame that are kept for it.
_MARGIN_BLOCKS = 4

# Doppler bins within which two training frames come from one satellite.
_SAME_SATELLITE = 1.5

# Each step yields the stream position that it must wait for.
Steps = Generator[float, None, bool]


@dataclass
class Stream:
    """What the bursts of one stream have in common. Positions are in samples.

    The search has seen `searched` samples, and `paths` are its latest. It knows a training frame
    `search_delay` after its start. A burst's arrivals lie within `span`.
    """

    history: History
    format: FrameFormat
    sample_rate: float
    span: float
    search_delay: int
    keep_frame: bool
    front_end: FrontEnd | None
    paths: tuple[TrainingPath, ...] = ()
    searched: int = 0
    ended: bool = False
    behind: bool = False  # real time


class BurstDecoder:
    """Call `advance` whenever it is `ready`, on any one thread at a time, until it is `done`.

    It starts on the arrivals that are known when its first data frame has come, so a lone one waits
    for nothing. If more turn up, it starts again with them all. Once it `has_final_members`, the
    next burst can take the paths that are left. If another burst lies `under` its start, it waits
    for that one, and works on what that one leaves.
    """

    def __init__(
        self,
        stream: Stream,
        reader: FrameReader,
        first: TrainingPath,
        earlier: Sequence[Membership],
        under: "BurstDecoder | None",
    ) -> None:
        self.reader = reader
        self.branches = branches = reader.branches
        self.events: deque[Packet | BurstReport] = deque()
        self.done = self.has_final_members = False
        self.header: Header | None = None
        self.unsupported: str | None = None
        self.start = self.end = first.start()
        self.residual = Residual(stream.history)
        self._under = under
        self._stream, self._first, self._earlier = stream, first, earlier
        self._frame = branches.grid.frame_samples * branches.samples_per_symbol
        self._block = branches.grid.delay_bins * branches.samples_per_symbol
        self.members = Membership(
            self.start + self._frame, -math.inf, (), _SAME_SATELLITE / self._frame
        )
        self.oldest_needed = self.start - self._frame - _MARGIN_BLOCKS * self._block
        self._arrivals: list[Arrival] = []
        self._grouped: list[TrainingPath] = []
        self._parser = PacketParser()
        self._frames = self._read = self._delivered = self._missing = self._packets = 0
        self._errors: list[float] = []
        self._symbols: Samples | None = None
        self._now = 0.0
        self._steps = self._decode()

    @property
    def ready(self) -> bool:
        stream = self._stream
        if self._under and not self._under.done:
            return False
        return not self.done and (
            stream.ended or self._now <= stream.searched or self._is_superseded()
        )

    def advance(self) -> None:
        try:
            while self.ready:
                self._now = max(self._now, next(self._steps))
            return
        except StopIteration:
            pass
        except UnsupportedFormat as error:
            self.unsupported = str(error)
        self.done = self.has_final_members = True

    def _known_paths(self) -> list[TrainingPath]:
        now = min(self._now, math.inf if self._stream.ended else self._stream.searched)
        return [
            path
            for path in self._stream.paths
            if path.found_at <= now and not any(members.includes(path) for members in self._earlier)
        ]

    def _is_superseded(self) -> bool:
        if not self._missing:
            return False
        least = _LEAST_NEXT_BURST * max(arrival.power for arrival in self._arrivals)
        return any(p.power > least and not self.members.includes(p) for p in self._known_paths())

    @property
    def _all_known_at(self) -> float:
        return self.members.end + self._stream.search_delay

    def _regroup(self) -> bool:
        """Returns whether there are more arrivals than before, or fewer."""
        paths = list(filter(self.members.includes, self._known_paths()))
        if paths == self._grouped:
            return False
        self._grouped, arrivals = paths, group_into_arrivals(paths)
        changed = len(arrivals) != len(self._arrivals)
        if changed:
            self._arrivals = arrivals
        return changed

    def _decode(self) -> Iterator[float]:
        if self._under:
            self.residual, self._under = self._under.residual, None
        tail = FILTER_REACH * self.branches.samples_per_symbol
        yield max(self.start + 2 * self._frame + tail, self._first.found_at)
        starts = [path.start() for path in self._known_paths()]
        self.start = min(start for start in starts if start >= self.start - self._frame)
        # The shortest burst is two frames long.
        near = self.start + min(self._stream.span, 2 * self._frame - self._block)
        near = max(near, self._first.start() + 1)
        paths = [path for path in self._known_paths() if path.start() < near]
        self.members = replace(
            self.members, near=near, frequencies=tuple(path.blocks.frequency for path in paths)
        )
        self._regroup()
        if len(self._arrivals) > 1:
            yield self._all_known_at
            self._regroup()
        else:
            self.has_final_members = self._stream.span < 2 * self._frame - self._block

        again, channel = True, None
        while again and self._arrivals:
            again = yield from self._decode_arrivals()
            # Starting again may find no paths.
            if self.header and any(self.branches):
                channel = self._describe_channel()
        if self.header and channel:
            self.residual = self.branches.residual
            self._report(self.header, channel)

    def _decode_arrivals(self) -> Steps:
        """Returns whether to start again, because the arrivals have changed."""
        options = [list(arrival.alternatives()) for arrival in self._arrivals]
        guesses = [
            [own[min(n, len(own) - 1)] for own in options] for n in range(max(map(len, options)))
        ]
        # Where the start is in doubt, each guess first gets one frame in which to show a header.
        tries = [(guess, 1) for guess in guesses if len(guesses) > 1]
        for guess, patience in tries + [(guess, _MOST_MISSING_FRAMES) for guess in guesses]:
            self._missing = 0
            yield guess[-1].sampling.position(2 * self.branches.grid.frame_samples)
            if self.branches.acquire(copy.copy(self.residual), guess) and (
                yield from self._decode_frames(patience)
            ):
                return True
            if self.header:
                return False
        yield self._all_known_at
        return self._regroup()

    def _decode_frames(self, patience: int) -> Steps:
        self.reader.begin()
        for index in itertools.count(1):
            if self._missing >= patience or (self.header and index > self._frames):
                break
            start, end = self.branches.span(index)
            may_change = self._now < self._all_known_at
            yield end
            if self._is_superseded() or start + self._frame / 2 > self._stream.searched:
                break
            if may_change and self._regroup():
                return True
            if self.header and self.has_final_members and start > self._all_known_at:
                self.oldest_needed = start - _MARGIN_BLOCKS * self._block
            reading = yield from self._read_frame(index)
            self._missing = 0 if reading else self._missing + 1
            if reading and self._take_header(index, reading) and self._regroup():
                return True
            if not (reading and reading.passed) and self._now < self._all_known_at:
                yield self._all_known_at
                if self._regroup():
                    return True
            if reading and index > self._delivered:
                self._deliver(index, reading)
        return False

    def _read_frame(self, index: int) -> Generator[float, None, Reading | None]:
        stream = self._stream
        steps = self.reader.read(index, stream.behind, stream.keep_frame and self._symbols is None)
        try:
            while not self._is_superseded():
                yield next(steps)
        except StopIteration as end:
            return end.value
        return None

    def _take_header(self, index: int, reading: Reading) -> bool:
        """Returns whether the burst's length has changed its members."""
        self.header = header = reading.header
        self._frames = index + header.frames_left
        self.end = self.start + (1 + self._frames) * self._frame
        if self.has_final_members:
            return False
        length, span = (1 + self._frames) * self._frame, self._stream.span
        self.members = replace(self.members, far=self.start + min(span, length - self._block))
        # Joined in mid-stream, short bursts can be paired with their successors' first arrivals,
        # and would stay so. The later ones go to the next burst, which puts that right.
        starts = [arrival.sampling.start for arrival in self._arrivals]
        gap, later = max(((b - a, b) for a, b in itertools.pairwise(starts)), default=(0, 0))
        if not reading.passed and gap > max(length - span, self._frame / 4):
            self.members = replace(self.members, near=later - gap / 2, far=-math.inf)
        self.has_final_members = True
        return True

    def _deliver(self, index: int, reading: Reading) -> None:
        header = reading.header
        capacity = self._stream.format.capacity(header.constellation, header.code)
        self._parser.skip((index - 1 - self._delivered) * capacity)
        self._delivered = index
        self._give(packets := self._parser.feed(reading.payload))
        # Without CRCs of its own, a frame's packets have the last word.
        self._read += reading.passed or (bool(packets) and not header.code.startswith("ldpc"))
        # A kept frame shows the link's EVM, and the others only where their equaliser stopped.
        is_shown = self._symbols is not None and reading.passed and header.code.startswith("ldpc")
        if reading.error_power is not None and not is_shown:
            self._errors.append(reading.error_power)
        if reading.symbols is not None:
            self._symbols = reading.symbols

    def _give(self, packets: list[Packet]) -> None:
        self._packets += len(packets)
        self.events.extend(packets)

    def _describe_channel(self) -> dict[str, Any]:
        stream, branches = self._stream, self.branches
        return describe_channel(branches, stream.sample_rate) | {
            "interference": describe_interference(branches, stream.front_end, self._delivered),
            "delay_doppler": aliased_response(branches) if stream.keep_frame else None,
        }

    def _report(self, header: Header, channel: dict[str, Any]) -> None:
        self._give(self._parser.finish())
        report = BurstReport(
            **channel,
            constellation=header.constellation,
            code=header.code,
            evm_db=10 * math.log10(max(sum(self._errors) / max(len(self._errors), 1), 1e-20)),
            frames=self._frames,
            frames_lost=self._frames - self._read,
            packets=self._packets,
            packets_damaged=self._parser.damaged,
            symbols=self._symbols,
        )
        self.events.append(report)
