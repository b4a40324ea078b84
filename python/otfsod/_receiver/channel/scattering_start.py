"""Which arrivals are diffuse, and their first scattering function."""

import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._receiver.channel.scattering import (
    Observation,
    Scattering,
    most_doppler,
    negligible_share,
)
from otfsod._receiver.channel.scattering_function import DelayProfile, DopplerSpectrum, Reals
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.training_path import TrainingPath
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.resampler import Resampler
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import CosineTraining, Training

# A path fades if this share of its power is in the variation of its amplitude. Rayleigh fading
# gives 0.21 if it is fast, and this at about a tenth of a cycle a frame.
_FADING_SHARE = 0.008

# Paths within this many subcarriers are a cluster, and each cluster becomes a process. An arrival
# that needs more than so many to hold most of its power is made of discrete paths.
_CLUSTER_WIDTH, _MOST_CLUSTERS, _MOST_POWER = 0.6, 3, 0.8

# A cluster under this share of the strongest is more likely another arrival's sideband.
_LEAST_CLUSTER = 0.02

# Fading makes sidebands, a subcarrier away, of up to this share of a cluster's power.
_SIDEBAND_SHARE = 0.1

# Two paths this close, in symbols and in bins, and not at one Doppler, stand for one that fades.
_SAME_TAP, _SAME_DOPPLER, _FADING_REACH = 0.4, 0.1, 3.0

# Symbols before the earliest path at which the training frame is cut into blocks.
_LEAD = 6

# Standard deviations by which a delay or a Doppler must stand out of the noise.
_SIGMAS = 5.0

# The noise is measured on this part of the delays, and a tail is sought over so many taps.
_QUIET_PART, _TAIL_TAPS = 5, 32

# Paths with less of the power than this are too noisy to show fading, a clock or a carrier.
_STRONG_SHARE = 0.03

# Where the period's spectrum is under this share of its median, it is not divided out in full.
_LEAST_LINE = 0.02

_FIRST_UPDATES = 2

_MOST_PEAKS_SHOWN = 16

# The standard deviation of a clock's error, with a satellite's motion, before it is measured.
_USUAL_CLOCK_ERROR = 40e-6

# Paths that become a process are taken to fade by this many cycles a frame, and to be known this
# well at the start of their frame.
_FIRST_DOPPLER, _PATH_ERROR = 1.2, 0.03


def clusters(arrival: Arrival) -> list[list[TrainingPath]]:
    """The arrival's paths by Doppler, each list and all of them with the strongest first."""
    found: list[list[TrainingPath]] = []
    for path in sorted(arrival.first_blocks, key=lambda path: -path.power):
        for cluster in found:
            apart = _subcarriers_apart(path, cluster[0])
            # Sidebands fall with the square of their distance in subcarriers.
            if apart < _CLUSTER_WIDTH or path.power * apart**2 < _SIDEBAND_SHARE * arrival.power:
                cluster.append(path)
                break
        else:
            found.append([path])
    found.sort(key=lambda cluster: -sum(path.power for path in cluster))
    return [cluster for cluster in found if cluster[0].power > _LEAST_CLUSTER * found[0][0].power]


def has_few_clusters(arrival: Arrival) -> bool:
    held = sum(
        path.power
        for cluster in clusters(arrival)[:_MOST_CLUSTERS]
        for path in cluster
        if _subcarriers_apart(path, cluster[0]) < _CLUSTER_WIDTH
    )
    return held > _MOST_POWER * arrival.power


def has_one_doppler(arrival: Arrival) -> bool:
    """Whether the strong paths lie as near to the strongest as those of a slow fade do."""
    strongest, *others = arrival.first_blocks
    return all(
        _subcarriers_apart(path, strongest) * arrival.training.grid.doppler_bins < _FADING_REACH
        for path in others
        if path.power > _STRONG_SHARE * arrival.power
    )


def _subcarriers_apart(path: TrainingPath, other: TrainingPath) -> float:
    return abs(path.blocks.frequency - other.blocks.frequency) * path.block_samples


def fading_paths(arrival: Arrival) -> int:
    """How many of the strong paths vary in amplitude, or 0 unless those have most of their power.
    One or two may only be beating with others."""
    strong = [path for path in arrival.first_blocks if path.power > _STRONG_SHARE * arrival.power]
    varying = [
        path
        for path in strong
        if path.variation(
            range(
                arrival.first_blocks[path] + arrival.intact.start,
                arrival.first_blocks[path] + arrival.intact.stop,
            )
        )
        > _FADING_SHARE * path.power
    ]
    is_most = sum(path.power for path in varying) > _MOST_POWER * sum(path.power for path in strong)
    return len(varying) * is_most


def imitate_fading(paths: Sequence[Path]) -> bool:
    return any(
        abs(path.delay - other.delay) < _SAME_TAP
        and _SAME_DOPPLER < abs(path.doppler - other.doppler) < _FADING_REACH
        for n, path in enumerate(paths)
        for other in paths[:n]
    )


def from_training(
    stream: Readable,
    resampler: Resampler,
    correction: _core.Correction,
    arrival: Arrival,
    cluster: Sequence[TrainingPath],
) -> Scattering | None:
    """None if nothing stands out of the noise."""
    grid, sampling = arrival.training.grid, _sampling_of(arrival, cluster)
    count, is_cosine = grid.doppler_bins, isinstance(arrival.training, CosineTraining)
    # Each block is a circular convolution, except the first, which no other block comes before.
    blocks = np.arange(max(arrival.intact.start, min(1, count - 1)), arrival.intact.stop)
    halves = [resampler.frame(stream, sampling.later(half), 0, correction) for half in (0, 0.5)]
    taps, outputs, noise_gain = _responses(
        np.reshape(halves, (2, count, -1))[:, blocks], arrival.training
    )

    # The quietest delays show the noise, with other arrivals and what changes within a block.
    powers, width = np.abs(outputs) ** 2, taps.size // _QUIET_PART
    quiet = np.convolve(powers.mean(axis=0), np.ones(width), "valid").argmin()
    noises = np.maximum(powers[:, quiet : quiet + width].mean(axis=1, dtype=float), 1e-30)
    noises = np.maximum(noises, np.median(noises))
    profile = 1 / noises @ powers / np.sum(1 / noises)
    floor = profile[quiet : quiet + width]
    excess = profile - floor.mean()
    excess = np.maximum(excess, 0) * _stands_out(
        excess, max(floor.std(), floor.mean() / blocks.size**0.5)
    )
    if not excess.any():
        return None

    used, window = excess > 0, np.hanning(blocks.size + 2)[1:-1]
    cells = np.abs(np.fft.fft(outputs[:, used] * window[:, None], 4 * count, axis=0)) ** 2
    noise = window**2 @ noises
    lines = (cells - noise) @ excess[used]
    lines *= lines >= min(_SIGMAS * noise * np.linalg.norm(excess), lines.max())
    times, lengths = (
        (blocks + 0.5 * (not is_cosine)) / count,
        np.full(blocks.size, (not is_cosine) / count),
    )
    scattering = Scattering(
        grid,
        sampling,
        DelayProfile.like(
            taps[used],
            excess[used] / 2,
            negligible_share(noises.min() / noise_gain, excess.sum() / 2),
        ),
        DopplerSpectrum.like(
            np.fft.fftfreq(4 * count, 1 / count), np.abs(lines) + 1e-60, most_doppler(grid)
        ),
        Observation(times, lengths, taps, outputs, 1 / noises),
        noises.min() / noise_gain,
    )
    for _ in range(_FIRST_UPDATES):
        scattering = scattering.relearnt(scattering.estimate(), memory=0.2)
    return scattering


def _sampling_of(arrival: Arrival, cluster: Sequence[TrainingPath]) -> Sampling:
    """From before the earliest of the strong paths. Fading among close taps looks like drift, and
    most of all in the strongest. So the clock is the median of them all, and is believed only as
    far as they agree."""
    strong = [path for path in cluster if path.power > _STRONG_SHARE * cluster[0].power]
    start = min(path.start(arrival.first_blocks[path]) for path in strong)
    steps, nominal = [path.blocks.step for path in strong], round(strong[0].blocks.step)
    prior, doubt = (_USUAL_CLOCK_ERROR * nominal) ** 2, statistics.pvariance(steps) / len(steps)
    step = nominal + (statistics.median(steps) - nominal) * prior / (prior + doubt)
    frequency = np.average([p.blocks.frequency for p in strong], weights=[p.power for p in strong])
    return Sampling(start, step, float(frequency)).later(-_LEAD)


def _responses(heard: Samples, training: Training) -> tuple[NDArray[np.intp], Samples, float]:
    """From (2, blocks, M) samples, half a symbol apart: the taps, each block's response at them,
    and the share of a sample's noise that a tap has."""
    grid, sent = training.grid, np.fft.fft(training.period)
    powers = np.abs(sent) ** 2
    inverse = sent.conj() / np.maximum(powers, _LEAST_LINE * np.median(powers))
    responses = np.fft.ifft(np.fft.fft(heard) * inverse).astype(np.complex64)
    # A weak echo that comes before the cut shows at the end of the block.
    early = 2 * min(grid.zero_pad, grid.delay_bins // 4)
    outputs = np.roll(responses.transpose(1, 2, 0).reshape(heard.shape[1], -1), early, axis=1)
    return np.arange(2 * grid.delay_bins) - early, outputs, float(np.mean(np.abs(inverse) ** 2))


def _stands_out(excess: Reals, deviation: float) -> NDArray[np.bool_]:
    """By itself, or with its neighbours, as the tail of a reverberation does."""
    clipped = np.minimum(excess, _SIGMAS * deviation)
    around = np.convolve(clipped, np.ones(_TAIL_TAPS) / _TAIL_TAPS)[_TAIL_TAPS // 2 :]
    return (excess > 2 * _SIGMAS * deviation) | (around[: excess.size] > _SIGMAS * deviation / 2)


def from_paths(
    grid: Grid, sampling: Sampling, paths: Sequence[Path], noise: float, number: int
) -> list[Scattering]:
    """For paths, as they are at the start of frame `number`, that have begun to fade."""
    found: list[Scattering] = []
    paths = sorted(paths, key=lambda path: -abs(path.gain))
    while paths and len(found) < 2 * _MOST_CLUSTERS:
        leader, length = paths[0], grid.frame_samples
        own = [path for path in paths if abs(path.doppler - leader.doppler) < _FADING_REACH]
        paths = [path for path in paths if path not in own]
        delays, gains = (
            np.array([path.delay for path in own]),
            np.array([path.gain for path in own]),
        )
        nearest = np.floor(2 * delays).astype(np.intp)
        powers = np.abs(gains) ** 2 / 2
        profile = DelayProfile.like(
            np.append(nearest, nearest + 1), np.append(powers, powers), 1e-4
        )
        outputs = _core.raised_cosine(profile.taps[:, None] / 2 - delays) @ gains
        weight = np.array([1 / (_PATH_ERROR * powers.sum())])
        past = Observation(
            np.zeros(1), np.zeros(1), profile.taps, outputs[None].astype(np.complex64), weight
        )
        step = sampling.step * (1 + leader.delay_drift / length)
        frequency = sampling.frequency + leader.doppler / (length * sampling.step)
        spectrum = DopplerSpectrum.flat(_FIRST_DOPPLER, most_doppler(grid))
        moved = sampling.changed_at(number * length, step, frequency)
        found.append(Scattering(grid, moved, profile, spectrum, past, noise, number))
    return [] if paths else found


def as_paths(scattering: Scattering) -> list[Path]:
    """The peaks of the profile, for people to read."""
    taps, powers = scattering.profile.taps, scattering.profile.powers
    padded = np.pad(powers, 1)
    peaks = np.flatnonzero((powers > padded[:-2]) & (powers >= padded[2:]))
    if peaks.size > _MOST_PEAKS_SHOWN:
        # Of a reverberation: one for each equal share of the power.
        shares = (np.arange(_MOST_PEAKS_SHOWN) + 0.5) / _MOST_PEAKS_SHOWN * powers[peaks].sum()
        peaks = np.unique(peaks[np.searchsorted(np.cumsum(powers[peaks]), shares)])
    nearest = np.abs(taps[:, None] - taps[peaks]).argmin(axis=1)
    sums = np.bincount(nearest, powers, peaks.size)
    return [
        Path(float(taps[peak]) / 2, 0, complex(total**0.5))
        for peak, total in zip(peaks, sums, strict=True)
    ]
