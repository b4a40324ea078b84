"""Interleaved I and Q in every stored form, scaled so that full scale is 1."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples

Bytes = NDArray[np.uint8]
NO_BYTES: Bytes = np.empty(0, np.uint8)


@dataclass(frozen=True)
class SampleFormat:
    """`component` is the type of I and of Q. Of several `channels`, the first `antennas` are
    read. More than one come, and go, as an array of shape (samples, antennas).

    With `packed`, each component is stored without its lowest byte, as in 24-bit WAV.
    `headroom` counts the high bits that full scale leaves unused. If it `is_real`, there is no Q.
    """

    component: np.dtype
    channels: int = 1
    packed: bool = False
    headroom: int = 0
    is_real: bool = False
    antennas: int = 1

    @property
    def size(self) -> int:
        """Bytes from one sample to the next."""
        return (2 - self.is_real) * (self.component.itemsize - self.packed) * self.channels

    @property
    def _full_scale(self) -> int:
        return 1 << (8 * self.component.itemsize - 1 - self.headroom)

    def interleaving(self, antennas: int) -> "SampleFormat":
        """With a sample of each antenna in turn."""
        return replace(self, channels=antennas, antennas=antennas)

    def decode(self, stored: Bytes) -> Samples:
        """Whole samples only. For cf32 the result shares memory with `stored`."""
        if self.packed:
            stored = np.pad(stored.reshape(-1, self.component.itemsize - 1), ((0, 0), (1, 0)))
        values = stored.view(self.component).reshape(-1, (2 - self.is_real) * self.channels)
        values = values[:, : 2 * self.antennas]
        with np.errstate(all="ignore"):
            floats = np.ascontiguousarray(values, np.float32).reshape(-1)
        if self.component.kind != "f":
            floats *= np.float32(1 / self._full_scale)
        if self.component.kind == "u":
            floats -= 1
        samples = floats.astype(np.complex64) if self.is_real else floats.view(np.complex64)
        return samples.reshape(-1, self.antennas) if self.antennas > 1 else samples

    def saturated(self, samples: Samples) -> int:
        """How many values of I and Q `encode` would hold at full scale."""
        if self.component.kind == "f":
            return 0
        values = samples.real if self.is_real else np.ascontiguousarray(samples).view(np.float32)
        if not values.size or max(values.max(), -values.min()) <= 1:
            return 0
        return int(np.count_nonzero(np.abs(values) > 1))

    def encode(self, samples: Samples) -> Bytes:
        """Integers are rounded, and saturate as a converter's do."""
        floats = np.ascontiguousarray(samples, np.complex64).reshape(-1).view(np.float32)
        if self.is_real:
            floats = floats[::2].copy()
        if self.component.kind != "f":
            scale = self._full_scale
            floats = np.fmin(floats, np.float32(1 - max(1 / scale, 2**-24)))
            np.fmax(floats, np.float32(-1), out=floats)
            floats *= scale
            if self.component.kind == "u":
                floats += scale
            np.rint(floats, out=floats)
        return floats.astype(self.component, copy=False).view(np.uint8)


FORMATS = {
    "cf32": SampleFormat(np.dtype("<f4")),
    "cs16": SampleFormat(np.dtype("<i2")),
    "cs8": SampleFormat(np.dtype("i1")),
    "cu8": SampleFormat(np.dtype("u1")),
}
