"""Decoding one burst, a frame at a time as its samples come."""

import copy
import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat
from otfsod._framing.packets import Packet, PacketParser
from otfsod._front_end import FrontEnd
from otfsod._receiver.channel.branches import FILTER_REACH
from otfsod._receiver.describe import aliased_response, describe_channel, describe_interference
from otfsod._receiver.frame.reader import FrameReader, Reading
from otfsod._receiver.report import BurstReport
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.membership import Grouping, Membership
from otfsod._receiver.search.preamble import TrainingPath
from otfsod._receiver.stream.history import History
from otfsod._receiver.stream.residual import Residual

# A burst has vanished when this many frames in a row have no header.
_MOST_MISSING_FRAMES = 6

# Or when a frame has none, and another burst of at least this share of its power has begun.
_LEAST_NEXT_BURST = 0.03

# Blocks before a frame that are kept for it.
_MARGIN_BLOCKS = 4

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
    measuring_interval: float  # between bursts whose data SNR is measured
    paths: tuple[TrainingPath, ...] = ()
    searched: int = 0
    ended: bool = False
    behind: bool = False  # real time
    frames: dict[int, bytes] | None = None  # if kept: the latest that was read at each place


class Tools(NamedTuple):
    """Kernels and buffers, which serve one burst after another."""

    reader: FrameReader
    comparer: Comparer


class BurstDecoder:
    """Call `advance` whenever it is `ready`, on any one thread at a time, until it is `done`.

    It starts on the arrivals that are known when its first data frame has come, so a lone one waits
    for nothing. If more turn up, it starts again with them all. It reads the `residual` that it is
    given, and leaves its own there when it is done.
    """

    def __init__(
        self,
        stream: Stream,
        tools: Tools,
        first: TrainingPath,
        earlier: Sequence[Membership],
        residual: Residual,
        measures_data_snr: bool,
    ) -> None:
        self._measures_data_snr = measures_data_snr
        self.tools, self.first, self.residual = tools, first, residual
        self.events: deque[Packet | BurstReport] = deque()
        self.done = self.has_final_span = False
        self.header: Header | None = None
        self.unsupported: str | None = None
        self.start = self.end = first.start()
        self._stream, self._earlier = stream, earlier
        self._reader, self._branches = tools.reader, tools.reader.branches
        self._block = first.block_samples
        self._frame = self._block * self._branches.grid.doppler_bins
        self._shortest = 2 * self._frame - self._block  # the next burst starts no sooner
        self.grouping = Grouping(tools.comparer, residual, self.start + 1)
        self.oldest_needed = self.start - self._frame - _MARGIN_BLOCKS * self._block
        self._parser = PacketParser()
        self._frames = self._read = self._parsed = self._missing = 0
        self._given: set[int] = set()
        self._errors: list[float] = []
        self._symbols: Samples | None = None
        self._now, self._awaits_frame = 0.0, False
        self._steps = self._decode()

    @property
    def ready(self) -> bool:
        has_samples = self._stream.ended or self._now <= self._stream.searched
        return not self.done and (has_samples or (self._awaits_frame and self._is_superseded()))

    def advance(self) -> None:
        try:
            while self.ready:
                self._now = max(self._now, next(self._steps))
            return
        except StopIteration:
            pass
        except UnsupportedFormat as error:
            self.unsupported = str(error)
        self.done = self.has_final_span = True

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
        least = _LEAST_NEXT_BURST * max(arrival.power for arrival in self.grouping.arrivals)
        members = self.grouping.members
        return any(p.power > least and not members.includes(p) for p in self._known_paths())

    @property
    def _all_known_at(self) -> float:
        return self.grouping.members.end + self._stream.search_delay

    def _regroup(self) -> Steps:
        """Returns whether there are more arrivals than before, or fewer."""
        changed, seen = False, None
        # More paths may be found while the data of these are awaited.
        while seen != (seen := (self._known_paths(), self.grouping.members.end)):
            changed |= yield from self.grouping.update(seen[0])
            if changed and not self.has_final_span:
                # The path that this burst began with may have been a false one.
                self.start = min(arrival.sampling.start for arrival in self.grouping.arrivals)
                self.grouping.extend_to(self.start + min(self._stream.span, self._shortest))
        return changed

    def _decode(self) -> Iterator[float]:
        tail = FILTER_REACH * self._branches.samples_per_symbol
        yield max(self.start + 2 * self._frame + tail, self.first.found_at)
        self.grouping.extend_to(self.start + min(self._stream.span, self._shortest))
        yield from self._regroup()
        self.has_final_span = self._stream.span <= self._shortest
        if len(self.grouping.arrivals) > 1:
            yield self._all_known_at
            yield from self._regroup()

        again, channel = True, None
        while again:
            again = yield from self._decode_arrivals()
            # Starting again may find no paths.
            if self.header and any(self._branches):
                channel = self._describe_channel()
        if self.header and channel:
            self.residual = self._branches.residual
            self._report(self.header, channel)

    def _decode_arrivals(self) -> Steps:
        """Returns whether to start again, because the arrivals have changed."""
        guesses = self.grouping.guesses()
        # Where the start is in doubt, each guess first gets one frame in which to pass its check.
        # A header is not proof enough: scattering can be fitted to one at a wrong start.
        tries = [(guess, True) for guess in guesses if len(guesses) > 1]
        last_tries = [(guess, False) for guess in guesses[:3]]
        for guess, must_pass in last_tries[:2] if self._stream.behind else tries + last_tries:
            self._missing = 0
            yield guess[-1].sampling.position(2 * self._branches.grid.frame_samples)
            acquired = self._branches.acquire(copy.copy(self.residual), guess, self._known_paths())
            if acquired and (yield from self._decode_frames(must_pass)):
                return True
            if self.header:
                return False
        yield self._all_known_at
        return (yield from self._regroup())

    def _decode_frames(self, must_pass: bool) -> Steps:
        self._reader.begin()
        self._parser, self._parsed, self._read, self._errors = PacketParser(), 0, 0, []
        for index in itertools.count(1):
            if self._missing >= _MOST_MISSING_FRAMES or (self.header and index > self._frames):
                break
            start, end = self._branches.span(index)
            may_change = self.oldest_needed < self.start
            if (
                not (yield from self._await_frame(end))
                or start + self._frame / 2 > self._stream.searched
            ):
                break
            if may_change and (yield from self._regroup()):
                return True
            if self.header and start > self._all_known_at:
                self.oldest_needed = start - _MARGIN_BLOCKS * self._block
            reading = yield from self._read_frame(index)
            if must_pass and index == 1 and not (reading and reading.passed):
                break
            self._missing = 0 if reading else self._missing + 1
            if reading:
                self._take_header(index, reading.header)
            damaged = self._parser.damaged
            packets = self._parse(index, reading) if reading else []
            # A frame that was not clean may have had another arrival in it.
            if may_change and not (
                reading and reading.is_clean and damaged == self._parser.damaged
            ):
                yield self._all_known_at
                if (yield from self._regroup()):
                    return True
            if reading:
                self._deliver(reading, packets)
        return False

    def _await_frame(self, position: float) -> Steps:
        """Returns False if another burst has taken this one's place."""
        self._awaits_frame = True
        yield position
        self._awaits_frame = False
        return not self._is_superseded()

    def _read_frame(self, index: int) -> Generator[float, None, Reading | None]:
        stream = self._stream
        keep_symbols = stream.keep_frame and self._symbols is None
        steps = self._reader.read(index, stream.behind, keep_symbols, self._measures_data_snr)
        try:
            while (yield from self._await_frame(next(steps))):
                pass
        except StopIteration as end:
            return end.value
        return None

    def _take_header(self, index: int, header: Header) -> None:
        self.header, self._frames = header, index + header.frames_left
        self.end = self.start + (1 + self._frames) * self._frame
        if not self.has_final_span:
            self.grouping.extend_to(min(self.start + self._stream.span, self.end - self._block))
            self.has_final_span = True

    def _parse(self, index: int, reading: Reading) -> list[Packet]:
        capacity = self._stream.format.capacity(reading.header.constellation, reading.header.code)
        self._parser.skip((index - 1 - self._parsed) * capacity)
        self._parsed = index
        if self._stream.frames is not None:
            self._stream.frames[index] = reading.payload
        return self._parser.feed(reading.payload)

    def _deliver(self, reading: Reading, packets: list[Packet]) -> None:
        header = reading.header
        self._give(packets)
        # Without CRCs of its own, a frame's packets have the last word.
        self._read += reading.passed or (bool(packets) and not header.code.startswith("ldpc"))
        # A kept frame shows the link's EVM, and the others only where their equaliser stopped.
        is_shown = self._symbols is not None and reading.passed and header.code.startswith("ldpc")
        if reading.error_power is not None and not is_shown:
            self._errors.append(reading.error_power)
        if reading.symbols is not None:
            self._symbols = reading.symbols

    def _give(self, packets: list[Packet]) -> None:
        """After a new start, the first packets have been given already."""
        packets = [packet for packet in packets if packet.sequence not in self._given]
        self._given.update(packet.sequence for packet in packets)
        self.events.extend(packets)

    def _describe_channel(self) -> dict[str, Any]:
        stream, branches = self._stream, self._branches
        return describe_channel(branches, stream.sample_rate) | {
            "interference": describe_interference(branches, stream.front_end, self._parsed),
            "delay_doppler": aliased_response(branches) if stream.keep_frame else None,
        }

    def _report(self, header: Header, channel: dict[str, Any]) -> None:
        self._give(self._parser.finish())
        data_snr = self._reader.data_snr
        report = BurstReport(
            **channel,
            constellation=header.constellation,
            code=header.code,
            evm_db=10 * math.log10(max(sum(self._errors) / max(len(self._errors), 1), 1e-20)),
            frames=self._frames,
            frames_lost=self._frames - self._read,
            packets=len(self._given),
            packets_damaged=self._parser.damaged,
            symbols=self._symbols,
            data_snr_db=None if data_snr is None else 10 * math.log10(data_snr),
        )
        self.events.append(report)
