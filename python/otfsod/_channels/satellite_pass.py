"""A pass of satellites that all send the same signal."""

import functools
import math
from datetime import datetime

import numpy as np
from numpy.random import Generator

from otfsod._channels.alignment import aim_offset
from otfsod._channels.base import Scenario
from otfsod._channels.orbits import DAY_S, LIGHT_SPEED, Orbits, Reals, Station, circular_orbits
from otfsod._channels.random_paths import first_delay, real_delays
from otfsod._checks import real_number, whole_number
from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath
from otfsod._text_file import FileName

_MAX_SATELLITES = 16
_SEARCH_S = 3 * DAY_S
_SEARCH_STEP_S = 5.0
_SEARCH_BATCH = 128
_DIFFERENCE_S = 0.05


class Sky:
    """What a station sees of some orbits."""

    def __init__(self, orbits: Orbits, station: Station, min_elevation_deg: float) -> None:
        self._orbits, self._station = orbits, station
        self.min_elevation = math.radians(
            real_number("min_elevation_deg", min_elevation_deg, 0, 89)
        )

    def look(self, times: Reals) -> tuple[Reals, Reals]:
        """Distances and elevations, each (satellites, T)."""
        return self._station.look(self._orbits(times))

    def lags(self, time: float, aim: Reals | None) -> Reals:
        """Seconds by which each satellite trails the earliest, if they align at the place `aim`.

        The earliest is taken over all satellites, in view or not, so that the lags do not jump
        when one rises or sets. A jump would lay a burst over the one before it.
        """
        positions = self._orbits(np.array([time]))[:, 0]
        excess = self._station.look(positions)[0]
        if aim is not None:
            excess -= np.linalg.norm(positions - aim, axis=-1)
        return np.asarray((excess - np.nanmin(excess)) / LIGHT_SPEED, np.float64)

    def first_time(self, in_view: bool, start: float) -> float | None:
        """When, from `start` on, there first is a satellite in view, or first is none."""

        def first_of(times: Reals) -> int | None:
            found = (self.look(times)[1] >= self.min_elevation).any(axis=0) == in_view
            return int(found.argmax()) if found.any() else None

        for batch in np.arange(0, _SEARCH_S, _SEARCH_STEP_S * _SEARCH_BATCH):
            times = start + batch + _SEARCH_STEP_S * np.arange(_SEARCH_BATCH + 1)
            index = first_of(times)
            if index is None:
                continue
            for _ in range(2):
                if index:
                    times = np.linspace(times[index - 1], times[index], _SEARCH_BATCH)
                    index = first_of(times)
            return float(times[index or 0])
        return None


class SatellitePass(Scenario):
    """Time 0 is `start_s` after the first satellite rises. The highest in view serve.

    They align their bursts at the place `aim`, if there is one, to within `residuals` samples.
    """

    def __init__(
        self,
        grid: Grid,
        sky: Sky,
        start: float,
        carrier_hz: float,
        serving: int,
        aim: Reals | None,
        residuals: Reals,
    ) -> None:
        super().__init__(grid)
        self._sky, self._start, self._serving = sky, start, serving
        self._aim, self._residuals = aim, residuals
        self._wavelength = LIGHT_SPEED / carrier_hz

    @functools.cached_property
    def duration_s(self) -> float:
        """From time 0 until no satellite is in view. Infinite if that is over three days."""
        end = self._sky.first_time(False, self._start)
        return math.inf if end is None else end - self._start

    def paths(self, time_s: float = 0.0) -> list[Path]:
        now = self._start + real_number("time_s", time_s, -1e9, 1e9)
        distances, elevations = self._sky.look(now + _DIFFERENCE_S * np.array([-1, 0, 1]))
        in_view = np.flatnonzero(elevations.max(axis=1) >= self._sky.min_elevation)
        serving = np.sort(in_view[np.argsort(-elevations[in_view, 1])][: self._serving])
        total_power = np.sum(distances[serving, 1] ** -2)
        lags = self._sky.lags(now, self._aim)
        paths = []
        for satellite in serving:
            before, distance, after = distances[satellite].tolist()
            speed = (after - before) / (2 * _DIFFERENCE_S)
            acceleration = (after - 2 * distance + before) / _DIFFERENCE_S**2
            doppler_hz, lag = -speed / self._wavelength, float(lags[satellite])
            # A Path counts its Doppler's phase from its arrival, and the distance is that of now.
            cycles = distance / self._wavelength - doppler_hz * lag
            path = PhysicalPath(
                delay_s=float(self._residuals[satellite]) / self.grid.symbol_rate + lag,
                doppler_hz=doppler_hz,
                gain_db=-10 * math.log10(distance**2 * total_power),
                phase_rad=-math.tau * (cycles % 1),
                doppler_rate_hz_per_s=-acceleration / self._wavelength,
                delay_drift_ppm=1e6 * speed / LIGHT_SPEED,
            )
            paths.append(path.on_grid(self.grid))
        return paths


def satellite_pass(
    grid: Grid,
    rng: Generator,
    *,
    satellites: int | None = None,
    carrier_hz: float = 2e9,
    latitude_deg: float = 0.0,
    longitude_deg: float = 0.0,
    min_elevation_deg: float = 10.0,
    start_s: float = 0.0,
    max_delay_s: float | None = None,
    tle: FileName | None = None,
    after_utc: str | datetime | None = None,
    altitude_m: float | None = None,
    heading_deg: float | None = None,
    peak_elevation_deg: float | None = None,
    spacing_deg: float | None = None,
    alignment: str = "terminal",
    beam_offset_m: float | None = None,
) -> Scenario:
    """Satellites in a row on a circular orbit, or those of a TLE file."""
    station = Station(latitude_deg, longitude_deg)
    offset = aim_offset(alignment, beam_offset_m, max_delay_s)
    if satellites is None:
        satellites = 1 if tle is None else 4
    serving = whole_number("satellites", satellites, 1, _MAX_SATELLITES)
    circle = {
        "altitude_m": altitude_m,
        "heading_deg": heading_deg,
        "peak_elevation_deg": peak_elevation_deg,
        "spacing_deg": spacing_deg,
    }
    given = {name: value for name, value in circle.items() if value is not None}
    if tle is None:
        if after_utc is not None:
            raise ValueError("after_utc needs tle: a circular orbit has no date")
        orbits, search_from = _row(station, serving, min_elevation_deg, **given)
    elif given:
        raise ValueError(f"{', '.join(given)} cannot go with tle, which fixes the orbits")
    else:
        from otfsod._channels.tle import tle_orbits  # only TLEs need sgp4

        orbits, search_from = tle_orbits(tle, after_utc), 0.0

    sky = Sky(orbits, station, min_elevation_deg)
    rise = sky.first_time(True, search_from)
    if rise is None:
        raise ValueError(
            f"no satellite rises above {min_elevation_deg:g} degrees at latitude "
            f"{latitude_deg:g}, longitude {longitude_deg:g} within {_SEARCH_S / DAY_S:g} days"
        )
    start = rise + real_number("start_s", start_s, 0, _SEARCH_S)
    count = len(orbits(np.array([rise])))
    residuals: Reals
    if offset is None:
        aim, residuals = None, np.full(count, first_delay(grid))
    else:
        aim = station.place_ahead(offset, math.radians(heading_deg or 0.0))
        residuals = np.array(real_delays(grid, rng, count, max_delay_s))
    carrier = real_number("carrier_hz", carrier_hz, 1, 1e12)
    result = SatellitePass(grid, sky, start, carrier, serving, aim, residuals)
    if not result.paths():
        end = sky.first_time(False, rise) or math.inf
        raise ValueError(f"start_s is {start_s:g}, but the pass ends after {end - rise:.1f} s")
    return result


def _row(
    station: Station,
    count: int,
    min_elevation_deg: float,
    altitude_m: float = 550e3,
    heading_deg: float = 0.0,
    peak_elevation_deg: float = 90.0,
    spacing_deg: float = 3.0,
) -> tuple[Orbits, float]:
    """The orbits, and a time before their pass."""
    lowest = real_number("min_elevation_deg", min_elevation_deg, 0, 89)
    spacing = math.radians(real_number("spacing_deg", spacing_deg, 0, 90 / count))
    orbits, period = circular_orbits(
        station,
        real_number("altitude_m", altitude_m, 100e3, 25_000e3),
        math.radians(real_number("heading_deg", heading_deg, -360, 360)),
        math.radians(real_number("peak_elevation_deg", peak_elevation_deg, lowest + 1, 90)),
        (spacing * np.arange(count)).astype(np.float64),
    )
    return orbits, -period / 2
