"""Whether the channel model's input is what the model was told, since its SNR rests on that."""

import math

import numpy as np

from otfsod._channels.level import LevelMeter
from otfsod._checks import Samples
from otfsod._grid import Grid

from ._runtime.worker import Tag, log

# A cosine training frame is weaker than the data, so one is not enough to measure.
_MEASURED_FRAMES = 2
_TOLERANCE_DB = 2.0


class InputCheck:
    """Looks at the first frames of signal, and warns at most once."""

    def __init__(self, grid: Grid, signal_power: float, samples_per_symbol: float) -> None:
        self.has_noise = True
        self._signal_power, self._samples_per_symbol = signal_power, samples_per_symbol
        self._meter: LevelMeter | None = LevelMeter(samples_per_symbol)
        self._wanted = _MEASURED_FRAMES * grid.frame_samples * max(samples_per_symbol, 2)
        self._is_shaped = False

    def add(self, samples: Samples, tags: list[Tag]) -> None:
        if self._meter is None or not samples.any():
            return
        # Only pulse-shaped samples, which are ready for a radio, have this tag.
        self._is_shaped |= any(tag.key == "tx_sob" for tag in tags)
        self._meter.add(samples)
        self._wanted -= np.count_nonzero(samples)
        if self._wanted <= 0:
            self.finish()

    def finish(self) -> None:
        meter, self._meter = self._meter, None
        if not (meter and meter.power):
            return
        error_db, remedies = 10 * math.log10(meter.power / self._signal_power), []
        if self.has_noise and abs(error_db) > _TOLERANCE_DB:
            remedies.append(
                f"its power is {meter.power:.3g}, but signal_power is {self._signal_power:g}"
            )
        if self._is_shaped and self._samples_per_symbol == 1:
            remedies.append("it has pulses of 2 or more samples, but samples_per_symbol is 1")
        if remedies:
            log.warning(
                "channel_model: the SNR or the paths are not as set, because of the input: %s. "
                "After the transmitter, give signal_power=0.0625 and samples_per_symbol=2",
                "; ".join(remedies),
            )
