"""The message-passing detector of Raviteja, Phan, Hong and Viterbo (2018).

Each entry of the delay-Doppler matrix is an edge between an observation and a symbol. An
observation takes its other symbols for Gaussian noise, and a symbol answers with its probabilities
given its other observations. Only the mean and the variance of those are ever used, so only they
are kept.
"""

from collections.abc import Sequence

import numpy as np

from otfsod._channels.matrix import delay_doppler_entries, doppler_spread, taps, total_power
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._waveform.soft_qam import moments, probabilities
from otfsod._waveform.zak import dzt

# The share of each new message that is taken. Fractional delays make a graph so dense that the
# messages can swing ever wider, so it is halved whenever they fit the observations worse.
DAMPING, WORSE = 0.7, 1.05

# A symbol is sure from this probability on. The passes end when all are, or when the share of them
# has fallen this far under its best, and the best pass gives the result.
SURE, SETBACK = 0.99, 0.2

# The weakest edges count as noise: as long as they add this share to it, and beyond so many edges.
_NEGLIGIBLE, _MOST_EDGES = 0.02, 1 << 21

_LEAST_NOISE = 1e-6  # of the signal


def message_passing(
    frame: Samples, paths: Sequence[Path], grid: Grid, noise_var: float, width: int, passes: int
) -> tuple[Samples, np.ndarray, int]:
    """The (data_rows, N) symbols, the variances of their errors, and the passes made."""
    scale = total_power(paths) ** 0.5 or 1.0
    gains, rows, columns, noise = _edges(
        paths, grid, max(noise_var / scale**2, _LEAST_NOISE), scale
    )
    shape = grid.data_rows, grid.doppler_bins
    heard, powers = (dzt(frame, grid).ravel() / np.float32(scale))[rows], np.abs(gains) ** 2
    means, variances = np.zeros_like(gains), np.ones_like(powers)
    best, result = -1.0, (np.zeros(shape, np.complex64), np.ones(shape))
    damping, misfit = DAMPING, np.inf
    for done in range(1, passes + 1):
        echoes, spreads = gains * means, powers * variances
        disturbances = np.maximum(_sums(rows, spreads)[rows] - spreads, 0) + np.float32(noise)
        residuals = heard - _sums(rows, echoes)[rows]
        misfit, before = float(np.vdot(residuals, residuals).real), misfit
        damping /= 2 if misfit > WORSE * before else 1
        matches = gains.conj() * (residuals + echoes) / disturbances
        weights = powers / disturbances
        match, weight = (_sums(columns, x, shape[0] * shape[1]) for x in (matches, weights))

        weight = np.maximum(weight, 1e-9)
        chances = probabilities(match / weight, 1 / weight, width)
        sure = float(np.mean(chances.max(axis=0).prod(axis=0) >= SURE))
        # At a low SNR no symbol is ever sure, and the latest pass is the best.
        if sure >= best:
            best, result = sure, ((match / weight).reshape(shape), (1 / weight).reshape(shape))
        if sure == 1 or sure < best - SETBACK or done == passes:
            break

        others = np.maximum(weight[columns] - weights, 1e-9)
        own = np.where(others > 1e-6 * weights, (match[columns] - matches) / others, 0)
        new_means, new_variances = moments(probabilities(own, 1 / others, width), width)
        # The moments of the mixture of the new probabilities and the old.
        step = new_means - means
        variances += damping * (new_variances - variances + (1 - damping) * np.abs(step) ** 2)
        means += damping * step
    return *result, done


def _edges(
    paths: Sequence[Path], grid: Grid, noise: float, scale: float
) -> tuple[Samples, np.ndarray, np.ndarray, float]:
    """Each edge's gain, observation and symbol, and the noise with the edges that are left out."""
    spreads = {
        lag: doppler_spread(gains / np.float32(scale), grid)
        for lag, gains in (
            taps(paths, grid) or {0: np.zeros(grid.frame_samples, np.complex64)}
        ).items()
    }
    for lag, spread in spreads.items():
        spread[(np.arange(grid.delay_bins) - lag) % grid.delay_bins >= grid.data_rows] = 0
    powers = np.sort(np.abs(np.array(list(spreads.values()))) ** 2, axis=None)
    left_out = np.cumsum(powers, dtype=float) / grid.delay_bins
    count = int(np.searchsorted(left_out, _NEGLIGIBLE * noise))
    count = min(max(count, powers.size - _MOST_EDGES // grid.doppler_bins), powers.size - 1)
    parts = [
        delay_doppler_entries(lag, spread, np.abs(spread) ** 2 >= max(powers[count], 1e-30))
        for lag, spread in spreads.items()
    ]
    gains, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return (
        gains,
        rows.astype(np.intp),
        columns.astype(np.intp),
        noise + left_out[count - 1] * (count > 0),
    )


def _sums(places: np.ndarray, values: np.ndarray, size: int = 0) -> np.ndarray:
    if np.iscomplexobj(values):
        return _sums(places, values.real, size) + np.complex64(1j) * _sums(
            places, values.imag, size
        )
    return np.bincount(places, values, size).astype(np.float32)
