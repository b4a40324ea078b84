"""Where satellites are, seen from a place on the turning Earth. Metres, seconds and radians."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import real_number

Reals = NDArray[np.float64]
# Times (T,) to positions (satellites, T, 3) in a frame that turns with the Earth.
Orbits = Callable[[Reals], Reals]

LIGHT_SPEED = 299_792_458.0
DAY_S = 86400.0

# WGS 84.
_EQUATOR_RADIUS = 6_378_137.0
_FLATTENING = 1 / 298.257223563
_GRAVITY = 3.986004418e14
_EARTH_RATE = 7.292115e-5


def central_angle(elevation: float, radius_ratio: float) -> float:
    """At the Earth's centre, from a station to a satellite. The ratio is station's over orbit's."""
    return math.acos(radius_ratio * math.cos(elevation)) - elevation


def earth_fixed(inertial: Reals, times: Reals, angle_at_zero: float = 0.0) -> Reals:
    """Positions (satellites, T, 3) among the stars, as the turning Earth sees them."""
    turned = (inertial[..., 0] + 1j * inertial[..., 1]) * np.exp(
        -1j * (angle_at_zero + _EARTH_RATE * times)
    )
    return np.stack([turned.real, turned.imag, inertial[..., 2]], axis=-1)


class Station:
    """A place on the WGS 84 ellipsoid."""

    def __init__(self, latitude_deg: float, longitude_deg: float) -> None:
        latitude = math.radians(real_number("latitude_deg", latitude_deg, -90, 90))
        longitude = math.radians(real_number("longitude_deg", longitude_deg, -180, 360))
        self.east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
        outward = np.array([math.cos(longitude), math.sin(longitude), 0.0])
        self.up = math.cos(latitude) * outward + [0.0, 0.0, math.sin(latitude)]
        eccentricity_squared = _FLATTENING * (2 - _FLATTENING)
        radius = _EQUATOR_RADIUS / math.sqrt(1 - eccentricity_squared * math.sin(latitude) ** 2)
        self.position = radius * self.up * [1, 1, 1 - eccentricity_squared]

    def place_ahead(self, distance: float, heading: float) -> Reals:
        """The position that lies `distance` along the ground, at a heading clockwise from north."""
        radius = np.linalg.norm(self.position)
        ahead = math.cos(heading) * np.cross(self.up, self.east) + math.sin(heading) * self.east
        angle = distance / radius
        return self.position + radius * (math.sin(angle) * ahead + (math.cos(angle) - 1) * self.up)

    def look(self, positions: Reals) -> tuple[Reals, Reals]:
        """The distances and elevations of positions (..., 3)."""
        lines = positions - self.position
        distances = np.linalg.norm(lines, axis=-1)
        return distances, np.arcsin(np.clip(lines @ self.up / distances, -1, 1))


def circular_orbits(
    station: Station, altitude: float, heading: float, peak_elevation: float, lags: Reals
) -> tuple[Orbits, float]:
    """Satellites on one circle, `lags` behind a point that is at its highest at time 0.

    Also returns the orbit's period.
    """
    overhead = station.position + altitude * station.up
    radius = float(np.linalg.norm(overhead))
    zenith = overhead / radius
    ahead = math.cos(heading) * np.cross(zenith, station.east) + math.sin(heading) * station.east
    aside = central_angle(peak_elevation, float(np.linalg.norm(station.position)) / radius)
    nearest = math.cos(aside) * zenith + math.sin(aside) * np.cross(ahead, zenith)
    rate = math.sqrt(_GRAVITY / radius**3)

    def positions(times: Reals) -> Reals:
        angles = (rate * times - lags[:, None])[..., None]
        return earth_fixed(radius * (np.cos(angles) * nearest + np.sin(angles) * ahead), times)

    return positions, 2 * math.pi / rate
