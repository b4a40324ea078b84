"""Measuring a burst's level, DC offset and IQ imbalance."""

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.history import Readable
from otfsod._receiver.sampling import Sampling

# The data's amplitude over the training's, if neither is damaged. A cosine frame is 15 dB weaker.
_LEAST_LEVEL, _GREATEST_LEVEL = 0.5, 8.0

# A training frame's own mean is under this share of its amplitude.
_TRAINING_MEAN = 0.15

# Ratios of power: the least that is a step in gain, and the most within a steady frame.
LEVEL_STEP, _STEADY = 2.0, 1.25
_PARTS = 16


class Corrector:
    """Data have no mean and no preferred phase, so a data frame shows the radio's faults."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self._grid = grid
        self._raw = np.zeros(
            (grid.frame_samples - grid.zero_pad) * samples_per_symbol, np.complex64
        )

    def for_training(self, history: Readable, sampling: Sampling) -> _core.Correction:
        """From the first data frame, unless that is damaged. Its scale gives unit power."""
        own, data = self._measure(history, sampling, 0), self._measure(history, sampling, 1)
        same_dc = abs(own.dc - data.dc) * own.scale < _TRAINING_MEAN
        if same_dc and _LEAST_LEVEL < own.scale / data.scale < _GREATEST_LEVEL:
            return data
        return _core.Correction(own.dc, 0, own.scale)

    def for_data(
        self, history: Readable, sampling: Sampling, index: int, scale: float
    ) -> _core.Correction:
        found = self._measure(history, sampling, index)
        return _core.Correction(found.dc, found.image, scale)

    def steady_power(self, history: Readable, sampling: Sampling, index: int) -> float:
        """Of a data frame, or 0 if it varies along the frame."""
        powers = self._powers(self._read(history, sampling, index))
        return float(powers.mean()) if _is_steady(powers) else 0.0

    def has_step(self, history: Readable, sampling: Sampling, index: int) -> bool:
        """Whether a frame's power goes at once from one steady level to another."""
        samples = self._read(history, sampling, index)
        part = samples.size // _PARTS
        first, last = _core.energy(samples[:part]), _core.energy(samples[-part:])
        if first < LEVEL_STEP * last and last < LEVEL_STEP * first:
            return False
        powers = self._powers(samples)
        edge = int(np.argmax((powers > (powers[0] + powers[-1]) / 2) == (last > first)))
        before, after = powers[: max(edge - 1, 1)], powers[min(edge + 1, _PARTS - 1) :]
        abrupt = not 1 / LEVEL_STEP < before[-1] / (after[0] + 1e-300) < LEVEL_STEP
        return abrupt and _is_steady(before) and _is_steady(after)

    def _powers(self, samples: Samples) -> NDArray[np.float64]:
        parts = samples[: samples.size // _PARTS * _PARTS].reshape(_PARTS, -1)
        return np.array([_core.energy(part) for part in parts]) / parts.shape[1]

    def _read(self, history: Readable, sampling: Sampling, index: int) -> Samples:
        first = round(sampling.position(index * self._grid.frame_samples + self._grid.zero_pad))
        return history.read(first, self._raw)

    def _measure(self, history: Readable, sampling: Sampling, index: int) -> _core.Correction:
        return _core.Correction(self._read(history, sampling, index))


def _is_steady(powers: NDArray[np.float64]) -> bool:
    return bool(powers.max() < _STEADY * powers.min())
