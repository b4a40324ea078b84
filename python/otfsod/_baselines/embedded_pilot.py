"""One pilot in each data frame, after Raviteja, Phan and Hong (IEEE Trans. Veh. Technol. 68(5),
2019), with their full guard for fractional Doppler.

    rows:  data | guard of Z | pilot | zero pad of Z

The pilot's echoes fill its row and the zero pad, with no data among them. Each of those rows is one
tap's gain in every block. It is fitted with tones of any real Doppler, for as long as the strongest
that is left passes their threshold of three deviations of the noise.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from otfsod._channels.emulator import propagate
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path

THRESHOLD = 3.0

_OVERSAMPLING = 32

# Under this share of the strongest cell, a tone is only what the others' fit has left.
_DYNAMIC_RANGE = 1e-3


@dataclass(frozen=True)
class EmbeddedPilot:
    """`pilot_db` is its power over a data symbol's. None gives it the energy of the symbols that it
    and its guard displace."""

    grid: Grid
    pilot_db: float | None = None

    def __post_init__(self) -> None:
        if self.grid.data_rows <= self.grid.zero_pad + 1:
            raise ValueError(
                f"an embedded pilot and its guard take {self.grid.zero_pad + 1} rows, "
                f"which leaves none of the {self.grid.data_rows} for data"
            )

    @property
    def data_grid(self) -> Grid:
        """The frame as a detector sees it, once the pilot is taken out."""
        return replace(self.grid, zero_pad=2 * self.grid.zero_pad + 1)

    @property
    def _row(self) -> int:
        return self.grid.data_rows - 1

    @property
    def _amplitude(self) -> float:
        """In each block."""
        if self.pilot_db is None:
            return math.sqrt(self.grid.zero_pad + 1)
        return math.sqrt(10 ** (self.pilot_db / 10) / self.grid.doppler_bins)

    @property
    def samples(self) -> Samples:
        """(M*N,), to be added to a frame of the `data_grid`."""
        blocks = np.zeros((self.grid.doppler_bins, self.grid.delay_bins), np.complex64)
        blocks[:, self._row] = self._amplitude
        return blocks.ravel()

    def estimate(self, frame: Samples, noise_var: float) -> list[Path]:
        """With whole delays, and Dopplers within half the subcarrier spacing."""
        grid = self.grid
        echoes = frame.reshape(grid.doppler_bins, -1)[:, self._row :].T.astype(complex)
        strongest = np.abs(np.fft.fft(echoes, norm="ortho")).max()
        deviation = max(math.sqrt(noise_var), _DYNAMIC_RANGE * strongest / THRESHOLD)
        return [
            Path(delay, doppler, gain * self._turn(doppler) / self._amplitude)
            for delay, row in enumerate(echoes)
            for doppler, gain in _tones(row, deviation)
        ]

    def _turn(self, doppler: float) -> complex:
        """From the pilot's first block back to the frame's first sample."""
        return complex(np.exp(-2j * np.pi * doppler * self._row / self.grid.frame_samples))

    def without(self, frame: Samples, paths: list[Path]) -> Samples:
        return frame - propagate(self.samples, paths, self.grid)


def _tones(row: np.ndarray, deviation: float) -> list[tuple[float, complex]]:
    """Orthogonal matching pursuit: each tone's Doppler in bins, and its gain."""
    count, left = row.size, row
    candidates = np.fft.fftfreq(_OVERSAMPLING * count, 1 / count)
    dopplers: list[float] = []
    gains = np.zeros(0)
    while len(dopplers) < count:
        spectrum = np.abs(np.fft.fft(left, candidates.size)) / math.sqrt(count)
        if not spectrum.max() > THRESHOLD * deviation:
            break
        dopplers.append(float(candidates[spectrum.argmax()]))
        waves = np.exp(2j * np.pi * np.outer(np.arange(count), dopplers) / count)
        # Without a prior, close tones would grow huge and opposite.
        ridge = deviation**2 / np.mean(np.abs(row) ** 2) * np.eye(len(dopplers))
        gains = np.linalg.solve(waves.conj().T @ waves + ridge, waves.conj().T @ row)
        left = row - waves @ gains
    return list(zip(dopplers, map(complex, gains), strict=True))
