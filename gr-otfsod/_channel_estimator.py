"""Training frames to estimates, which travel with their data frames."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from otfsod._checks import whole_number
from otfsod._estimation import ALPHA, GAMMA, Q_TILDE, estimate, require_method
from otfsod._estimation.result import Estimate
from otfsod._grid import Grid
from otfsod._waveform.training import Training

from ._arguments import TRAINING
from ._messages import ESTIMATE_TAG, TRAINING_TAG, estimate_to_pmt, paths_message
from ._runtime.block import Block
from ._runtime.worker import Tag, Worker


class channel_estimator(Block):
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
        worker = _Estimator(estimator, training.grid, whole_number("data_frames", data_frames, 1))
        super().__init__(
            "channel_estimator", [gr.sizeof_gr_complex], [gr.sizeof_gr_complex], [worker]
        )
        self.connect(self, worker, self)


class _Estimator(Worker):
    """Holds back only training frames, so it has nothing to flush and can copy straight through."""

    def __init__(
        self, estimator: Callable[[NDArray], Estimate], grid: Grid, data_frames: int
    ) -> None:
        super().__init__("channel_estimator", np.complex64, np.complex64, ["paths"])
        self._estimator, self._grid = estimator, grid
        self._training = np.empty(grid.frame_samples, np.complex64)
        self._burst_samples = (1 + data_frames) * grid.frame_samples
        self._position = self._bursts = 0
        self._estimate = pmt.PMT_NIL

    def step(self, items: NDArray, room: NDArray) -> int:
        items = items[: len(room)]
        starts = {tag.offset for tag in self.read_tags(len(items)) if tag.key == TRAINING_TAG}
        taken = written = 0
        while taken < len(items):
            if taken in starts or self._position == self._burst_samples:
                self._position = 0
            part = items[taken : min((at for at in starts if at > taken), default=None)]
            if self._position < len(self._training):
                part = part[: len(self._training) - self._position]
                self._train(part)
            else:
                part = part[: self._burst_samples - self._position]
                if self._position == len(self._training):
                    self.write_tag(Tag(written, ESTIMATE_TAG, self._estimate))
                room[written : written + len(part)] = part
                written += len(part)
            taken += len(part)
            self._position += len(part)
        self.consume_each(taken)
        return written

    def _train(self, part: NDArray) -> None:
        end = self._position + len(part)
        self._training[self._position : end] = part
        if end == len(self._training):
            found = self._estimator(self._training)
            self._estimate = estimate_to_pmt(found)
            more = {"noise_var": float(found.noise_var), "burst": self._bursts}
            self.publish("paths", lambda: paths_message(found.paths, self._grid, **more))
            self._bursts += 1
