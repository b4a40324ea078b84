"""The discrete Zak transform and its inverse."""

from __future__ import annotations

from numpy.typing import ArrayLike

from otfsod import _core
from otfsod._checks import Samples, complex_array
from otfsod._grid import Grid
from otfsod._kernels import kernel


def dzt(samples: ArrayLike, grid: Grid) -> Samples:
    """(M*N,) samples to an (M, N) delay-Doppler array.

    `Y[m, k] = sum over n of samples[m + n*M] * exp(-2j*pi*n*k/N) / sqrt(N)`
    """
    shape = (grid.delay_bins, grid.doppler_bins)
    frame = complex_array("samples", samples, (grid.frame_samples,))
    return kernel(_core.Zak, *shape).forward(frame).reshape(shape)


def idzt(symbols: ArrayLike, grid: Grid) -> Samples:
    """An (M, N) delay-Doppler array to (M*N,) samples: the inverse of `dzt`."""
    shape = (grid.delay_bins, grid.doppler_bins)
    return kernel(_core.Zak, *shape).inverse(complex_array("symbols", symbols, shape))
