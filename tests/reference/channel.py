"""Path's equation in plain NumPy."""

import numpy as np


def raised_cosine(t):
    """Roll-off 0.25, cut off 16 samples from its centre."""
    singular = np.isclose(np.abs(t), 2, rtol=0, atol=1e-9)
    taper = np.cos(np.pi * t / 4) / np.where(singular, 1, 1 - (t / 2) ** 2)
    return np.where(singular | (np.abs(t) >= 16), 0, np.sinc(t) * taper)


def interpolate(samples, positions):
    indices = np.floor(positions).astype(int)[:, None] + np.arange(-15, 17)
    inside = (indices >= 0) & (indices < len(samples))
    values = np.where(inside, samples[np.clip(indices, 0, len(samples) - 1)], 0)
    return np.sum(values * raised_cosine(positions[:, None] - indices), axis=1)


def received(signal, times, paths, grid):
    """The output at `times` for the input `signal(times)`. Times are in symbols."""
    t = times / grid.frame_samples
    out = np.zeros(len(times), complex)
    for p in paths:
        turns = p.doppler * (times - p.delay) / grid.frame_samples + p.doppler_rate * t**2 / 2
        out += p.gain * np.exp(2j * np.pi * turns) * signal(times - p.delay - p.delay_drift * t)
    return out


def propagate(samples, paths, grid):
    return received(lambda at: interpolate(samples, at), np.arange(len(samples)), paths, grid)
