"""Two arrivals that are whole blocks apart, and so share a lag in the training frame.

Each is one tone over a run of N blocks. Their sum lasts longer than N, and its two ends show where
the one starts and the other stops.
"""

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples

# A block holds a path if its normalised correlation passes the first of these, or the mean of the
# next few passes the second, and it has this share of the stronger path's power.
_IN_ONE, _IN_FEW, _FEW, _LEAST_SHARE = 12.0, 7.0, 6, 0.015

# Tones are tried this far apart, in Doppler bins, and then nearer together around the best.
_TONE_STEPS = (0.125, 0.02)
_STEPS = np.arange(-12, 13)
_OVERSAMPLING = 4

# A run's start, its gains and slopes in every block without its tone, and that tone.
Part = tuple[int, Samples, Samples, float]


def split_pair(
    gains: Samples, slopes: Samples, correlations: NDArray, window: range, single: slice
) -> list[Part]:
    """The runs that overlap `window`, or none if the path ends with the run `single`."""
    length, powers = single.stop - single.start, np.abs(gains) ** 2
    ends = correlations[[single.start - 1, single.start, single.stop - 1, single.stop]]
    if min(ends[1:3]) > _IN_ONE and max(ends[0], ends[3]) < _IN_FEW / 2:
        return []
    least = _LEAST_SHARE * np.sort(powers[single])[length * 9 // 10]
    clear = np.where(powers > least, correlations, 0)
    # Two that cancel leave only their ends, so the run is measured from the blocks that it has.
    held = single.start + np.flatnonzero(clear[single] > _IN_ONE)
    if held.size == 0:
        return []
    first, end = int(held[0]), int(held[-1]) + 1
    before = _extent(clear[: max(end - length, 0)][::-1][:length])
    after = _extent(clear[first + length :][:length])
    first, end = (
        end - length - before if before else first,
        first + length + after if after else end,
    )
    if end - first <= length:
        return []

    # Where the array cuts the second run off, only the step that its start makes can show it.
    seconds = range(
        end - length, max(end, first + 2 * length if end == gains.size else 0) - length + 1
    )
    # The detection's own tone is near 0, and may be either run's.
    spectrum = np.abs(np.fft.fft(gains[first:end], _OVERSAMPLING * gains.size))
    frequencies = np.fft.fftfreq(spectrum.size, 1.0)
    apart = np.abs(frequencies) * length > _STEPS[-1] * _TONE_STEPS[0]
    other = float(frequencies[(spectrum * apart).argmax()])
    guesses = (0.0, 0.0), (0.0, other), (other, 0.0)
    _, starts, tones = max(_fit(gains, first, seconds, length, guess) for guess in guesses)

    atoms = _atoms(gains.size, starts, length, tones)
    amounts = np.linalg.lstsq(atoms, np.stack([gains, slopes], axis=1), rcond=None)[0]
    # A block's gain is the mean of its tone over the block.
    amounts /= (np.exp(1j * np.pi * np.array(tones)) * np.sinc(tones))[:, None]
    parts = (np.abs(atoms.T[:, None]) * amounts[:, :, None]).astype(np.complex64)
    return [
        (start, part[0], part[1], tone)
        for start, part, tone in zip(starts, parts, tones, strict=True)
        if window.start - length < start < window.stop
    ]


def _extent(correlations: NDArray) -> int:
    """How many of these blocks, from the first on, hold a path."""
    if correlations.size == 0 or correlations[0] == 0:
        return 0
    if correlations[0] < _IN_ONE and np.minimum(correlations[:_FEW], _IN_ONE).mean() < _IN_FEW:
        return 0
    return 1 + int(np.cumsum(np.minimum(correlations, 2 * _IN_FEW) - _IN_FEW).argmax())


def _atoms(size: int, starts: tuple[int, ...], length: int, tones: tuple[float, ...]) -> NDArray:
    blocks = np.arange(size)[:, None]
    inside = (blocks >= starts) & (blocks < np.add(starts, length))
    return inside * np.exp(2j * np.pi * blocks * tones)


def _fit(
    gains: Samples, first: int, seconds: range, length: int, tones: tuple[float, float]
) -> tuple[float, tuple[int, int], tuple[float, float]]:
    """Least squares in closed form, for each start of the second run and each pair of tones near
    these. Returns the energy explained, and the best starts and tones."""
    blocks, starts = np.arange(gains.size), np.array(seconds)[:, None]
    for step in _TONE_STEPS:
        tried = np.add.outer(tones, _STEPS * step / length)
        waves = np.exp(-2j * np.pi * tried[..., None] * blocks)
        in_first = (blocks >= first) & (blocks < first + length)
        in_second = (blocks >= starts) & (blocks < starts + length)
        a = (waves[0] @ (gains * in_first))[:, None]
        b = ((gains * in_second) @ waves[1].T)[:, None]
        overlap = (waves[0] * (in_first & in_second)[:, None]) @ waves[1].conj().T
        own = in_second.sum(axis=1)[:, None, None] - np.abs(overlap) ** 2 / length
        energy = np.abs(a) ** 2 / length + np.abs(b - overlap.conj() * a / length) ** 2 / (
            own + 1e-6
        )
        n, i, j = np.unravel_index(energy.argmax(), energy.shape)
        tones, starts = (float(tried[0, i]), float(tried[1, j])), starts[[n]]
    return float(energy.max()), (first, int(starts[0, 0])), tones
