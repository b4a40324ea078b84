"""PDUs to tagged bursts."""

from __future__ import annotations

import math
import threading
import time
from typing import NamedTuple

import numpy as np
import pmt
from gnuradio import gr

from otfsod._checks import Samples, real_number, whole_number
from otfsod._grid import Grid
from otfsod._io.full_scale import resample_to_send
from otfsod._io.resampler import Resampler, modem_resampler
from otfsod._transmitter import Transmitter

from ._arguments import GRID
from ._runtime.block import Block
from ._runtime.outlet import Outlet, Piece
from ._runtime.queue import BoundedQueue
from ._runtime.worker import Tag, Worker, batch_for, log

_PORT = "packets"
_TIME_KEY = "tx_time"
# What a waiting PDU takes beyond its payload, so that a flood of empty ones is bounded too.
_BYTES_PER_PDU = 512
# The output's buffer holds two batches. A continuous stream keeps it full, and every packet waits
# behind that. Otherwise it is empty but under load, and can carry a radio over a late thread.
_CONTINUOUS_BATCH_S, _BURST_BATCH_S = 2e-3, 16e-3


class transmitter(Block):
    """PDUs of bytes in at `packets`; the bursts of `otfsod.Transmitter` out, at any `sample_rate`.

    A packet goes at once, in one burst with any that are waiting. A burst's first sample is tagged
    `tx_sob` and, with the burst's length, `length_tag`; its last `tx_eob`. A PDU whose metadata
    has `tx_time` starts a burst with that tag. With `continuous`, zeros fill the time between
    bursts. Up to `queue_bytes` may wait, for up to `max_wait_s`; PDUs beyond either, and unusable
    ones, count as `dropped`.
    """

    def __init__(
        self,
        grid: Grid = GRID,
        *,
        training: str = "flat",
        constellation: str = "qpsk",
        code: str = "1/2",
        samples_per_symbol: int = 2,
        data_frames: int = 10,
        length_tag: str = "packet_len",
        continuous: bool = False,
        queue_bytes: int = 1 << 24,
        sample_rate: float | None = None,
        lead_in_s: float = 0.0,
        max_wait_s: float | None = None,
    ) -> None:
        modem = Transmitter(
            grid,
            training=training,
            constellation=constellation,
            code=code,
            samples_per_symbol=samples_per_symbol,
            data_frames=data_frames,
            lead_in_s=lead_in_s,
        )
        self.sample_rate = modem.sample_rate if sample_rate is None else sample_rate
        self.signal_power = modem.signal_power
        resampler = modem_resampler(modem.sample_rate, self.sample_rate, grid)
        self._packer = _Packer(
            modem,
            None if self.sample_rate == modem.sample_rate else resampler,
            length_tag,
            math.inf if max_wait_s is None else real_number("max_wait_s", max_wait_s, 0),
        )
        queue: BoundedQueue[_Waiting] = BoundedQueue(whole_number("queue_bytes", queue_bytes, 1))
        intake = _Intake(queue, self._packer)
        outlet = _BurstOutlet(queue, self._packer, continuous, self.sample_rate)
        super().__init__("transmitter", [], [gr.sizeof_gr_complex], [intake, outlet])
        self.message_port_register_hier_in(_PORT)
        self.msg_connect(self, _PORT, intake, _PORT)
        self.connect(outlet, self)

    @property
    def max_payload(self) -> int:
        """The bytes of the largest PDU that fits in a burst, in the present mode."""
        return self._packer.modem.max_payload

    @property
    def dropped(self) -> int:
        """The PDUs that were not sent: they were too many, waited too long or were unusable."""
        return self._packer.dropped

    def set_mode(self, constellation: str, code: str) -> None:
        """Takes effect with the next burst that is begun, so also for PDUs that are waiting."""
        self._packer.set_mode(constellation, code)


class _Waiting(NamedTuple):
    pdu: pmt.pmt_base
    since: float


class _Packer:
    """Makes tagged bursts of PDUs, and counts those that it cannot send. Any thread may call it."""

    def __init__(
        self, modem: Transmitter, resampler: Resampler | None, length_tag: str, max_wait_s: float
    ) -> None:
        self.modem, self.dropped = modem, 0
        self._resampler, self._length_tag, self._max_wait_s = resampler, length_tag, max_wait_s
        self._lock = threading.RLock()
        self._time_tags: list[Tag] = []
        self._made: list[Piece] = []

    def fault(self, pdu: pmt.pmt_base) -> str | None:
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
            return "it is not a pair of metadata and a vector of bytes"
        if (length := pmt.length(pmt.cdr(pdu))) > self.modem.max_payload:
            return f"it has {length} bytes, but a burst holds at most {self.modem.max_payload}"
        return None

    def drop(self, reason: str) -> None:
        with self._lock:
            self.dropped += 1
            # Only at each power of two, or an overload would flood the log as well.
            if self.dropped.bit_count() == 1:
                log.warning("transmitter: dropped a PDU (%d so far): %s", self.dropped, reason)

    def set_mode(self, constellation: str, code: str) -> None:
        with self._lock:
            self._keep(self.modem.set_mode(constellation, code))

    def add(self, waiting: _Waiting) -> None:
        metadata, data, key = pmt.car(waiting.pdu), pmt.cdr(waiting.pdu), pmt.intern(_TIME_KEY)
        with self._lock:
            if time.monotonic() - waiting.since > self._max_wait_s:
                return self.drop(f"it waited more than {self._max_wait_s:g} s for the link")
            # The mode may have changed while it waited.
            if fault := self.fault(waiting.pdu):
                return self.drop(fault)
            if pmt.is_dict(metadata) and pmt.dict_has_key(metadata, key):
                self._keep(self.modem.flush())
                self._time_tags = [Tag(0, _TIME_KEY, pmt.dict_ref(metadata, key, pmt.PMT_NIL))]
            self._keep(self.modem.send(bytes(pmt.u8vector_elements(data))))

    def take(self, flush: bool) -> list[Piece]:
        """The bursts that are ready. If none is, `flush` makes one of whatever has been added."""
        with self._lock:
            if flush and not self._made:
                self._keep(self.modem.flush())
            made, self._made = self._made, []
            return made

    def _keep(self, bursts: list[Samples]) -> None:
        for burst in bursts:
            samples = resample_to_send(burst, self._resampler) if self._resampler else burst
            # A USRP sink forgets the time when it meets `tx_sob`, so that goes first.
            tags = [Tag(0, "tx_sob", pmt.PMT_T), *self._time_tags]
            if self._length_tag:
                tags.append(Tag(0, self._length_tag, pmt.from_long(len(samples))))
            self._made.append((samples, [*tags, Tag(len(samples) - 1, "tx_eob", pmt.PMT_T)]))
            self._time_tags = []


class _Intake(Worker):
    """Empties GNU Radio's message queue, which has no bound, into one that has."""

    def __init__(self, queue: BoundedQueue[_Waiting], packer: _Packer) -> None:
        super().__init__("transmitter")
        self._queue, self._packer = queue, packer
        self.message_port_register_in(pmt.intern(_PORT))
        self.set_msg_handler(pmt.intern(_PORT), self.take)

    def take(self, pdu: pmt.pmt_base) -> None:
        if fault := self._packer.fault(pdu):
            self._packer.drop(fault)
        elif not self._queue.wait_for_room(0):
            self._packer.drop("the queue is full: packets come faster than the link carries them")
        else:
            size = pmt.length(pmt.cdr(pdu)) + _BYTES_PER_PDU
            self._queue.put(_Waiting(pdu, time.monotonic()), size)

    def start(self) -> bool:
        self._queue.reopen()
        return super().start()

    def has_ended(self) -> bool:
        return self.finished()

    def finish(self) -> None:
        # The notice that the sender has ended can overtake its last messages.
        while (pdu := self.delete_head_nowait(pmt.intern(_PORT))) is not None:
            self.take(pdu)
        self._queue.end()


class _BurstOutlet(Outlet):
    """Makes a burst only when there is room for it, so that packets gather meanwhile."""

    def __init__(
        self, queue: BoundedQueue[_Waiting], packer: _Packer, continuous: bool, rate: float
    ) -> None:
        batch = batch_for(_CONTINUOUS_BATCH_S if continuous else _BURST_BATCH_S, rate)
        super().__init__("transmitter_out", np.complex64, queue, batch=batch)
        self._packer, self._continuous = packer, continuous
        self._idle = np.zeros(batch // 2, np.complex64)
        self._holding = self._has_run = False

    def start(self) -> bool:
        if self._has_run:
            log.warning(
                "transmitter: the flowgraph was restarted, which empties its buffers. Packets that "
                "were in them are lost, and are not counted as dropped"
            )
        self._has_run = True
        return super().start()

    def pull(self, timeout_s: float) -> list[Piece]:
        waiting = self.queue.get(0 if self._continuous or self._holding else timeout_s)
        while waiting is not None:
            self._holding = True
            self._packer.add(waiting)
            if pieces := self._packer.take(flush=False):
                return pieces
            waiting = self.queue.get(0)
        self._holding = False
        if pieces := self._packer.take(flush=True):
            return pieces
        return [(self._idle, [])] if self._continuous and not self.queue.exhausted else []
