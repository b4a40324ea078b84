"""Data frames and their estimates to bits."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._checks import one_of, whole_number
from otfsod._detection import METHODS, Detection, detect
from otfsod._estimation.result import Estimate
from otfsod._waveform.qam import bits_per_symbol
from otfsod._waveform.training import Training

from ._arguments import TRAINING, require_training
from ._messages import ESTIMATE_TAG, estimate_from_pmt
from ._runtime.block import StreamBlock
from ._runtime.frame_stage import FrameStage

_OUTPUT_TYPES = {"bits": np.uint8, "symbols": np.complex64, "llrs": np.float32}


class equaliser(StreamBlock):
    """The channel estimator's output in; `otfsod.detect`'s bits out, one to a byte.

    `symbols` adds an output of the symbols before the final decision, and `llrs` then one of
    log(P(0) / P(1)) for each bit.
    """

    def __init__(
        self,
        training: Training = TRAINING,
        method: str = "soft",
        constellation: str = "qpsk",
        iterations: int | None = None,
        *,
        symbols: bool = False,
        llrs: bool = False,
    ) -> None:
        require_training(training)
        bits_per_symbol(constellation)
        detector = functools.partial(
            detect,
            method=one_of("method", method, METHODS),
            constellation=constellation,
            iterations=None if iterations is None else whole_number("iterations", iterations, 1),
        )
        wanted = {"bits": True, "symbols": symbols, "llrs": llrs}
        super().__init__(_Detector(detector, training, [name for name in wanted if wanted[name]]))


class _Detector(FrameStage):
    def __init__(
        self, detector: Callable[..., Detection], training: Training, outputs: list[str]
    ) -> None:
        types = [_OUTPUT_TYPES[name] for name in outputs]
        length = training.grid.frame_samples
        super().__init__("equaliser", length, np.complex64, types, key=ESTIMATE_TAG)
        self._detector, self._training, self._outputs = detector, training, outputs
        self._estimate: Estimate | None = None
        self._age = 0

    def process_frame(self, frame: NDArray, mark: pmt.pmt_base | None) -> None:
        if mark is not None:
            self._estimate, self._age = estimate_from_pmt(mark), 0
        if self._estimate is None:
            raise ValueError(
                f"the first frame has no {ESTIMATE_TAG} tag; connect a channel estimator's output"
            )
        self._age += 1
        grid = self._training.grid
        paths = [path.advanced(self._age, grid) for path in self._estimate.paths]
        detection = self._detector(
            frame,
            # Noise can look like a path at any delay, and one bad estimate must not end the stream.
            [path for path in paths if path.delay <= grid.zero_pad],
            grid,
            self._estimate.noise_var,
            preceded_by=self._training if self._age == 1 else None,
        )
        for index, name in enumerate(self._outputs):
            self.emit(getattr(detection, name).ravel(), output=index)
