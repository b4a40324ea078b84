"""A raw stream to aligned frames."""

from __future__ import annotations

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._receiver.synchroniser import AlignedFrame, Synchroniser
from otfsod._waveform.training import Training

from ._arguments import TRAINING, require_training
from ._messages import TRAINING_TAG
from ._runtime.block import StreamBlock
from ._runtime.stage import Stage
from ._runtime.worker import Tag


class synchroniser(StreamBlock):
    """Finds each training frame in a stream, and puts it out with the `data_frames` after it.

    The output is at the symbol rate, without the common frequency offset, as the channel estimator
    takes it. Above one sample per symbol, the input has root-raised-cosine pulses of roll-off 0.25.
    """

    def __init__(
        self,
        training: Training = TRAINING,
        data_frames: int = 10,
        *,
        samples_per_symbol: int = 1,
        max_offset_hz: float = 500e3,
    ) -> None:
        require_training(training)
        finder = Synchroniser(
            training,
            data_frames=data_frames,
            samples_per_symbol=samples_per_symbol,
            max_offset_hz=max_offset_hz,
        )
        super().__init__(_Aligner(finder))


class _Aligner(Stage):
    def __init__(self, finder: Synchroniser) -> None:
        super().__init__("synchroniser", np.complex64, [np.complex64])
        self._finder = finder

    def process(self, items: NDArray, tags: list[Tag]) -> None:
        self._emit_frames(self._finder.process(items))

    def flush(self) -> None:
        self._emit_frames(self._finder.flush())

    def _emit_frames(self, frames: list[AlignedFrame]) -> None:
        for frame in frames:
            self.emit(frame.samples, [] if frame.index else [Tag(0, TRAINING_TAG, pmt.PMT_T)])
