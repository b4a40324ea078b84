"""Two faults of 8-bit samples that no header shows: the wrong sign, and I and Q out of step."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from otfsod._checks import Samples
from otfsod._grid import Grid
from otfsod._io.formats import NO_BYTES, Bytes, SampleFormat
from otfsod._waveform.zak import dzt

# A value within 1 of zero is left out: under the other sign it is a rail, where clipping piles up.
_NEAR_ZERO = np.r_[2:32, -31:-1]
_LEAST_VALUES = 100
_SIGN_STRIDE = 7

# In bytes: a quarter of the default frame.
_WINDOW = 1 << 15
_BINS = _WINDOW // 2
# Flat but for an eighth at each end. The leakage from a sharp edge would look like a pulse.
_TAPER = np.insert(np.hanning(_BINS // 4), _BINS // 8, np.ones(_BINS * 3 // 4)).astype(np.complex64)
# The window's samples as a square, for `_fft`.
_SIDE = math.isqrt(_BINS)
_SQUARE = Grid(_SIDE, _SIDE, 0)
_TWIDDLES = _SIDE * np.exp(-2j * np.pi / _BINS * np.outer(*[np.arange(_SIDE)] * 2))
_TWIDDLES = _TWIDDLES.astype(np.complex64)
# Only short skews are read, so this many bins can be merged: it takes 2 % off the longest.
_MERGED = 8
# Means as products, which NumPy does several times faster.
_MEAN, _MERGE = (np.full(count, 1 / count, np.complex64) for count in (_BINS, _MERGED))
# From one window to the next, to save time at high rates. A default frame lasts 4.3 ms.
_INTERVAL_S = 3.2e-3
_USUAL_RATE = 15.36e6
_MAX_STRIDE = 1 << 20
# No bin weighs more than the one of this rank, so that a carrier cannot drown the training's lines.
_CAPPED_BINS = 24
# A training frame may have begun this many strides before the window that shows it.
_LOOK_BACK = 2
# The skews, in half samples, that show what chance alone gives.
_CHANCE = slice(8, 200)
# In standard deviations, at a skew of one sample. In simulated bursts that were in step,
# the most was 4.3, or 9.3 with still echoes and no carrier offset at all. Out of step, the flat
# training frame gives 13 with no offset and 80 with one.
_SURE = 11
_SUSPECT = 6
# An oversampled signal shows at the neighbouring skew too: 1.6 times less at 4 samples a symbol.
_MARGIN = 1.3
# Of the envelope: 2 for noise, and over 10 for the cosine training frame.
_PULSED_KURTOSIS = 4


def signed_odds(stored: Bytes) -> float | None:
    """How many times more values lie near zero if the bytes are signed than if they are not.

    A radio's samples crowd round zero, and the other reading puts that crowd at full scale. Both
    I and Q must say so, which the bytes of a wider format do not. None if the samples are silent.
    """
    odds = []
    for first in (0, 1):
        counts = np.bincount(stored[first :: 2 * _SIGN_STRIDE], minlength=256)
        signed, unsigned = counts[_NEAR_ZERO].sum(), counts[128 + _NEAR_ZERO].sum()
        if signed + unsigned < _LEAST_VALUES:
            return None
        odds.append((signed + 1) / (unsigned + 1))
    return float(np.median([*odds, 1]))


def _fft(samples: Samples) -> Samples:
    """np.fft.fft of a window, as two Zak transforms: those run in FFTW, and twice as fast."""
    return dzt((dzt(samples, _SQUARE) * _TWIDDLES).ravel(), _SQUARE).T.ravel()


def _is_pulsed(samples: Samples) -> bool:
    """The cosine training frame is a real pulse, and an echo of it can pass for a skew."""
    powers = np.abs(samples) ** 2
    return bool(np.mean(powers**2) > _PULSED_KURTOSIS * np.mean(powers) ** 2)


def _skew_scores(window: Bytes, sample_format: SampleFormat) -> tuple[float, float]:
    """The evidence, in standard deviations, that Q is skewed from I by no sample, and by one.

    The cross-spectrum of I and Q is imaginary for a spectrum of lines, and real for a flat one,
    so a training frame's has a square of one sign throughout. A skew puts a phase slope on that
    square, and so moves the peak of its transform. Noise and data frames have no peak.
    """
    samples = window.view(sample_format.component).astype(np.float32).view(np.complex64)
    samples -= samples @ _MEAN
    spectrum = _fft(samples * _TAPER)
    # Their sum is twice the spectrum of I, and their difference 2j times that of Q.
    upper, lower = spectrum[1 : _BINS // 2 + 1], spectrum[: _BINS // 2 - 1 : -1].conj()
    cross = (upper + lower) * (upper - lower).conj() * np.complex64(0.25j)
    magnitudes = np.abs(cross) + 1
    weights = np.minimum(magnitudes, np.partition(magnitudes, -_CAPPED_BINS)[-_CAPPED_BINS])
    squares = cross * cross * (weights / magnitudes**2)
    skews = np.fft.irfft(squares.reshape(-1, _MERGED) @ _MERGE, _BINS // _MERGED)
    chance = np.sqrt(np.mean(skews[_CHANCE] ** 2)) + 1
    # Echoes spread the peak, but equally to both sides of the true skew.
    none, one = max(abs(skews[0]), abs(skews[-2])) / chance, abs(skews[2]) / chance
    return (0, 0) if one > _SUSPECT and _is_pulsed(samples) else (none, one)


def in_step(
    chunks: Iterable[Bytes],
    sample_format: Callable[[], SampleFormat],
    sample_rate: float | None,
    report: Callable[[int, bool], None],
) -> Iterator[Bytes]:
    """Takes a byte out wherever I and Q have fallen out of step, at the next training frame.

    It holds two strides back, until an empty chunk says that the stream has paused. `report` is
    given the count of samples so far, and whether the evidence was enough to act on.
    """
    stride = 2 * int(min((sample_rate or _USUAL_RATE) * _INTERVAL_S, _MAX_STRIDE))
    stride = max(stride, _WINDOW)
    look_back = _LOOK_BACK * stride
    held = NO_BYTES
    passed = examined = trusted = 0
    for chunk in chunks:
        held = np.concatenate([held, chunk])
        while examined + _WINDOW <= len(held):
            none, one = _skew_scores(held[examined : examined + _WINDOW], sample_format())
            if one > max(_SUSPECT, _MARGIN * none):
                report((passed + examined + _WINDOW) // 2, one > _SURE)
            if one > max(_SURE, _MARGIN * none):
                held = np.delete(held, max(examined - look_back, trusted, 0))
            if max(none, one) > _SURE:
                trusted = examined + _WINDOW
            examined += stride
        free = max(examined - look_back, 0) if len(chunk) else len(held) // 2 * 2
        if free or not len(chunk):
            yield held[:free]
        held, passed = held[free:], passed + free
        examined, trusted = max(examined - free, 0), trusted - free
    yield held
