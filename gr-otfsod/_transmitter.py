"""PDUs to tagged bursts."""

import numpy as np
import pmt
from gnuradio import gr

from otfsod._checks import Samples, whole_number
from otfsod._grid import Grid
from otfsod._transmitter import Transmitter

from ._arguments import GRID
from ._runtime.block import Block
from ._runtime.outlet import Outlet, Piece
from ._runtime.queue import BoundedQueue
from ._runtime.worker import Tag, Worker, log

_PORT = "packets"
_TIME_KEY = "tx_time"
# What a waiting PDU takes beyond its payload, so that a flood of empty ones is bounded too.
_BYTES_PER_PDU = 512
_IDLE_SAMPLES = np.zeros(1 << 14, np.complex64)


class transmitter(Block):
    """PDUs of bytes in at `packets`; the bursts of `otfsod.Transmitter` out.

    A packet goes at once, in one burst with any that are waiting. A burst's first sample is tagged
    `tx_sob` and, with the burst's length, `length_tag`; its last `tx_eob`. A PDU whose metadata
    has `tx_time` starts a burst with that tag. With `continuous`, zeros fill the time between
    bursts. Up to `queue_bytes` may wait; PDUs beyond that, and unusable ones, count as `dropped`.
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
    ) -> None:
        modem = Transmitter(
            grid,
            training=training,
            constellation=constellation,
            code=code,
            samples_per_symbol=samples_per_symbol,
            data_frames=data_frames,
        )
        self.max_payload = modem.max_payload
        self.sample_rate = modem.sample_rate
        self.signal_power = modem.signal_power
        queue: BoundedQueue[pmt.pmt_base] = BoundedQueue(
            whole_number("queue_bytes", queue_bytes, 1)
        )
        self._intake = _Intake(queue, modem.max_payload)
        outlet = _BurstOutlet(queue, modem, length_tag, continuous)
        super().__init__("transmitter", [], [gr.sizeof_gr_complex], [self._intake, outlet])
        self.message_port_register_hier_in(_PORT)
        self.msg_connect(self, _PORT, self._intake, _PORT)
        self.connect(outlet, self)

    @property
    def dropped(self) -> int:
        """The PDUs that were not sent, because the queue was full or they were unusable."""
        return self._intake.dropped


class _Intake(Worker):
    """Empties GNU Radio's message queue, which has no bound, into one that has."""

    def __init__(self, queue: BoundedQueue[pmt.pmt_base], max_payload: int) -> None:
        super().__init__("transmitter")
        self.dropped = 0
        self._queue, self._max_payload = queue, max_payload
        self.message_port_register_in(pmt.intern(_PORT))
        self.set_msg_handler(pmt.intern(_PORT), self.take)

    def take(self, pdu: pmt.pmt_base) -> None:
        fault = self._fault(pdu)
        if not fault:
            self._queue.put(pdu, pmt.length(pmt.cdr(pdu)) + _BYTES_PER_PDU)
            return
        self.dropped += 1
        # Only at each power of two, or an overload would flood the log as well.
        if self.dropped.bit_count() == 1:
            log.warning("transmitter: dropped a PDU (%d so far): %s", self.dropped, fault)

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

    def _fault(self, pdu: pmt.pmt_base) -> str | None:
        if not (pmt.is_pair(pdu) and pmt.is_u8vector(pmt.cdr(pdu))):
            return "it is not a pair of metadata and a vector of bytes"
        if (length := pmt.length(pmt.cdr(pdu))) > self._max_payload:
            return f"it has {length} bytes, but a burst holds at most {self._max_payload}"
        if not self._queue.wait_for_room(0):
            return "the queue is full: packets come faster than the link carries them"
        return None


class _BurstOutlet(Outlet):
    """Makes a burst only when there is room for it, so that packets gather meanwhile."""

    def __init__(
        self,
        queue: BoundedQueue[pmt.pmt_base],
        modem: Transmitter,
        length_tag: str,
        continuous: bool,
    ) -> None:
        super().__init__("transmitter_out", np.complex64, queue)
        self._modem, self._length_tag, self._continuous = modem, length_tag, continuous
        self._time_tags: list[Tag] = []
        self._holding = False

    def pull(self, timeout_s: float) -> list[Piece]:
        pdu = self.queue.get(0 if self._continuous or self._holding else timeout_s)
        while pdu is not None:
            self._holding = True
            if pieces := self._send(pdu):
                return pieces
            pdu = self.queue.get(0)
        self._holding = False
        if pieces := self._tagged(self._modem.flush()):
            return pieces
        return [(_IDLE_SAMPLES, [])] if self._continuous and not self.queue.exhausted else []

    def _send(self, pdu: pmt.pmt_base) -> list[Piece]:
        pieces, metadata, key = [], pmt.car(pdu), pmt.intern(_TIME_KEY)
        if pmt.is_dict(metadata) and pmt.dict_has_key(metadata, key):
            pieces = self._tagged(self._modem.flush())
            self._time_tags = [Tag(0, _TIME_KEY, pmt.dict_ref(metadata, key, pmt.PMT_NIL))]
        return pieces + self._tagged(self._modem.send(bytes(pmt.u8vector_elements(pmt.cdr(pdu)))))

    def _tagged(self, bursts: list[Samples]) -> list[Piece]:
        pieces: list[Piece] = []
        for burst in bursts:
            # A USRP sink forgets the time when it meets `tx_sob`, so that goes first.
            tags = [Tag(0, "tx_sob", pmt.PMT_T), *self._time_tags]
            if self._length_tag:
                tags.append(Tag(0, self._length_tag, pmt.from_long(len(burst))))
            pieces.append((burst, [*tags, Tag(len(burst) - 1, "tx_eob", pmt.PMT_T)]))
            self._time_tags = []
        return pieces
