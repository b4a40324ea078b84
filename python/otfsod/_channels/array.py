"""An array of receiving antennas, for the emulator."""

from __future__ import annotations

import cmath
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from otfsod._checks import MOST_ANTENNAS, real_number, whole_number
from otfsod._path import Path

_PATHS, _INTERFERERS, _NOISE = range(3)


@dataclass(frozen=True)
class AntennaArray:
    """`count` antennas in a line, `spacing` wavelengths apart, on one radio.

    `path_deg` gives the direction of each path in turn, in degrees from broadside, and starts again
    if there are more paths. `interferer_deg` does so for the interferers, the pulses and the
    neighbour. Directions that are not given are drawn from the channel's seed. With `independent`,
    the paths have no directions: each has a phase of its own at each antenna, so the taps of a
    fading channel fade independently.
    """

    count: int = 2
    spacing: float = 0.5
    path_deg: float | Sequence[float] | None = None
    interferer_deg: float | Sequence[float] | None = None
    independent: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "count", whole_number("antennas", self.count, 1, MOST_ANTENNAS))
        real_number("the antennas' spacing", self.spacing, 0, 1e6)
        for name in ("path_deg", "interferer_deg"):
            object.__setattr__(self, name, directions(name, getattr(self, name)) or None)
        if self.independent and self.path_deg:
            raise ValueError("paths that fade independently have no direction; leave out path_deg")


def directions(name: str, given: Any) -> tuple[float, ...]:
    """From a number, a list of them, or text such as "0,40"."""
    if isinstance(given, str):
        try:
            given = [float(word) for word in re.split(r"[,;\s]+", given.strip()) if word]
        except ValueError:
            raise ValueError(f"{name} is {given!r}, but must be degrees, as in 0,40") from None
    listed = [] if given is None else given
    if isinstance(listed, numbers.Real) or not isinstance(listed, Iterable):
        listed = [listed]
    return tuple(real_number(name, each, -180, 180) for each in listed)


class Antenna(NamedTuple):
    """One of an array. The first hears what a lone antenna would."""

    array: AntennaArray
    number: int
    seed: int

    @property
    def noise_seed(self) -> int:
        return int(self._random(_NOISE, self.number).integers(1 << 63))

    def turned(self, paths: list[Path], sender: int = 0) -> list[Path]:
        """`sender` is 0 for ours, and tells the others apart."""
        rng = self._random(_PATHS, sender)
        draws = rng.random((len(paths), MOST_ANTENNAS))
        if self.array.independent:
            cycles = list(draws[:, self.number] * (self.number > 0))
        else:
            given = None if sender else self.array.path_deg
            cycles = [self._cycles(given, n, draw) for n, draw in enumerate(draws[:, 0])]
        return [
            replace(path, gain=path.gain * cmath.exp(2j * math.pi * turn))
            for path, turn in zip(paths, cycles, strict=True)
        ]

    def interferer_gain(self, index: int) -> complex:
        draw = self._random(_INTERFERERS, index).random()
        return cmath.exp(2j * math.pi * self._cycles(self.array.interferer_deg, index, draw))

    def _cycles(self, given: Any, index: int, draw: float) -> float:
        degrees = given[index % len(given)] if given else 180 * draw - 90
        return self.number * self.array.spacing * math.sin(math.radians(degrees))

    def _random(self, purpose: int, index: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, 4, purpose, index])
