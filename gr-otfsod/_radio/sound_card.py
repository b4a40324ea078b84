"""A sound card, through gr-audio. Its samples are real parts."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples, whole_number
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, NO_SAMPLES, Sink, Source

from .._runtime.outlet import Outlet, Piece
from .._runtime.queue import BoundedQueue
from .._runtime.worker import PATIENCE_S, Worker, batch_for
from .flowgraph import Flowgraph, Watchdog

# Seconds that may wait for the receiver, and for the card.
_HEARD_S, _TO_PLAY_S = 60.0, 1.0

# gr-audio gives a card 0.32 s to hold, and closes it without playing that out.
_RUN_OUT_S = 0.5


def _open(address: str, sample_rate: float, direction: str) -> Any:
    from gnuradio import audio

    rate = whole_number("a sound card's sample rate", sample_rate, 1000, 768_000)
    try:
        return getattr(audio, direction)(rate, address.partition(":")[2], True)
    except RuntimeError:
        lister = "arecord" if direction == "source" else "aplay"
        raise ValueError(
            f"cannot open the sound card {address}: it is missing or busy. `{lister} -L` lists "
            "the names, as in audio:default or audio:plughw:1,0"
        ) from None


class CardSource(Source):
    """Streams while it is iterated. Raises OSError if the card falls silent."""

    live = is_real = True
    # gr-audio only prints "aO" at an overrun.
    counts_gaps = counts_dropped = False

    def __init__(self, address: str, sample_rate: float) -> None:
        super().__init__()
        self._address, self.sample_rate = address, sample_rate
        self._card = _open(address, sample_rate, "source")
        self._queue: BoundedQueue[NDArray] = BoundedQueue(int(_HEARD_S * sample_rate))

    def __iter__(self) -> Iterator[Samples]:
        self.enter_context(Flowgraph(self._card, _Recorder(self._queue)))
        watchdog, count = Watchdog(f"{self._address} stopped giving samples"), 0
        while True:
            # A card gives 10 ms at a time, and the receiver is quicker on more.
            if self._queue.size < CHUNK_SAMPLES:
                time.sleep(IDLE_S)
            parts, enough = [NO_SAMPLES], count + CHUNK_SAMPLES
            while count < enough and (part := self._queue.get(0)) is not None:
                parts.append(part)
                count += len(part)
            watchdog.waited(count)
            yield np.concatenate(parts)


class _Recorder(Worker):
    def __init__(self, queue: BoundedQueue[NDArray]) -> None:
        super().__init__("sound_card_recorder", reads=np.float32)
        self._queue = queue

    def step(self, items: NDArray) -> int:
        if self._queue.wait_for_room(PATIENCE_S):
            self._queue.put(items.copy(), len(items))
            self.consume_each(len(items))
        return 0


class CardSink(Sink):
    """Leaving it without an error waits until the last sample has been played."""

    def __init__(self, address: str, sample_rate: float) -> None:
        super().__init__()
        self.sample_rate = sample_rate
        self._card = _open(address, sample_rate, "sink")
        self._queue: BoundedQueue[list[Piece]] = BoundedQueue(int(_TO_PLAY_S * sample_rate))
        self._watchdog = Watchdog(f"{address} stopped taking samples")
        self._written = 0
        batch = batch_for(IDLE_S, sample_rate)
        player = Outlet("sound_card_player", np.float32, self._queue, batch=batch)
        self.enter_context(Flowgraph(player, self._card))
        self.push(lambda error, *_: None if error else self._run_out())

    @property
    def queued_s(self) -> float:
        return (self._written - self._card.nitems_read(0)) / self.sample_rate

    def write(self, samples: Samples) -> None:
        while not self._queue.wait_for_room(IDLE_S):
            self._watchdog.waited(self._card.nitems_read(0))
        if len(samples):
            # gr-audio would wrap a sample round if it passed full scale.
            self._queue.put([(np.clip(samples.real, -0.9999, 0.9999), [])], len(samples))
            self._written += len(samples)

    def _run_out(self) -> None:
        self.write(np.zeros(int((_RUN_OUT_S + IDLE_S) * self.sample_rate), np.complex64))
        while self.queued_s > IDLE_S:
            time.sleep(IDLE_S)
            self._watchdog.waited(self._card.nitems_read(0))
