"""Whether two arrivals are copies of one burst, and how many blocks apart they truly start.

Training frames are all alike, so only the data can tell. The payload rows of the two first data
frames are correlated block by block, before either is decoded.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._grid import Grid
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.stream.beam import least_power_weights, power_in
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.resampler import Resampler

# In standard deviations of the correlation's energy under noise. The data settle the start if one
# start leads the search's by the first. They show two bursts if copies would have reached the
# second, and they stay under the share after it, which leaves room for a fade.
_CLEAR_LEAD, _DECISIVE, _LEAST_SHARE = 6.0, 30.0, 0.1

# Two arrivals correlate as well with each in the other's place, so a lead must be this ratio too.
_CLEAR_RATIO = 1.5

# Blocks by which a start may lie outside the range that the search gave it.
_SHIFT_MARGIN = 2

_UNCORRECTED = _core.Correction(0, 0, 1)


class Verdict(NamedTuple):
    """A copy starts `shift` blocks later than it seems to, if the anchor's start is right."""

    shift: int
    is_sure: bool


class Comparer:
    def __init__(self, grid: Grid, format: FrameFormat, samples_per_symbol: int) -> None:
        self._grid, self._samples_per_symbol = grid, samples_per_symbol
        self._known_rows = format.qpsk_rows

    @functools.cached_property
    def _resampler(self) -> Resampler:
        return Resampler(self._grid, self._samples_per_symbol)

    def needs_samples_until(self, anchor: Arrival, other: Arrival) -> float:
        grid, blocks = self._grid, max(_shifts(anchor, other)[-1], 0) + 1
        symbols = 2 * grid.frame_samples + blocks * grid.delay_bins
        return max(arrival.sampling.position(symbols) for arrival in (anchor, other))

    def compare(
        self, streams: Sequence[Readable], anchor: Arrival, other: Arrival
    ) -> Verdict | None:
        """None if the data differ."""
        count, shifts = self._grid.doppler_bins, _shifts(anchor, other)
        ours, our_levels = self._blocks(streams, anchor, 0, count)
        theirs, their_levels = self._blocks(streams, other, shifts[0], count + len(shifts) - 1)
        rows = self._grid.data_rows - len(self._known_rows)
        levels = their_levels[np.arange(count) + np.arange(len(shifts))[:, None]] * our_levels
        products = _core.row_products(ours, theirs) / levels
        spectra = np.abs(np.fft.fft(products, norm="ortho")) ** 2 * rows

        # The training frames show how the two gains turn against each other.
        gains = anchor.gains().conj() * other.gains() / levels[shifts.index(0)]
        expected = np.abs(np.fft.fft(gains, norm="ortho")) ** 2 * rows**3
        expected = (np.roll(expected, 1) + 2 * expected + np.roll(expected, -1)) / 4
        weights = expected / (np.linalg.norm(expected) or 1)
        scores, decisive = (spectra - 1) @ weights, expected @ weights
        # Where the two would be one path, the samples only correlate with themselves.
        if (same := anchor.blocks_to_coincide(other)) and same in shifts:
            scores[shifts.index(same)] = 0
        best = int(scores.argmax())
        if decisive > _DECISIVE and scores[best] < _LEAST_SHARE * decisive:
            return None
        if scores[best] < _CLEAR_RATIO * max(scores[shifts.index(0)], 0) + _CLEAR_LEAD:
            best = shifts.index(0)
        return Verdict(shifts[best], scores[best] > _CLEAR_LEAD)

    def data_power(self, streams: Sequence[Readable], arrival: Arrival) -> float:
        """Of all that lies over the arrival's first data frame, as its own `power` is measured. On
        an array, that is what the best beam on it would leave."""
        frames = [
            self._resampler.frame(each, arrival.sampling, 1, _UNCORRECTED, True) for each in streams
        ]
        if len(frames) == 1:
            return _core.energy(frames[0]) / frames[0].size
        heard, signal = _core.covariance(frames), arrival.leader.covariance()
        steering = np.linalg.eigh(signal)[1][:, -1:]
        return power_in(least_power_weights(heard, steering, signal)[0], heard)

    def _blocks(
        self, streams: Sequence[Readable], arrival: Arrival, first: int, count: int
    ) -> tuple[Samples, NDArray[np.float32]]:
        """The payload rows of so many blocks, from block `first` of the first data frame on, and
        the root of each one's energy."""
        grid, rows = self._grid, self._grid.delay_bins
        stream, sampling = arrival.leader.in_own_beam(streams), arrival.sampling.later(first * rows)
        symbols = self._resampler.frame(stream, sampling, 1, _UNCORRECTED, True, count * rows)
        blocks = symbols.reshape(count, rows)
        # Every burst has the same pilots.
        blocks[:, self._known_rows] = blocks[:, grid.data_rows :] = 0
        energies = _core.row_products(blocks, blocks)[0].real
        return blocks, np.sqrt(np.where(energies > 0, energies, np.inf))


def _shifts(anchor: Arrival, other: Arrival) -> range:
    least, greatest = other.shifts[0] - anchor.shifts[-1], other.shifts[-1] - anchor.shifts[0]
    return range(min(least, 0) - _SHIFT_MARGIN, max(greatest, 0) + _SHIFT_MARGIN + 1)
