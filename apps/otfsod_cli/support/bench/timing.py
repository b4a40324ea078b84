"""What the parts of the benchmark share: a stopwatch, its result, and bursts to work on."""

import importlib.util
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from otfsod import Channel, Grid, Path, modulate
from otfsod._checks import Samples
from otfsod._waveform.training import Training

SNR_DB = 15
NOISE_VAR = 10 ** (-SNR_DB / 10)
GRID = Grid()


@dataclass(frozen=True)
class Result:
    """`error` is the mean, over all that was timed, of the figure that `error_kind` names."""

    name: str
    frame_ms: float | None
    samples_per_second: float
    real_time_factor: float
    samples_per_cpu_second: float
    error_kind: str | None = None
    error: float | None = None


class Stopwatch:
    """Adds up the time of its laps, and the samples that they handled."""

    def __init__(self, name: str, grid: Grid = GRID, samples_per_symbol: int = 1) -> None:
        self._name = name
        self._frame = grid.frame_samples * samples_per_symbol
        self._rate = grid.symbol_rate * samples_per_symbol
        self.seconds = self.cpu_seconds = self.samples = 0.0
        self.errors: list[float] = []

    @contextmanager
    def lap(self, frames: float = 1) -> Iterator[None]:
        wall, cpu = time.perf_counter(), time.process_time()
        yield
        self.add(frames, time.perf_counter() - wall, time.process_time() - cpu)

    def add(self, frames: float, seconds: float, cpu_seconds: float) -> None:
        self.samples += frames * self._frame
        self.seconds += seconds
        self.cpu_seconds += cpu_seconds

    def result(self, error_kind: str | None = None, in_frames: bool = True) -> Result:
        speed = self.samples / self.seconds
        return Result(
            self._name,
            1e3 * self._frame / speed if in_frames else None,
            speed,
            speed / self._rate,
            self.samples / max(self.cpu_seconds, 1e-9),
            error_kind,
            float(np.mean(self.errors)) if error_kind else None,
        )


def trials(full: int, share: float) -> range:
    return range(math.ceil(full * share))


def has_gnu_radio() -> bool:
    return importlib.util.find_spec("gnuradio") is not None and bool(
        importlib.util.find_spec("gnuradio.gr")
    )


def burst(
    training: Training, paths: Sequence[Path], data_frames: int, seed: int
) -> tuple[NDArray[np.uint8], Samples]:
    """The bits of each data frame, and the frames as received, the training frame first."""
    grid = training.grid
    size = (data_frames, 2 * grid.data_rows * grid.doppler_bins)
    bits = np.random.default_rng(seed).integers(0, 2, size, np.uint8)
    sent = np.concatenate([training.samples, *(modulate(frame, grid) for frame in bits)])
    channel = Channel(paths, grid, snr_db=SNR_DB, seed=seed)
    received = np.concatenate([channel.process(sent), channel.flush()])
    return bits, received.reshape(-1, grid.frame_samples)
