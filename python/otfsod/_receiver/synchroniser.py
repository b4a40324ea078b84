"""Aligned frames from a raw stream, for the blocks that work on whole frames."""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otfsod._checks import Samples, complex_array, real_number, whole_number
from otfsod._receiver.acquisition import Acquirer, Arrival
from otfsod._receiver.history import History
from otfsod._receiver.lock import Lock
from otfsod._waveform.training import Training


@dataclass(frozen=True, eq=False)
class AlignedFrame:
    """(M*N,) samples at the symbol rate. `index` is 0 for a training frame."""

    index: int
    samples: Samples


class Synchroniser:
    """Finds each training frame, and gives it and the `data_frames` after it.

    The common offset is taken out and the paths are centred in the zero pad. A burst is cut short
    by the next training frame.
    """

    def __init__(
        self,
        training: Training,
        *,
        data_frames: int = 10,
        samples_per_symbol: int = 1,
        max_offset_hz: float = 500e3,
    ) -> None:
        samples_per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 1, 64)
        max_offset_hz = real_number("max_offset_hz", max_offset_hz, 0)
        self._grid = training.grid
        self._data_frames = whole_number("data_frames", data_frames, 0)
        self._history = History()
        self._acquirer = Acquirer([training], samples_per_symbol, max_offset_hz)
        self._lock = Lock(training.grid, samples_per_symbol)
        self._arrivals: deque[Arrival] = deque()
        self._next_index: int | None = None

    def process(self, samples: ArrayLike) -> list[AlignedFrame]:
        """The frames that these samples complete."""
        self._history.append(complex_array("samples", samples))
        frames = self._take_frames(ended=False)
        needs = [float(self._acquirer.oldest_needed)]
        needs += [a.sampling.position(-self._grid.frame_samples) for a in self._arrivals]
        if self._next_index is not None:
            needs.append(self._position(self._next_index - 1))
        self._history.forget_before(int(min(needs)))
        return frames

    def flush(self) -> list[AlignedFrame]:
        """Ends the stream. A frame that is more than half there is completed with zeros."""
        frames = self._take_frames(ended=True)
        self._arrivals.clear()
        self._next_index = None
        self._history.forget_all()
        self._acquirer.restart(self._history.end)
        return frames

    def _take_frames(self, ended: bool) -> list[AlignedFrame]:
        self._arrivals += self._acquirer.find(self._history, ended)
        frames = self._take_data_frames(ended)
        while self._arrivals and self._next_index is None:
            needed = self._arrivals[0].sampling.position(2 * self._grid.frame_samples)
            if needed > self._history.end and not ended:
                break
            if (
                training := self._lock.acquire(self._history, self._arrivals.popleft())
            ) is not None:
                frames.append(self._aligned(0, training))
                self._next_index = 1
                frames += self._take_data_frames(ended)
        return frames

    def _take_data_frames(self, ended: bool) -> list[AlignedFrame]:
        frames = []
        while (index := self._next_index) is not None:
            middle = self._position(index + 0.5)
            if index > self._data_frames or any(a.sampling.start < middle for a in self._arrivals):
                self._next_index = None
            # A frame waits until the search has passed it, in case it is the next training frame.
            elif middle < self._history.end if ended else self._is_searched(index):
                frames.append(self._aligned(index, self._lock.frame(self._history, index)))
                self._next_index = index + 1
            else:
                break
        return frames

    def _is_searched(self, index: int) -> bool:
        end = self._position(index + 1 + 16 / self._grid.frame_samples)
        return end <= self._history.end and self._acquirer.position > self._position(index + 0.5)

    def _position(self, frames: float) -> float:
        return self._lock.sampling.position(frames * self._grid.frame_samples)

    def _aligned(self, index: int, samples: Samples) -> AlignedFrame:
        return AlignedFrame(index, samples / np.float32(self._lock.scale))
