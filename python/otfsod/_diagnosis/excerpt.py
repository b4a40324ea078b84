"""The part of a stream that is most worth a second look."""

import math
from collections import deque

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io.stream import NO_SAMPLES

# Enough for a whole burst even if each sample is being read as four, or the grid is another.
_FRAMES, _LEAST_SAMPLES, _MAX_SAMPLES = 64, 1 << 19, 1 << 22
_MAX_CHUNKS = 4096


class Excerpt:
    """Keeps a run of chunks around a burst that failed or, until it is told of one, the run with
    the most energy. It copies nothing until asked for it."""

    def __init__(self, grid: Grid, sample_rate: float) -> None:
        self._frame = grid.frame_duration * sample_rate
        self._wanted = min(max(_FRAMES * self._frame, _LEAST_SAMPLES), _MAX_SAMPLES)
        #: The start of the burst that is wanted, and whether the excerpt now has it.
        self.preferred: float | None = None
        self.has_preferred = False
        self._recent: deque[tuple[Samples, float]] = deque()
        self._length = self._end = 0
        self._energy = 0.0
        self._best, self._best_energy, self._best_end = [NO_SAMPLES], -1.0, 0

    def prefer(self, start: float | None) -> None:
        if not self.has_preferred and not self._holds_preferred():
            self.preferred = start
        if not self.has_preferred and self._holds_preferred():
            self._keep()

    def add(self, chunk: Samples, position: int) -> None:
        if not len(chunk) or self.has_preferred:
            return
        if position != self._end:
            self._recent, self._length, self._energy = deque(), 0, 0.0
        energy = float(np.vdot(chunk, chunk).real)
        self._recent.append((chunk, energy if math.isfinite(energy) else 0.0))
        self._length, self._end = self._length + len(chunk), position + len(chunk)
        self._energy += self._recent[-1][1]
        held = self._holds_preferred()
        while (
            self._length - len(self._recent[0][0]) >= self._wanted
            or len(self._recent) > _MAX_CHUNKS
        ):
            oldest, its_energy = self._recent.popleft()
            self._length, self._energy = self._length - len(oldest), self._energy - its_energy
        if held and not self._holds_preferred():
            self.has_preferred = True
        elif held or self._energy >= self._best_energy:
            self._keep()

    def best(self) -> tuple[Samples, int]:
        """The samples, and the position in the stream at which they end."""
        return np.concatenate(self._best), self._best_end

    def _holds_preferred(self) -> bool:
        """With a frame before it, unless the stream begins there."""
        if self.preferred is None:
            return False
        return self._end - self._length <= max(self.preferred - self._frame, 0) < self._end

    def _keep(self) -> None:
        self._best, self._best_end = [chunk for chunk, _ in self._recent], self._end
        self._best_energy = self._energy
