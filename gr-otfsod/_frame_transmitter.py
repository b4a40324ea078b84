"""Bits to training and data frames."""

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._checks import whole_number
from otfsod._waveform.qam import bits_per_symbol, modulate
from otfsod._waveform.training import Training

from ._arguments import TRAINING, require_training
from ._messages import TRAINING_TAG
from ._runtime.block import StreamBlock
from ._runtime.frame_stage import FrameStage
from ._runtime.worker import Tag


class frame_transmitter(StreamBlock):
    """Bits in, one to a byte; bursts of one training frame and `data_frames` data frames out.

    A data frame is `otfsod.modulate` of the next bits; zeros fill the last. The output is at the
    symbol rate. The first sample of each training frame is tagged `otfsod_training`.
    """

    def __init__(
        self, training: Training = TRAINING, data_frames: int = 10, constellation: str = "qpsk"
    ) -> None:
        require_training(training)
        super().__init__(_Modulator(training, data_frames, constellation))


class _Modulator(FrameStage):
    def __init__(self, training: Training, data_frames: int, constellation: str) -> None:
        grid = training.grid
        frame_bits = grid.data_rows * grid.doppler_bins * bits_per_symbol(constellation)
        super().__init__("frame_transmitter", frame_bits, np.uint8, [np.complex64])
        self._training, self._constellation = training, constellation
        self._data_frames = whole_number("data_frames", data_frames, 1)
        self._sent = 0

    def process_frame(self, frame: NDArray, mark: pmt.pmt_base | None) -> None:
        samples = modulate(frame, self._training.grid, self._constellation)
        if self._sent % self._data_frames == 0:
            self.emit(self._training.samples, [Tag(0, TRAINING_TAG, pmt.PMT_T)])
        self.emit(samples)
        self._sent += 1
