"""One end of a link: what to send next and in which mode, and what to make of what is heard."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from otfsod._diagnosis.distortion import distortion_of, is_distorted
from otfsod._framing.packets import PACKET_OVERHEAD, Packet
from otfsod._grid import Grid
from otfsod._link.fair_queue import FairQueue
from otfsod._link.ladder import (
    BURST_FRAMES,
    REPORT_COST,
    Mode,
    longest_burst,
    mode_name,
    most_robust,
)
from otfsod._link.messages import (
    MAX_DATA_BYTES,
    Kind,
    Message,
    Report,
    count_since,
    parse_message,
    parse_report,
)
from otfsod._link.rate_control import RateControl
from otfsod._receiver.report import BurstReport

# An idle end reports this often, or as often as two full bursts would if that is less often.
_REPORT_INTERVAL_S = 0.1
# Two idle ends can go two intervals without news. The rest is for one lost report, and jitter.
_PATIENCE_INTERVALS = 3.5
# We send in every interval, so a report of nothing new in this many means that the mode fails.
_SILENT_INTERVALS = 1.5
# The reported SNR follows a fall at once, and this share of a rise with each burst.
_SNR_RISE = 0.25


class Burst(NamedTuple):
    mode: Mode
    payloads: list[bytes]


@dataclass
class Direction:
    """One way of the link. `packets` arrived and `lost` did not, reports included.

    `data_bytes` counts what was sent, or what was delivered. `heard_at` is the time of the latest
    news: a packet, or a report that more of ours have arrived.
    """

    mode: str | None = None
    snr_db: float | None = None
    data_bytes: int = 0
    packets: int = 0
    lost: int = 0
    heard_at: float = -math.inf


@dataclass
class _Peer:
    """`hearing` is our report on it; `told`, its latest on us."""

    station: int
    sequence: int
    hearing: Report
    told: Report
    measured: bool = False
    distortion: float = 0.0  # against its signal's power


class Station:
    """`number` tells this end's signal from the other's, and this run from the last."""

    def __init__(
        self, number: int, grid: Grid, modes: list[Mode], max_wait_s: float | None = None
    ) -> None:
        self.outgoing, self.incoming = Direction(), Direction()
        self.oversized = self.own = self.foreign = self.distorted = 0
        #: Why the latest foreign packet was of no use, in words that follow "packets".
        self.foreign_reason: str | None = None
        self.report_due = -math.inf
        #: The most data frames that a burst can have.
        self.max_frames = longest_burst(modes[0].frame_bytes)
        self._interval_s = max(_REPORT_INTERVAL_S, 2 * (1 + BURST_FRAMES) * grid.frame_duration)
        longest_s = (1 + self.max_frames) * grid.frame_duration
        self.patience_s = _PATIENCE_INTERVALS * max(self._interval_s, longest_s)
        if max_wait_s is None:
            # TCP needs two bursts' worth in hand to fill each one after it has backed off.
            max_wait_s = max(self._interval_s, longest_s)
        # Beyond one burst and what the fastest mode sends meanwhile, nothing could leave in time.
        burst_bytes = longest_burst(modes[-1].frame_bytes) * modes[-1].frame_bytes
        self.queue = FairQueue(max_wait_s, burst_bytes + int(max_wait_s * modes[-1].bit_rate / 8))
        self._number, self._modes = number, modes
        self._control = RateControl(modes, self.patience_s)
        self._peer: _Peer | None = None
        self._burst_is_peers = False

    def send(self, kind: Kind, data: bytes, now: float) -> None:
        if len(data) > MAX_DATA_BYTES:
            self.oversized += 1
        elif data:
            self.queue.put(Message(kind, self._number, data), now)

    def next_burst(self, now: float) -> Burst | None:
        """What to send now that the air is free, if anything. Each burst has a report."""
        mode = self._control.mode(now)
        messages = self.queue.take(BURST_FRAMES * mode.frame_bytes - REPORT_COST, now)
        if not messages and now < self.report_due:
            return None
        self.report_due = now + self._interval_s
        self.outgoing.mode = str(mode)
        self.outgoing.data_bytes += sum(len(message.body) for message in messages)
        report = self._peer.hearing if self._peer and self._peer.measured else Report()
        first = Message(Kind.REPORT, self._number, report._replace(mode=mode.number).pack())
        payloads = [message.pack() for message in (first, *messages)]
        # A frame takes as long half empty, so reports and acknowledgements get a margin for free.
        size = sum(PACKET_OVERHEAD + len(payload) for payload in payloads)
        return Burst(most_robust(self._modes, mode, size), payloads)

    def hear(self, event: Packet | BurstReport, now: float) -> Message | None:
        """Takes the receiver's results in their order, and returns the data among them."""
        if isinstance(event, BurstReport):
            if self._peer and self._burst_is_peers:
                self._measure(self._peer, event)
            self._burst_is_peers = False
            return None
        try:
            message = parse_message(event.payload)
        except ValueError as error:
            self.foreign, self.foreign_reason = self.foreign + 1, str(error)
            return None
        if message.station == self._number:
            self.own += 1
            return None
        if peer := self._as_peer(message.station, event.sequence, now):
            self._count(peer, event.sequence, now)
            if message.kind == Kind.REPORT:
                self._follow(peer, parse_report(message.body), now)
        if message.kind == Kind.REPORT:
            return None
        self.incoming.data_bytes += len(message.body)
        return message

    def _as_peer(self, station: int, sequence: int, now: float) -> _Peer | None:
        """A new station takes the other end's place only once that has gone quiet."""
        if self._peer is None or station != self._peer.station:
            if now - self.incoming.heard_at <= self.patience_s:
                return None
            self._peer = _Peer(station, sequence - 1, Report(station), Report())
        return self._peer

    def _count(self, peer: _Peer, sequence: int, now: float) -> None:
        lost = count_since(peer.sequence + 1, sequence)
        peer.sequence = sequence
        peer.hearing = peer.hearing._replace(
            received=peer.hearing.received + 1, lost=peer.hearing.lost + lost
        )
        self.incoming.packets += 1
        self.incoming.lost += lost
        self.incoming.heard_at = now
        self._burst_is_peers = True

    def _measure(self, peer: _Peer, burst: BurstReport) -> None:
        if not (burst.paths and math.isfinite(burst.snr_db)):
            return
        noise = 10 ** (-burst.snr_db / 10)
        if burst.data_snr_db is not None:
            peer.distortion = distortion_of(burst)
            self.distorted += is_distorted(burst)
        snr_db, before_db = -10 * math.log10(noise + peer.distortion), peer.hearing.snr_db
        if peer.measured and snr_db > before_db:
            snr_db = before_db + _SNR_RISE * (snr_db - before_db)
        strongest = 10 ** (max(path.gain_db for path in burst.paths) / 10)
        peer.hearing = peer.hearing._replace(snr_db=snr_db, multipath=max(1 - strongest, 0))
        peer.measured = True
        self.incoming.snr_db = burst.snr_db

    def _follow(self, peer: _Peer, report: Report, now: float) -> None:
        self.incoming.mode = mode_name(report.mode)
        if report.heard != self._number:
            return
        received = count_since(peer.told.received, report.received)
        lost = count_since(peer.told.lost, report.lost)
        peer.told = report
        if received:
            self._control.confirm(report.snr_db, report.multipath, lost, now)
            self.outgoing.packets += received
            self.outgoing.lost += lost
            self.outgoing.snr_db, self.outgoing.heard_at = report.snr_db, now
        elif now - self.outgoing.heard_at > _SILENT_INTERVALS * self._interval_s:
            self._control.fall_back()
