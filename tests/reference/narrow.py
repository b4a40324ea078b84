"""Narrow links in plain NumPy: a satellite at 435 MHz, an HF path and a room."""

import numpy as np
from scipy import signal

from reference.plain_channel import jakes, noise, phasors

LIGHT_SPEED, EARTH_RADIUS, EARTH_GM = 299_792_458.0, 6371e3, 3.986004e14
POWER = 0.25**2


def pass_range(rng, duration_s):
    """The distance to a low satellite, as a function of time, at any moment of any pass. Half of
    the draws are around the top of a high pass, where the carrier moves fastest."""
    radius = EARTH_RADIUS + rng.uniform(400e3, 800e3)
    turn, horizon = np.sqrt(EARTH_GM / radius**3), np.arccos(EARTH_RADIUS / radius)
    is_fast = rng.random() < 0.5
    aside = rng.uniform(0, 0.05 if is_fast else 0.8) * horizon
    half_s = 30 if is_fast else np.arccos(np.cos(horizon) / np.cos(aside)) / turn
    start_s = rng.uniform(-half_s, half_s) - duration_s / 2

    def distance(t):
        cosine = np.cos(aside) * np.cos(turn * (start_s + t))
        return np.sqrt(radius**2 + EARTH_RADIUS**2 - 2 * radius * EARTH_RADIUS * cosine)

    return distance


def at_times(samples, rate, times):
    """The signal between its samples, from a spline through eight times as many."""
    from scipy.interpolate import CubicSpline

    fine = signal.resample(np.pad(samples, 64), 8 * (samples.size + 128))
    spline = CubicSpline((np.arange(fine.size) / 8 - 64) / rate, fine, extrapolate=False)
    return np.nan_to_num(spline(times))


def through_pass(rng, samples, grid, snr_db, rate=240e3, offset_hz=30e3, fading_hz=0):
    """With Doppler uncorrected, and an RTL-SDR's DC and clock error. `snr_db` is Es/N0. With
    `fading_hz`, a fifth of the power is scattered, as from a tumbling antenna."""
    duration_s = samples.size / (2 * grid.symbol_rate)
    distance, lead_s = pass_range(rng, duration_s), rng.uniform(0.05, 1)
    t = np.arange(round((lead_s + duration_s + 0.1) * rate)) / rate
    t = t * (1 + rng.uniform(-25e-6, 25e-6)) - lead_s
    delays = (distance(t) - distance(0)) / LIGHT_SPEED
    heard = at_times(samples, 2 * grid.symbol_rate, t - delays)
    heard = heard * phasors(offset_hz * t - 435e6 * delays)
    if fading_hz:
        heard *= 0.8**0.5 + jakes(rng, fading_hz, 0.2)(t)
    heard += noise(rng, t.size, POWER * rate / grid.symbol_rate * 10 ** (-snr_db / 10))
    return (heard + 0.5 * phasors(rng.random(1))).astype(np.complex64)


def _with_noise(rng, audio, rate, power, snr_db):
    """The SNR is in 3 kHz."""
    deviation = np.sqrt(power * 10 ** (-snr_db / 10) * rate / 2 / 3000)
    return audio + rng.normal(0, deviation, audio.size)


def through_hf(rng, audio, rate, snr_db, delay_s=2e-3, spread_hz=1.0):
    """Watterson's model, as ITU-R F.1487 sets it for a disturbed path, and an SSB receiver that
    is up to 100 Hz off and passes 300 to 2,700 Hz. The spread is two standard deviations."""
    lead = round(rng.uniform(0.05, 1.5) * rate)
    analytic = signal.hilbert(
        np.pad(audio, (lead, rate // 2)), 1 << (audio.size + 2 * rate).bit_length()
    )
    analytic = analytic[: lead + audio.size + rate // 2]
    t, heard = np.arange(analytic.size) / rate, 0
    knots = np.arange(0, max(t[-1], 60) + 1, 0.005)
    shape = np.exp(-((np.fft.fftfreq(knots.size, 0.005) / spread_hz) ** 2))
    for delay in (0, round(delay_s * rate)):
        gains = np.fft.fft(noise(rng, knots.size, 0.5) * shape / np.linalg.norm(shape))
        heard = heard + np.interp(t, knots, gains) * np.roll(analytic, delay)
    heard = (heard * phasors(rng.choice([-100, 100, rng.uniform(-100, 100)]) * t)).real
    noisy = _with_noise(rng, heard, rate, np.mean(audio**2), snr_db)
    return signal.sosfilt(signal.butter(6, [300, 2700], "bandpass", fs=rate, output="sos"), noisy)


def through_room(rng, audio, rate, snr_db, out_rate=44100, decay_s=0.6, ppm=100):
    """Gaussian echoes that die by 60 dB in `decay_s`, with no direct path, and another clock."""
    taps = np.arange(round(1.2 * decay_s * rate))
    response = rng.standard_normal(taps.size) * 1e-3 ** (taps / (decay_s * rate))
    lead = round(rng.uniform(0.05, 2.5) * rate)
    heard = signal.fftconvolve(np.pad(audio, (lead, rate // 4)), response)
    heard *= np.linalg.norm(audio) / np.linalg.norm(heard)
    count = round(heard.size * out_rate / rate * (1 + rng.choice([-ppm, ppm]) * 1e-6))
    return _with_noise(rng, signal.resample(heard, count), out_rate, np.mean(audio**2), snr_db)
