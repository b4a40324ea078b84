"""The front end's kernel, in hertz and seconds."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from otfsod import _core
from otfsod._checks import Samples, complex_array, real_number, whole_number
from otfsod._grid import Grid
from otfsod._waveform.training import cosine_frequency

# On a smaller grid, a burst is too short or too narrow to be told from a pulse or a carrier.
_MIN_DELAY_BINS = 64
_MIN_DOPPLER_BINS = 8

# A rise that fills most of this time is no pulse. Two pulses of 100 µs do not.
_VERDICT_S = 530e-6
_MIN_VERDICT_BLOCKS = 4

# The kernel's limit too.
ABSURD = 1e15

# In subcarriers: about what the kernel's spectra resolve, and how well it knows a frequency.
_CARRIER_WIDTH = 0.4
_DC_WIDTH = 0.02
# Less than a few spectra's worth is the click of something else.
_LEAST_BLOCKS = 12

_PULSES, _IN_BAND, _NEIGHBOUR = range(3)


@dataclass(frozen=True)
class Interference:
    """`kind` is "dc", "carrier", "narrowband", "neighbour" or "pulses".

    `power` is the mean of |sample|**2 while it was there, and `duty` that share of the time.
    Pulses are blanked across the whole band, so they are given its centre and width.
    """

    kind: str
    frequency_hz: float
    bandwidth_hz: float
    power: float
    duty: float


class FrontEnd:
    """Output sample n is input sample n, whatever the chunks. Blanked samples are exact zeros.

    A clean band passes unchanged, with less than M/4 symbols held back. Up to 20 blocks are held
    while something is being removed, and just after a sudden rise. Samples that are not finite
    become zeros, and on a grid under 64 by 8 that is all that happens.
    """

    def __init__(self, grid: Grid, samples_per_symbol: int, max_offset_hz: float) -> None:
        samples_per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 1, 64)
        max_offset_hz = real_number("max_offset_hz", max_offset_hz, 0)
        self._spacing = grid.subcarrier_spacing
        self._block = grid.delay_bins * samples_per_symbol
        self._sample_rate = grid.symbol_rate * samples_per_symbol
        self._kernel: _core.FrontEnd | None = None
        if grid.delay_bins >= _MIN_DELAY_BINS and grid.doppler_bins >= _MIN_DOPPLER_BINS:
            verdict_blocks = max(_MIN_VERDICT_BLOCKS, round(_VERDICT_S * self._spacing))
            self._kernel = _core.FrontEnd(
                grid.delay_bins,
                grid.doppler_bins,
                samples_per_symbol,
                max_offset_hz / self._sample_rate,
                cosine_frequency(grid),
                min(verdict_blocks, grid.doppler_bins // 2),
            )

    @property
    def held(self) -> int:
        """Samples taken and not yet given."""
        return self._kernel.held if self._kernel else 0

    def process(self, samples: ArrayLike) -> Samples:
        """The output so far: (L,) -> (about L,) complex64."""
        chunk = complex_array("samples", samples)
        out = np.empty(self.held + chunk.size, np.complex64)
        return out[: self.process_into(chunk, out)]

    def process_into(self, chunk: Samples, out: Samples) -> int:
        """The same, into room for `held` more samples than come. Returns how many it gave."""
        if self._kernel:
            return self._kernel.process(chunk, out)
        with np.errstate(over="ignore", invalid="ignore"):
            out[: chunk.size] = np.where(np.abs(chunk) < ABSURD, chunk, np.complex64(0))
        return chunk.size

    def flush(self) -> Samples:
        """The samples held back. The stream may go on, and the band is then judged afresh."""
        return self._kernel.flush() if self._kernel else np.zeros(0, np.complex64)

    def removed(self, start: int, end: int) -> list[Interference]:
        """What was taken out of samples `start` to `end`, the most energy first.

        The last few seconds are remembered. Any thread may ask.
        """
        removals = self._kernel.removed(start, end) if self._kernel else []
        found = [
            self._described(kind, frequency, bandwidth, energy / samples, samples / (end - start))
            for kind, frequency, bandwidth, energy, samples in removals
            if kind == _PULSES or samples >= _LEAST_BLOCKS * self._block
        ]
        return sorted(found, key=lambda entry: -entry.power * entry.duty)

    def _described(
        self, kind: int, frequency: float, bandwidth: float, power: float, duty: float
    ) -> Interference:
        frequency_hz, bandwidth_hz = frequency * self._sample_rate, bandwidth * self._sample_rate
        if kind == _PULSES:
            name, bandwidth_hz = "pulses", self._sample_rate
        elif kind == _NEIGHBOUR:
            name = "neighbour"
        elif bandwidth_hz > _CARRIER_WIDTH * self._spacing:
            name = "narrowband"
        elif abs(frequency_hz) > _DC_WIDTH * self._spacing:
            name = "carrier"
        else:
            name, frequency_hz = "dc", 0.0
        return Interference(name, frequency_hz, bandwidth_hz, power, min(duty, 1.0))
