"""What is known of diffuse scattering before a frame is seen: its power in delay and in Doppler.

Delays are in half symbols, and Dopplers in cycles a frame.
"""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod import _core

Reals = NDArray[np.float64]

# Fading is fast from this RMS Doppler on, and only the end of the frame before then helps. For slow
# and for fast fading: the frames of the past that are used, and the spacing of the Doppler lines,
# whose period must be longer than that past and a frame together.
_FAST = 1.5
_PAST, _SPACING = (1.0, 0.25), (1 / 3, 0.625)

# Every Doppler line keeps the first share of the power, so that it can grow. Lines with the second
# are within the spectrum, which is followed by a margin of two lines and the third share.
_LEAST_LINE, _LINE_IN_USE, _DOPPLER_MARGIN = 1e-4, 5e-4, 0.05

# Lines are drawn at least this far out, so that a steady channel may begin to move.
_LEAST_EXTENT = 1.3

# The share of a line's or a tap's power that each neighbour gets, since one frame shows them
# roughly.
_LINE_LEAK, _TAP_LEAK = 0.03, 0.06

# Symbols that are kept beside the taps in use, for a clock error to move them into, and the share
# of their neighbours' power that they have.
_DELAY_MARGIN, _MARGIN_SHARE = 2, 3e-3

# The equaliser cuts its pulses short. Without this allowance, what that lets through beside the
# band could be explained only by huge taps that cancel each other.
_PULSE_ERROR = 0.05

# A mode with less of the power than this lies under the error of the radio's filters.
_LEAST_MODE = 3e-6


@dataclass(frozen=True, eq=False)
class DopplerSpectrum:
    """Lines whose `powers` add up to 1."""

    frequencies: Reals
    powers: Reals
    past: float  # frames

    @classmethod
    def like(cls, frequencies: Reals, powers: Reals, limit: float) -> "DopplerSpectrum":
        """On lines that suit its width, of which none lies beyond `limit`."""
        powers = powers / powers.sum()
        fast = bool(np.sqrt(powers @ frequencies**2) > _FAST)
        spacing, used = _SPACING[fast], frequencies[powers >= min(_LINE_IN_USE, powers.max())]
        extent = max(np.abs(used).max() * (1 + _DOPPLER_MARGIN) + 2 * spacing, _LEAST_EXTENT)
        count = max(int(min(extent, limit) / spacing + 0.01), 1)
        fine = [] if fast else [-0.5, -0.25, 0.25, 0.5]
        lines = spacing * np.sort(np.append(np.arange(-count, count + 1.0), fine))
        places = np.interp(frequencies, lines, np.arange(lines.size))
        below = np.minimum(places.astype(int), lines.size - 2)
        shares = np.bincount(below, powers * (below + 1 - places), lines.size)
        shares += np.bincount(below + 1, powers * (places - below), lines.size)
        shares = np.maximum(_leaked(shares, _LINE_LEAK), _LEAST_LINE)
        return cls(lines, shares / shares.sum(), _PAST[fast])

    @classmethod
    def flat(cls, extent: float, limit: float) -> "DopplerSpectrum":
        return cls.like(np.linspace(-extent, extent, 201), np.ones(201), limit)

    @property
    def is_fast(self) -> bool:
        return self.past < 1

    @property
    def mean(self) -> float:
        return float(self.powers @ self.frequencies)

    @property
    def spread(self) -> float:
        """The RMS Doppler about the mean."""
        return float(np.sqrt(self.powers @ (self.frequencies - self.mean) ** 2))

    def waves(self, times: NDArray) -> NDArray[np.complex64]:
        """(times, lines), for coefficients of unit variance."""
        angles = (2 * np.pi * np.outer(times, self.frequencies)).astype(np.float32)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]
        return waves * np.sqrt(self.powers).astype(np.float32)


@dataclass(frozen=True, eq=False)
class DelayProfile:
    """The power of each tap. `taps` rise in pairs: a whole symbol and the half after it."""

    taps: NDArray[np.intp]
    powers: Reals

    @classmethod
    def like(cls, taps: NDArray[np.intp], powers: Reals, negligible: float) -> "DelayProfile":
        """Without the weakest taps, as long as they have under the `negligible` share together."""
        first = 2 * (int(taps.min()) // 2 - _DELAY_MARGIN - 1)
        size = 2 * (int(taps.max()) // 2 + _DELAY_MARGIN + 2) - first
        dense = _leaked(np.bincount(taps - first, powers, size), _TAP_LEAK)
        pairs = dense.reshape(-1, 2).sum(axis=1)
        order = np.argsort(pairs)
        pairs[order[np.cumsum(pairs[order]) < negligible * pairs.sum()]] = 0
        near = np.convolve(pairs, np.ones(2 * _DELAY_MARGIN + 1), "same").repeat(2)
        kept = np.flatnonzero(near)
        return cls(first + kept, np.maximum(dense, _MARGIN_SHARE * near)[kept])

    @functools.cached_property
    def modes(self) -> tuple[Reals, NDArray[np.float32], NDArray[np.float32]]:
        """The profile as the matched filter sees it, in independent parts: their powers, their unit
        vectors, and the overlaps of the taps' pulses."""
        apart = np.abs(self.taps[:, None] - self.taps)
        overlaps = _core.raised_cosine(np.arange(apart.max() + 1) / 2)[apart].astype(np.float32)
        overlaps += _PULSE_ERROR * np.eye(self.taps.size, dtype=np.float32)
        roots = np.sqrt(self.powers).astype(np.float32)
        powers, vectors = np.linalg.eigh(roots[:, None] * overlaps * roots)
        kept = powers > _LEAST_MODE * powers.sum()
        return powers[kept], vectors[:, kept], overlaps

    @functools.cached_property
    def tap_modes(self) -> NDArray[np.float32]:
        """(taps, modes), for coefficients of unit variance."""
        return np.sqrt(self.powers).astype(np.float32)[:, None] * self.modes[1]


def _leaked(powers: NDArray, share: float) -> Reals:
    return np.convolve(powers, [share, 1 - 2 * share, share], "same")
