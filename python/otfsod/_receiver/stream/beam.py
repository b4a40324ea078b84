"""Beams: weighted sums of the antennas' streams."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.stream.history import Readable, Subtractable

Matrix = NDArray[np.complex128]

# A fitted signal is out by about this share of its power. A beam that trusted it further would
# cancel the signal along with the interference (Cox, J. Acoust. Soc. Am. 54(3), 1973).
_STEERING_ERROR = 0.03


class Beam:
    """Reads as the sum of `weights[i]` times `streams[i]`."""

    def __init__(self, streams: Sequence[Readable], weights: NDArray) -> None:
        self._streams, self.weights = streams, weights.astype(np.complex64)
        self._room = np.empty((len(streams) - 1, 0), np.complex64)

    def read(self, start: int, out: Samples) -> Samples:
        if out.size > self._room.shape[1]:
            self._room = np.empty((len(self._room), out.size + out.size // 16), np.complex64)
        rooms = out, *self._room[:, : out.size]
        parts = [each.read(start, room) for each, room in zip(self._streams, rooms, strict=True)]
        _core.combine(parts, self.weights, out)
        return out


class SteeredBeam(Beam):
    """A signal in it is at antenna i with the gain `steering[i]`, and is subtracted there."""

    def __init__(self, streams: Sequence[Subtractable], weights: NDArray, steering: NDArray):
        super().__init__(streams, weights)
        self._targets, self._steering = streams, steering.astype(np.complex64)

    def subtract(self, first: int, signal: Samples) -> None:
        for stream, gain in zip(self._targets, self._steering, strict=True):
            stream.subtract(first, signal * gain)


def whitener(covariance: Matrix) -> Matrix:
    """A row of weights for each antenna that is not silent. The beams that they make are
    independent, and have unit power."""
    return _core.whitener(covariance)


def power_in(weights: NDArray, covariance: Matrix) -> float:
    return max(float((weights @ covariance @ weights.conj()).real), 0.0)


def least_power_weights(covariance: Matrix, steering: Matrix, signal: Matrix) -> Matrix:
    """The beams that pass each column of `steering` unchanged and alone, with the least of all
    else (Frost, Proc. IEEE 60(8), 1972). `covariance` includes the `signal`'s."""
    white = whitener(covariance + _STEERING_ERROR * np.diag(signal.diagonal()))
    return np.linalg.pinv(white @ steering) @ white
