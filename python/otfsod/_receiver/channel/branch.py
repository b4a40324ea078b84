"""A branch: one arrival's sampling, and its paths or its scattering."""

import math
from collections.abc import Sequence

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._estimation.joint import delay_ambiguity
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._receiver.channel.gain_search import agc_levels
from otfsod._receiver.channel.scattering import Scattering
from otfsod._receiver.channel.scattering_start import (
    clusters,
    fading_paths,
    from_training,
    has_few_clusters,
    has_one_doppler,
    imitate_fading,
)
from otfsod._receiver.channel.training_stream import TrainingStream
from otfsod._receiver.search.arrivals import Arrival, widest_doppler_hz
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.resampler import MAX_CLOCK_ERROR, Resampler
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import FlatTraining, Training

# Paths weaker than this share of the strongest do not move the window.
_NEGLIGIBLE_POWER = 3e-3

# In bins.
_SAME_DOPPLER = 0.2

# What is left of a cancelled arrival looks like paths, of up to this share of one of its sidelobes.
_CANCELLING_ERROR = 0.25

# With so many paths that fade, discrete paths are not tried. With fewer, up to the second number
# are.
_SURELY_FADING, _MOST_BEATING_PATHS = 3, 6

# Symbols beyond the paths that the search found, in which the estimator looks for weaker ones.
_DELAY_MARGIN = 4


class Branch:
    """Resamples an arrival so that its paths lie well in the grid, and estimates them. It can
    serve one burst after another."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self.grid = grid
        self.kernel = _core.Branch(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
        self.sampling = Sampling(0, samples_per_symbol, 0)
        self.training: Training = FlatTraining(grid)
        self.training_frame: Samples = np.zeros(0, np.complex64)
        self.intact = range(grid.doppler_bins)
        self.scatterings: list[Scattering] = []  # in the training frame
        self._samples_per_symbol = samples_per_symbol
        self._resampler = Resampler(grid, samples_per_symbol)

    def acquire(
        self,
        history: Readable,
        arrival: Arrival,
        correction: _core.Correction,
        others_power: float,
        may_be_diffuse: bool,
    ) -> bool:
        """Estimates from the training frame, out of which other arrivals of `others_power` have
        been cancelled. False if it has no paths. If it `may_be_diffuse` and is, the estimate is a
        scattering process for each cluster of Dopplers, and otherwise it is discrete paths."""
        self.training, self.intact, self.scatterings = arrival.training, arrival.intact, []
        may_be_diffuse = may_be_diffuse and has_few_clusters(arrival)
        fading = fading_paths(arrival) if may_be_diffuse else 0
        if fading and agc_levels(arrival) is not None:
            fading = 0
        # Steady paths at several Dopplers are discrete, however badly a fit goes.
        may_be_diffuse = may_be_diffuse and (fading > 0 or has_one_doppler(arrival))
        if fading < _SURELY_FADING:
            # The cosine frame cannot show the aliases of many paths at one Doppler.
            is_limited = fading or (
                may_be_diffuse and delay_ambiguity(self.training) and len(clusters(arrival)) == 1
            )
            most_paths = _MOST_BEATING_PATHS if is_limited else 0
            if not self._find_paths(history, arrival, correction, others_power, most_paths):
                return False
            if not (may_be_diffuse and (self.kernel.is_crowded or imitate_fading(self.paths()))):
                return self._train(history, correction)
        found = clusters(arrival)
        for cluster in found:
            others = [path for paths in found if paths is not cluster for path in paths]
            stream = TrainingStream(history, cluster, others)
            if scattering := from_training(stream, self._resampler, correction, arrival, cluster):
                self.scatterings.append(scattering)
        if self.scatterings:
            self.sampling = self.scatterings[0].sampling
            self.training_frame = self.frame(history, 0, correction)
        return bool(self.scatterings)

    def _find_paths(
        self,
        history: Readable,
        arrival: Arrival,
        correction: _core.Correction,
        others_power: float,
        most_paths: int,
    ) -> bool:
        grid, training = self.grid, arrival.training
        # The strongest path may be the first in a zero pad, or the last.
        before = max(grid.zero_pad + 1, math.ceil(-arrival.earliest) + _DELAY_MARGIN)
        after = max(grid.zero_pad + 1, math.ceil(arrival.latest) + _DELAY_MARGIN)
        self.sampling = arrival.sampling.later(-before)
        # A quarter of the band keeps clear of the image that IQ imbalance makes.
        max_doppler = min(training.max_doppler, grid.frame_samples / 4)
        if others_power:
            max_doppler = min(max_doppler, widest_doppler_hz(grid) * grid.frame_duration + 1)
        hints = self._hints(arrival)
        if delay_ambiguity(training):
            # Close echoes can imitate each other's tones at a far alias.
            found = max(abs(doppler) for _, doppler, _ in hints) + grid.doppler_bins
            max_doppler = min(max_doppler, max(found, training.max_doppler / 2))
        self.kernel.estimate_coarsely(
            self.frame(history, 0, correction),
            training.period,
            max_doppler,
            before + after,
            delay_ambiguity(training),
            self.intact.start,
            grid.doppler_bins - self.intact.stop,
            hints,
            _CANCELLING_ERROR / grid.delay_bins * others_power * correction.scale**2,
            most_paths,
        )
        return bool(self.kernel.paths())

    def _train(self, history: Readable, correction: _core.Correction) -> bool:
        grid, rough, offset = self.grid, self.sampling, self._offset(self.paths())
        step = rough.step * (1 + offset.delay_drift / grid.frame_samples)
        if abs(step / self._samples_per_symbol - 1) > MAX_CLOCK_ERROR:
            return False
        frequency = rough.frequency + offset.doppler / (grid.frame_samples * rough.step)
        self.sampling = Sampling(rough.position(offset.delay), step, frequency)
        self.training_frame = self.frame(history, 0, correction)
        self.kernel.train(self.training_frame, offset.delay, offset.doppler, offset.delay_drift)
        return bool(self.kernel.paths())

    def paths(self) -> list[Path]:
        return [Path(*fields) for fields in self.kernel.paths()]

    def powers(self) -> tuple[float, float]:
        """Of the signal and of the noise in the training frame, as the data will have them."""
        rows = self.grid.delay_bins
        frame = self.training_frame[self.intact.start * rows : self.intact.stop * rows]
        noise = self.scatterings[0].noise if self.scatterings else self.kernel.training_noise
        signal = (
            (_core.energy(frame) / frame.size - noise) * rows / _core.energy(self.training.period)
        )
        return max(signal, 1e-20), max(noise, 1e-20)

    def frame(
        self, stream: Readable, index: int, correction: _core.Correction, short: bool = False
    ) -> Samples:
        """Frame `index` of the burst at the symbol rate; the training frame is 0."""
        return self._resampler.frame(stream, self.sampling, index, correction, short)

    def strongest_path(self, stream: Readable, index: int, correction: _core.Correction) -> Samples:
        """The same, with the strongest path's delay taken off."""
        paths = [] if self.scatterings else self.paths()
        delay = max(paths, key=lambda path: abs(path.gain)).delay if paths else 0
        return self._resampler.frame(stream, self.sampling.later(delay), index, correction)

    def _hints(self, arrival: Arrival) -> list[tuple[float, float, float]]:
        """The delay in mid-frame, Doppler and drift of each path that the search found."""
        sampling, length = self.sampling, self.grid.frame_samples
        hints = []
        for path, first in arrival.first_blocks.items():
            drift = (path.blocks.step / sampling.step - 1) * length
            delay = (path.start(first) - sampling.start) / sampling.step + drift / 2
            doppler = (path.blocks.frequency - sampling.frequency) * sampling.step * length
            hints.append((delay, doppler, drift))
        return hints

    def _offset(self, paths: Sequence[Path]) -> Path:
        """What to take off every path: it centres them in the zero pad and the band, and leaves
        the strongest at a fixed delay: if it is alone, a whole one, where it needs one tap."""
        powers = [abs(path.gain) ** 2 for path in paths]
        strongest = paths[powers.index(max(powers))]
        delays = [p.delay for p in paths if abs(p.gain) ** 2 > _NEGLIGIBLE_POWER * max(powers)]
        place: float = round(strongest.delay - (min(delays) + max(delays) - self.grid.zero_pad) / 2)
        doppler = sum(path.doppler * abs(path.gain) ** 2 for path in paths) / sum(powers)
        if self._samples_per_symbol > 1:
            place += _best_fraction(strongest, paths, self.kernel.training_noise)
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
