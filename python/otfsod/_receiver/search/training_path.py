"""One path of a training frame, as the search has measured it."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.search.frame_edges import Reals, Run
from otfsod._receiver.stream.beam import Beam, Matrix, power_in
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import CosineTraining, Training

# What cancelling a path leaves of it lies under this share of the window's energy.
LEAST_PATH_SHARE = 3e-3

# Another signal disturbs a block's gain this many times as much as white noise of its power would:
# twice since it is in the band, and as much again at a sidelobe of the period.
_LEAKAGE = 4.0

# Of a path's power, the share in the variation of its amplitude. Fast Rayleigh fading gives 0.21.
_FAST_FADING_SHARE = 0.08

# Doppler bins from which two paths are two tones, and not one that fades.
_OTHER_TONE_BINS = 3

_PILOT_REACH = 8  # symbols


class AtAntennas(NamedTuple):
    """A path's `gains` and `slopes` at each antenna of an array, in each block. Its run was
    measured through the beam of these `weights`, and `heard` is the covariance of all that was
    there."""

    gains: Samples
    slopes: Samples
    weights: Samples
    heard: Matrix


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
    array: AtAntennas | None = None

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
        return self.blocks.position(block * training.grid.delay_bins + early_cut(training))

    def reaches(self, start: int, end: int) -> bool:
        """Whether any of the frame lies between these stream samples."""
        return self._span[0] < end and self._span[1] > start

    def variation(self, blocks: range) -> float:
        """The variance of its amplitude over these blocks of the run, less that of the noise."""
        inside = slice(max(blocks.start, 0), blocks.stop)
        return _core.amplitude_variation(self.run.gains[inside], self.noise[inside], _LEAKAGE)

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
    def _to_cancel(self) -> tuple[Samples, Samples]:
        """Each block's gain holds a little of every other path. Cancelled as it is, that would
        leave false paths at this one's delay, so only as much of its roughness is kept as they
        cannot explain. Returns the gains and the slopes, with a row for each antenna."""
        run, count = self.run, self.training.grid.doppler_bins
        inside = slice(run.first, run.first + count)
        own_share = _own_noise(self.training) / self.block_samples
        kept = _core.own_roughness(run.gains[inside], self.noise[inside], own_share, _LEAKAGE)
        measured = self.array or run
        return (
            _core.smooth_gains(measured.gains, run.first, count, kept),
            _core.smooth_gains(measured.slopes, run.first, count, kept),
        )

    def covariance(self) -> Matrix:
        """Of its signal, across the antennas."""
        gains = self._to_cancel[0].astype(complex)
        return gains @ gains.conj().T / self.training.grid.doppler_bins

    def in_own_beam(self, streams: Sequence[Readable]) -> Readable:
        """The antennas' streams, added up as they were for its run."""
        return Beam(streams, self.array.weights) if self.array else streams[0]

    def through(self, weights: NDArray) -> "TrainingPath":
        """A path of an array, as one beam hears it."""
        assert self.array
        gains, slopes, own, heard = self.array
        weights = weights.astype(np.complex64)
        noise = math.sqrt(power_in(weights, heard) / (power_in(own, heard) or 1)) or 1.0
        run = replace(self.run, gains=weights @ gains, slopes=weights @ slopes)
        return replace(self, run=run, noise=self.noise * np.float32(noise), array=None)

    def beside(self, other: "TrainingPath") -> "TrainingPath":
        """As it is in the other's own beam."""
        return self.through(other.array.weights) if other.array else self

    def leaks_into(self, other: "TrainingPath") -> bool:
        """Whether it is a second tone in the other's gains, as at one delay and a near Doppler."""
        grid, step = self.training.grid, self.blocks.step
        symbols = abs(self.start() - other.start()) / step
        cycles = abs(self.blocks.frequency - other.blocks.frequency) * step * grid.delay_bins
        if symbols > 1 or cycles * grid.doppler_bins < _OTHER_TONE_BINS:
            return False
        share = ((1 - symbols**2) * math.sin(math.pi * cycles) / (math.pi * cycles)) ** 2
        return share * self.power > LEAST_PATH_SHARE * other.power

    def cancel(self, samples: Samples, first: int, sign: int = 1, antenna: int = 0) -> None:
        """Takes the path out of samples that begin at stream sample `first`, or puts it back."""
        blocks, (gains, slopes) = self.blocks, self._to_cancel
        timing = blocks.start - first, self.block_samples, blocks.frequency
        amounts = sign * gains[antenna], sign * slopes[antenna]
        _core.cancel_blocks(self.preamble, *timing, *amounts, samples)


def read_without(
    paths: Iterable[TrainingPath], history: Readable, start: int, out: Samples, antenna: int = 0
) -> Samples:
    """As `History.read`, less `paths`."""
    samples = history.read(start, out)
    for path in paths:
        if path.reaches(start, start + out.size):
            if samples is not out:
                out[:], samples = samples, out
            path.cancel(out, start, antenna=antenna)
    return samples


def early_cut(training: Training) -> int:
    """Symbols by which blocks are cut early, so that the cosine frame's pilot lies whole in one."""
    return min(_PILOT_REACH, training.grid.delay_bins // 4) if cosine_tone(training) else 0


def cosine_tone(training: Training) -> int:
    return training.frequency if isinstance(training, CosineTraining) else 0


def _own_noise(training: Training) -> float:
    """How much of a path's own power counts in its blocks' noise, against its preamble's."""
    period = training.period
    return _core.energy(period) / abs(period.sum()) ** 2 if cosine_tone(training) else 1.0
