"""Locking on to a burst: where to sample it, so that its paths lie well in the grid."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._estimation.joint import delay_ambiguity
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._receiver.acquisition import Arrival, Sampling
from otfsod._receiver.history import History

# Paths weaker than this share of the strongest do not move the window.
_NEGLIGIBLE_POWER = 3e-3

# In bins.
_SAME_DOPPLER = 0.2

# The most that the sampling follows a path's drift. More than this is a false fit.
_MAX_CLOCK_ERROR = 1e-3


class Lock:
    """The kernels that one burst needs, and its sampling. It can serve one burst after another."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self.grid = grid
        self.demodulator = _core.Demodulator(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
        self.sampling = Sampling(0, samples_per_symbol, 0)
        self._samples_per_symbol = samples_per_symbol
        self._filter = _core.MatchedFilter(samples_per_symbol)
        longest = grid.frame_samples * samples_per_symbol * (1 + _MAX_CLOCK_ERROR)
        self._raw = np.zeros(math.ceil(longest) + 2 * self._filter.margin + 2, np.complex64)
        self._correction = _core.Correction(self._raw)

    @property
    def scale(self) -> float:
        """What frames have been multiplied by."""
        return self._correction.scale

    def acquire(self, history: History, arrival: Arrival) -> Samples | None:
        """Trains the demodulator, and returns the training frame; None if it has no paths.

        The history must reach to the end of the first data frame, which shows the radio's faults.
        """
        grid, training, rough = self.grid, arrival.training, arrival.sampling
        data = self._raw[: (grid.frame_samples - grid.zero_pad) * self._samples_per_symbol]
        first = round(rough.position(grid.frame_samples + grid.zero_pad))
        self._correction = _core.Correction(history.read(first, data))

        self.sampling = rough = replace(rough, start=rough.position(-grid.zero_pad - 1))
        # A quarter of the band keeps clear of the image that IQ imbalance makes.
        max_doppler = min(training.max_doppler, grid.frame_samples / 4)
        self.demodulator.estimate_coarsely(
            self.frame(history, 0), training.period, max_doppler, delay_ambiguity(training)
        )
        if not (paths := self.paths()):
            return None

        offset = self._offset(paths)
        step = rough.step * (1 + offset.delay_drift / grid.frame_samples)
        if abs(step / self._samples_per_symbol - 1) > _MAX_CLOCK_ERROR:
            return None
        frequency = rough.frequency + offset.doppler / (grid.frame_samples * rough.step)
        self.sampling = Sampling(rough.position(offset.delay), step, frequency)
        frame = self.frame(history, 0)
        self.demodulator.train(frame, offset.delay, offset.doppler, offset.delay_drift)
        return frame if self.paths() else None

    def paths(self) -> list[Path]:
        return [Path(*fields) for fields in self.demodulator.paths()]

    def frame(self, history: History, index: int) -> Samples:
        """Frame `index` of the burst at the symbol rate; the training frame is 0."""
        count, sampling = self.grid.frame_samples, self.sampling
        position = sampling.position(index * count)
        first = math.floor(position) - self._filter.margin
        turns = (first - math.floor(sampling.start)) * sampling.frequency % 1
        return self._filter.extract(
            history.read(first, self._raw),
            position - first,
            sampling.step,
            turns,
            sampling.frequency,
            self._correction,
            count,
        )

    def _offset(self, paths: Sequence[Path]) -> Path:
        """What to take off every path: it centres them in the zero pad and the band, and leaves
        the strongest at a fixed delay: if it is alone, a whole one, where it needs one tap."""
        powers = [abs(path.gain) ** 2 for path in paths]
        strongest = paths[powers.index(max(powers))]
        delays = [p.delay for p in paths if abs(p.gain) ** 2 > _NEGLIGIBLE_POWER * max(powers)]
        place: float = round(strongest.delay - (min(delays) + max(delays) - self.grid.zero_pad) / 2)
        doppler = float(np.average([path.doppler for path in paths], weights=powers))
        if self._samples_per_symbol > 1:
            place += _best_fraction(strongest, paths, self.demodulator.training_noise)
            return Path(strongest.delay - place, doppler, delay_drift=strongest.delay_drift)
        # Whole delays and Dopplers must stay whole, for the estimators that need them so.
        whole_bins = self.sampling.frequency * self.grid.frame_samples
        return Path(round(strongest.delay) - place, round(doppler + whole_bins) - whole_bins)


def _best_fraction(strongest: Path, paths: Sequence[Path], noise_var: float) -> float:
    """The fraction of a symbol by which to delay the strongest path's echoes, for most capacity.

    Sampled once a symbol, the edges of their spectrum fold over each other and may cancel.
    """
    cluster = [path for path in paths if abs(path.doppler - strongest.doppler) < _SAME_DOPPLER]
    if len(cluster) == 1:
        return 0.0
    fractions = np.arange(-4, 4) / 8
    delays = np.array([path.delay - strongest.delay for path in cluster]) + fractions[:, None]
    places = np.arange(math.floor(delays.min()) - 8, delays.max() + 8)
    taps = _core.raised_cosine(places[:, None, None] - delays) @ [path.gain for path in cluster]
    capacities = np.log(noise_var + 1e-12 + np.abs(np.fft.fft(taps, 4 * places.size, 0)) ** 2)
    return float(fractions[capacities.sum(axis=0).argmax()])
