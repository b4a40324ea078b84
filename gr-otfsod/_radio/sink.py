"""A transmitting radio as a sink of samples."""

import time
from collections.abc import Callable, Sequence

import numpy as np
import pmt

from otfsod._checks import Samples
from otfsod._io.stream import IDLE_S, Sink

from .._runtime.outlet import Outlet, Piece
from .._runtime.queue import BoundedQueue
from .._runtime.worker import Tag, batch_for
from .flowgraph import Flowgraph, Watchdog
from .radio import Radio

# What may wait on our side of the driver: a few long bursts.
_QUEUE_S = 0.2
# How late a thread may wake on a busy computer.
_WAKE_S = 0.02
# The deepest queue in any Soapy driver whose source we read: a Lime's.
_DEEPEST_QUEUE = 1 << 22
# How far the radio may be behind our clock, with and without proof that its queue has turned over.
_LEAST_RUN_OUT_S, _MOST_RUN_OUT_S = 0.1, 1.0
# The radio's clock against the computer's.
_CLOCK_ERROR = 100e-6


class RadioSink(Sink):
    """Leaving it without an error waits until the last sample has left the radio.

    Raises OSError if the radio stops taking samples.
    """

    def __init__(self, radio: Radio) -> None:
        super().__init__()
        self.sample_rate = radio.sample_rate
        self._radio = radio
        self._watchdog = Watchdog(f"{radio.address} stopped taking samples")
        self._feeder = _Feeder(radio)
        self._written = 0
        self.callback(radio.release)
        self.enter_context(Flowgraph(self._feeder, radio.driver.block))
        self.push(lambda error_type, *_: None if error_type else self._run_out())

    @property
    def queued_s(self) -> float:
        """About how long a burst written now would wait before it left."""
        return self._feeder.lead_s + self._feeder.queue.size / self.sample_rate

    def write(self, samples: Samples) -> None:
        """Sends one burst."""
        ends = [Tag(0, "tx_sob", pmt.PMT_T), Tag(len(samples) - 1, "tx_eob", pmt.PMT_T)]
        self.write_tagged(samples, ends)

    def write_tagged(self, samples: Samples, tags: Sequence[Tag]) -> None:
        """Sends part of a stream, whose tags may start, end and time bursts."""
        while not self.wait_for_room():
            pass
        if len(samples):
            self._feeder.queue.put([(samples, tags)], len(samples))
            self._written += len(samples)

    def wait_for_room(self) -> bool:
        """Waits up to IDLE_S until a write would not block."""
        if not (ready := self._feeder.queue.wait_for_room(IDLE_S)):
            self.check_alive()
        return ready

    def abandon(self) -> None:
        """Closes the stream at once, with whatever has not left."""
        self._written = 0
        self.close()

    def check_alive(self) -> None:
        """Call after each wait of IDLE_S for the radio."""
        if self._feeder.error:
            raise self._feeder.error
        # A radio rightly takes nothing while it waits for a burst's time.
        if not self._feeder.timed:
            self._watchdog.waited(self._accepted)

    @property
    def _accepted(self) -> int:
        return self._radio.driver.block.nitems_read(0)

    def _wait_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            time.sleep(IDLE_S)
            self.check_alive()

    def _run_out(self) -> None:
        """Closing a stream drops what the driver holds, and none says how much that is.

        So zeros follow the signal until it must have left by the clock, and until the driver has
        taken more of them than any is known to hold, or has gone on taking them for a second.
        """
        if not (signal := self._written):
            return
        feeder, zeros = self._feeder, _DEEPEST_QUEUE + self._radio.transfer_samples
        self.write(np.zeros(zeros, np.complex64))
        self._wait_until(lambda: self._accepted > signal + feeder.padded)
        end = self._written + feeder.padded
        left_at = time.monotonic() + max(0, feeder.lead_s - zeros / self.sample_rate)
        surely_left_at = left_at + _MOST_RUN_OUT_S + 2 * _CLOCK_ERROR * signal / self.sample_rate
        self._wait_until(lambda: self._accepted >= end or time.monotonic() > surely_left_at)
        seen = self._accepted
        self._wait_until(lambda: self._accepted >= min(seen + 1, end))
        time.sleep(max(0, left_at + _LEAST_RUN_OUT_S - time.monotonic()))


class _Feeder(Outlet):
    """Streams its queue, and keeps count of how far that is ahead of the air."""

    def __init__(self, radio: Radio) -> None:
        self._rate, self._tagged = radio.sample_rate, radio.driver.takes_burst_tags
        queue: BoundedQueue[list[Piece]] = BoundedQueue(int(_QUEUE_S * self._rate) + 1)
        super().__init__("radio_feeder", np.complex64, queue, batch=batch_for(_WAKE_S, self._rate))
        self.padded = 0
        self.timed = False
        self._idle_at = 0.0
        self._padding = np.zeros(radio.transfer_samples, np.complex64)
        self._padding_owed = False

    @property
    def lead_s(self) -> float:
        return max(0, self._idle_at - time.monotonic())

    def pull(self, timeout_s: float) -> list[Piece]:
        # A driver sends only whole transfers, so a burst's tail waits for what follows it. If no
        # other burst has come by the time that the radio needs the tail, zeros push it out.
        spare_s = self.lead_s - len(self._padding) / self._rate - _WAKE_S
        wait_s = min(timeout_s, max(0, spare_s)) if self._padding_owed else timeout_s
        if pieces := super().pull(wait_s):
            ((samples, tags),) = pieces
            ends = any(tag.key == "tx_eob" and tag.offset == len(samples) - 1 for tag in tags)
            self._padding_owed = ends and len(self._padding) > 0
            self.timed |= self._tagged and any(tag.key == "tx_time" for tag in tags)
            return self._counted(samples, tags if self._tagged else [])
        if self._padding_owed and spare_s <= wait_s:
            self._padding_owed = False
            self.padded += len(self._padding)
            return self._counted(self._padding, [])
        return []

    def _counted(self, samples: Samples, tags: Sequence[Tag]) -> list[Piece]:
        # Counted short, or a writer that went by it would slowly starve a fast radio.
        duration_s = len(samples) / self._rate * (1 - _CLOCK_ERROR)
        self._idle_at = time.monotonic() + self.lead_s + duration_s
        return [(samples, tags)]
