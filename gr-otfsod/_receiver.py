"""Samples to PDUs and reports."""

from __future__ import annotations

import functools

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._diagnosis.case import Setup
from otfsod._diagnosis.monitor import Diagnosis
from otfsod._framing.packets import Packet
from otfsod._grid import Grid
from otfsod._receiver.receiver import Receiver
from otfsod._receiver.report import BurstReport

from ._adviser import Adviser
from ._arguments import GRID
from ._radio.clock import RadioClock
from ._runtime.block import StreamBlock
from ._runtime.stage import Stage
from ._runtime.worker import Tag, log


class receiver(StreamBlock):
    """Samples into `otfsod.Receiver`, whose arguments these are; messages out.

    `packets` has a PDU for each good packet, with its `sequence` number. `reports` has
    `BurstReport.as_dict()` for each burst, with `rx_time` if the stream has that tag. A jump in
    `rx_time` ends the burst in progress, and is published at `gaps`. With `symbols`, a stream
    output has the equalised symbols of each burst's first data frame. While a
    `radio_source` tags its samples `otfsod_behind`, hard frames are given up early.

    It has an input for each of its `antennas`, and reads the tags of the first. It logs an antenna
    that is dead. When it hears a signal and decodes little, it logs why, and keeps that as its
    `diagnosis`.
    """

    def __init__(
        self,
        grid: Grid = GRID,
        *,
        samples_per_symbol: int = 2,
        max_offset_hz: float = 500e3,
        threads: int = 1,
        symbols: bool = False,
        sample_rate: float | None = None,
        max_delay_spread_s: float = 7e-3,
        front_end: bool = True,
        antennas: int = 1,
    ) -> None:
        modem = Receiver(
            grid,
            samples_per_symbol=samples_per_symbol,
            max_offset_hz=max_offset_hz,
            threads=threads,
            keep_frame=symbols,
            max_delay_spread_s=max_delay_spread_s,
            front_end=front_end,
            sample_rate=sample_rate,
            measure_distortion=True,
            antennas=antennas,
        )
        self.sample_rate = modem.sample_rate
        setup = Setup(grid, self.sample_rate, max_offset_hz, max_delay_spread_s, front_end)
        self._stage = _Demodulator(modem, threads, Adviser(setup, modem.counts, modem.antennas))
        super().__init__(self._stage, silent=not symbols)

    @property
    def diagnosis(self) -> Diagnosis | None:
        """The latest that was logged."""
        return self._stage.adviser.latest

    @property
    def samples_lost(self) -> int:
        """The samples that the radio dropped, by the jumps in `rx_time`."""
        return self._stage.samples_lost


class _Demodulator(Stage):
    def __init__(self, modem: Receiver, threads: int, adviser: Adviser) -> None:
        super().__init__(
            "receiver",
            np.complex64,
            [np.complex64],
            ["packets", "reports", "gaps"],
            antennas_in=modem.antennas,
        )
        self.samples_lost, self.adviser = 0, adviser
        self._modem, self._rate, self._threads = modem, modem.sample_rate, threads
        self._clock = RadioClock(self._rate)
        self._taken = 0
        self._caught_up = False

    def step(self, items: NDArray) -> int:
        # The scheduler calls only while there is input, so the last call must wait for the other
        # threads. A long call leaves one item, to be sure that it is not the last.
        self._caught_up = len(items) < self.batch // 2
        return super().step(items if self._caught_up or self._threads == 1 else items[:-1])

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        start = 0
        for tag in tags:
            if tag.key == "rx_time":
                self._decode(items[start : tag.offset])
                self._set_clock(self._taken + tag.offset, tag.value)
                start = tag.offset
            elif tag.key == "otfsod_behind":
                self._modem._hurry(pmt.is_true(tag.value))
            elif tag.key == "rx_rate" and (fault := self._clock.rate_fault(tag.value)):
                log.warning("receiver: %s", fault)
        self._decode(items[start:])
        self._taken += len(items)
        if self._caught_up and self._threads > 1:
            self._deliver(self._modem._wait())

    def flush(self) -> None:
        self._deliver(self._modem.flush())
        self.adviser.finish()

    def _decode(self, items: NDArray) -> None:
        self.adviser.add_samples(items)
        self._deliver(self._modem.process(items.T))

    def _set_clock(self, sample: int, rx_time: pmt.pmt_base) -> None:
        if jump := self._clock.jump(sample, rx_time):
            self._deliver(self._modem.flush())
            self.samples_lost += max(0, jump)
            jump_s = jump / self._rate
            log.warning("receiver: rx_time jumps by %.6g s at sample %d", jump_s, sample)
            self.publish("gaps", lambda: {"sample": sample, "jump_s": jump_s})
        self._clock.set(sample, rx_time)

    def _deliver(self, results: list[Packet | BurstReport]) -> None:
        self.adviser.add_results(results)
        for result in results:
            if isinstance(result, Packet):
                self.publish("packets", functools.partial(_pdu, result))
                continue
            self.publish("reports", functools.partial(self._report, result))
            if result.symbols is not None:
                self.emit(result.symbols.ravel())

    def _report(self, report: BurstReport) -> pmt.pmt_base:
        message = pmt.to_pmt(report.as_dict())
        if (rx_time := self._clock.time_of(report.start_sample)) is not None:
            message = pmt.dict_add(message, pmt.intern("rx_time"), rx_time)
        return message


def _pdu(packet: Packet) -> pmt.pmt_base:
    metadata = pmt.dict_add(pmt.make_dict(), pmt.intern("sequence"), pmt.from_long(packet.sequence))
    return pmt.cons(metadata, pmt.init_u8vector(len(packet.payload), list(packet.payload)))
