"""The error of a channel estimate, and the bounds on that and on the bit error rate."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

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
    difference = truth + [replace(path, gain=-path.gain) for path in estimated_paths]
    return channel_power(difference, grid) / power


def channel_power(paths: Sequence[Path], grid: Grid) -> float:
    """The mean over one frame's samples q of the sum over taps m of |g[m, q]|**2."""
    if not paths:
        return 0.0
    drifts = any(path.doppler_rate or path.delay_drift for path in paths)
    pieces = _PIECES_OF_A_DRIFTING_FRAME if drifts else 1
    length = grid.frame_samples / pieces
    centres = (np.arange(pieces) + 0.5) * length - 0.5
    powers = [
        _steady_power([path.advanced(q / grid.frame_samples, grid) for path in paths], length, grid)
        for q in centres
    ]
    return max(0.0, sum(powers) / pieces)


def _steady_power(paths: Sequence[Path], length: float, grid: Grid) -> float:
    """The mean power over `length` samples centred on q = 0, in closed form."""
    delays = np.array([path.delay for path in paths])
    cycles = np.array([path.doppler for path in paths]) / grid.frame_samples
    gains = np.array([path.gain for path in paths]) * np.exp(-2j * np.pi * cycles * delays)
    reach = np.arange(-_core.pulse_reach, _core.pulse_reach + 1)
    taps = np.unique(np.round(delays)[:, None] + reach)
    pulses = _core.raised_cosine(taps - delays[:, None]).astype(float)
    apart = cycles[:, None] - cycles
    overlap = pulses @ pulses.T * np.sinc(apart * length) / np.sinc(apart)
    return float((gains.conj() @ overlap @ gains).real)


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
