"""All the branches of one burst, in one beam."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._receiver.channel.branch import Branch
from otfsod._receiver.channel.drift import Drift
from otfsod._receiver.channel.gain_search import gain_in_training
from otfsod._receiver.channel.scattering import Estimate, Observation, Scattering
from otfsod._receiver.channel.scattering_start import from_paths
from otfsod._receiver.channel.training_stream import TrainingStream
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.common_gain import CommonGain, WithoutGain
from otfsod._receiver.stream.correction import Corrector
from otfsod._receiver.stream.history import History, Readable, Subtractable
from otfsod._receiver.stream.residual import Residual

# Symbols to each side of a frame that its matched filter uses.
FILTER_REACH = 8

# Paths may miss the zero pad by this many symbols, or by more with this share of the power.
_PAD_TOLERANCE, _SHARE_OUTSIDE_PAD = 2, 0.01

# Paths with this share of the power interfere, if they are within these of whole blocks apart and
# of one Doppler, in symbols and in bins.
_STRONG_SHARE, _SAME_ROW, _SAME_COLUMN = 0.03, 0.8, 1.0


class Model(NamedTuple):
    """A burst's channel in one frame: discrete paths plus diffuse scattering, times a common gain.
    The paths' trackers change in place, and the rest is replaced."""

    discrete: tuple[Branch, ...] = ()
    scatterings: tuple[Scattering, ...] = ()
    gain: CommonGain | None = None


class Branches:
    """They share the stream and its correction. It can serve one burst after another."""

    def __init__(self, grid: Grid, samples_per_symbol: int, may_be_diffuse: bool = True) -> None:
        self._may_be_diffuse = may_be_diffuse
        self.grid, self.samples_per_symbol = grid, samples_per_symbol
        self.residual: Subtractable = Residual(History())
        # Then all of each frame is subtracted, and not only what lies under its own later frames.
        self.is_among_others = False
        self.attempt = 0  # counts the times that a frame was begun
        self.correction = _core.Correction(0, 0, 1)
        self.model = self.predicted = Model()  # in this attempt, and before any
        self.within_zero_pad = True
        self.signal_power = self.snr = 1.0
        # The share of the first branch's power that Doppler moves between subcarriers.
        self.ici = 0.0
        self._corrector = Corrector(grid, samples_per_symbol)
        self._drift: Drift | None = None
        self._all: list[Branch] = []
        self._used: list[Branch] = []
        self._correction_in_doubt = self._is_as_predicted = False

    def __iter__(self) -> Iterator[Branch]:
        return iter(self._used)

    @property
    def earliest(self) -> Branch:
        return self._used[0]

    def acquire(
        self,
        residual: Subtractable,
        arrivals: Sequence[Arrival],
        paths: Sequence[TrainingPath] = (),
        is_among_others: bool = False,
    ) -> bool:
        """Makes a branch of each arrival that has paths, in order. False if none has. `paths` are
        all that the search has found around them, which may be of other bursts too."""
        self.residual, self.is_among_others = residual, is_among_others
        self.correction = self._corrector.for_training(self.residual, arrivals[0].sampling)
        self._correction_in_doubt = self.correction.image == 0
        self._used = []
        members = [path for arrival in arrivals for path in arrival.first_blocks]
        end = max(path.start() for path in members)
        later = [path for path in paths if path.start() > end + path.block_samples]
        strongest = max(arrivals, key=lambda arrival: arrival.power)
        gain = gain_in_training(strongest) if self._may_be_diffuse else None
        for arrival in arrivals:
            if len(self._used) == len(self._all):
                self._all.append(Branch(self.grid, self.samples_per_symbol))
            branch = self._all[len(self._used)]
            others = [path for path in members + later if path not in arrival.first_blocks]
            training = self._without(gain, TrainingStream(residual, arrival.first_blocks, others))
            others_power = sum(path.power for path in others)
            if branch.acquire(
                training, arrival, self.correction, others_power, self._may_be_diffuse
            ):
                self._used.append(branch)
        if not self._used:
            return False
        discrete = tuple(branch for branch in self if not branch.scatterings)
        scatterings = tuple(each for branch in self for each in branch.scatterings)
        self.model = self.predicted = Model(discrete, scatterings, gain)
        self._drift = Drift(scatterings[0], gain) if scatterings else None
        signals, noises = zip(*(branch.powers() for branch in self), strict=True)
        self.signal_power, self.snr = sum(signals), sum(signals) / min(noises)
        self.within_zero_pad = len(self._used) == 1 and self._fits(self.earliest)
        self.ici = self._measure_ici(self.earliest)
        return True

    @property
    def stream(self) -> Readable:
        """The residual, as the paths and the scattering explain it."""
        return self._without(self.model.gain, self.residual)

    def _without(self, gain: CommonGain | None, stream: Readable) -> Readable:
        return WithoutGain(stream, gain, self.correction) if gain else stream

    def subtract(self, first: int, signal: Samples) -> None:
        """From the residual: a signal that is as `stream` has it."""
        if gain := self.model.gain:
            gain.apply(1, first, signal, _core.Correction(0, self.correction.image, 1), signal)
        self.residual.subtract(first, signal)

    @property
    def is_compact(self) -> bool:
        """Whether the prediction is a few paths of one arrival, which lie within the zero pad."""
        return self.within_zero_pad and not self.predicted.scatterings

    @property
    def fades_fast_within_zero_pad(self) -> bool:
        discrete, scatterings, _ = self.predicted
        is_fast = not discrete and all(each.spectrum.is_fast for each in scatterings)
        return self.within_zero_pad and is_fast

    @property
    def noise(self) -> float:
        """After the matched filter, where it is least."""
        discrete, scatterings, _ = self.model
        return min([b.kernel.residual_noise for b in discrete] + [s.noise for s in scatterings])

    @property
    def reported_snr(self) -> float:
        if len(self._used) == 1:
            return self.snr
        # One arrival's training lies under the others' data, until those have been decoded.
        return max(self.snr, self.signal_power / max(self.noise, 1e-20))

    def set_scattering_noises(self, noises: Sequence[float]) -> None:
        """As measured with the training frame subtracted. Fast fading had passed for noise."""
        pairs = zip(self.model.scatterings, noises, strict=True)
        self.model = self.model._replace(scatterings=tuple(replace(s, noise=n) for s, n in pairs))
        if noises:
            self.snr = self.signal_power / self.noise

    def train_scattering(self, results: Sequence[tuple[Observation, Estimate]]) -> None:
        """On what a decoded frame showed of each process."""
        discrete, before, gain = self.model
        after = tuple(own.trained(*result) for own, result in zip(before, results, strict=True))
        if before and not discrete:
            self._drift = self._drift or Drift(before[0], gain)
            gain = self._drift.followed(before[0], results[0][1], after[0], gain)
        self.model = Model(discrete, after, gain)

    def span(self, index: int, model: Model | None = None) -> tuple[float, float]:
        """The stream samples that frame `index` reaches."""
        discrete, scatterings, _ = model or self.model
        length, pad = self.grid.frame_samples, self.grid.zero_pad if index else 0
        extents = [(b.sampling, *b.kernel.delay_extent(index)) for b in discrete]
        for each in scatterings:
            extents.append((each.sampling, each.delays[0], each.delays[-1] + 1))
        start, end = math.inf, -math.inf
        for own, least, greatest in extents:
            start = min(start, own.position(index * length + min(least, 0) - FILTER_REACH))
            last = (index + 1) * length + max(greatest - pad, 0) + FILTER_REACH
            end = max(end, own.position(last))
        return start, end

    def have_paths_whole_blocks_apart(self) -> bool:
        """Whether two strong ones are, within a frame and at nearly one Doppler."""
        if len(self._used) == 1:
            return False
        rows, blocks = self.grid.delay_bins, self.grid.doppler_bins
        frame = self.grid.frame_samples * self.samples_per_symbol
        strong = [
            (
                b.sampling.position(delay) / self.samples_per_symbol,
                doppler + b.sampling.frequency * frame,
            )
            for b in self.model.discrete
            for delay, doppler, gain, *_ in b.kernel.paths()
            if abs(gain) ** 2 > _STRONG_SHARE * self.signal_power
        ]
        for (delay, doppler), (other_delay, other_doppler) in itertools.combinations(strong, 2):
            apart, rest = divmod(abs(delay - other_delay) + _SAME_ROW, rows)
            near = rest < 2 * _SAME_ROW and abs(doppler - other_doppler) < _SAME_COLUMN
            if near and 0 < apart < blocks / 2:
                return True
        return False

    def predict(self, index: int) -> None:
        """Moves on to data frame `index`."""
        if self._correction_in_doubt:
            self.correction = self._corrector.for_data(
                self.residual, self.earliest.sampling, index, self.correction.scale
            )
            self._correction_in_doubt = False
        scatterings = tuple(scattering.advanced() for scattering in self.model.scatterings)
        self.model = self.predicted = self.model._replace(scatterings=scatterings)
        self._is_as_predicted = True
        for branch in self.model.discrete:
            branch.kernel.predict()

    def begin_attempt(self, model: Model | None = None) -> None:
        """Forgets what other attempts at this frame have taught, apart from `model`."""
        self.attempt += 1
        self.model = model or self.predicted
        for branch in () if self._is_as_predicted else self.predicted.discrete:
            branch.kernel.discard_frame()
        self._is_as_predicted = False

    def give_up_frame(self) -> None:
        """It may have been damaged by a step in DC, so the next one's correction is measured."""
        self.begin_attempt()
        self._correction_in_doubt = True

    def track_pilots(self, index: int, known: Samples) -> None:
        for branch in self.model.discrete:
            samples = branch.frame(self.stream, index, self.correction)
            branch.kernel.track(samples, known, _core.Evidence.PILOTS)

    def allow_any_fading(self, index: int) -> bool:
        """Makes scattering of the paths, and widens what scattering there is. False if the paths
        have too many Dopplers for that."""
        scatterings = [scattering.widened() for scattering in self.model.scatterings]
        for branch in self.model.discrete:
            paths = [Path(*fields) for fields in branch.kernel.present_paths()]
            noise = branch.kernel.residual_noise
            if not (more := from_paths(self.grid, branch.sampling, paths, noise, index)):
                return False
            scatterings += more
        self.model = Model((), tuple(scatterings), self.model.gain)
        return True

    def _measure_ici(self, branch: Branch) -> float:
        paths = [(abs(gain) ** 2, doppler) for _, doppler, gain, *_ in branch.kernel.paths()]
        total = sum(power for power, _ in paths) or 1
        square = sum(power * doppler**2 for power, doppler in paths) / total
        return square * (math.pi / self.grid.doppler_bins) ** 2 / 3

    def _fits(self, branch: Branch) -> bool:
        if branch.scatterings:
            delays = np.concatenate([scattering.delays for scattering in branch.scatterings])
            return (
                len(branch.scatterings) == 1
                and np.ptp(delays) <= self.grid.zero_pad + _PAD_TOLERANCE
            )
        half, powers = self.grid.zero_pad / 2, [0.0, 0.0]
        for delay, _, gain, *_ in branch.kernel.paths():
            powers[abs(delay - half) > half + _PAD_TOLERANCE] += abs(gain) ** 2
        return powers[1] <= _SHARE_OUTSIDE_PAD * powers[0]
