"""Between noisy QAM symbols and the LLRs of their bits, one axis at a time."""

import functools

import numpy as np
from numpy.typing import ArrayLike, NDArray

from otfsod._checks import Samples
from otfsod._waveform.qam import points

Floats = NDArray[np.float32]

_LEAST_VARIANCE = 1e-9


@functools.cache
def _axis(width: int) -> tuple[Floats, NDArray[np.bool_]]:
    """The levels, (L,), and the bits of each, (L, width / 2)."""
    bits = np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1
    chosen = ~bits[:, 1::2].any(axis=1)
    return points(width)[chosen].real, bits[chosen, ::2].astype(bool)


def _log_likelihoods(symbols: Samples, variances: ArrayLike, width: int) -> Floats:
    """(L, 2, *symbols.shape): for each level, on the real and the imaginary axis."""
    parts = np.stack([symbols.real, symbols.imag]).astype(np.float32)
    precisions = 1 / np.maximum(np.asarray(variances, np.float32), np.float32(_LEAST_VARIANCE))
    return np.square(np.subtract.outer(_axis(width)[0], parts)) * -precisions


def demap(symbols: Samples, variances: ArrayLike, width: int) -> Floats:
    """(*symbols.shape, width) exact LLRs, positive for 0, in Gaussian noise of these variances."""
    logs, add = _log_likelihoods(symbols, variances, width), np.logaddexp.reduce
    llrs = np.array([add(logs[~bit]) - add(logs[bit]) for bit in _axis(width)[1].T])
    return np.ascontiguousarray(np.moveaxis(llrs.reshape(width, *symbols.shape), 0, -1))


def probabilities(
    symbols: Samples, variances: ArrayLike, width: int, priors: Floats | None = None
) -> Floats:
    """(L, 2, *symbols.shape): of each level on each axis. `priors` are LLRs, as `demap` gives."""
    logs = _log_likelihoods(symbols, variances, width)
    if priors is not None:
        by_axis = np.moveaxis(priors, -1, 0).reshape(width // 2, 2, *symbols.shape)
        logs -= np.tensordot(_axis(width)[1].astype(np.float32), by_axis, 1)
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.sum(axis=0)


def moments(chances: Floats, width: int) -> tuple[Samples, Floats]:
    """The mean and the variance of symbols with these `probabilities`."""
    levels = _axis(width)[0]
    means, squares = np.tensordot(np.stack([levels, levels**2]), chances, 1)
    variances = np.maximum(squares - means**2, 0).sum(axis=0)
    return means[0] + np.complex64(1j) * means[1], variances
