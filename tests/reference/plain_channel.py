"""Channels and radio faults in plain NumPy. They share no code with the emulator."""

import math

import numpy as np
from scipy import fft, signal

# Terms of the Taylor series between samples. At two samples a symbol its error is 55 dB down.
_TERMS = 5

# Delays in ns and powers in dB, from TS 36.104 and TS 38.104.
EVA = (
    [0, 30, 150, 310, 370, 710, 1090, 1730, 2510],
    [0, -1.5, -1.4, -3.6, -0.6, -9.1, -7, -12, -16.9],
)
TDL_C_300 = (
    [0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595],
    [-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8, -6.6, -7.1, -13, -14.2, -16],
)


def noise(rng, count, power=1.0):
    parts = rng.standard_normal(2 * count, np.float32)
    return parts.view(np.complex64) * np.float32(math.sqrt(power / 2))


def phasors(cycles):
    angles = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def jakes(rng, doppler_hz, power=1.0, rays=48):
    """A Rayleigh gain, as a function of evenly spaced times."""
    shifts, gains = (
        doppler_hz * np.cos(2 * np.pi * rng.random(rays)),
        noise(rng, rays, power / rays),
    )

    def gain(t):
        step = max(1, min(int(1 / (t[1] - t[0]) / doppler_hz / 100), len(t)))
        times = t[0] + (t[1] - t[0]) * step * np.arange(len(t) // step + 2)
        knots = phasors(np.outer(times, shifts)) @ gains
        shares = np.arange(step, dtype=np.float32) / step
        return (knots[:-1, None] + np.diff(knots)[:, None] * shares).ravel()[: len(t)]

    return gain


def fading_paths(rng, profile, doppler_hz, delay_s=0.0, shift_hz=0.0, power=1.0):
    powers = 10 ** (np.array(profile[1]) / 10)
    return [
        (delay_s + ns * 1e-9, shift_hz, jakes(rng, doppler_hz, share * power))
        for ns, share in zip(profile[0], powers / powers.sum(), strict=True)
    ]


def propagate(x, rate, paths, clock_ppm=0.0, lead=9000):
    """A path is (delay in s, Doppler in Hz, gain). The gain may be a function of the times."""
    size = fft.next_fast_len(len(x) + 200)
    spectrum = fft.fft(np.pad(x.astype(np.complex64), (100, 0)), size)
    slope = (2j * np.pi * fft.fftfreq(size)).astype(np.complex64)
    series = []
    for order in range(_TERMS):
        series.append(np.pad(fft.ifft(spectrum), 1))
        spectrum *= slope / np.float32(order + 1)

    count = int(1.001 * len(x)) + lead + int(max(path[0] for path in paths) * rate) + 3000
    t = (np.arange(count) - lead) / rate * (1 + clock_ppm * 1e-6)
    y = np.zeros(count, np.complex64)
    carriers = {doppler: phasors(doppler * t) for doppler in {path[1] for path in paths}}
    for delay, doppler, gain in paths:
        at = (t - delay) * rate + 101
        nearest = np.rint(at)
        rest, places = (at - nearest).astype(np.float32), nearest.astype(np.intp)
        value = series[-1].take(places, mode="clip")
        for term in series[-2::-1]:
            value *= rest
            value += term.take(places, mode="clip")
        value *= gain(t) if callable(gain) else np.complex64(gain)
        y += value * carriers[doppler]
    return y


def with_phase_noise(rng, y, rate, linewidth_hz):
    steps = rng.standard_normal(len(y), np.float32) * math.sqrt(linewidth_hz / rate / (2 * np.pi))
    return y * phasors(np.cumsum(steps, dtype=float))


def with_iq_imbalance(y, gain_db, phase_deg):
    gain, angle = 10 ** (gain_db / 20), math.radians(phase_deg)
    return y.real + np.complex64(1j * gain) * (y.imag * math.cos(angle) - y.real * math.sin(angle))


def with_agc(y, time_constant, first_power):
    """It holds the mean power over so many samples at 1/16."""
    share = 1 / time_constant
    level, _ = signal.lfilter([share], [1, share - 1], np.abs(y) ** 2, zi=[first_power])
    return (0.25 * y / np.sqrt(level)).astype(np.complex64)


def quantised(y, bits, full_scale):
    levels = 2 ** (bits - 1)
    parts = y.astype(np.complex64).view(np.float32) * np.float32(levels / full_scale)
    parts = np.clip(np.rint(parts), -levels, levels - 1) * np.float32(full_scale / levels)
    return parts.view(np.complex64)
