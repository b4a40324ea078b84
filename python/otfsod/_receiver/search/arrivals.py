"""Grouping: training paths into arrivals."""

import functools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.search.frame_edges import Reals
from otfsod._receiver.search.preamble import DOPPLER_SPREAD_HZ
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import CosineTraining, Training

# Paths further apart than this share of the symbol rate do not pass one matched filter alike.
_WIDEST_DOPPLER_SHARE = 0.03

# Symbols by which a path may miss the zero pad, and still be an echo of the same arrival.
_PAD_TOLERANCE = 2

_LONGEST_REVERBERATION = 0.75  # of a block

# An arrival under this share of the strongest is left as noise.
LEAST_ARRIVAL_SHARE = 4e-3
_MOST_ARRIVALS = 16

# The mean normalised correlation from which single blocks show a path; noise gives 1 or 2.
_CLEAR_CORRELATION = 5.0

# A path under this share of an arrival, and within this many bins of it, may be its leftover.
_LEFTOVER_SHARE, _LEFTOVER_BINS = 0.04, 3.0

# The same for an arrival that fades fast, but in subcarriers.
_FADING_LEFTOVER_SHARE, _FADING_REACH = 0.3, 1.5

# A start that is open by more than this many blocks belongs to a frame that is partly gone.
_UNCERTAIN_BLOCKS = 2

# Starts near the likeliest that are tried for a header.
_MOST_SHIFTS = 5

# Blocks are intact if their level is within the first share of a steady one, or within the second
# number of the noise's deviations. They are used alone if the rest differ by the third share.
_LEVEL_TOLERANCE, _LEVEL_SIGMAS, _DAMAGE = 0.06, 4.0, 0.25

# Blocks under this share of the others' amplitude hold nothing. A fade is not so deep for so long.
_ABSENT = 0.1

# A ramp is over before this share of the frame, which is quicker than a fade.
_AFTER_RAMP = 0.8


@dataclass
class Arrival:
    """Paths that one branch can take. `sampling` is on the strongest, and the others lie from
    `earliest` to `latest` symbols after it. The frame may truly start any of `shifts` blocks later.
    """

    training: Training
    sampling: Sampling
    shifts: range
    earliest: float = 0.0
    latest: float = 0.0
    first_blocks: dict[TrainingPath, int] = field(default_factory=dict)  # in each path's run
    shown_blocks: range | None = None  # of a frame that is partly gone, at this start

    @property
    def power(self) -> float:
        return sum(path.power for path in self.first_blocks)

    @property
    def leader(self) -> TrainingPath:
        """The strongest path."""
        return next(iter(self.first_blocks))

    def strongest_doppler(self) -> "Arrival":
        """With only the paths that are near the strongest in Doppler."""
        near = {path: first for path, first in self.first_blocks.items() if self._is_near(path)}
        return replace(self, first_blocks=near)

    def with_paths(self, heard: Mapping[TrainingPath, TrainingPath]) -> "Arrival":
        """As one beam hears it, in which another path may be the strongest."""
        paths = sorted(self.first_blocks, key=lambda path: -heard[path].power)
        return replace(self, first_blocks={heard[path]: self.first_blocks[path] for path in paths})

    def may_have_left(self, path: TrainingPath) -> bool:
        """Whether the path is weak and near enough to be what subtracting this arrival has left."""
        grid, delay = self.training.grid, self._delay(path, path.run.first)
        if self.leader.fades_fast and abs(delay) < grid.frame_samples:
            return path.power < _FADING_LEFTOVER_SHARE * self.power
        if self._is_another_frame(path):
            return False
        within_block = (delay - self.earliest + grid.zero_pad) % grid.delay_bins
        is_beside = within_block <= self.latest - self.earliest + 2 * grid.zero_pad
        # A cosine is much the same a block later, and other paths' leftovers can imitate one.
        if isinstance(path.training, CosineTraining) and abs(delay) < 2 * grid.delay_bins:
            return is_beside and path.power < _FADING_LEFTOVER_SHARE * self.power
        return is_beside and self._is_near(path) and path.power < _LEFTOVER_SHARE * self.power

    def is_clear(self) -> bool:
        """Whether single blocks show it, so that its start is sure unless part of it is gone."""
        path = self.leader
        correlations = np.abs(path.run.gains / path.noise) ** 2
        return correlations.sum() > _CLEAR_CORRELATION * self.training.grid.doppler_bins

    @classmethod
    def of(cls, path: TrainingPath) -> "Arrival":
        run, sampling = path.run, replace(path.blocks, start=path.start())
        shifts = range(run.earliest - run.first, run.latest + 1 - run.first)
        return cls(path.training, sampling, shifts, first_blocks={path: run.first})

    def take(self, path: TrainingPath, by_edges: bool = True) -> bool:
        """Adds the path, if it may be an echo. One whose frame seems to start whole blocks away is
        moved if its edges allow that: any path `by_edges`, and otherwise one at this Doppler."""
        grid = self.training.grid
        blocks = round(self._delay(path, path.run.first) / grid.delay_bins)
        is_near, fades = self._is_near(path), self.leader.fades_fast
        most_left = self.power * (_FADING_LEFTOVER_SHARE if fades else _LEFTOVER_SHARE)
        if not (by_edges or is_near or path.run.latest - path.run.earliest <= _UNCERTAIN_BLOCKS):
            return False
        for first in path.run.first - np.array([0, blocks] if by_edges or is_near else [0]):
            shifts = range(
                max(self.shifts.start, path.run.earliest - first),
                min(self.shifts.stop, path.run.latest + 1 - first),
            )
            is_faint = path.power < most_left and not self._is_another_frame(path)
            if is_near and abs(blocks) < grid.doppler_bins / 2 and is_faint:
                # What cancelling a fading path leaves has no edges to go by.
                shifts = shifts or self.shifts
            if shifts and self.take_at(path, int(first)):
                # Where part of the frame is gone, a faint path's edges are the less sure.
                if not self._is_partly_gone() or path.power > _LEFTOVER_SHARE * self.power:
                    self.shifts = shifts
                return True
        return False

    def take_at(self, path: TrainingPath, first: int) -> bool:
        """Adds the path, if it is an echo when its frame starts at block `first` of its run."""
        grid, delay = self.training.grid, self._delay(path, first)
        pad = grid.zero_pad + _PAD_TOLERANCE
        earliest, latest = min(self.earliest, delay), max(self.latest, delay)
        apart_hz = self._apart_hz(path)
        is_echo = (
            self.earliest - 2 * pad <= delay <= self.latest + 2 * pad
            and latest - earliest <= max(pad, grid.delay_bins / 4)
        )
        # A reverberation at one Doppler may fill most of a block.
        is_reverberation = (
            apart_hz * grid.frame_duration < 1
            and latest - earliest < _LONGEST_REVERBERATION * grid.delay_bins
        )
        if (
            path.training is not self.training
            or apart_hz > widest_doppler_hz(grid)
            or not (is_echo or is_reverberation)
        ):
            return False
        self.earliest, self.latest, self.first_blocks[path] = earliest, latest, first
        return True

    def blocks_to_coincide(self, other: "Arrival") -> int | None:
        """The shift that would give the other's strongest path this one's delay and Doppler."""
        grid, (path, first) = self.training.grid, next(iter(other.first_blocks.items()))
        delay = self._delay(path, first)
        blocks = round(delay / grid.delay_bins)
        is_near = self._is_near(path)
        return (
            -blocks if is_near and abs(delay - blocks * grid.delay_bins) < _PAD_TOLERANCE else None
        )

    def _is_another_frame(self, path: TrainingPath) -> bool:
        """What is left of a steady frame cannot have sharp edges outside it."""
        blocks = abs(self._delay(path, path.run.first)) / self.training.grid.delay_bins
        is_sharp = path.run.latest - path.run.earliest <= 1
        return is_sharp and blocks > 1 + _UNCERTAIN_BLOCKS and not self.leader.fades_fast

    def _is_near(self, path: TrainingPath) -> bool:
        """In Doppler. Fast fading spreads over a subcarrier, and has sidebands beyond."""
        grid, fades = self.training.grid, self.leader.fades_fast
        bins = _FADING_REACH * grid.doppler_bins if fades else _LEFTOVER_BINS
        return self._apart_hz(path) * grid.frame_duration < bins

    def _delay(self, path: TrainingPath, first: int) -> float:
        return (path.start(first) - self.sampling.start) / self.sampling.step

    def _apart_hz(self, path: TrainingPath) -> float:
        cycles = abs(path.blocks.frequency - self.sampling.frequency) * self.sampling.step
        return cycles * self.training.grid.symbol_rate

    def _is_partly_gone(self) -> bool:
        return len(self.shifts) > 1 + _UNCERTAIN_BLOCKS and self.is_clear()

    def gains(self) -> Samples:
        """The strongest path's, in each block of the training frame."""
        run = self.leader.run
        return run.gains[run.first : run.first + self.training.grid.doppler_bins]

    def likely_shifts(self) -> list[int]:
        """The likeliest first. A radio that is slow to turn on takes the beginning of the frame,
        so if part is gone, the two ends of the range come first."""
        nearest = sorted(self.shifts, key=abs)[:_MOST_SHIFTS]
        ends = [self.shifts[0], self.shifts[-1]] * (len(self.shifts) > 1 + _UNCERTAIN_BLOCKS)
        return list(dict.fromkeys(ends + nearest))

    def shifted(self, blocks: int) -> "Arrival":
        """As it is if it starts so much later."""
        count, shifts = self.training.grid.doppler_bins, self.shifts
        ends = {shifts[0]: range(len(shifts), count), shifts[-1]: range(count - len(shifts))}
        return replace(
            self,
            sampling=self.sampling.later(blocks * self.training.grid.delay_bins),
            shifts=range(shifts.start - blocks, shifts.stop - blocks),
            shown_blocks=ends.get(blocks) if self._is_partly_gone() else None,
            first_blocks={path: first + blocks for path, first in self.first_blocks.items()},
        )

    @functools.cached_property
    def intact(self) -> range:
        """The training frame's blocks, less any at one end that a mute, a ramp or a step in gain
        has spoilt. Fading is too smooth to be taken for those."""
        count = self.training.grid.doppler_bins
        (path, first), least = next(iter(self.first_blocks.items())), count * 7 // 16
        # Damage comes to all paths at once, and a fade does not.
        each = [p.run.gains[max(n, 0) : n + count] for p, n in self.first_blocks.items()]
        if least < 2 or each[0].size < count:
            return range(count)
        scale = path.power**0.5 or 1.0
        levels = np.linalg.norm([gains / scale for gains in each if gains.size == count], axis=0)
        if levels.min() * (1 + _DAMAGE) > levels.max():
            return range(count)
        noise = path.noise[first : first + count] / scale / 2**0.5
        for order in (-1, 1):
            from_end, steady = levels[::order], _median(levels[::order][:least])
            allowed = _LEVEL_TOLERANCE * steady + _LEVEL_SIGMAS * _median(noise[::order][:least])
            errors = np.abs(from_end - steady)
            kept = int(np.argmax(errors > allowed))
            if kept < least or steady < allowed:
                continue
            stepped = errors[kept : kept + 2].max() > allowed + _DAMAGE * steady
            ramped = order < 0 and kept >= count * _AFTER_RAMP and levels[0] < _DAMAGE * steady
            if stepped or ramped:
                # The block before may be partly spoilt.
                return range(count - kept + 1, count) if order < 0 else range(kept - 1)
        # Paths that beat have no steady level, but where they are absent still shows.
        shown = self.shown_blocks
        if shown and len(shown) >= least:
            absent = np.delete(levels, shown)
            if _median(absent) < _ABSENT * _median(levels[shown]):
                return shown
        return range(count)


def _median(values: Reals) -> float:
    """NumPy's takes 50 µs, whatever the length."""
    ordered, size = np.sort(values), values.size
    return float(ordered[(size - 1) // 2] + ordered[size // 2]) / 2 if size else math.nan


def widest_doppler_hz(grid: Grid) -> float:
    return max(2 * DOPPLER_SPREAD_HZ, _WIDEST_DOPPLER_SHARE * grid.symbol_rate)


def group_into_arrivals(paths: Iterable[TrainingPath], by_edges: bool = True) -> list[Arrival]:
    """Earliest first."""
    arrivals: list[Arrival] = []
    for path in sorted(paths, key=lambda path: -path.power):
        if not any(arrival.take(path, by_edges) for arrival in arrivals):
            arrivals.append(Arrival.of(path))
    arrivals.sort(key=lambda arrival: -arrival.power)
    kept = [
        arrival
        for arrival in arrivals[:_MOST_ARRIVALS]
        if arrival.training is arrivals[0].training
        and arrival.power >= LEAST_ARRIVAL_SHARE * arrivals[0].power
    ]
    return sorted(kept, key=lambda arrival: arrival.sampling.start)
