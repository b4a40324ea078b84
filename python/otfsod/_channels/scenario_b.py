"""The paper's Scenario B: neighbours in one ring of satellites, seen from under it."""

import math

import numpy as np
from numpy.random import Generator

from otfsod._channels.alignment import aim_offset
from otfsod._channels.base import FixedPaths, Scenario
from otfsod._channels.orbits import LIGHT_SPEED, Reals, central_angle
from otfsod._channels.random_paths import random_gains, whole_delays
from otfsod._checks import real_number, whole_number
from otfsod._grid import Grid
from otfsod._path import Path

_EARTH_RADIUS = 6378e3
_ORBIT_RADIUS = _EARTH_RADIUS + 550e3
_SPEED = 7.8e3
_SPACING = 2 * math.pi / 120
_MIN_ELEVATION = math.radians(10)


def scenario_b(
    grid: Grid,
    rng: Generator,
    *,
    satellites: int = 5,
    carrier_hz: float = 2e9,
    max_delay_s: float | None = None,
    equal_magnitudes: bool = False,
    unit_power: bool = False,
    alignment: str = "terminal",
    beam_offset_m: float | None = None,
) -> Scenario:
    """The rearmost satellite approaches at a uniform elevation, with the others ahead of it."""
    ratio = _EARTH_RADIUS / _ORBIT_RADIUS
    in_view = central_angle(_MIN_ELEVATION, ratio)
    count = whole_number("satellites", satellites, 1, 1 + int(2 * in_view / _SPACING))
    carrier = real_number("carrier_hz", carrier_hz, 1, 1e12)
    offset = aim_offset(alignment, beam_offset_m, max_delay_s)

    # A long train must start low enough for its foremost satellite not to have set.
    nearest = max(0.0, (count - 1) * _SPACING - in_view)
    highest = math.atan2(math.cos(nearest) - ratio, math.sin(nearest))
    rearmost = central_angle(rng.uniform(_MIN_ELEVATION, highest), ratio)
    angles_to_go = rearmost - _SPACING * np.arange(count)
    distances = _distances(angles_to_go)
    closing_speeds = _SPEED * _EARTH_RADIUS * np.sin(angles_to_go) / distances
    dopplers = np.rint(carrier * closing_speeds / LIGHT_SPEED * grid.frame_duration).astype(int)

    # Drawn in any case, so that a seed gives the same gains under every alignment.
    residuals = np.array(whole_delays(grid, rng, count, max_delay_s))
    if offset is None:
        excess, residuals = distances, np.zeros_like(residuals)
    else:
        excess = distances - _distances(angles_to_go + offset / _EARTH_RADIUS)
    lags = np.rint((excess - excess.min()) / LIGHT_SPEED * grid.symbol_rate).astype(int)
    delays = (residuals + lags).tolist()
    gains = random_gains(rng, distances**-2, equal_magnitudes, unit_power)
    return FixedPaths(map(Path, delays, dopplers.tolist(), gains), grid)


def _distances(central_angles: Reals) -> Reals:
    ratio = _EARTH_RADIUS / _ORBIT_RADIUS
    return _ORBIT_RADIUS * np.sqrt(1 + ratio**2 - 2 * ratio * np.cos(central_angles))
