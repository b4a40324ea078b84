"""One propagation path, in the grid's units and in physical ones."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, replace

from otfsod._checks import real_number
from otfsod._grid import Grid


@dataclass(frozen=True)
class Path:
    """A path adds, at sample q, which is t = q / (M*N) frames into the array,

        gain * exp(2j*pi * (doppler*(q - delay)/(M*N) + doppler_rate*t**2/2))
             * s(q - delay - delay_drift*t)

    `delay` is in samples and `doppler` in Doppler bins, signed and not aliased.
    `doppler_rate` is in bins per frame and `delay_drift` in samples per frame.
    """

    delay: float
    doppler: float
    gain: complex = 1.0
    doppler_rate: float = 0.0
    delay_drift: float = 0.0

    def __post_init__(self) -> None:
        for name in ("delay", "doppler", "doppler_rate", "delay_drift"):
            real_number(name, getattr(self, name))
        if not isinstance(self.gain, (complex, numbers.Complex)) or not cmath.isfinite(self.gain):
            raise ValueError(f"gain is {self.gain!r}, but must be a finite number")

    def advanced(self, frames: float, grid: Grid) -> Path:
        """The same path, for an array that starts `frames` frames later."""
        delay = self.delay + self.delay_drift * frames
        doppler = self.doppler + self.doppler_rate * frames
        cycles = (self.doppler + doppler) / 2 * frames
        cycles += (doppler * delay - self.doppler * self.delay) / grid.frame_samples
        gain = self.gain * cmath.exp(2j * cmath.pi * (cycles % 1))
        return replace(self, delay=delay, doppler=doppler, gain=gain)

    def physical(self, grid: Grid) -> PhysicalPath:
        """The same path in seconds, hertz and decibels."""
        return PhysicalPath(
            delay_s=self.delay / grid.symbol_rate,
            doppler_hz=self.doppler / grid.frame_duration,
            gain_db=20 * cmath.log10(max(abs(self.gain), 1e-30)).real,
            phase_rad=cmath.phase(self.gain),
            doppler_rate_hz_per_s=self.doppler_rate / grid.frame_duration**2,
            delay_drift_ppm=self.delay_drift / grid.frame_samples * 1e6,
        )


@dataclass(frozen=True)
class PhysicalPath:
    """A path in the units that people give and read."""

    delay_s: float
    doppler_hz: float
    gain_db: float = 0.0
    phase_rad: float = 0.0
    doppler_rate_hz_per_s: float = 0.0
    delay_drift_ppm: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            real_number(name, value)
        real_number("gain_db", self.gain_db, high=700)

    def on_grid(self, grid: Grid) -> Path:
        """The same path in samples and bins."""
        return Path(
            delay=self.delay_s * grid.symbol_rate,
            doppler=self.doppler_hz * grid.frame_duration,
            gain=cmath.rect(10 ** (self.gain_db / 20), self.phase_rad),
            doppler_rate=self.doppler_rate_hz_per_s * grid.frame_duration**2,
            delay_drift=self.delay_drift_ppm * 1e-6 * grid.frame_samples,
        )


def require_within_zero_pad(paths: Iterable[Path], grid: Grid) -> None:
    for path in paths:
        if path.delay > grid.zero_pad:
            raise ValueError(
                f"a path's delay is {path.delay:g} samples, past the zero pad of {grid.zero_pad}"
            )
