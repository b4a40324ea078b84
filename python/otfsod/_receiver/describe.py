"""A burst's channel in the units that people read."""

import math
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._front_end import FrontEnd
from otfsod._path import Path, PhysicalPath
from otfsod._receiver.channel.branch import Branch
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.channel.scattering_start import as_paths
from otfsod._waveform.training import CosineTraining
from otfsod._waveform.zak import dzt


class Listening(Protocol):
    sample_rate: float
    keep_frame: bool
    front_end: FrontEnd | None


def describe_burst(branches: Branches, stream: Listening, frames: int) -> dict[str, Any]:
    """The fields of a BurstReport that do not come from its `frames` data frames themselves."""
    return describe_channel(branches, stream.sample_rate) | {
        "interference": describe_interference(branches, stream.front_end, frames),
        "delay_doppler": aliased_response(branches) if stream.keep_frame else None,
    }


def describe_channel(branches: Branches, sample_rate: float) -> dict[str, Any]:
    """The fields of a BurstReport that tell of the channel."""
    origin, snr, grid = branches.earliest.sampling.start, branches.snr, branches.grid
    paths = [path for branch in branches for path in _physical_paths(branch, origin, sample_rate)]
    earliest = min(path.delay_s for path in paths)
    total_db = 10 * math.log10(sum(10 ** (path.gain_db / 10) for path in paths))
    if len(list(branches)) > 1:
        # One arrival's training lies under the others' data, until those have been decoded.
        snr = max(snr, branches.signal_power / max(branches.noise, 1e-20))
    start = round(origin + earliest * sample_rate)
    return {
        "start_sample": start,
        "time_s": start / sample_rate,
        "training": "cosine" if isinstance(branches.earliest.training, CosineTraining) else "flat",
        "paths": [
            replace(path, delay_s=path.delay_s - earliest, gain_db=path.gain_db - total_db)
            for path in sorted(paths, key=lambda path: -path.gain_db)
        ],
        "snr_db": 10 * math.log10(snr),
        "doppler_spread_hz": _doppler_spread(branches) / grid.frame_duration,
        "drift_hz_per_s": _drift(branches, paths, sample_rate),
    }


def describe_interference(
    branches: Branches, front_end: FrontEnd | None, frames: int
) -> list[dict[str, Any]]:
    """What the front end took out of the training frame and `frames` more."""
    if front_end is None:
        return []
    sampling, length = branches.earliest.sampling, branches.grid.frame_samples
    start, end = max(0, round(sampling.start)), round(sampling.position((1 + frames) * length))
    signal = branches.signal_power / branches.correction.scale**2
    return [
        {
            "kind": removed.kind,
            "frequency_hz": removed.frequency_hz,
            "bandwidth_hz": removed.bandwidth_hz,
            "level_db": 10 * math.log10(max(removed.power / signal, 1e-20)),
            "duty": removed.duty,
        }
        for removed in front_end.removed(start, end)
    ]


def _doppler_spread(branches: Branches) -> float:
    """In bins: the RMS width of the fading, about each cluster's own Doppler."""
    scatterings = branches.model.scatterings
    squares = sum(each.power * each.spectrum.spread**2 for each in scatterings)
    return math.sqrt(squares / (sum(each.power for each in scatterings) or 1))


def _drift(branches: Branches, paths: list[PhysicalPath], sample_rate: float) -> float:
    """The carrier's: the common gain's, and the mean of the paths' own."""
    powers = [10 ** (path.gain_db / 10) for path in paths]
    own = sum(p.doppler_rate_hz_per_s * power for p, power in zip(paths, powers, strict=True))
    gain = branches.model.gain
    return own / sum(powers) + (gain.rate * sample_rate**2 if gain else 0.0)


def _physical_paths(branch: Branch, origin: float, sample_rate: float) -> list[PhysicalPath]:
    """With the samplings put back, and delays from stream sample `origin`."""
    grid = branch.grid
    found = [(each.sampling, path) for each in branch.scatterings for path in as_paths(each)]
    physical = []
    for sampling, path in found or [(branch.sampling, path) for path in branch.paths()]:
        stretch = sampling.step * grid.symbol_rate / sample_rate
        delay = (sampling.position(path.delay) - origin) * grid.symbol_rate / sample_rate
        doppler = path.doppler / stretch + sampling.frequency * sample_rate * grid.frame_duration
        drift = path.delay_drift + (stretch - 1) * grid.frame_samples
        physical.append(Path(delay, doppler, path.gain, path.doppler_rate, drift).physical(grid))
    return physical


def aliased_response(branches: Branches) -> Samples:
    """(M, N) for the strongest branch: at each delay and aliased Doppler, the gain of the alias
    that fits best."""
    branch = max(branches, key=lambda branch: branch.powers()[0])
    grid, period = branch.grid, branch.training.period
    rows = np.arange(grid.delay_bins)
    cycles = np.outer(rows, np.arange(grid.doppler_bins)) / grid.frame_samples
    columns = dzt(branch.training_frame, grid) * np.exp(-2j * np.pi * cycles)
    response = np.zeros(columns.shape, np.complex64)
    for delay in range(grid.zero_pad + 1):
        aliases = np.fft.fft(columns * np.roll(period, delay).conj()[:, None], axis=0)
        response[delay] = np.take_along_axis(aliases, np.abs(aliases).argmax(0)[None], 0)[0]
    scale = _core.energy(period) * math.sqrt(grid.doppler_bins)
    return (response / scale).astype(np.complex64)
