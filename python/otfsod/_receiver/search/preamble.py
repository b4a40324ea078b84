"""The preamble search: every path of every training frame in a stream."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.search.cosine_alias import find_alias
from otfsod._receiver.search.frame_edges import Reals, Run, find_runs, plain_run, smoothed
from otfsod._receiver.stream.history import History, Readable
from otfsod._receiver.stream.resampler import MAX_CLOCK_ERROR
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import CosineTraining, Training

# A path may lie this far beyond the paths' common offset.
DOPPLER_SPREAD_HZ = 100e3

# 50 ppm of clock error and 24 ppm of satellite motion. On a short frame, more is as cheap to try:
# up to so many symbols in the frame.
_MAX_DRIFT, _CHEAP_DRIFT_SYMBOLS = 80e-6, 2.6

# Longer windows gain nothing, as drift smears their paths.
_MAX_WINDOW_SYMBOLS = 1 << 14

# What cancelling a path leaves of it lies under this share of the window's energy.
_LEAST_PATH_SHARE = 3e-3

# Terms of the polynomial that a steady path's gains follow.
_SMOOTH_TERMS = 3

# Another signal disturbs a block's gain this many times as much as white noise of its power would:
# twice since it is in the band, and as much again at a sidelobe of the period.
_LEAKAGE = 4.0

# Of a path's power, the share in the variation of its amplitude. Fast Rayleigh fading gives 0.21.
_FAST_FADING_SHARE = 0.08

# Doppler bins from which two paths are two tones, and not one that fades.
_OTHER_TONE_BINS = 3

_PILOT_REACH = 8  # symbols

_MOST_PATHS_IN_A_WINDOW = 48


@dataclass(frozen=True, eq=False)
class TrainingPath:
    """One path of a training frame, block by block. It was known once the stream had `found_at`
    samples. `blocks` is the sampling of block 0 of `run`, and `noise` the deviation of its gains.
    """

    training: Training
    preamble: _core.Preamble
    blocks: Sampling
    run: Run
    noise: Reals
    found_at: int

    @functools.cached_property
    def power(self) -> float:
        return _core.energy(self.run.gains) / self.training.grid.doppler_bins

    @property
    def block_samples(self) -> float:
        return self.blocks.step * self.training.grid.delay_bins

    @functools.cached_property
    def _span(self) -> tuple[float, float]:
        first = self.run.first
        return self.start(first), self.start(first + self.training.grid.doppler_bins)

    def start(self, block: int | None = None) -> float:
        """The stream sample at which the frame starts, or at which a block of the run does."""
        if block is None:
            return self._span[0]
        training = self.training
        return self.blocks.position(block * training.grid.delay_bins + _early_cut(training))

    def reaches(self, start: int, end: int) -> bool:
        """Whether any of the frame lies between these stream samples."""
        return self._span[0] < end and self._span[1] > start

    def variation(self, blocks: range) -> float:
        """The variance of its amplitude over these blocks of the run, less that of the noise."""
        inside = slice(max(blocks.start, 0), blocks.stop)
        levels = np.abs(self.run.gains[inside]).astype(float)
        if not (noise := self.noise[inside][levels > 0].astype(float)).size:
            return 0.0
        variance = levels @ levels / levels.size - (levels.sum() / levels.size) ** 2
        # Half of the noise is in the amplitude, and other paths disturb more than noise does.
        return float(variance - _LEAKAGE / 2 * (noise @ noise) / noise.size)

    @functools.cached_property
    def fades_fast(self) -> bool:
        first = self.run.first
        variation = self.variation(range(first, first + self.training.grid.doppler_bins))
        return variation > _FAST_FADING_SHARE * self.power

    def mean_block(self, samples: Samples, first: int) -> Samples:
        """Of the frame, in samples that begin at stream sample `first`, with the carrier off. Noisy
        blocks count for less."""
        blocks = self.run.first + np.arange(self.training.grid.doppler_bins)
        length, turn = round(self.block_samples), -2j * np.pi * self.blocks.frequency
        starts = np.rint(self.blocks.start - first + blocks * self.block_samples).astype(int)
        rows = np.lib.stride_tricks.sliding_window_view(samples, length)
        weights = (self.noise[blocks].min() / self.noise[blocks]) ** 2 * np.exp(turn * starts)
        total = weights.astype(np.complex64) @ rows[starts.clip(0, len(rows) - 1)]
        return total * np.exp(turn * np.arange(length))

    @functools.cached_property
    def _to_cancel(self) -> Run:
        """Each block's gain holds a little of every other path. Cancelled as it is, that would
        leave false paths at this one's delay, so only as much of its roughness is kept as they
        cannot explain."""
        grid, run = self.training.grid, self.run
        smooth = smoothed(run, grid.doppler_bins, _SMOOTH_TERMS)
        inside = slice(run.first, run.first + grid.doppler_bins)
        own = np.abs(run.gains[inside]) ** 2 * _own_noise(self.training) / self.block_samples
        others = float(
            np.sum(np.maximum(self.noise[inside] ** 2 - own, 0), where=run.gains[inside] != 0)
        )
        rough = _core.energy(run.gains - smooth.gains)
        kept = np.float32(max(1 - _LEAKAGE * others / rough, 0) if rough else 0)
        gains, slopes = (
            b + kept * (a - b) for a, b in [(run.gains, smooth.gains), (run.slopes, smooth.slopes)]
        )
        return replace(run, gains=gains, slopes=slopes)

    def leaks_into(self, other: "TrainingPath") -> bool:
        """Whether it is a second tone in the other's gains, as at one delay and a near Doppler."""
        grid, step = self.training.grid, self.blocks.step
        symbols = abs(self.start() - other.start()) / step
        cycles = abs(self.blocks.frequency - other.blocks.frequency) * step * grid.delay_bins
        if symbols > 1 or cycles * grid.doppler_bins < _OTHER_TONE_BINS:
            return False
        share = ((1 - symbols**2) * math.sin(math.pi * cycles) / (math.pi * cycles)) ** 2
        return share * self.power > _LEAST_PATH_SHARE * other.power

    def cancel(self, samples: Samples, first: int, sign: int = 1) -> None:
        """Takes the path out of samples that begin at stream sample `first`, or puts it back."""
        blocks, run = self.blocks, self._to_cancel
        timing = blocks.start - first, self.block_samples, blocks.frequency
        amounts = (run.gains, run.slopes) if sign > 0 else (-run.gains, -run.slopes)
        _core.cancel_blocks(self.preamble, *timing, *amounts, samples)


def read_without(
    paths: Iterable[TrainingPath], history: Readable, start: int, out: Samples
) -> Samples:
    """As `History.read`, less `paths`."""
    samples = history.read(start, out)
    for path in paths:
        if path.reaches(start, start + out.size):
            if samples is not out:
                out[:], samples = samples, out
            path.cancel(out, start)
    return samples


class PreambleSearch:
    """Matching pursuit on a History, from `position` on: in each window, finds the strongest path,
    follows it to the edges of its frame, takes it out, and looks again. Paths are sought within
    `search_hz` of the centre."""

    def __init__(
        self, trainings: Sequence[Training], samples_per_symbol: int, search_hz: float
    ) -> None:
        grid = trainings[0].grid
        self.position = 0
        self._trainings = trainings
        self._block = grid.delay_bins * samples_per_symbol
        self.frame_samples = grid.doppler_bins * self._block
        window_blocks = max(4, _MAX_WINDOW_SYMBOLS // grid.delay_bins)
        window_blocks = max(1, min(window_blocks, grid.doppler_bins // 2))
        self._window_blocks = range(grid.doppler_bins, grid.doppler_bins + window_blocks)
        # Some window lies wholly inside any training frame.
        self.hop = max(1, grid.doppler_bins // 2) * self._block
        self._preambles = [
            _core.Preamble(np.roll(t.period, _early_cut(t)), samples_per_symbol, _tone(t))
            for t in trainings
        ]
        max_offset = search_hz / grid.subcarrier_spacing
        self._max_offset = min(max_offset + 1, self._block / 2 - 1)
        self._search = _core.PreambleSearch(
            self._preambles, grid.delay_bins, window_blocks, max_offset
        )
        blocks = 2 * grid.doppler_bins + window_blocks
        # Unshaped samples have not been through a radio, and cannot be resampled cleanly.
        cheap = min(_CHEAP_DRIFT_SYMBOLS / grid.frame_samples, MAX_CLOCK_ERROR / 1.25)
        max_drift = max(_MAX_DRIFT, cheap) if samples_per_symbol > 1 else 0
        self._correlator = _core.BlockCorrelator(
            grid.delay_bins, samples_per_symbol, blocks, window_blocks, max_drift
        )
        self._lead = grid.doppler_bins * self._block + self._correlator.margin
        self._window = np.empty(window_blocks * self._block, np.complex64)
        self._around = np.empty(2 * self._lead + self._window.size + self._block, np.complex64)
        self._recent: list[TrainingPath] = []
        self._around_from: int | None = None  # while `_around` is the stream without those paths
        self._detection: _core.PreambleDetection | None = None

    @property
    def oldest_needed(self) -> int:
        """By the search, or by a burst that it may yet find."""
        return self.position - self._lead - 4 * self._block

    @property
    def delay(self) -> int:
        """The most samples from a training frame's start until its paths are known."""
        return self.hop + self.reach

    @property
    def reach(self) -> int:
        """The samples from a window's start on that its paths are measured on."""
        return self._around.size - self._lead

    @property
    def window_samples(self) -> int:
        return self._window.size

    def find_in_window(self, stream: History, position: int) -> list[TrainingPath]:
        """For a stream out of which all the paths found so far have been cancelled."""
        self.restart(position)
        detection = self._detect(stream, [])
        return self._pursue(stream, detection, position + self.reach) if detection else []

    def restart(self, position: int) -> None:
        self.position, self._detection, self._recent = position, None, []
        self._around_from = None

    def find(self, history: History, ended: bool = False) -> list[TrainingPath]:
        """The paths that the history now shows. `ended`: no more samples will come."""
        found: list[TrainingPath] = []
        while self.position + self._window.size <= history.end:
            self._detection = self._detection or self._detect(history, [])
            if self._detection:
                found_at = self.position + self.reach
                if found_at > history.end and not ended:
                    break
                paths = self._pursue(history, self._detection, found_at)
                found += paths
                self._recent += paths
            self.position, self._detection = self.position + self.hop, None
            self._recent = [p for p in self._recent if p.start() + 2 * self._lead > self.position]
        return found

    def _detect(
        self, history: History, new: list[TrainingPath]
    ) -> "_core.PreambleDetection | None":
        end, known = self.position + self._window.size, self._recent + new
        if not any(path.reaches(self.position, end) for path in known):
            return self._search.detect(history.read(self.position, self._window), 0)
        least_energy = self._least_energy(history)
        if self._around_from is not None and end <= self._around_from + self._around.size:
            window = self._around[self.position - self._around_from :][: self._window.size]
        else:
            window = read_without(known, history, self.position, self._window)
        return self._search.detect(window, least_energy)

    def _least_energy(self, history: History) -> float:
        return _LEAST_PATH_SHARE * _core.energy(history.read(self.position, self._window))

    def _pursue(
        self, history: History, first: "_core.PreambleDetection", found_at: int
    ) -> list[TrainingPath]:
        origin, least_energy = self.position - self._lead, self._least_energy(history)
        self._around_from = None
        around = read_without(self._recent, history, origin, self._around)
        # DC is periodic too, and the front end leaves it in on small grids.
        measured = _core.Correction(around[self._lead : self._lead + 2 * self._window.size])
        if abs(measured.dc * measured.scale) ** 2 > _LEAST_PATH_SHARE:
            around = np.subtract(around, np.complex64(measured.dc), out=self._around)
        paths = self._follow(first, around, origin, found_at)
        # Most windows have one path, and need no copy of all that is around them.
        if not paths or not (detection := self._detect(history, paths)):
            return paths
        if around is not self._around:
            self._around[:], around = around, self._around
        window = around[self._lead : self._lead + self._window.size]
        for path in paths:
            path.cancel(around, origin)

        followed = {(first.lag, first.frequency): (first, paths)}
        while detection and len(followed) < _MOST_PATHS_IN_A_WINDOW:
            # What is found twice will not cancel.
            key = detection.lag, detection.frequency
            if key in followed or not (found := self._follow(detection, around, origin, found_at)):
                break
            for path in found:
                path.cancel(around, origin)
            for earlier, own in followed.values():
                if len(own) == 1 and found[0].leaks_into(own[0]):
                    own[:] = self._follow_again(earlier, own[0], origin)
            followed[key] = detection, found
            detection = self._search.detect(window, least_energy)
        self._around_from = origin
        return [path for _, own in followed.values() for path in own]

    def _follow_again(
        self, detection: "_core.PreambleDetection", path: TrainingPath, origin: int
    ) -> list[TrainingPath]:
        """Now that its neighbour is cancelled. Left as it was, it would breed false paths."""
        path.cancel(self._around, origin, sign=-1)
        paths = self._follow(detection, self._around, origin, path.found_at) or [path]
        for each in paths:
            each.cancel(self._around, origin)
        return paths

    def _follow(
        self, detection: "_core.PreambleDetection", around: Samples, origin: int, found_at: int
    ) -> list[TrainingPath]:
        training = self._trainings[detection.preamble]
        paths = self._follow_at(detection, detection.frequency, around, origin, found_at)
        if not paths or not isinstance(training, CosineTraining):
            return paths
        carrier = paths[0].blocks.frequency * self._block
        aliases = range(
            math.floor(-self._max_offset - carrier), math.ceil(self._max_offset - carrier) + 1
        )
        alias = find_alias(paths[0].mean_block(around, origin), training, aliases)
        if not alias:
            return [] if alias is None else paths
        return self._follow_at(detection, carrier + alias, around, origin, found_at)

    def _follow_at(
        self,
        detection: "_core.PreambleDetection",
        subcarriers: float,
        around: Samples,
        origin: int,
        found_at: int,
    ) -> list[TrainingPath]:
        training, lag = self._trainings[detection.preamble], detection.lag
        preamble, grid = self._preambles[detection.preamble], training.grid
        start, spacing, frequency, gains, slopes, noise, first = self._correlator.follow(
            preamble, around[lag : around.size - self._block + lag], subcarriers / self._block
        )
        if first is None:
            runs = find_runs(gains, slopes, noise, self._window_blocks, grid.doppler_bins)
        else:
            runs = [plain_run(gains, slopes, first, grid.doppler_bins)]
        start, step = origin + lag + start, spacing / grid.delay_bins
        return [
            TrainingPath(
                training,
                preamble,
                Sampling(start, step, frequency + run.tone / spacing),
                run,
                noise,
                found_at,
            )
            for run in runs
        ]


def _early_cut(training: Training) -> int:
    """Symbols by which blocks are cut early, so that the cosine frame's pilot lies whole in one."""
    return min(_PILOT_REACH, training.grid.delay_bins // 4) if _tone(training) else 0


def _tone(training: Training) -> int:
    return training.frequency if isinstance(training, CosineTraining) else 0


def _own_noise(training: Training) -> float:
    """How much of a path's own power counts in its blocks' noise, against its preamble's."""
    period = training.period
    return _core.energy(period) / (
        abs(period.sum()) ** 2 if _tone(training) else _core.energy(period)
    )
