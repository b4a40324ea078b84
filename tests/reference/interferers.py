"""Interferers in plain NumPy, of unit power while they are on."""

import numpy as np

RATE = 15.36e6


def noise(rng, count):
    return rng.standard_normal(2 * count, np.float32).view(np.complex64) * np.float32(0.5**0.5)


def _phasors(turns):
    angle = (2 * np.pi * (turns % 1)).astype(np.float32)
    return np.cos(angle) + np.complex64(1j) * np.sin(angle)


def carrier(count, hz, drift_hz_per_s=0.0):
    t = np.arange(count) / RATE
    return _phasors(t * (hz + drift_hz_per_s * t / 2))


def fm_voice(rng, count, hz):
    """A tone of up to 3 kHz at 9.5 kHz of deviation: 25 kHz wide by Carson's rule."""
    t = np.arange(count) / RATE
    audio_hz = rng.uniform(300, 3000)
    swing = 9.5e3 / audio_hz / (2 * np.pi) * _phasors(audio_hz * t + rng.random()).imag
    return _phasors(hz * t + swing)


def band_of_noise(rng, count, low_hz, high_hz):
    size = 1 << (count - 1).bit_length()
    hz = np.fft.fftfreq(size, 1 / RATE)
    inside = (hz >= low_hz) & (hz <= high_hz)
    bins = np.zeros(size, complex)
    bins[inside] = noise(rng, inside.sum())
    return (np.fft.ifft(bins)[:count] * size / np.sqrt(inside.sum())).astype(np.complex64)


def gate(rng, count, width_s, duty, regular):
    """True during pulses, which come at a fixed rate or at random."""
    width = round(width_s * RATE)
    period = round(width / duty)
    if regular:
        return (np.arange(count) + rng.integers(period)) % period < width
    on = np.zeros(count, bool)
    for start in rng.integers(0, count, round(count / period)):
        on[start : start + width] = True
    return on
