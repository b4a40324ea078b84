"""The linear MMSE detector, x = (H^H H + noise_var I)^-1 H^H y, scaled to unit gain.

The Zak transform is unitary, so it is solved in time, where H is banded.
"""

from collections.abc import Sequence

import numpy as np

from otfsod._channels.matrix import taps, total_power
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._waveform.zak import dzt

# Taps under this share of the noise are left out.
_NEGLIGIBLE = 1e-4

# The noise is taken as at least this share of the signal, which the taps' rounding needs.
_LEAST_NOISE = 1e-8

# The mean error is the trace of the inverse. Random signs give it to 1 % from so many values.
_PROBE_VALUES = 1 << 14


def lmmse(
    frame: Samples, paths: Sequence[Path], grid: Grid, noise_var: float
) -> tuple[Samples, np.ndarray]:
    """The (data_rows, N) symbols, and the mean variance of their errors."""
    from scipy.linalg import solveh_banded

    size = grid.frame_samples
    noise = max(noise_var, _LEAST_NOISE * total_power(paths), 1e-60)
    is_data = np.arange(size) % grid.delay_bins < grid.data_rows
    # Each tap by the sample that was sent, which is a column of H.
    columns = {
        lag: np.roll(gains, -lag).astype(complex) * is_data
        for lag, gains in taps(paths, grid).items()
        if np.mean(np.abs(gains).astype(float) ** 2) > _NEGLIGIBLE * noise
    }
    band = np.zeros((max(columns, default=0) - min(columns, default=0) + 1, size), complex)
    band[0], matched = noise, np.zeros(size, complex)
    for lag, gains in columns.items():
        conjugate = gains.conj()
        matched += conjugate * np.roll(frame, -lag)
        for later in (other for other in columns if 0 <= other - lag < size):
            apart = later - lag
            band[apart, : size - apart] += conjugate[apart:] * columns[later][: size - apart]

    count = -(-_PROBE_VALUES // int(is_data.sum()))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (size, count)) * is_data[:, None]
    solved = solveh_banded(band[:size], np.column_stack([matched, signs]), lower=True)
    error = noise * np.sum(signs * solved[:, 1:].real) / np.sum(signs**2)
    gain = max(1 - error, 1e-6)
    return dzt(solved[:, 0] / gain, grid)[: grid.data_rows], np.array(error / gain)
