"""What can be measured of samples without decoding them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._io.resampler import Mixer, Resampler

_SPECTRUM_BINS = 1024
# A level below this is a few steps of an 8-bit converter, where noise too piles up at its peak.
_LEAST_CLIPPING_LEVEL = 0.05
_LEAST_SAMPLES = 1000
_SEGMENT = 1 << 18
_TONE_LIMIT = 30
# Times the median: far more than noise reaches.
_LEAST_PEAK = 40
_MULTIPLES = 16
_SHORTEST_BLOCK, _LONGEST_BLOCK = 12, 4096  # symbols
_FEW_VALUES = 64
_LEAST_SPECTRA, _CARRIER_BINS, _SIGMAS = 32, 9, 3.0


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values at the largest level that there is."""
    if len(samples) < _LEAST_SAMPLES:
        return 0.0
    values = samples.view(np.float32)
    # An integer format reaches one step further down than up.
    peak = min(values.max(), -values.min())
    if peak < _LEAST_CLIPPING_LEVEL:
        return 0.0
    return float(np.mean(np.abs(values) >= 0.9999 * peak))


def smoothness(samples: Samples) -> float:
    """How alike the phases of neighbouring samples are, from 0 for white noise up to 1."""
    values = np.nan_to_num(samples[: 8 * _SEGMENT].astype(complex), posinf=0, neginf=0)
    values -= np.median(values.real) + 1j * np.median(values.imag) if len(values) else 0
    turns = values[1:] * values[:-1].conj()
    turns = turns[turns != 0]
    return float(abs(np.sum(turns / np.abs(turns)))) / max(len(turns), 1)


def step_size(samples: Samples) -> float | None:
    """Of a converter, if I and Q take only a few values."""
    values = np.unique(samples.view(np.float32)[:: 1 + len(samples) // _SEGMENT])
    return float(np.diff(values).min()) if 2 <= len(values) <= _FEW_VALUES else None


class Band(NamedTuple):
    """A signal's width between its half-power points, and its density over the noise's."""

    centre_hz: float
    width_hz: float
    level_db: float


def occupied_band(samples: Samples, sample_rate: float) -> Band | None:
    """Of the strongest signal that is more than a carrier."""
    from scipy import ndimage

    size = 1 << int(np.clip(np.log2(max(len(samples), 1) / _LEAST_SPECTRA), 6, 14))
    if len(samples) < _LEAST_SPECTRA * size:
        return None
    rows = samples[: len(samples) // size * size].reshape(-1, size)
    rows = rows[:: 1 + rows.size // (4 * _SEGMENT)] * np.hanning(size)
    density = np.fft.fftshift(np.mean(np.abs(np.fft.fft(rows)) ** 2, axis=0))
    density = ndimage.median_filter(density, _CARRIER_BINS, mode="wrap")
    floor = max(float(np.quantile(density, 0.1)), 1e-12 * density.max(), 1e-300)
    # The excess has to stand out of what the spectra's own noise leaves, in the lowest tenth too.
    raised = density > floor * (1.2 + _SIGMAS / np.sqrt(len(rows)))
    runs, count = ndimage.label(ndimage.binary_closing(raised, iterations=1 + size // 256))
    if not count:
        return None
    excess = np.maximum(density - floor, 0)
    inside = np.flatnonzero(runs == 1 + np.bincount(runs, excess)[1:].argmax())
    # The run's equal shares of the power lie evenly over the signal, apart from its edges.
    shares = np.cumsum(excess[inside]) / excess[inside].sum()
    low, high = np.interp([0.1, 0.9], shares, inside + 0.5)
    bins = max((high - low) / 0.8, 1)
    level_db = 10 * np.log10(excess[inside].sum() / bins / floor)
    hertz = sample_rate / size
    return Band(float((low + high - size) / 2 * hertz), float(bins * hertz), float(level_db))


def carrier(samples: Samples) -> float | None:
    """The frequency, in cycles per sample, of a line that holds most of the power."""
    every = samples[: len(samples) // _SPECTRUM_BINS * _SPECTRUM_BINS].reshape(-1, _SPECTRUM_BINS)
    rows = every[:: 1 + len(every) // 256]
    power = (np.abs(np.fft.fft(rows * np.hanning(_SPECTRUM_BINS))) ** 2).sum(axis=0)
    peak = int(power.argmax())
    if power.take(range(peak - 2, peak + 3), mode="wrap").sum() <= power.sum() / 2:
        return None
    return float(np.fft.fftfreq(_SPECTRUM_BINS, 1.0)[peak])


def _self_similarity(samples: Samples, lags: int) -> NDArray[np.float64]:
    """|autocorrelation|**2, with tones cut down so that they do not raise every lag."""
    similarity = np.zeros(lags, complex)
    for start in range(0, len(samples), _SEGMENT):
        power = np.abs(np.fft.fft(samples[start : start + _SEGMENT], _SEGMENT)) ** 2
        similarity += np.fft.ifft(np.minimum(power, _TONE_LIMIT * power.mean()))[:lags]
    return np.abs(similarity) ** 2


def block_length(samples: Samples, shortest: int, longest: int) -> float | None:
    """The period in samples with which part of the signal repeats, if it is between the limits.

    A training frame repeats every block at any carrier offset, so this tells the sample rate of a
    signal that cannot be decoded.
    """
    similarity = _self_similarity(samples, _SEGMENT // 2)
    searched = similarity[shortest : min(longest, len(samples) // _MULTIPLES)]
    if not len(searched) or searched.max() <= _LEAST_PEAK * np.median(searched):
        return None
    # Every multiple of the period is a peak, but paths of unlike Doppler may cancel in some.
    # So each divisor of the highest peak is scored on its own multiples.
    highest = shortest + int(searched.argmax())
    lags, multiples = np.arange(len(similarity)), np.arange(1, _MULTIPLES + 1)
    periods, scores = [], []
    for divisor in range(highest // shortest, 0, -1):
        candidates = (highest + np.linspace(-0.6, 0.6, 121)) / divisor
        comb = np.interp(np.outer(candidates, multiples), lags, np.sqrt(similarity), right=0)
        periods.append(candidates[comb.sum(axis=1).argmax()])
        scores.append(comb.sum(axis=1).max())
    return _refined(similarity, float(periods[np.argmax(scores)]))


def _refined(similarity: NDArray[np.float64], period: float) -> float:
    """From the places of its multiples' peaks, each to a fraction of a sample."""
    multiples = np.arange(1, min(_MULTIPLES, int((len(similarity) - 3) / period)) + 1)
    near = np.rint(multiples * period).astype(int)
    near += similarity[near[:, None] + [-1, 0, 1]].argmax(axis=1) - 1
    below, peak, above = (np.log(similarity[near + step] + 1e-300) for step in (-1, 0, 1))
    places = near + np.clip((above - below) / (2 * (2 * peak - below - above) + 1e-9), -0.5, 0.5)
    weights = multiples * similarity[near]
    return float(weights @ places / (weights @ multiples))


class Period(NamedTuple):
    """`width_hz` is roughly the symbol rate."""

    spacing_hz: float
    width_hz: float


def measure_period(samples: Samples, sample_rate: float) -> Period | None:
    """The signal is first cut out of the band, or its own width would pass for a period."""
    band = occupied_band(samples, sample_rate)
    width_hz, rate = band.width_hz if band else sample_rate / 2, sample_rate
    if band and sample_rate > 3 * width_hz:
        rate = 2 * width_hz
        tuned = Mixer(-band.centre_hz / sample_rate).process(samples)
        samples = Resampler(sample_rate, rate, 1.4 * width_hz).process(tuned)
    per_symbol = rate / width_hz
    shortest, longest = round(_SHORTEST_BLOCK * per_symbol), round(_LONGEST_BLOCK * per_symbol)
    length = block_length(samples, shortest, longest)
    return Period(rate / length, width_hz) if length else None
