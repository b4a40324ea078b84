"""What has been delivered lately, so that nothing comes twice."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from otfsod._framing.packets import Packet
from otfsod._receiver.burst import SURELY_KEPT
from otfsod._receiver.contents import Contents
from otfsod._receiver.search.arrivals import Arrival

# Doppler bins within which two training frames may come from one satellite.
_SAME_SATELLITE = 1.5

# Of a frame: two bursts overlap if they share more than this, and are one if they start within it.
_DOUBT = 0.1


class Burst(Protocol):
    start: float
    end: float
    contents: Contents

    @property
    def arrivals(self) -> Sequence[Arrival]: ...


@dataclass
class _Record:
    """`frequencies` are in cycles a frame. Only another kind of `decoder` takes a burst over."""

    start: float
    decoder: type
    end: float = 0.0
    frequencies: list[float] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)
    is_reported: bool = False
    _hashed: set[Packet] = field(default_factory=set)

    def has(self, packet: Packet) -> bool:
        """Most records are never asked, so their packets are hashed only now."""
        self._hashed.update(self.packets[len(self._hashed) :])
        return packet in self._hashed

    def shares_carrier(self, other: "_Record") -> bool:
        pairs = ((a, b) for a in self.frequencies for b in other.frequencies)
        return any(abs(a - b) <= _SAME_SATELLITE for a, b in pairs)


class Deliveries:
    """Positions are in stream samples."""

    def __init__(self, span: float, frame: int) -> None:
        self._span, self._frame = span, frame
        self._records: deque[_Record] = deque()
        self._latest: Contents | None = None

    def forget(self) -> None:
        self._records.clear()
        self._latest = None

    def starts_after(self, position: float) -> list[float]:
        """Of the bursts that reach this sample."""
        return [record.start for record in self._records if record.end > position]

    def is_unfinished(self, burst: Burst) -> bool:
        """Whether some of this burst's packets were delivered before it was decoded again."""
        first = next(iter(burst.contents.events), None)
        return isinstance(first, Packet) and any(
            record.has(first) for record in self._records if not record.is_reported
        )

    def start_of_overlapped(self, burst: Burst) -> float | None:
        """Of a delivered burst that lies over this one's start, if its samples are still kept."""
        oldest = burst.start - SURELY_KEPT * self._frame
        return min(
            (
                record.start
                for record in self._records
                if oldest < record.start and burst.start < record.end - _DOUBT * self._frame
            ),
            default=None,
        )

    def add_packets(self, packets: list[Packet], burst: Burst) -> list[Packet]:
        """Returns those that are no repeats. A copy of a burst that was not combined with it gives
        the same packets. One sender cannot have sent them again before the burst ended, or on
        another carrier."""
        own = self._record(burst)
        for other in self._others(own):
            packets = self._still_new(packets, own, other)
        own.packets += packets
        return packets

    def add_report(self, burst: Burst) -> None:
        self._record(burst).is_reported = True

    def has_reported(self, burst: Burst) -> bool:
        """Whether this is a burst that was delivered whole, or a copy that brings nothing new."""
        own = self._record(burst)
        packets = [event for event in burst.contents.events if isinstance(event, Packet)]
        return any(
            other.is_reported
            and (packets or self._is_same(own, other))
            and not self._still_new(packets, own, other)
            for other in self._others(own)
        )

    def _is_same(self, own: _Record, other: _Record) -> bool:
        return self._start_together(own, other) and own.shares_carrier(other)

    def _start_together(self, own: _Record, other: _Record) -> bool:
        return abs(other.start - own.start) < _DOUBT * self._frame

    def _still_new(self, packets: list[Packet], own: _Record, other: _Record) -> list[Packet]:
        """A burst that is decoded again may mend a packet, but not give it after later ones. Fast
        fading can make one burst seem to be two, which the packets that they share reveal."""
        new = [packet for packet in packets if not other.has(packet)]
        is_taken_over = own.decoder is not other.decoder and own.shares_carrier(other)
        if not (self._start_together(own, other) and (is_taken_over or len(new) < len(packets))):
            return new
        latest = max((each.sequence for each in other.packets), default=0)
        return [packet for packet in new if packet.sequence >= latest]

    def _others(self, own: _Record) -> list[_Record]:
        return [
            other
            for other in self._records
            if other is not own
            and (
                (own.start < other.end and other.start < own.end)
                or (abs(own.start - other.start) <= self._span and not own.shares_carrier(other))
            )
        ]

    def _record(self, burst: Burst) -> _Record:
        records = self._records
        if burst.contents is not self._latest:
            oldest = burst.start - self._span - 2 * self._frame
            while records and records[0].end < oldest:
                records.popleft()
            frequencies = [each.sampling.frequency * self._frame for each in burst.arrivals]
            records.append(_Record(burst.start, type(burst), frequencies=frequencies))
            self._latest = burst.contents
        records[-1].start, records[-1].end = burst.start, burst.end
        return records[-1]
