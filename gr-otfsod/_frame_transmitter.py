"""Bits to training and data frames."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._checks import Samples, whole_number
from otfsod._waveform.pulse import AMPLITUDE, PULSE_REACH, shape_pulses
from otfsod._waveform.qam import bits_per_symbol, modulate
from otfsod._waveform.training import Training

from ._arguments import TRAINING, require_training
from ._messages import TRAINING_TAG
from ._runtime.block import StreamBlock
from ._runtime.frame_stage import FrameStage
from ._runtime.worker import Tag

# Of full scale. The pulse peaks 7 % higher, and a limited pilot would be read as a weaker path.
_TRAINING_PEAK = 0.9


class frame_transmitter(StreamBlock):
    """Bits in, one to a byte; bursts of one training frame and `data_frames` data frames out.

    A data frame is `otfsod.modulate` of the next bits; zeros fill the last. A burst's first sample
    is tagged `otfsod_training`. The output is at the symbol rate, or with `samples_per_symbol`
    above 1 is ready for a radio: pulse-shaped, scaled so that the training frame's peak is within
    full scale, and tagged `tx_sob` and `tx_eob`. `signal_power` is that of the data.
    """

    def __init__(
        self,
        training: Training = TRAINING,
        data_frames: int = 10,
        constellation: str = "qpsk",
        *,
        samples_per_symbol: int = 1,
    ) -> None:
        require_training(training)
        shaper = None
        if whole_number("samples_per_symbol", samples_per_symbol, 1, 64) > 1:
            shaper = _Shaper(training, int(samples_per_symbol))
        self.signal_power = (shaper.scale * AMPLITUDE) ** 2 if shaper else 1.0
        super().__init__(_Modulator(training, data_frames, constellation, shaper))


class _Shaper:
    """`shape_pulses` of a whole burst, made a frame at a time."""

    def __init__(self, training: Training, samples_per_symbol: int) -> None:
        peak = AMPLITUDE * float(np.abs(training.period).max())
        self.scale = min(1.0, _TRAINING_PEAK / peak)
        self._samples_per_symbol, self._gap = samples_per_symbol, training.grid.delay_bins
        self._recent = np.zeros(2 * PULSE_REACH, np.complex64)

    def shape(self, symbols: Samples) -> Samples:
        overlap = len(self._recent) * self._samples_per_symbol
        joined = np.concatenate([self._recent, np.float32(self.scale) * symbols])
        self._recent = joined[-len(self._recent) :]
        return shape_pulses(joined, self._samples_per_symbol)[overlap:-overlap]

    def end_burst(self) -> Samples:
        """The last pulses' tails, and a gap in which the echoes end."""
        return self.shape(np.zeros(len(self._recent) + self._gap, np.complex64))


class _Modulator(FrameStage):
    def __init__(
        self, training: Training, data_frames: int, constellation: str, shaper: _Shaper | None
    ) -> None:
        grid = training.grid
        frame_bits = grid.data_rows * grid.doppler_bins * bits_per_symbol(constellation)
        super().__init__("frame_transmitter", frame_bits, np.uint8, [np.complex64])
        self._training, self._constellation, self._shaper = training, constellation, shaper
        self._data_frames = whole_number("data_frames", data_frames, 1)
        self._in_burst = 0

    def process_frame(self, frame: NDArray, mark: pmt.pmt_base | None) -> None:
        samples = modulate(frame, self._training.grid, self._constellation)
        if not self._in_burst:
            keys = [TRAINING_TAG, "tx_sob"] if self._shaper else [TRAINING_TAG]
            self.emit(self._shape(self._training.samples), [Tag(0, key, pmt.PMT_T) for key in keys])
        self.emit(self._shape(samples))
        self._in_burst += 1
        if self._in_burst == self._data_frames:
            self._end_burst()

    def flush(self) -> None:
        super().flush()
        if self._in_burst:
            self._end_burst()

    def _shape(self, symbols: Samples) -> Samples:
        return self._shaper.shape(symbols) if self._shaper else symbols

    def _end_burst(self) -> None:
        self._in_burst = 0
        if self._shaper:
            tail = self._shaper.end_burst()
            self.emit(tail, [Tag(len(tail) - 1, "tx_eob", pmt.PMT_T)])
