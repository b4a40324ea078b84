"""The preamble search: every path of every training frame in a stream."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.search.array_paths import at_antennas
from otfsod._receiver.search.beam_search import BeamSearch
from otfsod._receiver.search.cosine_alias import find_alias
from otfsod._receiver.search.frame_edges import find_runs, plain_run
from otfsod._receiver.search.training_path import (
    LEAST_PATH_SHARE,
    TrainingPath,
    cosine_tone,
    early_cut,
    read_without,
)
from otfsod._receiver.stream.beam import Matrix, power_in
from otfsod._receiver.stream.history import Histories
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

_MOST_PATHS_IN_A_WINDOW = 48


class _Sighting(NamedTuple):
    """On an array it was made in the beam of these `weights`, amid the covariance `heard`."""

    detection: _core.PreambleDetection
    weights: Samples | None = None
    heard: Matrix | None = None


class PreambleSearch:
    """Matching pursuit on the antennas' histories, from `position` on: in each window, finds the
    strongest path, follows it to the edges of its frame, takes it out, and looks again. Paths are
    sought within `search_hz` of the centre."""

    def __init__(
        self,
        trainings: Sequence[Training],
        samples_per_symbol: int,
        search_hz: float,
        antennas: int = 1,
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
            _core.Preamble(np.roll(t.period, early_cut(t)), samples_per_symbol, cosine_tone(t))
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
        self.window_samples = window_blocks * self._block
        self._around_samples = 2 * self._lead + self.window_samples + self._block
        # With a row for each antenna, and one for a beam.
        rows = antennas + (antennas > 1)
        self._windows = list(np.empty((rows, self.window_samples), np.complex64))
        self._around = list(np.empty((rows, self._around_samples), np.complex64))
        self._beams = None
        if antennas > 1:
            self._beams = BeamSearch(antennas, grid.delay_bins, self._block, window_blocks)
            self._beam_window, self._beam_around = self._windows.pop(), self._around.pop()
        self._recent: list[TrainingPath] = []
        self._around_from: int | None = None  # while `_around` is the stream without those paths
        self._sighting: _Sighting | None = None
        self._whole: tuple[int, Matrix] | None = None  # a window, and all that was heard in it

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
        return self._around_samples - self._lead

    def find_in_window(self, streams: Histories, position: int) -> list[TrainingPath]:
        """For streams out of which all the paths found so far have been cancelled."""
        self.restart(position)
        sighting = self._detect(streams, [])
        return self._pursue(streams, sighting, position + self.reach) if sighting else []

    def restart(self, position: int) -> None:
        self.position, self._sighting, self._recent = position, None, []
        self._around_from = self._whole = None

    def find(self, streams: Histories, ended: bool = False) -> list[TrainingPath]:
        """The paths that the histories now show. `ended`: no more samples will come."""
        found: list[TrainingPath] = []
        end = streams.end
        while self.position + self.window_samples <= end:
            self._sighting = self._sighting or self._detect(streams, [])
            if self._sighting:
                found_at = self.position + self.reach
                if found_at > end and not ended:
                    break
                paths = self._pursue(streams, self._sighting, found_at)
                found += paths
                self._recent += paths
            self.position, self._sighting = self.position + self.hop, None
            self._recent = [p for p in self._recent if p.start() + 2 * self._lead > self.position]
        return found

    def _detect(self, streams: Histories, new: list[TrainingPath]) -> _Sighting | None:
        end, known = self.position + self.window_samples, self._recent + new
        if not known or not any(path.reaches(self.position, end) for path in known):
            return self._look(_read(streams, [], self.position, self._windows), None)
        leftover = self._leftover(streams)
        if self._around_from is not None and end <= self._around_from + self._around_samples:
            return self._look(self._window_in_around(self._around_from), leftover)
        return self._look(_read(streams, known, self.position, self._windows), leftover)

    def _window_in_around(self, origin: int) -> list[Samples]:
        return [each[self.position - origin :][: self.window_samples] for each in self._around]

    def _leftover(self, streams: Histories) -> Matrix:
        """The covariance of what cancelling this window's paths may leave of them."""
        if not self._whole or self._whole[0] != self.position:
            windows = _read(streams, [], self.position, self._windows)
            if self._beams:
                self._whole = self.position, _core.covariance(windows)
            else:
                self._whole = self.position, np.array([[_core.energy(*windows) / windows[0].size]])
        return LEAST_PATH_SHARE * self._whole[1]

    def _look(self, windows: list[Samples], leftover: Matrix | None) -> _Sighting | None:
        """For the strongest path that is more than a leftover."""
        size = self.window_samples
        if not self._beams:
            least_energy = 0 if leftover is None else size * leftover.item().real
            detection = self._search.detect(windows[0], least_energy)
            return _Sighting(detection) if detection else None
        heard = _core.covariance(windows)
        for weights in self._beams.beams(windows, heard if leftover is None else heard + leftover):
            _core.combine(windows, weights, self._beam_window)
            least_energy = 0 if leftover is None else size * power_in(weights, leftover)
            if detection := self._search.detect(self._beam_window, least_energy):
                return _Sighting(detection, weights, heard)
        return None

    def _pursue(self, streams: Histories, first: _Sighting, found_at: int) -> list[TrainingPath]:
        origin, self._around_from = self.position - self._lead, None
        around = _read(streams, self._recent, origin, self._around)
        around = [self._without_dc(*pair) for pair in zip(around, self._around, strict=True)]
        paths = self._follow(first, around, origin, found_at)
        # Most windows have one path, and need no copy of all that is around them.
        if not paths or not (sighting := self._detect(streams, paths)):
            return paths
        for samples, room in zip(around, self._around, strict=True):
            if samples is not room:
                room[:] = samples
        self._cancel(paths, origin)

        followed = {(first.detection.lag, first.detection.frequency): (first, paths)}
        while sighting and len(followed) < _MOST_PATHS_IN_A_WINDOW:
            # What is found twice will not cancel.
            key = sighting.detection.lag, sighting.detection.frequency
            if key in followed or not (
                found := self._follow(sighting, self._around, origin, found_at)
            ):
                break
            self._cancel(found, origin)
            for earlier, own in followed.values():
                if len(own) == 1 and found[0].leaks_into(own[0]):
                    own[:] = self._follow_again(earlier, own[0], origin)
            followed[key] = sighting, found
            sighting = self._look(self._window_in_around(origin), self._leftover(streams))
        self._around_from = origin
        return [path for _, own in followed.values() for path in own]

    def _without_dc(self, around: Samples, room: Samples) -> Samples:
        """DC is periodic too, and the front end leaves it in on small grids."""
        measured = _core.Correction(around[self._lead : self._lead + 2 * self.window_samples])
        if abs(measured.dc * measured.scale) ** 2 <= LEAST_PATH_SHARE:
            return around
        return np.subtract(around, np.complex64(measured.dc), out=room)

    def _cancel(self, paths: list[TrainingPath], origin: int, sign: int = 1) -> None:
        for antenna, samples in enumerate(self._around):
            for path in paths:
                path.cancel(samples, origin, sign, antenna)

    def _follow_again(
        self, sighting: _Sighting, path: TrainingPath, origin: int
    ) -> list[TrainingPath]:
        """Now that its neighbour is cancelled. Left as it was, it would breed false paths."""
        self._cancel([path], origin, sign=-1)
        paths = self._follow(sighting, self._around, origin, path.found_at) or [path]
        self._cancel(paths, origin)
        return paths

    def _follow(
        self, sighting: _Sighting, around: list[Samples], origin: int, found_at: int
    ) -> list[TrainingPath]:
        detection, weights, heard = sighting
        if weights is None or heard is None:
            return self._follow_in(detection, around[0], origin, found_at)
        _core.combine(around, weights, self._beam_around)
        paths = self._follow_in(detection, self._beam_around, origin, found_at)
        samples = [self._from_lag(each, detection.lag) for each in around]
        return at_antennas(paths, self._correlator, samples, origin + detection.lag, weights, heard)

    def _from_lag(self, around: Samples, lag: int) -> Samples:
        return around[lag : around.size - self._block + lag]

    def _follow_in(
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
            preamble, self._from_lag(around, lag), subcarriers / self._block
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


def _read(
    streams: Histories, paths: list[TrainingPath], start: int, rooms: list[Samples]
) -> list[Samples]:
    return [
        read_without(paths, stream, start, rooms[antenna], antenna)
        for antenna, stream in enumerate(streams)
    ]
