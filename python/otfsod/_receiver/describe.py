"""A burst's channel in the units that people read."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._front_end import FrontEnd
from otfsod._path import Path, PhysicalPath
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.channel.branch import Branch
from otfsod._receiver.channel.branches import Branches
from otfsod._receiver.channel.scattering_start import as_paths
from otfsod._waveform.training import CosineTraining
from otfsod._waveform.zak import dzt

# Paths of two beams are one if they are this near, in symbols and in bins.
_SAME_DELAY, _SAME_DOPPLER = 0.5, 0.5

# An antenna is dead if its SNR is under this share of the best one's. Under the second SNR, as on
# an input of zeros, there is no more to say.
_DEAD_SHARE, _LEAST_SNR = 0.01, 1e-6


class Listening(Protocol):
    sample_rate: float
    keep_frame: bool
    front_ends: Sequence[FrontEnd]


def describe_burst(beams: Beams, stream: Listening, frames: int) -> dict[str, Any]:
    """The fields of a BurstReport that do not come from its `frames` data frames themselves."""
    signals, noises = beams.antenna_powers()
    snrs = np.maximum(signals / np.maximum(noises, 1e-300), _LEAST_SNR)
    best = int(snrs.argmax())
    front_end = stream.front_ends[best] if stream.front_ends else None
    return {
        **describe_channel(beams, stream.sample_rate),
        **(_describe_antennas(snrs) if snrs.size > 1 else {}),
        "interference": describe_interference(beams, front_end, frames, float(signals[best])),
        "delay_doppler": aliased_response(beams.main) if stream.keep_frame else None,
    }


def _describe_antennas(snrs: NDArray) -> dict[str, Any]:
    return {
        "antenna_snr_db": (10 * np.log10(snrs)).tolist(),
        "dead_antennas": np.flatnonzero(snrs < _DEAD_SHARE * snrs.max()).tolist(),
    }


def describe_channel(beams: Beams, sample_rate: float) -> dict[str, Any]:
    """The fields of a BurstReport that tell of the channel."""
    branches, origin, grid = beams.main, beams.earliest.start, beams.grid
    snr, paths = sum(each.reported_snr for each in beams), _joined_paths(beams, origin, sample_rate)
    earliest = min(path.delay_s for path in paths)
    total_db = 10 * math.log10(sum(10 ** (path.gain_db / 10) for path in paths))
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
    beams: Beams, front_end: FrontEnd | None, frames: int, signal: float
) -> list[dict[str, Any]]:
    """What the front end took out of the training frame and `frames` more, against this
    `signal`."""
    if front_end is None:
        return []
    sampling, length = beams.earliest, beams.grid.frame_samples
    start, end = max(0, round(sampling.start)), round(sampling.position((1 + frames) * length))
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


def _joined_paths(beams: Beams, origin: float, sample_rate: float) -> list[PhysicalPath]:
    """Each path once, with the sum of its SNRs in the beams."""
    grid, joined = beams.grid, list[PhysicalPath]()
    for branches in beams:
        level_db = 10 * math.log10(branches.reported_snr / branches.signal_power)
        earlier = list(enumerate(joined))
        for path in (p for each in branches for p in _physical_paths(each, origin, sample_rate)):
            gain_db = path.gain_db + level_db
            for place, other in earlier:
                if (
                    abs(path.delay_s - other.delay_s) * grid.symbol_rate < _SAME_DELAY
                    and abs(path.doppler_hz - other.doppler_hz) * grid.frame_duration
                    < _SAME_DOPPLER
                ):
                    total = 10 ** (gain_db / 10) + 10 ** (joined[place].gain_db / 10)
                    joined[place] = replace(other, gain_db=10 * math.log10(total))
                    break
            else:
                joined.append(replace(path, gain_db=gain_db))
    return joined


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
