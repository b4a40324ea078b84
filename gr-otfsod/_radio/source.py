"""A receiving radio as a source of samples."""

from collections.abc import Iterator

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._io.backlog import Backlog

from .._runtime.worker import BATCH_ITEMS, Worker
from .clock import RadioClock
from .flowgraph import Flowgraph, Watchdog
from .radio import Radio

# Python keeps up only with calls as long as this, and a packet waits no longer for the next.
_CALL_S = 2e-3


class RadioSource(Backlog):
    """Streams while it is iterated. Raises OSError if the radio falls silent."""

    def __init__(self, radio: Radio) -> None:
        super().__init__()
        self.sample_rate, self.states_rate = radio.sample_rate, True
        #: The radio's time at each sample, dropped ones included, if it tells its time.
        self.clock = RadioClock(radio.sample_rate)
        self._radio = radio
        self.counts_gaps = self.counts_dropped = radio.driver.tells_of_overflows
        self.callback(radio.release)

    def __iter__(self) -> Iterator[Samples]:
        collector = _Collector(
            self, self._radio.sample_rate, self._radio.driver.has_true_clock, self._radio.channels
        )
        self.enter_context(Flowgraph(self._radio.driver.block, collector, self._radio.channels))
        watchdog, count = Watchdog(f"{self._radio.address} stopped giving samples"), 0
        for chunk in super().__iter__():
            count += len(chunk)
            if not len(chunk):
                watchdog.waited(count)
            yield chunk


class _Collector(Worker):
    """Hands samples to the source, with the gaps between them.

    After an overflow both drivers repeat their tags. `rx_time` sizes the gap; without a true
    clock there is only `rx_freq`, which is also repeated when the radio is retuned.
    """

    def __init__(
        self, source: RadioSource, rate: float, has_true_clock: bool, channels: int
    ) -> None:
        super().__init__("radio_collector", reads=np.complex64, antennas=channels)
        self._source, self._rate, self._has_true_clock = source, rate, has_true_clock
        self._clock = RadioClock(rate)
        self._frequency: float | None = None

    def start(self) -> bool:
        super().start()
        self.set_output_multiple(min(max(1, int(_CALL_S * self._rate)), BATCH_ITEMS))
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [noutput_items] * ninputs

    def step(self, items: NDArray) -> int:
        samples, done = items.copy("K"), 0
        places: dict[int, dict[str, pmt.pmt_base]] = {}
        for tag in self.read_tags(len(samples)):
            places.setdefault(tag.offset, {})[tag.key] = tag.value
        for offset, tags in places.items():
            if (lost := self._lost_before(self.nitems_read(0) + offset, tags)) is not None:
                self._source.put(samples[done:offset])
                self._source.skip(lost)
                self._source.counts_dropped &= lost > 0
                done = offset
        self._source.put(samples[done:])
        self.consume_each(len(samples))
        return 0

    def _lost_before(self, sample: int, tags: dict[str, pmt.pmt_base]) -> int | None:
        """None where there is no gap, and 0 where its size is unknown."""
        if "rx_time" in tags and self._has_true_clock:
            jump = self._clock.jump(sample, tags["rx_time"])
            self._clock.set(sample, tags["rx_time"])
            if not sample:
                self._source.clock.set(0, tags["rx_time"])
            return max(jump, 0) if jump else None
        if "rx_freq" in tags:
            before, self._frequency = self._frequency, pmt.to_double(tags["rx_freq"])
            return 0 if before == self._frequency else None
        return None

    def finish(self) -> None:
        self._source.end(self.error)
