"""A burst's channel in the units that people read."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from otfsod._checks import Samples
from otfsod._receiver.lock import Lock
from otfsod._waveform.training import CosineTraining, Training
from otfsod._waveform.zak import dzt


def describe_channel(
    lock: Lock, training: Training, frame: Samples, sample_rate: float
) -> dict[str, Any]:
    """The fields of a BurstReport that come from the training frame."""
    grid, sampling, noise = lock.grid, lock.sampling, lock.demodulator.training_noise
    paths = sorted(lock.paths(), key=lambda path: -abs(path.gain))
    earliest = min(path.delay for path in paths)
    amplitude = math.hypot(*(abs(path.gain) for path in paths))
    stretch = sampling.step * grid.symbol_rate / sample_rate
    physical = [
        replace(
            path,
            delay=path.delay - earliest,
            doppler=path.doppler / stretch + sampling.frequency * sample_rate * grid.frame_duration,
            gain=path.gain / amplitude,
            delay_drift=path.delay_drift + (stretch - 1) * grid.frame_samples,
        ).physical(grid)
        for path in paths
    ]
    signal = (_power(frame) - noise) / _power(training.period)
    start = round(sampling.position(earliest))
    return {
        "start_sample": start,
        "time_s": start / sample_rate,
        "training": "cosine" if isinstance(training, CosineTraining) else "flat",
        "paths": physical,
        "snr_db": 10 * math.log10(max(signal, 1e-20) / max(noise, 1e-20)),
    }


def aliased_response(frame: Samples, training: Training) -> Samples:
    """(M, N): at each delay and aliased Doppler, the gain of the alias that fits best."""
    grid, period = training.grid, training.period
    rows = np.arange(grid.delay_bins)
    turns = np.outer(rows, np.arange(grid.doppler_bins)) / grid.frame_samples
    columns = dzt(frame, grid) * np.exp(-2j * np.pi * turns)
    response = np.zeros(columns.shape, np.complex64)
    for delay in range(grid.zero_pad + 1):
        aliases = np.fft.fft(columns * np.roll(period, delay).conj()[:, None], axis=0)
        response[delay] = np.take_along_axis(aliases, np.abs(aliases).argmax(0)[None], 0)[0]
    scale = _power(period) * grid.delay_bins * math.sqrt(grid.doppler_bins)
    return (response / scale).astype(np.complex64)


def _power(samples: Samples) -> float:
    return float(np.square(samples.view(np.float32)).sum()) / samples.size
