"""The error of a channel estimate, and the bounds on that and on the bit error rate."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._waveform.qam import bits_per_symbol, points
from otfsod._waveform.training import Training

_PIECES_OF_A_DRIFTING_FRAME = 32


def nmse(estimated_paths: Iterable[Path], true_paths: Iterable[Path], grid: Grid) -> float:
    """sum |g_estimated - g_true|**2 / sum |g_true|**2 over the taps m and samples q of one frame.

    g[m, q] is the weight of s(q - m) in received sample q, so the response counts and not the
    paths' labels. The result is a plain ratio: 1 for an estimate with no paths.
    """
    truth = list(true_paths)
    power = channel_power(truth, grid)
    if power == 0:
        raise ValueError("the true paths have no power, so an error cannot be normalised")
    estimated = list(estimated_paths)
    gains = [path.gain for path in truth] + [-path.gain for path in estimated]
    return _power(truth + estimated, gains, grid) / power


def channel_power(paths: Sequence[Path], grid: Grid) -> float:
    """The mean over one frame's samples q of the sum over taps m of |g[m, q]|**2."""
    return _power(paths, [path.gain for path in paths], grid) if paths else 0.0


def _power(paths: Sequence[Path], gains: list[complex], grid: Grid) -> float:
    """In closed form for steady paths. Drifting ones are held steady over pieces of the frame."""
    delays, dopplers, rates, drifts = np.array(
        [(path.delay, path.doppler, path.doppler_rate, path.delay_drift) for path in paths], float
    ).T
    pieces = _PIECES_OF_A_DRIFTING_FRAME if rates.any() or drifts.any() else 1
    size = grid.frame_samples
    total = 0.0
    for t in (np.arange(pieces) + 0.5) / pieces - 0.5 / size:
        turned = gains * np.exp(2j * np.pi * (dopplers * (t - delays / size) + rates * t**2 / 2))
        apart = np.subtract.outer(dopplers + rates * t, dopplers + rates * t)
        overlap = (
            _pulse_overlap(delays + drifts * t) * np.sinc(apart / pieces) / np.sinc(apart / size)
        )
        total += (turned.conj() @ overlap @ turned).real
    return max(0.0, float(total) / pieces)


def _pulse_overlap(delays: NDArray[np.float64]) -> NDArray[np.float64]:
    reach = np.arange(-_core.pulse_reach, _core.pulse_reach + 1)
    taps = np.unique(np.round(delays)[:, None] + reach)
    pulses = _core.raised_cosine(taps - delays[:, None]).astype(float)
    return pulses @ pulses.T


def nmse_bound(paths: Sequence[Path], training: Training, noise_var: float) -> float:
    """The NMSE of a least-squares fit that is told the number of paths, and which are whole.

    Each real unknown costs noise_var / (2 * training energy): a path has two in its gain, and one
    more for each of its delay and Doppler that is a fraction.
    """
    cells = {(path.delay, path.doppler) for path in paths}
    unknowns = sum(2 + bool(delay % 1) + bool(doppler % 1) for delay, doppler in cells)
    energy = training.grid.doppler_bins * np.sum(np.abs(training.period.astype(complex)) ** 2)
    return float(unknowns * noise_var / (2 * energy) / channel_power(paths, training.grid))


def matched_filter_bound(
    paths: Sequence[Path], grid: Grid, noise_var: float, constellation: str = "qpsk"
) -> float:
    """The bit error rate if each symbol's echoes were all gathered, free of other symbols."""
    return awgn_bit_error_rate(channel_power(paths, grid) / noise_var, constellation)


def awgn_bit_error_rate(snr: float, constellation: str = "qpsk") -> float:
    """The exact bit error rate of Gray-coded QAM at a ratio `snr` of symbol energy to noise."""
    width = bits_per_symbol(constellation)
    levels = np.unique(points(width).real)
    half_step = float(levels[1] - levels[0]) / 2
    wrong_bits = 0.0
    for sent in range(levels.size):
        for decided in range(levels.size):
            if steps := abs(decided - sent):
                chance = math.erfc((2 * steps - 1) * half_step * math.sqrt(snr)) / 2
                if 0 < decided < levels.size - 1:
                    chance -= math.erfc((2 * steps + 1) * half_step * math.sqrt(snr)) / 2
                differing = sent ^ decided
                wrong_bits += chance * (differing ^ differing >> 1).bit_count()
    return wrong_bits / (levels.size * width / 2)
