"""Decoding one burst, a frame at a time as its samples come."""

import copy
import itertools
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from otfsod import _core
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat
from otfsod._front_end import FrontEnd
from otfsod._receiver.channel.branches import FILTER_REACH
from otfsod._receiver.contents import Contents
from otfsod._receiver.describe import describe_burst
from otfsod._receiver.frame.reader import Effort, FrameReader, Reading
from otfsod._receiver.search.arrivals import LEAST_ARRIVAL_SHARE, Arrival
from otfsod._receiver.search.copies import Comparer
from otfsod._receiver.search.membership import Grouping, Membership
from otfsod._receiver.search.training_path import TrainingPath, read_without
from otfsod._receiver.stream.beam import Matrix
from otfsod._receiver.stream.history import Histories
from otfsod._receiver.stream.residual import Residual

# A burst has vanished when this many frames in a row have no header.
MOST_MISSING_FRAMES = 6

# Or when a frame has none, and another burst of at least this share of its power has begun.
_LEAST_NEXT_BURST = 0.03

# The samples of a burst are kept for so many frames, in case another sender turns up under it.
LONGEST_TAKEN_OVER = 24
SURELY_KEPT = LONGEST_TAKEN_OVER - 4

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

    histories: Histories
    format: FrameFormat
    sample_rate: float
    span: float
    search_delay: int
    keep_frame: bool
    front_ends: Sequence[FrontEnd]  # one for each antenna, or none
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


class _Crowded(Exception):
    pass


class BurstDecoder:
    """Call `advance` whenever it is `ready`, on any one thread at a time, until it is `done`.

    It starts on the arrivals that are known when its first data frame has come, so a lone one waits
    for nothing. If more turn up, it starts again with them all. It reads the `residuals` that it is
    given, one for each antenna, and leaves its own there when it is done. If it finds another
    sender in its way, it stops, and `is_crowded`.
    """

    def __init__(
        self,
        stream: Stream,
        tools: Tools,
        first: TrainingPath,
        earlier: Sequence[Membership],
        residuals: Sequence[Residual],
        measures_data_snr: bool,
    ) -> None:
        self._measures_data_snr = measures_data_snr
        self.tools, self.first, self.residuals = tools, first, residuals
        self.contents = Contents(stream.format, stream.frames)
        self.done = self.has_final_span = self.is_crowded = False
        self.header: Header | None = None
        self.unsupported: str | None = None
        self.start = self.end = first.start()
        self._stream, self._earlier = stream, earlier
        self._reader, self._beams = tools.reader, tools.reader.beams
        self._block = first.block_samples
        self._frame = self._block * self._beams.grid.doppler_bins
        self._shortest = 2 * self._frame - self._block  # the next burst starts no sooner
        self.grouping = Grouping(tools.comparer, residuals, self.start + 1)
        self.oldest_needed = self._first_needed = (
            self.start - self._frame - _MARGIN_BLOCKS * self._block
        )
        self._interference: Matrix | None = None  # that came after the training frame
        self._left = residuals  # by the frames that have been decoded
        self._frames = self._missing = 0
        self._now, self._awaits_frame = 0.0, False
        self._steps = self._decode()

    @property
    def arrivals(self) -> list[Arrival]:
        return self.grouping.arrivals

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
        except _Crowded:
            self.is_crowded = True
        except UnsupportedFormat as error:
            self.unsupported = str(error)
        self.done = self.has_final_span = True

    def _known_paths(self) -> list[TrainingPath]:
        stream = self._stream
        now = self._now if stream.ended else min(self._now, stream.searched)
        paths = [path for path in stream.paths if path.found_at <= now]
        for members in self._earlier:
            paths = members.without_own(paths)
        return paths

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
        tail = FILTER_REACH * self._beams.samples_per_symbol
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
            if self.header and any(self._beams.main):
                channel = describe_burst(self._beams, self._stream, self.contents.parsed)
        if self.header and channel:
            self.contents.report(self.header, self._frames, channel, self._reader.data_snr)
            # A short burst ends before the search has seen all that began under it.
            if self._now < self._all_known_at:
                yield self._all_known_at
                has_more = yield from self._regroup()
                self._look_for_others(self.end)
                if has_more and self._frames == 1:
                    yield from self._decode_arrivals()
            self.residuals = self._left

    def _look_for_others(self, until: float) -> None:
        """Stops if a training frame that is not this burst's has begun before that sample."""
        members, own = self.grouping.members, self.grouping.arrivals
        if self._now - self.start > LONGEST_TAKEN_OVER * self._frame or not own:
            return
        first_start = min([arrival.sampling.start for arrival in own]) - 2 * self._block
        for path in self._known_paths():
            # One that began first, and is too faint to be combined, may be another sender's too.
            is_faint = (
                path.start() < first_start and path.power < LEAST_ARRIVAL_SHARE * own[0].power
            )
            is_foreign = not members.includes(path) or path.training is not own[0].training
            if not (is_foreign or (is_faint and Arrival.of(path).is_clear())):
                continue
            overlaps = (
                self.start - 2 * self._frame < path.start(path.run.latest) < until - self._block
            )
            is_real = overlaps and not any(each.may_have_left(path) for each in own)
            if is_real and not (self._missing and self._has_vanished_under(path)):
                raise _Crowded

    def _has_vanished_under(self, path: TrainingPath) -> bool:
        """Whether another burst's training frame has too little else in it to hold this burst."""
        room = np.empty(round(self._frame), np.complex64)
        own, members = self.arrivals[0].leader, self.grouping.members
        others = [each.beside(own) for each in members.without_own(self._known_paths())]
        stream = own.in_own_beam(self._stream.histories)
        rest = read_without(others, stream, round(path.start()), room)
        return 4 * _core.energy(rest) / rest.size < max(each.power for each in self.arrivals)

    def _suspect_others(self, index: int, reading: Reading | None) -> Iterator[float]:
        """After a frame that was not clean, whose packets must not be given if it can be mended."""
        end = self._end_of(index)
        if reading or index == self._frames:
            yield end + self._stream.search_delay - self._frame // 2
        self._look_for_others(end)
        # Packets that are much alike pass for copies, and may spoil each other.
        if reading and self._frames == 1 and len(self.grouping.arrivals) > 1:
            raise _Crowded

    def _decode_arrivals(self) -> Steps:
        """Returns whether to start again, because the arrivals or the interference have changed."""
        guesses = self.grouping.guesses()
        # Where the start is in doubt, each guess first gets one frame in which to pass its check.
        # A header is not proof enough: scattering can be fitted to one at a wrong start.
        tries = [(guess, True) for guess in guesses if len(guesses) > 1]
        last_tries = [(guess, False) for guess in guesses[:3]]
        for guess, must_pass in last_tries[:2] if self._stream.behind else tries + last_tries:
            self._missing = 0
            yield guess[-1].sampling.position(2 * self._beams.grid.frame_samples)
            self._left = [copy.copy(residual) for residual in self.residuals]
            acquired = self._beams.acquire(
                self._left, guess, self._known_paths(), self._interference
            )
            if acquired and (yield from self._decode_frames(must_pass)):
                return True
            if self.header:
                return False
        yield self._all_known_at
        if (yield from self._regroup()):
            return True
        self._look_for_others(self.start + 2 * self._frame)
        return False

    def _decode_frames(self, must_pass: bool) -> Steps:
        self._reader.begin()
        self.contents.restart()
        for index in itertools.count(1):
            if self._missing >= MOST_MISSING_FRAMES or (self.header and index > self._frames):
                break
            start, end = self._beams.span(index)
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
                self._look_for_others(self.end)
                if reading.is_disputed:
                    raise _Crowded
            damaged = self.contents.damaged
            packets = self.contents.parse(index, reading) if reading else []
            is_clean = reading and reading.is_clean and damaged == self.contents.damaged
            # A frame that was not clean may have had another arrival in it.
            if may_change and not is_clean:
                yield self._all_known_at
                if (yield from self._regroup()):
                    return True
            if self.header and not (
                reading and reading.passed and damaged == self.contents.damaged
            ):
                yield from self._suspect_others(index, reading)
            if not (reading and reading.passed) and self._meets_new_interference(index):
                return True
            if reading:
                self.contents.deliver(reading, packets)
        if self.header and self._missing:
            self._look_for_others(self.end)
            self.end = self._end_of(self.contents.parsed)
        return False

    def _meets_new_interference(self, index: int) -> bool:
        """Whether an array has something to null that its beams were not made for. New beams need
        the training frame, so that must still be kept."""
        is_kept = self._now - self.start < SURELY_KEPT * self._frame
        if not is_kept or (new := self._beams.new_interference(index)) is None:
            return False
        self._interference = new if self._interference is None else self._interference + new
        self.oldest_needed = self._first_needed
        return True

    def _await_frame(self, position: float) -> Steps:
        """Returns False if another burst has taken this one's place."""
        self._awaits_frame = True
        yield position
        self._awaits_frame = False
        return not self._is_superseded()

    def _read_frame(self, index: int) -> Generator[float, None, Reading | None]:
        stream = self._stream
        keep_symbols = stream.keep_frame and self.contents.symbols is None
        effort = Effort.alone(stream.behind)
        steps = self._reader.read(index, effort, keep_symbols, self._measures_data_snr)
        try:
            while (yield from self._await_frame(next(steps))):
                pass
        except StopIteration as end:
            return end.value
        return None

    def _end_of(self, index: int) -> float:
        """On the earliest arrival. If its training frame was partly gone, `start` is not true."""
        return self._beams.earliest.start + (1 + index) * self._frame

    def _take_header(self, index: int, header: Header) -> None:
        self.header, self._frames = header, index + header.frames_left
        self.end = self._end_of(self._frames)
        if not self.has_final_span:
            self.grouping.extend_to(min(self.start + self._stream.span, self.end - self._block))
            self.has_final_span = True
