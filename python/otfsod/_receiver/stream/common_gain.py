"""A gain that multiplies every path alike, as a retune, a drifting crystal or a step in gain do."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.stream.history import Readable

Reals = NDArray[np.float64]

# Samples over which the frequency is taken as steady: half a block of the smallest grids.
_PIECE = 32


@dataclass(frozen=True, eq=False)
class CommonGain:
    """At t samples after stream sample `origin` it is
    amplitude * exp(2j*pi * (cycles + frequency*t + rate*t**2/2)).

    Before the origin, `measured` may give some stream positions, and its amplitudes and its cycles
    there, instead.
    """

    origin: float = 0.0
    amplitude: float = 1.0
    cycles: float = 0.0
    frequency: float = 0.0
    rate: float = 0.0
    measured: tuple[Reals, Reals, Reals] | None = None

    def _at(self, positions: Reals) -> tuple[Reals, Reals]:
        t = positions - self.origin
        amplitudes = np.full(t.size, self.amplitude)
        cycles = self.cycles + t * (self.frequency + t * self.rate / 2)
        if self.measured:
            for values, measured in zip((amplitudes, cycles), self.measured[1:], strict=True):
                values[t < 0] = np.interp(positions[t < 0], self.measured[0], measured)
        return amplitudes, cycles

    def mean_frequency(self, start: float, end: float) -> float:
        """In cycles a sample, between two stream samples."""
        return float(np.diff(self._at(np.array([start, end]))[1])[0]) / (end - start)

    def times(self, other: "CommonGain") -> "CommonGain":
        t = other.origin - self.origin
        return replace(
            other,
            amplitude=other.amplitude * self.amplitude,
            cycles=(other.cycles + self.cycles + t * (self.frequency + t * self.rate / 2)) % 1,
            frequency=other.frequency + self.frequency + t * self.rate,
            rate=other.rate + self.rate,
        )

    def apply(
        self, power: int, first: int, samples: Samples, faults: _core.Correction, out: Samples
    ) -> Samples:
        """Multiplies by the gain to this power, in samples that begin at stream sample `first`."""
        positions = first + _PIECE * np.arange(-(-out.size // _PIECE) + 1.0)
        amplitudes, cycles = self._at(positions)
        _core.apply_gain(samples, amplitudes**power, power * cycles, _PIECE, faults, out)
        return out


@dataclass(frozen=True)
class WithoutGain:
    """A stream divided by a common gain. The radio's `faults` are left in it as they were."""

    stream: Readable
    gain: CommonGain
    faults: _core.Correction

    def read(self, start: int, out: Samples) -> Samples:
        return self.gain.apply(-1, start, self.stream.read(start, out), self.faults, out)
