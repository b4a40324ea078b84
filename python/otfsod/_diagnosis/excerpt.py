"""The part of a stream that is most worth a second look."""

import math
from collections import deque

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io.stream import NO_SAMPLES

# Enough for a whole burst even if each sample is being read as four.
_FRAMES = 64
_MAX_SAMPLES = 1 << 22
_MAX_CHUNKS = 1024


class Excerpt:
    """Keeps the run of chunks with the most energy. It copies nothing until asked for it."""

    def __init__(self, grid: Grid, sample_rate: float) -> None:
        self._wanted = min(_FRAMES * grid.frame_duration * sample_rate, _MAX_SAMPLES)
        self._recent: deque[Samples] = deque()
        self._energies: deque[float] = deque()
        self._length = 0
        self._best, self._best_energy = [NO_SAMPLES], -1.0

    def add(self, chunk: Samples) -> None:
        if not len(chunk):
            return
        energy = float(np.vdot(chunk, chunk).real)
        self._recent.append(chunk)
        self._energies.append(energy if math.isfinite(energy) else 0.0)
        self._length += len(chunk)
        while (
            self._length - len(self._recent[0]) >= self._wanted or len(self._recent) > _MAX_CHUNKS
        ):
            self._length -= len(self._recent.popleft())
            self._energies.popleft()
        total = sum(self._energies)
        if total > self._best_energy or (
            total == self._best_energy and self._length < self._wanted
        ):
            self._best, self._best_energy = list(self._recent), total

    def strongest(self) -> Samples:
        return np.concatenate(self._best)
