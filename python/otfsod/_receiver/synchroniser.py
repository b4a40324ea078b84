"""Aligned frames from a raw stream, for the blocks that work on whole frames."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from otfsod._checks import Samples, complex_array, real_number, whole_number
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.search.arrivals import Arrival, group_into_arrivals
from otfsod._receiver.search.preamble import DOPPLER_SPREAD_HZ, PreambleSearch
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.history import Histories, History
from otfsod._receiver.stream.residual import Residual
from otfsod._waveform.training import CosineTraining, Training

# A branch moves its strongest path off a whole delay by -1/2 to 3/8 of a symbol. This undoes both.
_ROUNDING = 9 / 16


@dataclass(frozen=True, eq=False)
class AlignedFrame:
    """(M*N,) samples at the symbol rate. `index` is 0 for a training frame."""

    index: int
    samples: Samples


class Synchroniser:
    """Finds each training frame, and gives it and the `data_frames` after it.

    The common offset is taken out and the paths are centred in the zero pad. With the cosine
    frame, whose estimators need it, the strongest path lies on a whole delay and Doppler. A burst
    is cut short by the next training frame.
    """

    def __init__(
        self,
        training: Training,
        *,
        data_frames: int = 10,
        samples_per_symbol: int = 1,
        max_offset_hz: float = 500e3,
    ) -> None:
        samples_per_symbol = whole_number("samples_per_symbol", samples_per_symbol, 1, 64)
        search_hz = real_number("max_offset_hz", max_offset_hz, 0) + DOPPLER_SPREAD_HZ
        self._grid = training.grid
        self._data_frames = whole_number("data_frames", data_frames, 0)
        self._history = History()
        self._search = PreambleSearch([training], samples_per_symbol, search_hz)
        self._branches = Branches(training.grid, samples_per_symbol, may_be_diffuse=False)
        self._frame = training.grid.frame_samples * samples_per_symbol
        # Unshaped samples are only ever moved by whole bins.
        self._needs_bins = isinstance(training, CosineTraining) and samples_per_symbol > 1
        self._paths: list[TrainingPath] = []
        self._taken_until = -math.inf
        self._next_index: int | None = None

    def process(self, samples: ArrayLike) -> list[AlignedFrame]:
        """The frames that these samples complete."""
        self._history.append(complex_array("samples", samples))
        frames = self._take_frames(ended=False)
        needs = [float(self._search.oldest_needed)]
        needs += [path.start() - self._frame for path in self._paths]
        if self._next_index is not None:
            needs.append(self._position(self._next_index - 1))
        self._history.forget_before(int(min(needs)))
        return frames

    def flush(self) -> list[AlignedFrame]:
        """Ends the stream. A frame that is more than half there is completed with zeros."""
        frames = self._take_frames(ended=True)
        self._paths, self._taken_until = [], -math.inf
        self._next_index = None
        self._history.forget_all()
        self._search.restart(self._history.end)
        return frames

    def _take_frames(self, ended: bool) -> list[AlignedFrame]:
        found = self._search.find(Histories([self._history]), ended)
        self._paths += [path for path in found if path.start() > self._taken_until]
        frames = self._take_data_frames(ended)
        while self._paths and self._next_index is None:
            if self._paths[0].start() + self._search.delay > self._history.end and not ended:
                break
            if self._branches.acquire(Residual(self._history), [self._take_arrival()]):
                frames.append(self._aligned(0, self._training_frame()))
                self._next_index = 1
                frames += self._take_data_frames(ended)
        return frames

    def _take_arrival(self) -> Arrival:
        """The strongest of those that overlap the next."""
        until = self._taken_until = self._paths[0].start() + self._frame / 2
        arrivals = group_into_arrivals(path for path in self._paths if path.start() <= until)
        self._paths = [path for path in self._paths if path.start() > until]
        strongest = max(arrivals, key=lambda arrival: arrival.power)
        return strongest.shifted(strongest.likely_shifts()[0])

    def _training_frame(self) -> Samples:
        """A branch takes off the mean Doppler, which lies between bins. This moves it to a bin."""
        branch = self._branches.earliest
        if not self._needs_bins:
            return branch.training_frame
        strongest = max(branch.paths(), key=lambda path: abs(path.gain))
        sampling = branch.sampling.later(strongest.delay - math.floor(strongest.delay + _ROUNDING))
        cycles_a_frame = strongest.doppler - round(strongest.doppler)
        frequency = sampling.frequency + cycles_a_frame / (self._grid.frame_samples * sampling.step)
        branch.sampling = replace(sampling, frequency=frequency)
        return branch.frame(self._history, 0, self._branches.correction)

    def _take_data_frames(self, ended: bool) -> list[AlignedFrame]:
        frames = []
        while (index := self._next_index) is not None:
            middle = self._position(index + 0.5)
            if index > self._data_frames or any(path.start() < middle for path in self._paths):
                self._next_index = None
            # A frame waits until the search has passed it, in case it is the next training frame.
            elif middle < self._history.end if ended else self._is_searched(index):
                branch, correction = self._branches.earliest, self._branches.correction
                frames.append(self._aligned(index, branch.frame(self._history, index, correction)))
                self._next_index = index + 1
            else:
                break
        return frames

    def _is_searched(self, index: int) -> bool:
        end = self._position(index + 1 + 16 / self._grid.frame_samples)
        return end <= self._history.end and self._search.position > self._position(index + 0.5)

    def _position(self, frames: float) -> float:
        return self._branches.earliest.sampling.position(frames * self._grid.frame_samples)

    def _aligned(self, index: int, samples: Samples) -> AlignedFrame:
        return AlignedFrame(index, samples / np.float32(self._branches.correction.scale))
