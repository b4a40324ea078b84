"""Diffuse scattering: a delay line whose taps are a Gaussian process, estimated in each frame.

The taps are half a symbol apart. They are expanded in the modes of the delay profile and the lines
of the Doppler spectrum, and estimated by their posterior mean, from the correlations of this frame
and the one before. This is the dense multipath of Richter's RiMAX (thesis, TU Ilmenau, 2005). The
profile and the spectrum are learnt from decoded frames, by the evidence updates of MacKay
("Bayesian Interpolation", Neural Computation 4(3), 1992).
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.channel.gain_search import vertex
from otfsod._receiver.channel.scattering_function import DelayProfile, DopplerSpectrum, Reals
from otfsod._receiver.stream.resampler import MAX_CLOCK_ERROR
from otfsod._receiver.stream.sampling import Sampling

# The fastest line turns by at most this many cycles in a segment. Straight lines between the
# segments' ends are then out by -30 dB for that line, and by less for the others.
_TURN_IN_SEGMENT = 0.1

# Taps are left out while they add under this share to the noise, or under that to the signal.
_NEGLIGIBLE_OF_NOISE, _NEGLIGIBLE_OF_SIGNAL = 0.03, 2e-4

# What the frames before count for, when the profile and the spectrum are learnt.
_MEMORY = 0.65

# They are learnt from each of the first frames, and then from one in so many.
_FRAMES_TO_SETTLE, _RELEARN_EVERY = 3, 2

# The clock follows the mean shift of the delays from frame to frame, over up to so many frames,
# since fading shifts them too. A shift is sought only as far as the second, a clock error, could
# explain.
_CLOCK_FRAMES, _MOST_DRIFT = 6, 80e-6


class Observation(NamedTuple):
    """For each segment of a frame: its middle and its length in frames, the matched filter's output
    at each of `taps`, and the inverse of that output's noise variance."""

    times: Reals
    lengths: Reals
    taps: NDArray[np.intp]
    outputs: Samples
    weights: Reals

    def at(self, taps: NDArray[np.intp]) -> "Observation":
        """With zeros at taps that were not observed."""
        if taps is self.taps:
            return self
        places = np.searchsorted(self.taps, taps).clip(0, self.taps.size - 1)
        return self._replace(
            taps=taps, outputs=self.outputs[:, places] * (self.taps[places] == taps)
        )

    def since(self, time: float) -> "Observation":
        kept = self.times >= time
        return Observation(
            self.times[kept], self.lengths[kept], self.taps, self.outputs[kept], self.weights[kept]
        )


class Estimate(NamedTuple):
    """The taps at the ends of each segment, and the variance of their error. `coefficients` are for
    each line and mode, and `shown` is the share of each that the observations have settled, along
    the `directions` in which the lines are independent."""

    knots: Samples
    error: float
    coefficients: Samples
    directions: Samples
    shown: NDArray


class _Segments(NamedTuple):
    """The `runs` in each, the `times` of their ends, and the Doppler lines' `waves` there."""

    runs: int
    times: Reals
    waves: Samples


@functools.lru_cache(maxsize=32)
def _segments(grid: Grid, spectrum: DopplerSpectrum) -> _Segments:
    symbols = grid.frame_samples * _TURN_IN_SEGMENT / np.abs(spectrum.frequencies).max()
    runs = max(1, int(symbols / _core.run_symbols))
    length = runs * _core.run_symbols / grid.frame_samples
    times = length * np.arange(math.ceil(1 / length - 1e-9) + 1)
    return _Segments(runs, times, spectrum.waves(times))


@dataclass(frozen=True, eq=False)
class Scattering:
    """One cluster of scatterers before frame `number`, from whose start times count. `past` holds
    what the frames before showed, and `noise` is the variance that they left. The echoes were last
    seen to `slip` by so many symbols a frame."""

    grid: Grid
    sampling: Sampling
    profile: DelayProfile
    spectrum: DopplerSpectrum
    past: Observation
    noise: float
    number: int = 0
    slip: float = math.inf

    @functools.cached_property
    def power(self) -> float:
        return float(self.profile.powers.sum())

    @functools.cached_property
    def delays(self) -> NDArray[np.intp]:
        """In whole symbols."""
        return self.profile.taps[::2] // 2

    @property
    def segment_runs(self) -> int:
        return _segments(self.grid, self.spectrum).runs

    @property
    def _knot_times(self) -> Reals:
        return _segments(self.grid, self.spectrum).times

    @property
    def _knows_past(self) -> bool:
        return bool(self.past.times.size and self.past.times[-1] >= -self.spectrum.past)

    @functools.cached_property
    def _from_past(self) -> tuple[Samples, Samples]:
        if not self._knows_past:
            lines, modes = self.spectrum.powers.size, self.profile.modes[0].size
            return np.zeros((lines, lines), np.complex64), np.zeros((lines, modes), np.complex64)
        past = self.past.since(-self.spectrum.past).at(self.profile.taps)
        smear = np.sinc(np.outer(past.lengths, self.spectrum.frequencies)).astype(np.float32)
        return self._normal_equations(self.spectrum.waves(past.times) * smear, past)

    def _normal_equations(self, waves: NDArray, seen: Observation) -> tuple[Samples, Samples]:
        weighed = (waves.conj() * seen.weights.astype(np.float32)[:, None]).T
        return weighed @ waves, weighed @ seen.outputs @ self.profile.tap_modes

    def observe(
        self, last: Estimate, correlations: Samples, energies: NDArray, powers: NDArray
    ) -> Observation:
        """From what a frame's signal, sent through the `last` estimate, has left of the samples:
        the `correlations` and `powers` of that, and the `energies` of the signal, by segment."""
        taps = (last.knots[:-1] + last.knots[1:]) / 2
        outputs = taps @ self.profile.modes[2] + correlations / np.maximum(energies, 1e-6)[:, None]
        ends = self._knot_times
        # The last segment may be short, and its power is then measured on few samples.
        noises = np.maximum(
            powers, max(float(np.sort(powers)[powers.size // 2]) / 4, 1e-5 * self.power)
        )
        return Observation(
            (ends[:-1] + ends[1:]) / 2, np.diff(ends), self.profile.taps, outputs, energies / noises
        )

    def estimate(self, seen: Observation | None = None) -> Estimate:
        """With nothing seen of the frame, it is a prediction."""
        (gram, right), waves = self._from_past, _segments(self.grid, self.spectrum).waves
        if seen is not None:
            more = self._normal_equations((waves[:-1] + waves[1:]) / 2, seen)
            gram, right = gram + more[0], right + more[1]
        gains, directions = np.linalg.eigh(gram)
        mode_powers = self.profile.modes[0]
        left = 1 / (1 + np.outer(np.maximum(gains, 0), mode_powers).astype(np.float32))
        coefficients = directions @ (directions.conj().T @ right * left)
        error = (np.abs(waves @ directions) ** 2).sum(axis=0) @ left @ mode_powers / len(waves)
        knots = waves @ (coefficients @ self.profile.tap_modes.T)
        return Estimate(knots, float(error), coefficients, directions, 1 - left)

    @functools.cached_property
    def prediction(self) -> Estimate:
        if self._knows_past:
            return self.estimate()
        gram, nothing = self._from_past
        knots = np.zeros((self._knot_times.size, self.profile.taps.size), np.complex64)
        directions = np.eye(len(gram), dtype=np.complex64)
        return Estimate(
            knots, float(self.profile.modes[0].sum()), nothing, directions, nothing.real
        )

    def mean_doppler(self, estimate: Estimate) -> float:
        """In bins, over the estimate's frame alone."""
        turn = np.angle(np.vdot(estimate.knots[:-1], estimate.knots[1:]))
        return float(turn / (2 * np.pi * self._knot_times[1]))

    def relearnt(self, estimate: Estimate, memory: float = _MEMORY) -> "Scattering":
        """With the profile and the spectrum that make the estimate's observations likelier."""
        profile, spectrum, vectors = self.profile, self.spectrum, self.profile.modes[1]
        coefficients, shown = estimate.coefficients, estimate.shown
        by_tap = np.sum(np.abs(coefficients @ vectors.T) ** 2, axis=0)
        by_line = np.sum(np.abs(coefficients) ** 2, axis=1)
        taps = profile.powers * _ratio(by_tap, vectors**2 @ shown.sum(axis=0))
        lines = spectrum.powers * _ratio(
            by_line, np.abs(estimate.directions) ** 2 @ shown.sum(axis=1)
        )
        negligible = negligible_share(self.noise, self.power)
        taps = memory * profile.powers + (1 - memory) * taps
        # What the spectrum cannot explain must not be put down to ever stronger taps.
        heard = np.average(
            np.sum(np.abs(self.past.outputs) ** 2, axis=1), weights=self.past.weights + 1e-30
        )
        taps *= min(1, heard / taps.sum())
        lines = memory * spectrum.powers + (1 - memory) * lines / lines.sum()
        # The carrier follows the spectrum's centre.
        centre = float(lines @ spectrum.frequencies)
        sampling, length, past = self.sampling, self.grid.frame_samples, self.past
        frequency = sampling.frequency + centre / (length * sampling.step)
        turns = np.exp(-2j * np.pi * centre * past.times).astype(np.complex64)
        return replace(
            self,
            sampling=sampling.changed_at(self.number * length, sampling.step, frequency),
            profile=DelayProfile.like(profile.taps, taps, negligible),
            spectrum=DopplerSpectrum.like(
                spectrum.frequencies - centre, lines, most_doppler(self.grid)
            ),
            past=past._replace(outputs=past.outputs * turns[:, None]),
        )

    def trained(self, seen: Observation, estimate: Estimate) -> "Scattering":
        """Once its frame has been decoded."""
        shift, frames = 0.0, 1
        if self.past.times.size > 1:
            frames = max(round(seen.times[-1] - self.past.times[-1]), 1)
            most = 2 * _MOST_DRIFT * self.grid.frame_samples * min(frames, _CLOCK_FRAMES)
            shift = _shift(self.past.at(seen.taps), seen, most)
        drift = shift / min(1 + self.number, _CLOCK_FRAMES) / self.grid.frame_samples
        learnt = replace(self, past=seen, slip=abs(shift) / frames)
        if self.number < _FRAMES_TO_SETTLE or self.number % _RELEARN_EVERY == 0 or frames > 1:
            learnt = learnt.relearnt(estimate)
        sampling, nominal = learnt.sampling, round(self.sampling.step)
        step = nominal * (
            1
            + float(np.clip(sampling.step / nominal - 1 + drift, -MAX_CLOCK_ERROR, MAX_CLOCK_ERROR))
        )
        end = (self.number + 1) * self.grid.frame_samples
        return replace(learnt, sampling=sampling.changed_at(end, step, sampling.frequency))

    def advanced(self) -> "Scattering":
        """Before the next frame."""
        return replace(
            self, past=self.past._replace(times=self.past.times - 1), number=self.number + 1
        )

    def widened(self) -> "Scattering":
        """For a channel that has done what its spectrum and its profile did not allow."""
        profile, extent = self.profile, 2 * self.spectrum.spread + 0.5
        smooth = np.convolve(profile.powers, np.hanning(9) / 4)[4:-4]
        return replace(
            self,
            profile=DelayProfile.like(
                profile.taps, (profile.powers + smooth) / 2, _NEGLIGIBLE_OF_SIGNAL
            ),
            spectrum=DopplerSpectrum.flat(extent, most_doppler(self.grid)),
            past=self.past.since(np.inf),
        )


def negligible_share(noise: float, power: float) -> float:
    return max(_NEGLIGIBLE_OF_NOISE * min(noise / power, 1), _NEGLIGIBLE_OF_SIGNAL)


def most_doppler(grid: Grid) -> float:
    """In cycles a frame: what the training frame can show, and the taps of a run can follow."""
    return min(grid.doppler_bins, grid.frame_samples / _core.run_symbols) / 2


def _shift(before: Observation, after: Observation, most: float) -> float:
    """The symbols by which the echoes have moved later, up to `most` half symbols."""
    reach = math.floor(most) + 1
    places = after.taps - after.taps[0]
    earlier, later = (
        np.sqrt(np.bincount(places, each.weights @ np.abs(each.outputs) ** 2))
        for each in (before, after)
    )
    matches = np.correlate(np.pad(later, reach), earlier)
    best = 1 + int(matches[1:-1].argmax())
    return float(np.clip(best + vertex(matches[best - 1 : best + 2]) - reach, -most, most)) / 2


def _ratio(measured: NDArray, expected: NDArray) -> Reals:
    """Where the frame shows under about a tenth of a coefficient, the power stays as it is."""
    return (measured + 0.1) / (expected + 0.1)
