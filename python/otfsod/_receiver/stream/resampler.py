"""From the radio's samples to a frame of symbols."""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.sampling import Sampling

# The most that a sampling follows a path's drift. More than this is a false fit.
MAX_CLOCK_ERROR = 1e-3


class Resampler:
    """A matched filter that takes off a carrier and follows a clock."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self._count = grid.frame_samples
        self._filter = _core.MatchedFilter(samples_per_symbol)
        self._longest_step = samples_per_symbol * (1 + MAX_CLOCK_ERROR)
        self._raw: Samples = np.zeros(0, np.complex64)

    def frame(
        self,
        stream: Readable,
        sampling: Sampling,
        index: int,
        correction: _core.Correction,
        short: bool = False,
        count: int = 0,
    ) -> Samples:
        """Frame `index` of a burst; the training frame is 0. A `short` filter's error is -27 dB.
        A `count` of symbols stands for a frame's."""
        count = count or self._count
        size = math.ceil(count * self._longest_step) + 2 * self._filter.margin + 2
        if size > self._raw.size:
            self._raw = np.empty(size, np.complex64)
        position = sampling.position(index * self._count)
        first = math.floor(position) - self._filter.margin
        return self._filter.extract(
            stream.read(first, self._raw[:size]),
            position - first,
            sampling.step,
            sampling.cycles(first),
            sampling.frequency,
            correction,
            count,
            short,
        )
