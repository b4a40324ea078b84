"""Training frames to estimates, which travel with their data frames."""

import functools
from collections.abc import Callable

import numpy as np
import pmt
from numpy.typing import NDArray

from otfsod._checks import whole_number
from otfsod._estimation import ALPHA, GAMMA, Q_TILDE, estimate, require_method
from otfsod._estimation.result import Estimate
from otfsod._grid import Grid
from otfsod._waveform.training import Training

from ._arguments import TRAINING
from ._messages import ESTIMATE_TAG, TRAINING_TAG, estimate_to_pmt, paths_message
from ._runtime.block import StreamBlock
from ._runtime.frame_stage import FrameStage
from ._runtime.worker import Tag


class channel_estimator(StreamBlock):
    """Aligned frames in; the data frames out, with `otfsod.estimate` of their training frame.

    A training frame is the stream's first, one tagged `otfsod_training`, or the one after
    `data_frames` data frames. Its estimate is the tag `otfsod_estimate` on the first sample of the
    next data frame, so it cannot arrive early or late. The port `paths` publishes it as well.
    """

    def __init__(
        self,
        training: Training = TRAINING,
        data_frames: int = 10,
        method: str = "joint",
        *,
        alpha: float = ALPHA,
        gamma: float = GAMMA,
        q_tilde: int = Q_TILDE,
    ) -> None:
        require_method(method, training)
        estimator = functools.partial(
            estimate, training=training, method=method, alpha=alpha, gamma=gamma, q_tilde=q_tilde
        )
        super().__init__(_Estimator(estimator, training.grid, data_frames))


class _Estimator(FrameStage):
    def __init__(
        self, estimator: Callable[[NDArray], Estimate], grid: Grid, data_frames: int
    ) -> None:
        super().__init__(
            "channel_estimator",
            grid.frame_samples,
            np.complex64,
            [np.complex64],
            ["paths"],
            TRAINING_TAG,
        )
        self._estimator, self._grid = estimator, grid
        self._data_frames = whole_number("data_frames", data_frames, 1)
        self._frames_left = self._bursts = 0
        self._tags: list[Tag] = []

    def process_frame(self, frame: NDArray, mark: pmt.pmt_base | None) -> None:
        if mark is None and self._frames_left:
            self.emit(frame.copy(), self._tags)
            self._frames_left, self._tags = self._frames_left - 1, []
            return
        found = self._estimator(frame)
        self._frames_left = self._data_frames
        self._tags = [Tag(0, ESTIMATE_TAG, estimate_to_pmt(found))]
        more = {"noise_var": float(found.noise_var), "burst": self._bursts}
        self.publish("paths", lambda: paths_message(found.paths, self._grid, **more))
        self._bursts += 1
