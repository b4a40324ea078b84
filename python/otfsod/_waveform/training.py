"""Training frames: one period of M samples, sent N times."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples, one_of, real_number, whole_number
from otfsod._grid import Grid
from otfsod._path import Path

TRAININGS = ("flat", "cosine")

_MAX_LEVEL = 1e15  # Its square still fits single precision.
_AIR_DELTA_SNR_DB = 28
_AIR_COSINE_PEAK = 3.6


@dataclass(frozen=True)
class Training(ABC):
    """A frame of period M, so that a path of Doppler k falls in DZT column k mod N."""

    grid: Grid

    @functools.cached_property
    def period(self) -> Samples:
        """(M,), read-only."""
        return _read_only(self._make_period().astype(np.complex64))

    @functools.cached_property
    def samples(self) -> Samples:
        """(M*N,), read-only: the period N times."""
        return _read_only(np.tile(self.period, self.grid.doppler_bins))

    @property
    @abstractmethod
    def max_doppler(self) -> float:
        """The frame shows Dopplers of magnitude less than this many bins."""

    @abstractmethod
    def _make_period(self) -> NDArray: ...


@dataclass(frozen=True)
class CosineTraining(Training):
    """The frame of Priya, Hong and Viterbo: a cosine and one strong pilot in Doppler column 0.

    `X[m, 0] = amplitude * cos(2*pi*frequency*m/M) + pilot * (m == 0)`, and `samples` is idzt(X).
    `frequency` is a whole number of subcarrier spacings, less than M/2.
    """

    amplitude: float
    pilot: float
    frequency: int = 50

    def __post_init__(self) -> None:
        highest = (self.grid.delay_bins - 1) // 2
        checked = {
            "amplitude": real_number("amplitude", self.amplitude, 1 / _MAX_LEVEL, _MAX_LEVEL),
            "pilot": real_number("pilot", self.pilot, 1 / _MAX_LEVEL, _MAX_LEVEL),
            "frequency": whole_number("the cosine's frequency", self.frequency, 1, highest),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def from_snr(
        cls,
        grid: Grid,
        cosine_snr_db: float = 12,
        delta_snr_db: float = 28,
        noise_var: float = 1.0,
        frequency: int = 50,
    ) -> CosineTraining:
        """The frame whose cosine SNR is amplitude**2 / (N * noise_var).

        `delta_snr_db` is pilot**2 / amplitude**2.
        """
        cosine_snr = 10 ** (real_number("cosine_snr_db", cosine_snr_db, -100, 100) / 10)
        ratio = 10 ** (real_number("delta_snr_db", delta_snr_db, -100, 100) / 20)
        noise = real_number("noise_var", noise_var, 1 / _MAX_LEVEL**2)
        amplitude = math.sqrt(cosine_snr * grid.doppler_bins * noise)
        return cls(grid, amplitude, amplitude * ratio, frequency)

    @property
    def max_doppler(self) -> float:
        # Further out, the cosine's two tones leave their own halves of the spectrum.
        room = min(self.frequency, self.grid.delay_bins / 2 - self.frequency)
        return room * self.grid.doppler_bins

    def _make_period(self) -> NDArray:
        rows = self.grid.delay_bins
        column = self.amplitude * np.cos(2 * np.pi * self.frequency * np.arange(rows) / rows)
        column[0] += self.pilot
        return column / math.sqrt(self.grid.doppler_bins)


@dataclass(frozen=True)
class FlatTraining(Training):
    """A frame of constant envelope and unit power, with a thumbtack ambiguity function.

    With p the largest prime up to M, period[m] = 1j**m if m + p//4 is a square modulo p
    (0 included), and -1j**m otherwise.
    """

    @property
    def max_doppler(self) -> float:
        return self.grid.frame_samples / 2

    def _make_period(self) -> NDArray:
        # A Legendre sequence has low sidelobes at every delay and Doppler. Started a quarter of
        # the way in, its spectrum stays near flat when its length is not quite p. The quarter
        # turns lower the peaks after pulse shaping, and move the image that IQ imbalance makes
        # half the band away.
        m = np.arange(self.grid.delay_bins, dtype=np.int64)
        prime = next(n for n in range(m.size, 1, -1) if _is_prime(n))
        signs = np.full(prime, -1)
        signs[m * m % prime] = 1
        return signs[(m + prime // 4) % prime] * np.array([1, 1j, -1, -1j])[m % 4]


@functools.lru_cache(8)
def air_training(name: str, grid: Grid) -> Training:
    """A training frame of the air format, on the scale of data symbols of unit energy."""
    if one_of("training", name, TRAININGS) == "flat":
        return FlatTraining(grid)
    ratio = 10 ** (_AIR_DELTA_SNR_DB / 20)
    amplitude = _AIR_COSINE_PEAK * math.sqrt(grid.doppler_bins) / (1 + ratio)
    return CosineTraining(grid, amplitude, amplitude * ratio, cosine_frequency(grid))


def cosine_frequency(grid: Grid) -> int:
    """The paper's frequency, or a lower one where the grid is too small for that."""
    return min(50, max(1, grid.delay_bins // 8))


def require_visible(paths: Iterable[Path], training: Training) -> None:
    """Refuses a Doppler that the frame would show as another one."""
    hertz = 1 / training.grid.frame_duration
    for path in paths:
        if abs(path.doppler) >= training.max_doppler:
            raise ValueError(
                f"a path's Doppler is {path.doppler * hertz:.0f} Hz ({path.doppler:g} bins), but "
                f"the training frame shows only those under {training.max_doppler * hertz:.0f} Hz "
                f"({training.max_doppler:g} bins)"
            )


def _is_prime(number: int) -> bool:
    return all(number % factor for factor in range(2, math.isqrt(number) + 1))


def _read_only(array: Samples) -> Samples:
    array.flags.writeable = False
    return array
