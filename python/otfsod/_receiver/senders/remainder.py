"""The residual stream of several senders, from which any of their frames can be subtracted."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.history import Histories, History


class Remainder(History):
    """A copy of the history that is changed in place. Blanked samples stay zero."""

    def subtract(self, first: int, signal: Samples) -> None:
        position, stop = max(first, self._first), min(first + signal.size, self.end)
        while position < stop:
            number, offset = divmod(position, self._page)
            count = min(self._page - offset, stop - position)
            if (page := self._pages.get(number)) is not None:
                part = page[offset : offset + count]
                _core.subtract_unless_blanked(part, signal[position - first :][:count], part)
            position += count


class Remainders(Histories):
    """One for each antenna."""

    def subtract_training(self, path: TrainingPath, sign: int = 1) -> None:
        for antenna, remainder in enumerate(self.each):
            remainder.subtract(*training_signal(path, sign, antenna))

    @property
    def each(self) -> Sequence[Remainder]:
        return cast(Sequence[Remainder], self)


class Draft:
    """The remainder with changes that are made to it only if a burst proves to be there."""

    def __init__(self, remainder: Remainder) -> None:
        self._remainder = remainder
        self._changes: list[tuple[int, Samples]] = []

    def subtract(self, first: int, signal: Samples) -> None:
        self._changes.append((first, signal))

    def read(self, start: int, out: Samples) -> Samples:
        samples = self._remainder.read(start, out)
        for first, signal in self._changes:
            low, high = max(start, first), min(start + out.size, first + signal.size)
            if low < high:
                if samples is not out:
                    out[:], samples = samples, out
                part = out[low - start : high - start]
                _core.subtract_unless_blanked(part, signal[low - first : high - first], part)
        return samples

    def commit(self) -> None:
        for change in self._changes:
            self._remainder.subtract(*change)
        self._changes = []


def training_signal(path: TrainingPath, sign: int, antenna: int) -> tuple[int, Samples]:
    """Where the path's training frame begins, and its samples times `sign`."""
    blocks = path.training.grid.doppler_bins + 2
    first = math.floor(path.start() - path.block_samples)
    signal = np.zeros(math.ceil(blocks * path.block_samples), np.complex64)
    path.cancel(signal, first, -sign, antenna)
    return first, signal
