"""Detection of one data frame on a known channel."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from otfsod import _core
from otfsod._baselines.lmmse import lmmse
from otfsod._baselines.message_passing import message_passing
from otfsod._channels.emulator import propagate
from otfsod._checks import Samples, finite_frame, one_of, real_number, whole_number
from otfsod._grid import Grid
from otfsod._kernels import kernel
from otfsod._path import Path, require_within_zero_pad
from otfsod._waveform.qam import bits_per_symbol
from otfsod._waveform.soft_qam import demap
from otfsod._waveform.training import Training

_DEFAULT_PASSES = {"soft": 20, "mrc": 10, "lmmse": 1, "mp": 30}
METHODS = tuple(_DEFAULT_PASSES)


@dataclass(frozen=True, eq=False)
class Detection:
    """`symbols` has shape (M - zero_pad, N), and is taken before the final decision.

    `llrs` is log(P(0) / P(1)) for each bit, flat, in the order that `modulate` takes them.
    """

    symbols: Samples
    llrs: NDArray[np.float32]
    passes: int

    @property
    def bits(self) -> NDArray[np.uint8]:
        """The likelier value of each bit."""
        return (self.llrs < 0).view(np.uint8)


def detect(
    received: ArrayLike,
    paths: Iterable[Path],
    grid: Grid,
    noise_var: float,
    method: str = "soft",
    constellation: str = "qpsk",
    iterations: int | None = None,
    *,
    preceded_by: Training | None = None,
) -> Detection:
    """Detect the data frame in `received`, (M*N,), whose first sample is q = 0 of `paths`.

    `method` is "soft" (soft cancellation), "mrc" (Thaj and Viterbo's rake), "lmmse" (linear MMSE)
    or "mp" (the message passing of Raviteja and others), and `iterations` caps its passes. A
    training frame has no zero pad, so for the frame straight after one give it as `preceded_by`,
    and its echoes are taken out.
    """
    one_of("method", method, METHODS)
    bits = bits_per_symbol(constellation)
    frame = finite_frame("received", received, grid.frame_samples)
    noise_var = real_number("noise_var", noise_var, 0)
    passes = _DEFAULT_PASSES[method] if iterations is None else iterations
    passes = whole_number("iterations", passes, 1, 10_000)
    paths = list(paths)
    require_within_zero_pad(paths, grid)
    if preceded_by is not None and preceded_by.grid != grid:
        raise ValueError(f"the training frame is for {preceded_by.grid}, but the data for {grid}")
    if method in ("lmmse", "mp"):
        frame = without_echoes_of(preceded_by, frame, paths)
        if method == "lmmse":
            symbols, variances, passes = *lmmse(frame, paths, grid, noise_var), 1
        else:
            symbols, variances, passes = message_passing(
                frame, paths, grid, noise_var, bits, passes
            )
        return Detection(symbols, demap(symbols, variances, bits).ravel(), passes)
    period = None if preceded_by is None else preceded_by.period
    detector = kernel(_core.Detector, grid.delay_bins, grid.doppler_bins, grid.zero_pad)
    return Detection(
        *detector.detect(frame, period, paths, noise_var, method == "soft", bits, passes)
    )


def without_echoes_of(training: Training | None, frame: Samples, paths: list[Path]) -> Samples:
    """A copy of the `frame` that follows a training frame, less what that has spilt into it."""
    if training is None:
        return frame.copy()
    grid = training.grid
    length = min(grid.zero_pad + 2 * _core.pulse_reach, grid.frame_samples)
    earlier = [path.advanced(-length / grid.frame_samples, grid) for path in paths]
    spill = propagate(np.pad(training.samples[-length:], (0, length)), earlier, grid)[length:]
    return frame - np.pad(spill, (0, frame.size - length))
