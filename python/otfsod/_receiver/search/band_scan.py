"""Where a narrow signal lies in a wide stream.

A training frame repeats every block, so its spectrum is a comb with one line in each subcarrier.
The scan measures the strength of that comb across a band as wide as the signal, at every centre.
This is Schmidl and Cox's delayed correlation (IEEE Trans. Commun. 45(12), 1997), made in frequency.
Each subcarrier is first divided by its own power, so DC, a carrier or a strong neighbour counts for
no more than the noise in its place would.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod._grid import Grid
from otfsod._receiver.stream.history import Histories

# Noise reaches a score of x in exp(-x) of the places tried. A false sighting costs only time, and
# this gives about one a minute in a megahertz.
_LEAST_SCORE = 11.0

# The sine window makes neighbouring bins alike, which raises the variance of their sum this much.
_WINDOW_VARIANCE = 1.5

_ROLL_OFF = 0.25

# A covariance from so many bins for each antenna costs a null 0.1 dB (Reed, Mallett and Brennan).
_BINS_AN_ANTENNA = 40


class Sighting(NamedTuple):
    """A training frame that starts within about a quarter of a frame of stream sample `start`."""

    start: int
    frequency_hz: float
    score: float


class BandScan:
    """Looks at windows of one frame, half a frame apart, for centres within `reach_hz`."""

    def __init__(self, grid: Grid, sample_rate: float, reach_hz: float) -> None:
        from scipy import fft

        self._fft, self._bins = fft.fft, grid.doppler_bins
        size = fft.next_fast_len(round(grid.frame_duration * sample_rate))
        self.hop = size // 2
        self._window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
        self._samples = np.empty(size, np.complex64)

        # A cell is N bins, which is very nearly one subcarrier.
        cell_hz = self._bins * sample_rate / size
        half = round((1 + _ROLL_OFF) / 2 * grid.symbol_rate / cell_hz)
        edges = np.abs(np.arange(-half, half + 1)) * cell_hz / grid.symbol_rate - 0.5
        self._shape = (1 - np.sin(np.pi * np.clip(edges / _ROLL_OFF, -0.5, 0.5))) / 2
        self._shape /= np.linalg.norm(self._shape) * math.sqrt(self._bins * _WINDOW_VARIANCE)
        self._width = round(grid.symbol_rate / cell_hz)
        reach = math.ceil(reach_hz / cell_hz)
        self._centres_hz = np.arange(-reach, reach + 1) * cell_hz
        cells = np.arange(-reach - half, reach + half + 1)[:, None]
        bins = cells * self._bins + np.arange(self._bins) - self._bins // 2
        self._comb = np.exp(2j * np.pi * bins * sample_rate / size / grid.subcarrier_spacing)
        self._comb = self._comb.astype(np.complex64)
        self._places = bins % size
        self.restart(0)

    @property
    def position(self) -> int:
        """The earliest start that a later sighting can have."""
        return self._next - self.hop

    def restart(self, position: int) -> None:
        self._next = position - self.hop
        self._before = self._latest = np.zeros(self._centres_hz.size)

    def find(self, histories: Histories, ended: bool = False) -> list[Sighting]:
        """The strongest first, within each window. `ended`: no more samples will come."""
        found = []
        while self._next + (0 if ended else self._samples.size) <= histories.end:
            after = self._scores(histories)
            found += self._peaks(np.maximum(self._before, after))
            self._before, self._latest = self._latest, after
            self._next += self.hop
        return found

    def _scores(self, histories: Histories) -> NDArray:
        windows = np.array(
            [each.read(self._next, self._samples) * self._window for each in histories]
        )
        levels = np.abs(_independent(self._fft(windows, overwrite_x=True)[:, self._places]))
        powers = (levels / np.maximum(levels.max(axis=2, keepdims=True), 1e-30)) ** 2
        ripple = powers / np.maximum(powers.mean(axis=2, keepdims=True), 1e-30) - 1
        cells = np.einsum("ij,ij->i", ripple.sum(axis=0), self._comb)
        return np.abs(np.convolve(cells, self._shape, "valid")) ** 2 / len(histories)

    def _peaks(self, beside: NDArray) -> list[Sighting]:
        """Of the latest window, where the windows `beside` it have none higher."""
        scores, peaks = self._latest.copy(), []
        while (score := scores[peak := int(scores.argmax())]) > _LEAST_SCORE:
            around = slice(max(peak - self._width, 0), peak + self._width + 1)
            near = slice(max(peak - self._width // 2, 0), peak + self._width // 2 + 1)
            if score >= max(beside[near].max(), self._latest[near].max()):
                peaks.append(Sighting(self.position, float(self._centres_hz[peak]), float(score)))
            scores[around] = 0
        return peaks


def _independent(spectra: NDArray) -> NDArray:
    """From (antennas, cells, bins): beams that are uncorrelated in each stretch of the band, so
    that a jammer lies in one of them alone."""
    antennas, cells, bins = spectra.shape
    if antennas == 1:
        return spectra
    width = math.ceil(_BINS_AN_ANTENNA * antennas / bins)
    padded = np.pad(spectra.astype(complex), ((0, 0), (0, -cells % width), (0, 0)))
    stretches = padded.reshape(antennas, -1, width * bins).swapaxes(0, 1)
    stretches /= np.maximum(np.linalg.norm(stretches, axis=2, keepdims=True), 1e-100)
    vectors = np.linalg.eigh(stretches @ stretches.conj().swapaxes(1, 2))[1]
    beams = vectors.conj().swapaxes(1, 2) @ stretches
    return beams.swapaxes(0, 1).reshape(antennas, -1, bins)[:, :cells]
