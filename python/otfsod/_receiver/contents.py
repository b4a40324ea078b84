"""What the frames of one burst have given: its packets, and then its report."""

import math
from collections import deque
from typing import Any

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._framing.packets import Packet, PacketParser
from otfsod._receiver.frame.reader import Reading
from otfsod._receiver.report import BurstReport

Event = Packet | BurstReport


class Contents:
    """`kept_frames`, if given, gets the bytes of each frame that is read, right or wrong."""

    def __init__(self, format: FrameFormat, kept_frames: dict[int, bytes] | None) -> None:
        self._format, self._kept_frames = format, kept_frames
        self.events: deque[Event] = deque()
        self.symbols: Samples | None = None
        self.has_report = False
        self._given: set[int] = set()
        self._given_in = 0  # the latest frame that gave any
        self.restart()

    def restart(self) -> None:
        """From the first frame. Packets that have been given are not given again, nor earlier ones
        after them."""
        self.parsed = self._read = 0
        self._parser = PacketParser()
        self._errors: list[float] = []

    @property
    def damaged(self) -> int:
        return self._parser.damaged

    def parse(self, index: int, reading: Reading) -> list[Packet]:
        capacity = self._format.capacity(reading.header.constellation, reading.header.code)
        self._parser.skip((index - 1 - self.parsed) * capacity)
        self.parsed = index
        if self._kept_frames is not None:
            self._kept_frames[index] = reading.payload
        return self._parser.feed(reading.payload)

    def deliver(self, reading: Reading, packets: list[Packet]) -> None:
        is_ldpc = reading.header.code.startswith("ldpc")
        self._give(packets)
        # Without CRCs of its own, a frame's packets have the last word.
        self._read += reading.passed or (bool(packets) and not is_ldpc)
        # A kept frame shows the link's EVM, and the others only where their equaliser stopped.
        is_shown = self.symbols is not None and reading.passed and is_ldpc
        if reading.error_power is not None and not is_shown:
            self._errors.append(reading.error_power)
        if reading.symbols is not None:
            self.symbols = reading.symbols

    def report(
        self, header: Header, frames: int, channel: dict[str, Any], data_snr: float | None
    ) -> None:
        self._give(self._parser.finish())
        report = BurstReport(
            **channel,
            constellation=header.constellation,
            code=header.code,
            evm_db=10 * math.log10(max(sum(self._errors) / max(len(self._errors), 1), 1e-20)),
            frames=frames,
            frames_lost=frames - self._read,
            packets=len(self._given),
            packets_damaged=self._parser.damaged,
            symbols=self.symbols,
            data_snr_db=None if data_snr is None else 10 * math.log10(data_snr),
        )
        self.events.append(report)
        self.has_report = True

    def _give(self, packets: list[Packet]) -> None:
        packets = [packet for packet in packets if packet.sequence not in self._given]
        if not packets or self.parsed < self._given_in:
            return
        self._given_in = self.parsed
        self._given.update(packet.sequence for packet in packets)
        self.events.extend(packets)
