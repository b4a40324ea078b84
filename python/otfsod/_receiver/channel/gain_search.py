"""Measuring the common gain: along a training frame, and from a data frame's known rows."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.common_gain import CommonGain, Reals

# A path's phase can be unwrapped from block to block if its gains have this SNR.
_LEAST_BLOCK_SNR = 6.0

# Square radians by which the phase must leave a straight line. The tracker fits less than the first
# by itself. Phase noise leaves N/15 times its variance in a block, and hardly the second times
# that.
_LEAST_BEND, _OVER_PHASE_NOISE = 0.03, 8.0

# An amplitude is steady if it has under the first share of the power in its variation. Paths with
# the second share of the power follow an AGC if they depart from it by under the third share of
# that.
_STEADY, _STRONG_SHARE, _ALIKE = 0.008, 0.1, 0.3

_LEAST_LEVEL = 0.1  # against the end of the frame, of a block that is divided by its own

# Log-likelihood ratios. Among all the frequencies and rates tried, noise reaches the first once in
# a hundred frames. Each number of the gain is changed only if that gains the second.
_DETECTED, _WORTH_A_CHANGE = 14.0, 6.0

# Rates are tried this far apart, in cycles a frame squared, and up to this share of N.
_RATE_STEP, _MOST_RATE = 0.5, 0.25
_OVERSAMPLING = 4


class _Track(NamedTuple):
    """A path in the intact blocks of its training frame. `bend` is the variance of its phase about
    a straight line, and `swing` that of its amplitude, against the mean, beyond what `noise`
    adds."""

    positions: Reals
    levels: Reals
    phases: Reals
    bend: float
    swing: float
    noise: float


def _track(arrival: Arrival, path: TrainingPath) -> _Track | None:
    """None if the path is too weak or too short to be followed from block to block."""
    first = arrival.first_blocks[path]
    blocks = range(
        max(first + arrival.intact.start, 0), min(first + arrival.intact.stop, path.noise.size)
    )
    gains = path.run.gains[blocks].astype(complex)
    if (
        len(blocks) < 8
        or not gains.all()
        or np.mean(np.abs(gains / path.noise[blocks]) ** 2) < _LEAST_BLOCK_SNR
    ):
        return None
    phases = np.append(0, np.cumsum(np.angle(gains[1:] * gains[:-1].conj())))
    bend, levels = _bend(phases), np.abs(gains)
    positions = path.start(0) + (np.array(blocks) + 0.5) * path.block_samples
    power = levels.mean() ** 2
    noise = 2 * float(np.mean(path.noise[blocks].astype(float) ** 2)) / power
    return _Track(
        positions, levels / levels.mean(), phases, bend, path.variation(blocks) / power, noise
    )


def _strong_tracks(arrival: Arrival) -> Iterator[_Track]:
    strong = [path for path in arrival.first_blocks if path.power > _STRONG_SHARE * arrival.power]
    return filter(None, (_track(arrival, path) for path in strong))


def _bend(phases: Reals) -> float:
    centred = np.arange(phases.size) - (phases.size - 1) / 2
    return float(np.var(phases - centred * (centred @ phases) / (centred @ centred)))


def agc_levels(arrival: Arrival) -> Reals | None:
    """The level in each block, if the strong paths' amplitudes all change alike and their phases do
    not."""
    found = _strong_tracks(arrival)
    if not (first := next(found, None)) or first.swing < _STEADY:
        return None
    tracks = [first, *found]
    if len({track.levels.size for track in tracks}) > 1:
        return None
    levels = np.average([t.levels for t in tracks], axis=0, weights=[1 / t.noise for t in tracks])
    departure = max(max(t.bend, float(np.var(t.levels - levels))) - t.noise for t in tracks)
    return levels if departure < _ALIKE * tracks[0].swing else None


def gain_in_training(arrival: Arrival) -> CommonGain | None:
    """From the strongest path. None if that is steady, or fades."""
    # Most paths are plainly one tone, and that is quick to see.
    gains = arrival.gains()
    if abs(complex(gains.sum())) ** 2 > (1 - _STEADY) * gains.size * _core.energy(gains):
        return None
    if not (track := _track(arrival, arrival.leader)):
        return None
    positions, _, phases, bend, swing, _ = track
    levels = agc_levels(arrival) if swing >= _STEADY else None
    if levels is not None and levels.size == phases.size:
        last = float(levels[-2:].mean())
        return CommonGain(
            positions[-1], measured=(positions, np.maximum(levels / last, _LEAST_LEVEL), 0 * phases)
        )
    if swing > _STEADY or bend < _LEAST_BEND:
        return None
    # A slow fade can bend one path's phase too, but not the others' with it.
    others = [each for each in _strong_tracks(arrival) if each.phases.size == phases.size]
    if any(_bend(each.phases - phases) > each.bend + each.noise for each in others):
        return None
    # The median of a squared Gaussian is 0.455 of its variance, and a difference has two steps.
    walk = np.median(np.diff(phases, 2) ** 2) / 0.455 / 2
    if bend < _OVER_PHASE_NOISE * walk * phases.size / 15:
        return None
    cycles, half = phases / (2 * np.pi), phases.size // 2
    curve, frequency, last = np.polyfit(positions[half:] - positions[-1], cycles[half:], 2)
    # An earlier arrival's training frame meets the first blocks' frequency.
    earlier = [np.append(x[0] - (x[3] - x[0]) * phases.size, x) for x in (positions, cycles)]
    measured = earlier[0], np.ones(phases.size + 1), earlier[1]
    return CommonGain(positions[-1], 1.0, last, frequency, 2 * curve, measured)


def gain_in_frame(
    heard: Samples, expected: Samples, first: int, grid: Grid, samples_per_symbol: int
) -> CommonGain | None:
    """The gain that best turns the `expected` samples of the known rows into those `heard`, which
    begin at stream sample `first`. None if that is not clearly other than 1."""
    length = grid.delay_bins * samples_per_symbol // 2
    count = min(heard.size, expected.size) // length
    heard, expected = (x[: count * length].reshape(count, length) for x in (heard, expected))
    scale = 1 / (np.abs(expected).max() or 1)
    products = np.einsum("ij,ij->i", heard * scale, expected.conj() * scale)
    energies = np.sum(np.abs(expected * scale) ** 2, axis=1)
    if count < 4 or not energies.any():
        return None

    times, rates, chirps = _chirps(count, grid.doppler_bins)
    size = _OVERSAMPLING * count
    spectra = np.abs(np.fft.fft(chirps * products, size)) ** 2
    frequencies = np.fft.fftfreq(size, 1 / (2 * grid.doppler_bins))

    def match(frequency: float, rate: float) -> complex:
        return complex(products @ np.exp(-2j * np.pi * times * (frequency + rate * times / 2)))

    def refined(row: int) -> tuple[float, float]:
        column = int(spectra[row].argmax())
        across = spectra[row, (column + np.arange(-1, 2)) % size]
        frequency = frequencies[column] + frequencies[1] * vertex(across)
        if not 0 < row < len(rates) - 1 or rates[row] == 0:
            return frequency, rates[row]
        along = np.array([abs(match(frequency, rate)) ** 2 for rate in rates[row - 1 : row + 2]])
        return frequency, rates[row] + _RATE_STEP * vertex(along)

    # From the simplest change to the fullest.
    changes = [(0.0, 0.0), refined(len(rates) // 2), refined(int(spectra.max(axis=1).argmax()))]
    energy = float(energies.sum())
    explained = np.array([abs(match(*change)) ** 2 for change in changes]) / energy
    seen = energies > energies.mean() / 4
    noise = (
        max(np.sum(np.abs(products[seen]) ** 2 / energies[seen]) - explained.max(), 1e-4 * energy)
        / seen.sum()
    )
    best = int(np.argmax(explained / noise - _WORTH_A_CHANGE * np.arange(3)))
    (frequency, rate), gain = changes[best], match(*changes[best]) / energy
    if explained[best] < _DETECTED * noise or (
        not best and abs(gain - 1) ** 2 * energy < _WORTH_A_CHANGE * noise
    ):
        return None
    amplitude = abs(gain) if (abs(gain) - 1) ** 2 * energy > _WORTH_A_CHANGE * noise else 1.0
    frame = 2 * grid.doppler_bins * length
    middle, cycles = first + (count * length - 1) / 2, float(np.angle(gain)) / (2 * np.pi)
    return CommonGain(middle, amplitude, cycles, frequency / frame, rate / frame**2)


@functools.lru_cache(4)
def _chirps(count: int, blocks: int) -> tuple[NDArray, NDArray, Samples]:
    """The times of so many half blocks, in frames from their middle; the rates; the chirps."""
    times = (np.arange(count) - (count - 1) / 2) / (2 * blocks)
    steps = round(_MOST_RATE * min(blocks, 128) / _RATE_STEP)
    rates = _RATE_STEP * np.arange(-steps, steps + 1)
    return times, rates, np.exp(-1j * np.pi * np.outer(rates, times**2)).astype(np.complex64)


def vertex(powers: NDArray) -> float:
    """Of the parabola through three neighbours, from the middle one."""
    bend = 2 * powers[1] - powers[0] - powers[2]
    return float(np.clip((powers[2] - powers[0]) / (2 * bend), -1, 1)) if bend > 0 else 0.0
