"""The size of a frame, and what its bins are in seconds and hertz."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from otfsod._checks import one_of, real_number, whole_number

_MAX_FRAME_SAMPLES = 1 << 22

# In symbol rates: the band that holds 99 % of the power. The pulse alone would give 1.10.
OCCUPIED_WIDTH = 25 / 22

# Part of the air format, so never to be changed: below each width in hertz, M, N and the zero pad.
# Frames stay short against a satellite's drift, and blocks against a vehicle's fading.
_SHAPES = (
    (25e3, (64, 32, 4)),
    (100e3, (64, 64, 4)),
    (1e6, (128, 64, 8)),
    (4e6, (256, 64, 16)),
    (math.inf, (512, 64, 32)),
)
_LEAST_WIDTH_HZ, _GREATEST_WIDTH_HZ = 100, 1e9


@dataclass(frozen=True)
class Grid:
    """A frame of N = `doppler_bins` blocks of M = `delay_bins` samples.

    The last `zero_pad` delay rows carry no data, so that echoes end within their own block.
    """

    delay_bins: int = 512
    doppler_bins: int = 64
    zero_pad: int = 32
    subcarrier_spacing: float = 15e3

    def __post_init__(self) -> None:
        rows = whole_number("delay_bins", self.delay_bins, 2, _MAX_FRAME_SAMPLES)
        blocks = whole_number("doppler_bins", self.doppler_bins, 1, _MAX_FRAME_SAMPLES)
        if rows * blocks > _MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a grid of {rows} by {blocks} has {rows * blocks} samples, "
                f"but the limit is {_MAX_FRAME_SAMPLES}"
            )
        checked = {
            "delay_bins": rows,
            "doppler_bins": blocks,
            "zero_pad": whole_number("zero_pad", self.zero_pad, 0, rows - 1),
            "subcarrier_spacing": real_number("subcarrier_spacing", self.subcarrier_spacing, 1e-3),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def for_bandwidth(cls, bandwidth_hz: float) -> Grid:
        """The grid whose signal keeps 99 % of its power within this width, and suits a moving
        radio. Every release gives the same grid for the same width."""
        width = real_number("bandwidth_hz", bandwidth_hz, _LEAST_WIDTH_HZ, _GREATEST_WIDTH_HZ)
        rows, blocks, pad = next(shape for limit, shape in _SHAPES if width < limit)
        return cls(rows, blocks, pad, width * 22 / (25 * rows))

    @classmethod
    def for_preset(cls, name: str) -> Grid:
        """The grid of the audio preset "ssb" or "speaker"."""
        return PRESETS[one_of("preset", name, PRESETS)].grid

    @property
    def frame_samples(self) -> int:
        """M * N."""
        return self.delay_bins * self.doppler_bins

    @property
    def data_rows(self) -> int:
        """The delay rows that carry data."""
        return self.delay_bins - self.zero_pad

    @property
    def symbol_rate(self) -> float:
        """Samples per second before pulse shaping. One delay bin is its inverse."""
        return self.delay_bins * self.subcarrier_spacing

    @property
    def frame_duration(self) -> float:
        """Seconds. One Doppler bin is its inverse."""
        return self.doppler_bins / self.subcarrier_spacing


class Preset(NamedTuple):
    """A signal for real audio: its grid, its centre, and its code with QPSK."""

    grid: Grid
    centre_hz: float
    code: str


# Part of the air format too. On HF a frame must outlast a fade, and in a room a block must outlast
# the echoes.
PRESETS = {
    "ssb": Preset(Grid(64, 40, 4, 33.0), 1500.0, "ldpc-1/2"),
    "speaker": Preset(Grid(512, 8, 96, 4.0), 2400.0, "ldpc-1/2"),
}
