"""Decoding one burst, a frame at a time as its samples come."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header, UnsupportedFormat
from otfsod._framing.packets import Packet, PacketParser
from otfsod._receiver.acquisition import Arrival
from otfsod._receiver.describe import aliased_response, describe_channel
from otfsod._receiver.frame_reader import FrameReader, Mode
from otfsod._receiver.history import History
from otfsod._receiver.lock import Lock
from otfsod._receiver.report import BurstReport

# A training frame's first or last block can vanish in a fade, leaving its start a block out.
_BLOCK_SHIFTS = (0, 1, -1)

_FRAMES_TRIED_FOR_A_HEADER = 2

# Symbols after a frame's end that its matched filter uses.
_FILTER_TAIL = 8


@dataclass
class Shared:
    """What the bursts of one stream have in common."""

    history: History
    format: FrameFormat
    sample_rate: float
    keep_frame: bool
    mode: Mode = ("qpsk", "1/2")  # the first guess at a burst's
    ended: bool = False


class BurstDecoder:
    """Call `advance` whenever it is `ready`, on any one thread at a time, until it is `done`."""

    def __init__(self, shared: Shared, lock: Lock, arrival: Arrival) -> None:
        self.lock = lock
        self.events: deque[Packet | BurstReport] = deque()
        self.done = False
        self.header: Header | None = None
        self.unsupported: str | None = None
        self._shared = shared
        self._mode = shared.mode
        self._margin = 4 * lock.grid.delay_bins
        self.oldest_needed = arrival.sampling.position(-self._margin)
        self._wanted = 0.0
        self._steps = self._decode(arrival)

    @property
    def ready(self) -> bool:
        return not self.done and (self._shared.ended or self._wanted <= self._shared.history.end)

    def advance(self) -> None:
        try:
            while self.ready:
                self._wanted = next(self._steps)
        except StopIteration:
            self.done = True
        except UnsupportedFormat as error:
            self.unsupported, self.done = str(error), True

    def _decode(self, arrival: Arrival) -> Iterator[float]:
        """Yields the stream position that it must wait for."""
        grid, rough = self.lock.grid, arrival.sampling
        for shift in _BLOCK_SHIFTS:
            sampling = replace(rough, start=rough.position(shift * grid.delay_bins))
            yield sampling.position(2 * grid.frame_samples)
            training = self.lock.acquire(self._shared.history, replace(arrival, sampling=sampling))
            if training is None:
                return
            yield from self._decode_frames(arrival, training)
            if self.header is not None:
                return

    def _decode_frames(self, arrival: Arrival, training: Samples) -> Iterator[float]:
        shared, demodulator = self._shared, self.lock.demodulator
        reader, parser = FrameReader(demodulator, shared.format, self._mode), PacketParser()
        length = self.lock.grid.frame_samples
        errors: list[float] = []
        symbols = None
        index = skipped = packets = 0
        frames = _FRAMES_TRIED_FOR_A_HEADER
        while index < frames:
            index += 1
            yield self.lock.sampling.position((index + 1) * length + _FILTER_TAIL)
            reading = None
            if self.lock.sampling.position((index + 0.5) * length) <= shared.history.end:
                frames_left = frames - index if self.header else None
                reading = reader.read(self.lock.frame(shared.history, index), frames_left)
            if reading is None:
                skipped += 1
                continue
            self.header = header = reading.header
            frames = index + header.frames_left
            self.oldest_needed = self.lock.sampling.position(index * length - self._margin)
            parser.skip(skipped * shared.format.capacity(header.constellation, header.code))
            skipped = 0
            complete = parser.feed(reading.payload)
            packets += len(complete)
            self.events.extend(complete)
            errors.append(reading.error_power)
            if shared.keep_frame and symbols is None:
                symbols = demodulator.symbols()
        if self.header is None:
            return

        complete = parser.finish()
        self.events.extend(complete)
        report = BurstReport(
            **describe_channel(self.lock, arrival.training, training, shared.sample_rate),
            constellation=self.header.constellation,
            code=self.header.code,
            evm_db=10 * math.log10(max(sum(errors) / len(errors), 1e-20)),
            frames=frames,
            frames_lost=frames - len(errors),
            packets=packets + len(complete),
            packets_damaged=parser.damaged,
            symbols=symbols,
        )
        if shared.keep_frame:
            report = replace(report, delay_doppler=aliased_response(training, arrival.training))
        self.events.append(report)
