"""A transmitting radio, at the modem's sample rate."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from otfsod._grid import Grid
from otfsod._io.full_scale import resample_to_send
from otfsod._io.resampler import modem_rate, modem_resampler
from otfsod._io.stream import NO_SAMPLES

from ._arguments import GRID
from ._radio.block import RadioBlock
from ._radio.radio import Radio
from ._radio.sink import RadioSink
from ._runtime.worker import PATIENCE_S, Tag, Worker, batch_for, log

# A burst waits here while more than this is queued, though a driver would take up to a second.
# That holds the transmitter back, so that its packets share bursts.
_LEAD_S = 0.05
_BATCH_S = 0.01


class radio_sink(RadioBlock):
    """Samples at two a symbol to the radio at `address`, as `otfsod tx` opens it.

    The radio's filter is chosen for the grid, and so is its rate unless `radio_rate` is given.
    `tx_sob` and `tx_eob` tags mark bursts, and on UHD `tx_time` times them. When its input ends,
    the block ends only once the signal has left.
    """

    def __init__(
        self,
        address: str,
        frequency: float,
        grid: Grid = GRID,
        *,
        gain: float | None = None,
        antenna: str = "",
        radio_rate: float | None = None,
    ) -> None:
        settings: dict[str, Any] = {"gain": gain, "antenna": antenna, "sample_rate": radio_rate}
        radio = Radio(address, frequency, modem_rate(grid), transmits=True, **settings)
        sender = _Sender(radio, grid)
        super().__init__("radio_sink", radio, [gr.sizeof_gr_complex], [], sender)
        self.connect(self, sender)


class _Sender(Worker):
    def __init__(self, radio: Radio, grid: Grid) -> None:
        rate = modem_rate(grid)
        super().__init__("radio_sink", reads=np.complex64, batch=batch_for(_BATCH_S, rate))
        self._radio = radio
        self._resampler = modem_resampler(rate, radio.sample_rate, grid)
        self._lead_s = _LEAD_S + radio.transfer_samples / radio.sample_rate
        self._sink: RadioSink | None = None
        self._opening: list[Tag] = []
        self._warned = False

    def step(self, items: NDArray) -> int:
        self._sink = sink = self._sink or RadioSink(self._radio)
        tags = self.read_tags(len(items))
        starts = [tag.offset for tag in tags if tag.key == "tx_sob"]
        if not sink.wait_for_room():
            return 0
        if 0 in starts and (early_s := sink.queued_s - self._lead_s) > 0:
            time.sleep(min(early_s, PATIENCE_S))
            if early_s > PATIENCE_S:
                sink.check_alive()
            return 0
        ends = [tag.offset + 1 for tag in tags if tag.key == "tx_eob"]
        count = min(filter(None, [len(items), *starts, *ends]))
        self._opening += [t for t in tags if t.key in ("tx_sob", "tx_time") and not t.offset]
        self._send(sink, items[:count], ends=count in ends)
        self.consume_each(count)
        return 0

    def _send(self, sink: RadioSink, items: NDArray, ends: bool) -> None:
        if not len(samples := resample_to_send(items, self._resampler, ends)):
            return
        tags, self._opening = self._opening, []
        timed = any(tag.key == "tx_time" for tag in tags)
        if timed and not (self._radio.driver.takes_burst_tags or self._warned):
            self._warned = True
            log.warning("radio_sink: gr-soapy cannot time a burst, so tx_time is ignored")
        closing = [Tag(len(samples) - 1, "tx_eob", pmt.PMT_T)] if ends else []
        sink.write_tagged(samples, tags + closing)

    def finish(self) -> None:
        if self._sink and not self.error:
            try:
                with self._sink as sink:
                    self._send(sink, NO_SAMPLES, ends=True)
            except OSError as error:
                self.fail(error)

    def stop(self) -> bool:
        super().stop()
        if self._sink:
            self._sink.abandon()
            self._sink = None
        return True
