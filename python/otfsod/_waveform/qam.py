"""Gray-coded square QAM of unit mean energy, labelled as in 3GPP TS 38.211."""

from __future__ import annotations

import functools

import numpy as np
from numpy.typing import ArrayLike

from otfsod._checks import Samples, one_of
from otfsod._grid import Grid
from otfsod._waveform.zak import idzt

CONSTELLATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6}


def bits_per_symbol(constellation: str) -> int:
    spelling = str(constellation).lower().replace("-", "")
    return CONSTELLATIONS[one_of("constellation", spelling, CONSTELLATIONS)]


@functools.cache
def points(width: int) -> Samples:
    """The point of each label of `width` bits, first bit most significant.

    Even bits choose the real part and odd bits the imaginary; the first of each is the sign.
    """
    signs = 1 - 2 * (np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1)
    axes = signs[:, -2:]
    for level in range(1, width // 2):
        axes = signs[:, -2 * level - 2 : -2 * level] * (2**level - axes)
    table = axes[:, 0] + 1j * axes[:, 1]
    return (table / np.sqrt(np.mean(np.abs(table) ** 2))).astype(np.complex64)


def modulate(bits: ArrayLike, grid: Grid, constellation: str = "qpsk") -> Samples:
    """One data frame of (M*N,) samples from (M - zero_pad) * N * bits per symbol zeros and ones.

    The bits fill the delay rows in order, as `Detection.bits` returns them.
    """
    width = bits_per_symbol(constellation)
    given = np.asarray(bits)
    count = grid.data_rows * grid.doppler_bins * width
    if given.size != count:
        raise ValueError(f"bits has {given.size} elements, but a frame takes {count}")
    if ((given != 0) & (given != 1)).any():
        raise ValueError("bits must hold only zeros and ones")
    columns = given.astype(np.uint8, copy=False).reshape(grid.data_rows, grid.doppler_bins, width)
    labels = columns[..., 0]
    for position in range(1, width):
        labels = labels * np.uint8(2) + columns[..., position]
    symbols = np.zeros((grid.delay_bins, grid.doppler_bins), np.complex64)
    points(width).take(labels, out=symbols[: grid.data_rows], mode="clip")
    return idzt(symbols, grid)
