"""What can be measured of samples without decoding them."""

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples

_SPECTRUM_BINS = 1024
# A level below this is a few steps of an 8-bit converter, where noise too piles up at its peak.
_LEAST_CLIPPING_LEVEL = 0.05
_LEAST_SAMPLES = 1000
_SEGMENT = 1 << 18
_TONE_LIMIT = 30
# Times the median: far more than noise reaches.
_LEAST_PEAK = 40
_MULTIPLES = 16


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values at the largest level that there is."""
    if len(samples) < _LEAST_SAMPLES:
        return 0.0
    levels = np.abs(samples.view(np.float32))
    peak = levels.max()
    return float(np.mean(levels >= 0.99 * peak)) if peak > _LEAST_CLIPPING_LEVEL else 0.0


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
    return float(periods[np.argmax(scores)])
