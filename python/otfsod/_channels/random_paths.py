"""Channels of a few paths with random delays, Dopplers and gains."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from otfsod import _core
from otfsod._channels.base import FixedPaths, Scenario
from otfsod._checks import real_number, whole_number
from otfsod._grid import Grid
from otfsod._path import Path

MAX_PATHS = 256

_USUAL_DECAY_S, _USUAL_DECAY_SYMBOLS, _LONGEST_DECAY_SYMBOLS = 0.6, 1230, 6000
_DEEPEST_ECHO_DB = 40

_LEO_DOPPLER_RATE_HZ_PER_S = 680.0
_LEO_DELAY_DRIFT_PPM = 24.0


def awgn(grid: Grid, rng: Generator) -> Scenario:
    """One path that changes nothing."""
    return FixedPaths([Path(0, 0)], grid)


def scenario_a(
    grid: Grid,
    rng: Generator,
    *,
    path_count: int = 5,
    max_delay_s: float | None = None,
    max_doppler_hz: float | None = None,
    equal_magnitudes: bool = False,
    unit_power: bool = False,
) -> Scenario:
    """The paper's Scenario A: whole delays and Dopplers, uniform, with Rayleigh gains."""
    count = whole_number("path_count", path_count, 1, MAX_PATHS)
    delays = whole_delays(grid, rng, count, max_delay_s)
    reach = math.floor(_doppler_limit(grid, max_doppler_hz, 2.5) + 1e-9)
    dopplers = rng.integers(-reach, reach + 1, count)
    gains = random_gains(rng, np.ones(count), equal_magnitudes, unit_power)
    return FixedPaths(map(Path, delays, map(int, dopplers), gains), grid)


def off_grid(
    grid: Grid,
    rng: Generator,
    *,
    path_count: int = 5,
    max_delay_s: float | None = None,
    max_doppler_hz: float | None = None,
    equal_magnitudes: bool = False,
) -> Scenario:
    """Like Scenario A, with real-valued delays and Dopplers and unit total power."""
    count = whole_number("path_count", path_count, 1, MAX_PATHS)
    delays = real_delays(grid, rng, count, max_delay_s)
    dopplers = rng.uniform(-1, 1, count) * _doppler_limit(grid, max_doppler_hz, 2.5)
    gains = random_gains(rng, np.ones(count), equal_magnitudes, unit_power=True)
    return FixedPaths(map(Path, delays, map(float, dopplers), gains), grid)


def drifting(
    grid: Grid,
    rng: Generator,
    *,
    path_count: int = 5,
    max_delay_s: float | None = None,
    max_doppler_hz: float | None = None,
    equal_magnitudes: bool = False,
) -> Scenario:
    """Off-grid paths over 100 kHz, each with a low satellite's Doppler rate and delay drift."""
    still = off_grid(
        grid,
        rng,
        path_count=path_count,
        max_delay_s=max_delay_s,
        max_doppler_hz=_doppler_limit(grid, max_doppler_hz, 10 / 3) / grid.frame_duration,
        equal_magnitudes=equal_magnitudes,
    )
    paths = [
        replace(
            path.physical(grid),
            doppler_rate_hz_per_s=rng.uniform(-1, 1) * _LEO_DOPPLER_RATE_HZ_PER_S,
            delay_drift_ppm=rng.uniform(-1, 1) * _LEO_DELAY_DRIFT_PPM,
        )
        for path in still.paths()
    ]
    return FixedPaths(paths, grid)


def room(
    grid: Grid, rng: Generator, *, path_count: int = 8, delay_spread_s: float = 100e-9
) -> Scenario:
    """A direct path and echoes that die away exponentially, with no Doppler and unit power."""
    count = whole_number("path_count", path_count, 1, MAX_PATHS)
    spread = real_number("delay_spread_s", delay_spread_s, 0, 1) * grid.symbol_rate
    decays = np.append(0.0, np.sort(rng.uniform(0, 5, count - 1)))
    gains = random_gains(rng, np.exp(-decays), equal_magnitudes=False, unit_power=True)
    delays = first_delay(grid) + spread * decays
    # Echoes closer than a symbol add as amplitudes, so their powers do not give the channel's.
    overlaps = _core.raised_cosine(delays[:, None] - delays)
    amplitude = math.sqrt(np.vdot(gains, overlaps @ gains).real)
    paths = [Path(float(d), 0.0, gain / amplitude) for d, gain in zip(delays, gains, strict=True)]
    return FixedPaths(paths, grid)


def reverberation(grid: Grid, rng: Generator, *, decay_s: float | None = None) -> Scenario:
    """An echo at every symbol and no direct path, with unit power. They die by 60 dB in `decay_s`,
    which by default is 0.6 s, or as many symbols as that is with the `speaker` preset if fewer."""
    if decay_s is None:
        decay_s = min(_USUAL_DECAY_S, _USUAL_DECAY_SYMBOLS / grid.symbol_rate)
    longest_s = _LONGEST_DECAY_SYMBOLS / grid.symbol_rate
    decay = real_number("decay_s", decay_s, 1 / grid.symbol_rate, longest_s) * grid.symbol_rate
    delays = np.arange(math.ceil(decay * _DEEPEST_ECHO_DB / 60))
    gains = random_gains(rng, 1e-6 ** (delays / decay), equal_magnitudes=False, unit_power=True)
    return FixedPaths([Path(float(d), 0.0, h) for d, h in zip(delays, gains, strict=True)], grid)


def first_delay(grid: Grid) -> float:
    """Samples. A fractional delay has taps before the path too, which need room in the pad."""
    return grid.zero_pad / 8


def whole_delays(grid: Grid, rng: Generator, count: int, max_delay_s: float | None) -> list[int]:
    """Uniform from 0 to 20 samples, or to the zero pad if that is shorter."""
    longest = _delay_limit(grid, max_delay_s, min(20, grid.zero_pad))
    return list(map(int, rng.integers(0, math.floor(longest + 1e-9) + 1, count)))


def real_delays(grid: Grid, rng: Generator, count: int, max_delay_s: float | None) -> list[float]:
    """Uniform over 1/8 to 3/4 of the zero pad: 4 to 24 samples on the default grid."""
    longest = _delay_limit(grid, max_delay_s, 0.75 * grid.zero_pad)
    return list(map(float, rng.uniform(min(first_delay(grid), longest), longest, count)))


def random_gains(
    rng: Generator, powers: NDArray[np.float64], equal_magnitudes: bool, unit_power: bool
) -> list[complex]:
    """Rayleigh gains with mean powers in the ratios given, and a mean total power of 1."""
    gains = (rng.standard_normal(len(powers)) + 1j * rng.standard_normal(len(powers))) / 2**0.5
    if equal_magnitudes:
        gains /= np.abs(gains)
    gains *= np.sqrt(powers / powers.sum())
    return list(map(complex, gains / np.linalg.norm(gains) if unit_power else gains))


def _delay_limit(grid: Grid, max_delay_s: float | None, default: float) -> float:
    if max_delay_s is None:
        return default
    return real_number("max_delay_s", max_delay_s, 0, 1) * grid.symbol_rate


def _doppler_limit(grid: Grid, max_doppler_hz: float | None, default_spacings: float) -> float:
    """Bins. The default is in subcarrier spacings, so that it suits any grid."""
    if max_doppler_hz is None:
        return min(default_spacings, grid.delay_bins / 8) * grid.doppler_bins
    hertz = real_number("max_doppler_hz", max_doppler_hz, 0, grid.symbol_rate / 2)
    return hertz * grid.frame_duration
