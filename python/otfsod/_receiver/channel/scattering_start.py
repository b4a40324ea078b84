"""Which arrivals are diffuse, and their first scattering function."""

from collections.abc import Sequence

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._path import Path
from otfsod._receiver.channel.scattering import Observation, Scattering, most_doppler
from otfsod._receiver.channel.scattering_function import DelayProfile, DopplerSpectrum
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.preamble import TrainingPath
from otfsod._receiver.stream.history import Readable
from otfsod._receiver.stream.resampler import Resampler
from otfsod._receiver.stream.sampling import Sampling
from otfsod._waveform.training import CosineTraining

# An arrival fades if this share of its power is in the variation of its paths' amplitudes. Rayleigh
# fading gives 0.21 if it is fast, and this at about a tenth of a cycle a frame.
_FADING_SHARE = 0.008

# Each cluster of Dopplers becomes a process. An arrival that needs more than this many to hold this
# share of its power is made of discrete paths, whatever they do.
_MOST_CLUSTERS, _CLUSTERS_HOLD = 3, 0.9

# Fading makes sidebands, a subcarrier away, of up to this share of a cluster's power.
_SIDEBAND_SHARE = 0.05

# Two paths this close, in symbols and in bins, and not at one Doppler, stand for one that fades.
_SAME_TAP, _SAME_DOPPLER, _FADING_REACH = 0.4, 0.1, 3.0

# Symbols before the earliest path at which the training frame is cut into blocks.
_LEAD = 6

# Standard deviations by which a delay or a Doppler must stand out of the noise.
_SIGMAS = 5.0

# The standard deviation of that leak from delay to delay, against its mean.
_LEAK_SCATTER = 2.0

_FIRST_UPDATES = 2

# Paths that become a process are taken to fade by this many cycles a frame, and to be known this
# well at the start of their frame.
_FIRST_DOPPLER, _PATH_ERROR = 0.5, 0.03


def clusters(arrival: Arrival) -> list[list[TrainingPath]]:
    """The arrival's paths by Doppler, each list and all of them with the strongest first."""
    found: list[list[TrainingPath]] = []
    for path in sorted(arrival.first_blocks, key=lambda path: -path.power):
        for cluster in found:
            apart = abs(path.blocks.frequency - cluster[0].blocks.frequency) * path.block_samples
            # Sidebands fall with the square of their distance in subcarriers.
            if apart < 0.6 or path.power * apart**2 < _SIDEBAND_SHARE * arrival.power * 2:
                cluster.append(path)
                break
        else:
            found.append([path])
    return sorted(found, key=lambda cluster: -sum(path.power for path in cluster))


def has_few_clusters(arrival: Arrival) -> bool:
    held = sum(path.power for cluster in clusters(arrival)[:_MOST_CLUSTERS] for path in cluster)
    return held > _CLUSTERS_HOLD * arrival.power


def fades(arrival: Arrival) -> bool:
    """As the search's gains show it."""
    variation = sum(
        path.variation(range(first + arrival.intact.start, first + arrival.intact.stop))
        for path, first in arrival.first_blocks.items()
        if path.power > _SIDEBAND_SHARE * arrival.power
    )
    return variation > _FADING_SHARE * arrival.power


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
    others_power: float,
) -> Scattering | None:
    """None if nothing stands out of the noise, or of what is left of `others_power`."""
    grid, powers = arrival.training.grid, np.array([path.power for path in cluster])
    rows, count = grid.delay_bins, grid.doppler_bins
    strong = [path for path in cluster if path.power > _SIDEBAND_SHARE * powers[0]]
    start = min(path.start(arrival.first_blocks[path]) for path in strong)
    steps = np.array([path.blocks.step for path in cluster])
    order = np.argsort(steps)
    step = float(steps[order][np.searchsorted(np.cumsum(powers[order]), powers.sum() / 2)])
    frequency = float(
        np.average([p.blocks.frequency for p in strong], weights=[p.power for p in strong])
    )
    sampling = Sampling(start, step, frequency).later(-_LEAD)

    # Each block is a circular convolution, except the first, which no other block comes before.
    blocks = np.arange(max(arrival.intact.start, min(1, count - 1)), arrival.intact.stop)
    sent = np.fft.fft(arrival.training.period)
    inverse = sent.conj() / (np.abs(sent) ** 2 + 1e-3 * np.median(np.abs(sent) ** 2))
    halves = [resampler.frame(stream, sampling.later(half), 0, correction) for half in (0, 0.5)]
    heard = np.reshape(halves, (2, count, rows))[:, blocks]
    outputs = (
        np.fft.ifft(np.fft.fft(heard) * inverse)
        .astype(np.complex64)
        .transpose(1, 2, 0)
        .reshape(blocks.size, -1)
    )
    # A weak echo that comes before the cut shows at the end of the block.
    taps = np.arange(2 * rows) - 2 * (early := min(grid.zero_pad, rows // 8))
    outputs = np.roll(outputs, 2 * early, axis=1)

    window = np.hanning(blocks.size + 2)[1:-1].astype(np.float32)
    cells = np.abs(np.fft.fft(outputs[:, ::2] * window[:, None], count, axis=0)) ** 2 / (
        window @ window
    )
    noise = max(float(np.median(cells[:, :: 1 + rows // 128])) / np.log(2), 1e-30)
    excess = np.mean(np.abs(outputs) ** 2, axis=0) - noise
    weights = np.maximum(excess[::2] - _SIGMAS * noise / blocks.size**0.5, 0)
    lines, dopplers = (cells - noise) @ weights, np.fft.fftfreq(count, 1 / count)
    if not lines.max() > 0:
        return None
    lines *= lines > min(_SIGMAS * noise * np.linalg.norm(weights), lines.max() / 2)
    # A gain that changes within a block leaks into every delay, and much more into some.
    square = max(float(lines @ dopplers**2 / lines.sum()) - (count / blocks.size) ** 2 / 3, 0)
    leak = (weights.sum() + others_power * correction.scale**2) * square * (np.pi / count) ** 2 / 3 / rows
    excess -= leak
    excess = np.maximum(excess, 0) * _stands_out(excess, noise / blocks.size**0.5 + _LEAK_SCATTER * leak)
    if not excess.any():
        return None

    is_cosine = isinstance(arrival.training, CosineTraining)
    # Other arrivals' data may lie on some of the blocks.
    floors = np.median(np.abs(outputs[:, :: 1 + rows // 64]) ** 2, axis=1) / np.log(2)
    past = Observation(
        (blocks + (0 if is_cosine else 0.5)) / count,
        np.full(blocks.size, (not is_cosine) / count),
        taps,
        outputs,
        1 / (noise + 4 * leak + np.maximum(floors - np.median(floors), 0)),
    )
    fine = np.arange(4 * count) / 4 - count / 2
    lines = np.interp(fine, dopplers, lines, period=count)
    scattering = Scattering(
        grid,
        sampling,
        DelayProfile.like(taps[excess > 0], excess[excess > 0] / 2, 1e-4),
        DopplerSpectrum.like(fine, lines + 1e-30, most_doppler(grid)),
        past,
        noise * rows / np.sum(np.abs(inverse) ** 2),
    )
    for _ in range(_FIRST_UPDATES):
        scattering = scattering.relearnt(scattering.estimate(), memory=0.2)
    return scattering


def _stands_out(excess: Samples, deviation: float) -> Samples:
    """By itself, or with its neighbours, as the tail of a reverberation does."""
    width = 32
    around = np.convolve(np.minimum(excess, _SIGMAS * deviation), np.ones(width) / width)[
        width // 2 :
    ][: excess.size]
    return (excess > 1.5 * _SIGMAS * deviation) | (
        around > _SIGMAS * deviation * (2 / width) ** 0.5
    )


def from_paths(
    grid: Grid, sampling: Sampling, paths: Sequence[Path], noise: float, number: int
) -> list[Scattering]:
    """For paths, as they are at the start of frame `number`, that have begun to fade."""
    found, paths = [], sorted(paths, key=lambda path: -abs(path.gain))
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
    peaks = np.sort(peaks[np.argsort(-powers[peaks])[:16]])
    nearest = np.abs(taps[:, None] - taps[peaks]).argmin(axis=1)
    sums = np.bincount(nearest, powers, peaks.size)
    return [
        Path(float(taps[peak]) / 2, 0, complex(total**0.5))
        for peak, total in zip(peaks, sums, strict=True)
    ]
