"""The residual stream: the samples, less the frames that have been decoded."""

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.stream.history import Readable


class Residual:
    """Reads like the history under it, which is never changed. So a copy of a Residual goes its own
    way, and a burst can start again from one.

    The history is also the mask of blanked samples: where it is zero, so is the residual.
    """

    def __init__(self, history: Readable) -> None:
        self._history = history
        self._first = 0
        self._decoded: Samples = np.zeros(0, np.complex64)

    def subtract(self, first: int, signal: Samples) -> None:
        """Takes over a signal that begins at stream sample `first`. Frames are decoded in order, so
        what was subtracted before that sample is forgotten."""
        earlier = self._decoded[max(first - self._first, 0) :]
        offset = max(self._first - first, 0)
        if earlier.size and offset + earlier.size > signal.size:
            signal = np.pad(signal, (0, offset + earlier.size - signal.size))
        signal[offset : offset + earlier.size] += earlier
        self._first, self._decoded = first, signal

    def read(self, start: int, out: Samples) -> Samples:
        samples = self._history.read(start, out)
        low = max(start, self._first)
        high = min(start + out.size, self._first + self._decoded.size)
        if low >= high:
            return samples
        decoded = self._decoded[low - self._first : high - self._first]
        low, high = low - start, high - start
        _core.subtract_unless_blanked(samples[low:high], decoded, out[low:high])
        if samples is not out:
            out[:low], out[high:] = samples[:low], samples[high:]
        return out
