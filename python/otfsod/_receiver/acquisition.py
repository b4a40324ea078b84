"""Finding training frames in a stream."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from otfsod import _core
from otfsod._receiver.history import History
from otfsod._waveform.training import CosineTraining, Training

# The strongest path may lie this far beyond the paths' common offset.
_DOPPLER_SPREAD_HZ = 100e3

# 50 ppm of clock error and 24 ppm of satellite motion.
_MAX_DRIFT = 80e-6

# Longer windows gain nothing, as drift smears their paths.
_MAX_WINDOW_SYMBOLS = 1 << 14


@dataclass(frozen=True)
class Sampling:
    """Symbol q of a burst is at stream sample `start + q*step`, on a carrier of `frequency`
    cycles a sample."""

    start: float
    step: float
    frequency: float

    def position(self, symbol: float) -> float:
        return self.start + symbol * self.step


@dataclass(frozen=True)
class Arrival:
    """A training frame, sampled roughly on one of its strong paths."""

    training: Training
    sampling: Sampling


class Acquirer:
    """Searches a History from `position` on."""

    def __init__(
        self, trainings: Sequence[Training], samples_per_symbol: int, max_offset_hz: float
    ) -> None:
        grid = trainings[0].grid
        self.position = 0
        self._trainings = trainings
        self._samples_per_symbol = samples_per_symbol
        self._frame_blocks = grid.doppler_bins
        self._block = grid.delay_bins * samples_per_symbol
        window_blocks = max(4, _MAX_WINDOW_SYMBOLS // grid.delay_bins)
        window_blocks = max(1, min(window_blocks, grid.doppler_bins // 2))
        # Some window lies wholly inside any training frame.
        self._hop = max(1, grid.doppler_bins // 2) * self._block
        self._frame = grid.doppler_bins * self._block
        self._window = np.empty(window_blocks * self._block, np.complex64)
        self._around = np.empty(2 * self._frame + self._window.size, np.complex64)
        self._sighting: _core.Sighting | None = None

        max_offset = (max_offset_hz + _DOPPLER_SPREAD_HZ) / grid.subcarrier_spacing
        self._search = _core.TrainingSearch(
            grid.delay_bins, samples_per_symbol, window_blocks, max_offset
        )
        for training in trainings:
            tone = training.frequency if isinstance(training, CosineTraining) else 0
            self._search.add_training(training.period, tone)

    @property
    def oldest_needed(self) -> int:
        """By the search, or by a burst that it may yet find."""
        return self.position - self._frame - 4 * self._block

    def restart(self, position: int) -> None:
        self.position, self._sighting = position, None

    def find(self, history: History, ended: bool = False) -> list[Arrival]:
        """The training frames that the history now shows. `ended`: no more samples will come."""
        arrivals = []
        while self.position + self._window.size <= history.end:
            if self._sighting is None:
                self._sighting = self._search.look(history.read(self.position, self._window))
            if self._sighting is None:
                self.position += self._hop
                continue
            first = self.position + self._sighting.lag - self._frame
            if first + self._around.size > history.end and not ended:
                break
            arrival = self._locate(self._sighting, first, history)
            arrivals.append(arrival)
            self.restart(
                max(round(arrival.sampling.start) + self._frame, self.position + self._hop)
            )
        return arrivals

    def _locate(self, sighting: "_core.Sighting", first: int, history: History) -> Arrival:
        samples = history.read(first, self._around)
        # Unshaped samples have not been through a radio, and cannot be resampled cleanly.
        max_drift = _MAX_DRIFT if self._samples_per_symbol > 1 else 0
        start, drift = self._search.locate(sighting, samples, self._frame_blocks, max_drift)
        step = self._samples_per_symbol * (1 + drift / self._block)
        sampling = Sampling(first + start, step, sighting.frequency / self._block)
        return Arrival(self._trainings[sighting.training], sampling)
