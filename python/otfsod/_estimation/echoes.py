"""The paper's first stage: the pilot's echoes in the delay-Doppler grid."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._path import Path
from otfsod._waveform.training import CosineTraining
from otfsod._waveform.zak import dzt

# Bounds the work when a threshold is far too low, or the paths are far off the grid.
MAX_PEAKS = 256

_FLOOR_IN_NOISE_POWERS = 30
_ROUNDING_POWER = 1e-12  # Of single-precision samples, relative to their own.


@dataclass(frozen=True)
class Echoes:
    """`paths` have Dopplers aliased into -N/2 .. N/2. Thresholds are multiples of `clutter`."""

    paths: list[Path]
    noise_var: float
    clutter: float


def find_echoes(
    received: Samples, training: CosineTraining, noise_var: float | None, alpha: float
) -> Echoes:
    """The cells where |Y[m, n]|**2 > 30 * noise_var + alpha * (the mean power of column n)."""
    grid = training.grid
    blocks = grid.doppler_bins
    symbols = dzt(received, grid)
    power = np.square(symbols.real, dtype=float) + np.square(symbols.imag, dtype=float)
    column_power = power.mean(axis=0)
    if noise_var is None:
        noise_var = _quiet_power(column_power, grid.delay_bins)
    clutter = max(noise_var, _edge_power(column_power.mean(), training))

    cells = np.flatnonzero(power > _FLOOR_IN_NOISE_POWERS * clutter + alpha * column_power)
    strongest = np.sort(cells[np.argsort(power.flat[cells])[-MAX_PEAKS:]])
    pilot = training.amplitude + training.pilot
    paths = []
    for cell in map(int, strongest):
        delay, column = divmod(cell, blocks)
        paths.append(Path(delay, aliased(column, blocks), complex(symbols.flat[cell]) / pilot))
    return Echoes(paths, noise_var, clutter)


def aliased(doppler: float, doppler_bins: int) -> float:
    """Where a Doppler shows in the delay-Doppler grid: from -N/2 up to, but not, N/2."""
    return (doppler + doppler_bins // 2) % doppler_bins - doppler_bins // 2


def _quiet_power(column_power: NDArray[np.float64], rows: int) -> float:
    """The mean of the columns that hold only noise: those within chance of the quietest."""
    quiet = column_power <= column_power.min() * math.exp(6 / math.sqrt(rows))
    return float(max(column_power[quiet].mean(), _ROUNDING_POWER * column_power.mean()))


def _edge_power(received_power: float, training: CosineTraining) -> float:
    """No echo precedes the first block, and that gap spills this much into cells of every column.

    It is under the noise at the paper's SNRs, and takes the noise's place in a clean input.
    """
    channel_power = received_power / np.mean(np.square(np.abs(training.period), dtype=float))
    return float(channel_power * (training.amplitude / training.grid.doppler_bins) ** 2)
