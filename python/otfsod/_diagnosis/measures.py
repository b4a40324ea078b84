"""What can be measured of samples without decoding them."""

import numpy as np

from otfsod._checks import Samples

_SPECTRUM_BINS = 1024
# A level below this is a few steps of an 8-bit converter, where noise too piles up at its peak.
_LEAST_CLIPPING_LEVEL = 0.05
_ENVELOPE_SAMPLES = 1 << 20
_BLOCKS_COMPARED = 8
_LEAST_REPETITION = 6.0


def clipped_share(samples: Samples) -> float:
    """The share of I and Q values at the largest level that there is."""
    levels = np.abs(samples.view(np.float32))
    peak = levels.max()
    return float(np.mean(levels >= 0.99 * peak)) if peak > _LEAST_CLIPPING_LEVEL else 0.0


def carrier(samples: Samples) -> float | None:
    """The frequency, in cycles per sample, of a line that holds most of the power."""
    rows = samples[: len(samples) // _SPECTRUM_BINS * _SPECTRUM_BINS].reshape(-1, _SPECTRUM_BINS)
    rows = rows[:: 1 + len(rows) // 256]
    power = (np.abs(np.fft.fft(rows * np.hanning(_SPECTRUM_BINS))) ** 2).sum(axis=0)
    peak = int(power.argmax())
    if power.take(range(peak - 2, peak + 3), mode="wrap").sum() <= power.sum() / 2:
        return None
    return float(np.fft.fftfreq(_SPECTRUM_BINS)[peak])


def block_length(samples: Samples, shortest: int, longest: int) -> float | None:
    """The period of the envelope in samples, if it has one between the two limits.

    The training frame repeats every block, and data dips at every zero pad. Neither depends on
    the carrier offset, so this tells the sample rate of a signal that cannot be decoded.
    """
    starts = range(0, len(samples), _ENVELOPE_SAMPLES // 4)
    windows = (samples[start : start + _ENVELOPE_SAMPLES] for start in starts)
    envelope = np.abs(max(windows, key=lambda window: np.vdot(window, window).real))
    longest = min(longest, len(envelope) // (4 * _BLOCKS_COMPARED))
    if longest <= shortest:
        return None
    # Differences, because a burst's own start and end would otherwise outweigh its blocks.
    changes = envelope[2:] - envelope[:-2].astype(float)
    size = 1 << (len(changes) + _BLOCKS_COMPARED * (longest + 1)).bit_length()
    similarity = np.fft.irfft(np.abs(np.fft.rfft(changes, size)) ** 2, size)
    searched = similarity[shortest:longest]
    if searched.max() <= _LEAST_REPETITION * searched.std():
        return None
    # Every multiple of the period is a peak too. The first gives it roughly, and a later one well.
    first = shortest + int(np.argmax(searched > 0.4 * searched.max()))
    first += int(similarity[first : first + 2 + first // 100].argmax())
    low = _BLOCKS_COMPARED * (first - 1)
    peak = low + 1 + int(similarity[low + 1 : low + 2 * _BLOCKS_COMPARED].argmax())
    before, top, after = similarity[peak - 1 : peak + 2]
    if top <= max(before, after, _LEAST_REPETITION / 2 * searched.std()):
        return None
    return (peak + (after - before) / (2 * (2 * top - before - after))) / _BLOCKS_COMPARED
