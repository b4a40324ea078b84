"""3GPP's and the ITU's tapped delay lines, with each fading tap a sum of sinusoids."""

import functools
import math
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from otfsod._channels.base import FixedPaths, Scenario
from otfsod._channels.profiles import ETU, EVA, Profile
from otfsod._channels.random_paths import first_delay
from otfsod._checks import real_number
from otfsod._grid import Grid
from otfsod._path import Path

_SINUSOIDS = 16
_DIRECT_DOPPLER_SHARE = 0.7


def ntn_tdl(
    profile: Profile,
    grid: Grid,
    rng: Generator,
    *,
    delay_spread_s: float = 100e-9,
    max_doppler_hz: float = 200.0,
    doppler_shift_hz: float = 30e3,
) -> Scenario:
    """Fading from the terminal's motion, all shifted by the satellite's."""
    unit_s = real_number("delay_spread_s", delay_spread_s, 0, 1)
    return _fading(profile, grid, rng, unit_s, max_doppler_hz, doppler_shift_hz)


# On the ground there is no satellite's shift, and the default speed is EVA's.
tdl = functools.partial(ntn_tdl, max_doppler_hz=70.0, doppler_shift_hz=0.0)


def eva(
    grid: Grid, rng: Generator, *, max_doppler_hz: float = 70.0, doppler_shift_hz: float = 0.0
) -> Scenario:
    """Extended Vehicular A."""
    return _fading(EVA, grid, rng, 1e-9, max_doppler_hz, doppler_shift_hz)


def etu(
    grid: Grid, rng: Generator, *, max_doppler_hz: float = 70.0, doppler_shift_hz: float = 0.0
) -> Scenario:
    """Extended Typical Urban. Its last echo lies past the default grid's zero pad."""
    return _fading(ETU, grid, rng, 1e-9, max_doppler_hz, doppler_shift_hz)


def hf(
    grid: Grid,
    rng: Generator,
    *,
    max_delay_s: float = 2e-3,
    doppler_spread_hz: float = 1.0,
    doppler_shift_hz: float = 0.0,
) -> Scenario:
    """Watterson's two equal paths, by default those of ITU-R F.1487's disturbed path at middle
    latitudes. Each has a Gaussian spectrum, whose spread is two standard deviations."""
    nyquist = grid.symbol_rate / 2
    sigma = real_number("doppler_spread_hz", doppler_spread_hz, 0, nyquist) / 2
    shift = real_number("doppler_shift_hz", doppler_shift_hz, -nyquist, nyquist)
    paths = []
    for delay_s in 0, real_number("max_delay_s", max_delay_s, 0, 1):
        # One sinusoid in each of the spectrum's equal shares of the power.
        for share in (np.arange(_SINUSOIDS) + rng.uniform(1e-6, 1, _SINUSOIDS)) / _SINUSOIDS:
            doppler = (shift + sigma * NormalDist().inv_cdf(share)) * grid.frame_duration
            gain = complex(np.exp(2j * np.pi * rng.random()) / math.sqrt(2 * _SINUSOIDS))
            paths.append(Path(first_delay(grid) + delay_s * grid.symbol_rate, doppler, gain))
    return FixedPaths(paths, grid)


def _fading(
    profile: Profile, grid: Grid, rng: Generator, unit_s: float, spread_hz: float, shift_hz: float
) -> Scenario:
    nyquist = grid.symbol_rate / 2
    spread = real_number("max_doppler_hz", spread_hz, 0, nyquist) * grid.frame_duration
    shift = real_number("doppler_shift_hz", shift_hz, -nyquist, nyquist) * grid.frame_duration
    powers = 10 ** (np.array(profile.powers_db) / 10)
    paths = []
    for tap, power in enumerate(powers / powers.sum()):
        delay = first_delay(grid) + profile.delays[tap] * unit_s * grid.symbol_rate
        if tap == 0 and profile.first_is_direct:
            cosines = np.array([_DIRECT_DOPPLER_SHARE])
        else:
            # One arrival in each sector: the mean spectrum is Jakes's, and each draw is near it.
            cosines = np.cos(np.pi * (np.arange(_SINUSOIDS) + rng.random(_SINUSOIDS)) / _SINUSOIDS)
        gains = math.sqrt(power / len(cosines)) * np.exp(2j * np.pi * rng.random(len(cosines)))
        dopplers = map(float, shift + spread * cosines)
        paths += [Path(delay, k, complex(h)) for k, h in zip(dopplers, gains, strict=True)]
    return FixedPaths(paths, grid)
