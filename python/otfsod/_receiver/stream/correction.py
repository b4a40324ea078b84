"""Measuring a burst's level, DC offset and IQ imbalance."""

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.sampling import Sampling

# The data's amplitude over the training's, if neither is damaged. A cosine frame is 15 dB weaker.
_LEAST_LEVEL, _GREATEST_LEVEL = 0.5, 8.0

# A training frame's own mean is under this share of its amplitude.
_TRAINING_MEAN = 0.15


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

    def _read(self, history: Readable, sampling: Sampling, index: int) -> Samples:
        first = round(sampling.position(index * self._grid.frame_samples + self._grid.zero_pad))
        return history.read(first, self._raw)

    def _measure(self, history: Readable, sampling: Sampling, index: int) -> _core.Correction:
        return _core.Correction(self._read(history, sampling, index))
