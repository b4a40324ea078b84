"""Aligned frames through random paths in plain NumPy, and what the best receiver would get."""

import math

import numpy as np

from otfsod import Path
from reference import channel, zak
from reference.air_format import WIDTHS, qam


def noise(rng, size, variance=1.0):
    return rng.normal(0, (variance / 2) ** 0.5, 2 * size).view(complex)


def random_paths(rng, grid, count=5, whole=True):
    """Of unit total power, with Dopplers up to 2.5 subcarrier spacings."""
    if whole:
        delays = rng.integers(0, grid.zero_pad + 1, count)
    else:
        delays = rng.uniform(grid.zero_pad / 8, 3 * grid.zero_pad / 4, count)
    dopplers = rng.uniform(-1, 1, count) * min(2.5, grid.delay_bins / 9) * grid.doppler_bins
    gains = noise(rng, count)
    gains /= np.linalg.norm(gains)
    return list(map(Path, delays.tolist(), np.round(dopplers) if whole else dopplers, gains))


def data_frame(rng, grid, constellation="qpsk"):
    """Bits, the data rows' symbols and the samples."""
    width = WIDTHS[constellation]
    bits = rng.integers(0, 2, grid.data_rows * grid.doppler_bins * width)
    symbols = qam(bits, width).reshape(grid.data_rows, -1)
    return bits, symbols, zak.idzt(np.pad(symbols, ((0, grid.zero_pad), (0, 0))))


def taps(paths, grid):
    """{d: g}, where g[q] is the weight of sent sample q - d in received sample q of one frame."""
    q = np.arange(grid.frame_samples)
    response = {}
    for path in paths:
        assert not path.delay_drift and not path.doppler_rate
        turned = path.gain * np.exp(2j * np.pi * path.doppler * (q - path.delay) / q.size)
        offsets = math.floor(path.delay) + np.arange(-15, 17)
        for d, weight in zip(offsets, channel.raised_cosine(offsets - path.delay), strict=True):
            if abs(weight) > 1e-9:
                response[int(d)] = response.get(d, 0) + weight * turned
    return response


def through(samples, paths, grid):
    """`channel.propagate` of one frame through steady paths, only faster."""
    out, margin = np.zeros(samples.size, complex), grid.zero_pad + 17
    padded = np.pad(samples, margin)
    for d, weights in taps(paths, grid).items():
        out += weights * padded[margin - d : margin - d + samples.size]
    return out


def power(paths, grid):
    return sum(np.mean(np.abs(weights) ** 2) for weights in taps(paths, grid).values())


def nmse(estimated, true, grid):
    negated = [Path(path.delay, path.doppler, -path.gain) for path in estimated]
    return power([*true, *negated], grid) / power(true, grid)


def lmmse(received, paths, grid, noise_var):
    """The exact linear MMSE estimate of the data rows, freed of its bias."""
    count = grid.data_rows * grid.doppler_bins
    units = np.eye(grid.frame_samples)[:count].reshape(count, grid.delay_bins, -1)
    q = np.arange(grid.frame_samples)
    in_time = sum(g[:, None] * (q[:, None] - d == q) for d, g in taps(paths, grid).items())
    matrix = in_time @ np.transpose([zak.idzt(unit) for unit in units])
    inverse = np.linalg.inv(matrix.conj().T @ matrix + noise_var * np.eye(count))
    symbols = inverse @ (matrix.conj().T @ received) / (1 - noise_var * inverse.diagonal().real)
    return symbols.reshape(grid.data_rows, -1)


def awgn_bit_error_rate(snr, constellation="qpsk"):
    """Gray-coded square QAM, counting errors to the nearest neighbours."""
    width = WIDTHS[constellation]
    levels = 2 ** (width // 2)
    return 2 / width * (1 - 1 / levels) * math.erfc(math.sqrt(1.5 * snr / (levels**2 - 1)))
