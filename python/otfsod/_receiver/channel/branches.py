"""All the branches of one burst."""

import itertools
import math
from collections.abc import Iterator, Sequence

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.channel.branch import Branch
from otfsod._receiver.channel.training_stream import TrainingStream
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.preamble import TrainingPath
from otfsod._receiver.stream.correction import LEVEL_STEP, Corrector
from otfsod._receiver.stream.history import History
from otfsod._receiver.stream.residual import Residual

# Symbols to each side of a frame that its matched filter uses.
FILTER_REACH = 8

# Paths may miss the zero pad by this many symbols, or by more with this share of the power.
_PAD_TOLERANCE, _SHARE_OUTSIDE_PAD = 2, 0.01

# Paths with this share of the power interfere, if they are within these of whole blocks apart and
# of one Doppler, in symbols and in bins.
_STRONG_SHARE, _SAME_ROW, _SAME_COLUMN = 0.03, 0.8, 1.0


class Branches:
    """They share the stream and its correction. It can serve one burst after another."""

    def __init__(self, grid: Grid, samples_per_symbol: int) -> None:
        self.grid, self.samples_per_symbol = grid, samples_per_symbol
        self.residual = Residual(History())
        self.attempt = 0  # counts the times that a frame was begun
        self.correction = self._predicted_correction = _core.Correction(0, 0, 1)
        self.within_zero_pad = True
        self.signal_power = self.snr = 1.0
        # The share of the first branch's power that Doppler moves between subcarriers.
        self.ici = 0.0
        self._corrector = Corrector(grid, samples_per_symbol)
        self._all: list[Branch] = []
        self._used: list[Branch] = []
        self._correction_in_doubt = self._is_as_predicted = False

    def __iter__(self) -> Iterator[Branch]:
        return iter(self._used)

    @property
    def earliest(self) -> Branch:
        return self._used[0]

    def acquire(
        self, residual: Residual, arrivals: Sequence[Arrival], paths: Sequence[TrainingPath] = ()
    ) -> bool:
        """Makes a branch of each arrival that has paths, in order. False if none has. `paths` are
        all that the search has found around them, which may be of other bursts too."""
        self.residual = residual
        self.correction = self._corrector.for_training(self.residual, arrivals[0].sampling)
        self._correction_in_doubt = self.correction.image == 0
        self._used = []
        members = [path for arrival in arrivals for path in arrival.first_blocks]
        end = max(path.start() for path in members)
        later = [path for path in paths if path.start() > end + path.block_samples]
        for arrival in arrivals:
            if len(self._used) == len(self._all):
                self._all.append(Branch(self.grid, self.samples_per_symbol))
            branch = self._all[len(self._used)]
            others = [path for path in members + later if path not in arrival.first_blocks]
            training = TrainingStream(residual, arrival.first_blocks, others)
            if branch.acquire(
                training, arrival, self.correction, sum(path.power for path in others)
            ):
                self._used.append(branch)
        if not self._used:
            return False
        signals, noises = zip(*(branch.powers() for branch in self), strict=True)
        self.signal_power, self.snr = sum(signals), sum(signals) / min(noises)
        self.within_zero_pad = len(self._used) == 1 and self._fits(self.earliest)
        self.ici = self._measure_ici(self.earliest)
        return True

    def span(self, index: int) -> tuple[float, float]:
        """The stream samples that frame `index` reaches."""
        length, pad = self.grid.frame_samples, self.grid.zero_pad if index else 0
        starts, ends = [], []
        for branch in self:
            least, greatest = branch.extent(index)
            starts.append(branch.sampling.position(index * length + min(least, 0) - FILTER_REACH))
            end = (index + 1) * length + max(greatest - pad, 0) + FILTER_REACH
            ends.append(branch.sampling.position(end))
        return min(starts), max(ends)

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
            for b in self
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
        self._predicted_correction, self._is_as_predicted = self.correction, True
        for branch in self:
            branch.kernel.predict()

    def begin_attempt(self) -> None:
        """Forgets what other attempts at this frame have taught."""
        self.attempt += 1
        self.correction = self._predicted_correction
        for branch in () if self._is_as_predicted else self:
            branch.kernel.discard_frame()
        self._is_as_predicted = False

    def give_up_frame(self) -> None:
        """It may have been damaged by a step in DC, so the next one's correction is measured."""
        self.begin_attempt()
        self._correction_in_doubt = True

    def track_pilots(self, index: int, known: Samples) -> None:
        for branch in self:
            samples = branch.frame(self.residual, index, self.correction)
            branch.kernel.track(samples, known, _core.Evidence.PILOTS)

    def follow_level(self, index: int) -> bool:
        """Scales frame `index` and later ones to the power that the paths were found at. False if
        they have about that power, or no steady one."""
        before, sampling = self.correction, self.earliest.sampling
        power = self._corrector.steady_power(self.residual, sampling, index) * before.scale**2
        duty = self.grid.data_rows / self.grid.delay_bins
        ratio = power / (self.signal_power * (duty + self.samples_per_symbol / self.snr))
        if not ratio > 0 or 1 / LEVEL_STEP < ratio < LEVEL_STEP:
            return False
        scale = before.scale / ratio**0.5
        self.correction = self._corrector.for_data(self.residual, sampling, index, scale)
        return True

    def _measure_ici(self, branch: Branch) -> float:
        paths = [(abs(gain) ** 2, doppler) for _, doppler, gain, *_ in branch.kernel.paths()]
        total = sum(power for power, _ in paths) or 1
        square = sum(power * doppler**2 for power, doppler in paths) / total
        return square * (math.pi / self.grid.doppler_bins) ** 2 / 3

    def _fits(self, branch: Branch) -> bool:
        half, powers = self.grid.zero_pad / 2, [0.0, 0.0]
        for delay, _, gain, *_ in branch.kernel.paths():
            powers[abs(delay - half) > half + _PAD_TOLERANCE] += abs(gain) ** 2
        return powers[1] <= _SHARE_OUTSIDE_PAD * powers[0]
