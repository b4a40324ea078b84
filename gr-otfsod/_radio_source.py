"""A receiving radio, at the modem's sample rate."""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io.resampler import modem_rate, modem_resampler

from ._arguments import GRID
from ._radio.block import RadioBlock
from ._radio.radio import Radio
from ._radio.source import RadioSource
from ._runtime.outlet import Outlet, Piece
from ._runtime.queue import BoundedQueue
from ._runtime.worker import Tag, log


class radio_source(RadioBlock):
    """Samples from the radio at `address`, as `otfsod rx` opens it, at two samples a symbol.

    The radio's filter and gain mode are chosen for the grid, and so is its rate unless
    `radio_rate` is given. A radio with a clock tags `rx_time` at the start and after each gap.
    `otfsod_behind` tags where samples begin and cease to pile up. Unless it is to `resample`, it
    gives the radio's own samples, in which a receiver can find a narrow signal off the centre.
    With several `antennas`, it has an output for each of the radio's first channels.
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
        resample: bool = True,
        antennas: int = 1,
    ) -> None:
        settings: dict[str, Any] = {"gain": gain, "antenna": antenna, "sample_rate": radio_rate}
        radio = Radio(
            address, frequency, modem_rate(grid), transmits=False, channels=antennas, **settings
        )
        self._listener = _Listener(radio, grid, modem_rate(grid) if resample else radio.sample_rate)
        super().__init__(
            "radio_source", radio, [], [gr.sizeof_gr_complex] * radio.channels, self._listener
        )
        for port in range(radio.channels):
            self.connect((self._listener, port), (self, port))

    @property
    def gaps(self) -> int:
        """The times that samples were dropped, because the computer fell behind. A Lime and a
        Pluto drop samples without saying so, and those are not among them."""
        return self._listener.gaps


class _Listener(Outlet):
    def __init__(self, radio: Radio, grid: Grid, rate: float) -> None:
        super().__init__("radio_source", np.complex64, BoundedQueue(1), antennas=radio.channels)
        self.gaps = 0
        self._radio, self._rate = radio, rate
        self._resamplers = [
            modem_resampler(radio.sample_rate, rate, grid) for _ in range(radio.channels)
        ]
        self._pieces: Generator[list[Piece], None, None] | None = None

    def pull(self, timeout_s: float) -> list[Piece]:
        # The source cannot be asked without waiting, and what is in hand must not wait.
        if not timeout_s:
            return []
        self._pieces = self._pieces or self._listen()
        return next(self._pieces)

    def stop(self) -> bool:
        if self._pieces:
            self._pieces.close()
            self._pieces = None
        return super().stop()

    def _resampled(self, chunk: Samples) -> Samples:
        if chunk.ndim == 1:
            return self._resamplers[0].process(chunk)
        pairs = zip(self._resamplers, np.ascontiguousarray(chunk.T), strict=True)
        return np.stack([resampler.process(row) for resampler, row in pairs]).T

    def _listen(self) -> Generator[list[Piece], None, None]:
        given, gaps, needs_time, behind = 0, 0, True, False
        with RadioSource(self._radio) as source:
            for chunk in source:
                if source.gaps != gaps:
                    self.gaps, gaps, needs_time = self.gaps + source.gaps - gaps, source.gaps, True
                    log.warning("radio_source: samples were dropped (%d times so far)", self.gaps)
                samples = self._resampled(chunk)
                tags = []
                if needs_time and len(samples):
                    place = given * self._radio.sample_rate / self._rate + source.dropped
                    if (rx_time := source.clock.time_of(place)) is not None:
                        tags.append(Tag(0, "rx_time", rx_time))
                    needs_time = False
                if source.behind != behind and len(samples):
                    behind = source.behind
                    tags.append(Tag(0, "otfsod_behind", pmt.from_bool(behind)))
                given += len(samples)
                yield [(samples, tags)] if len(samples) else []
            self.queue.end()
        while True:
            yield []
