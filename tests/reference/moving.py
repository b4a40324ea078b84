"""Links through channels that move, in plain NumPy. Each gives a grid, payloads and samples."""

import numpy as np
from scipy import signal

from otfsod import Grid
from reference import plain_channel
from reference.plain_channel import EVA, TDL_C_300, fading_paths, noise, phasors, propagate
from reference.trials import bursts, lost_share, receive

POWER = 0.25**2
NARROW = Grid(64, 64, 16, 300)  # 24 kHz wide


def lost(grid, sent, heard):
    return lost_share(sent, receive(heard, grid))


def _send(grid, seed, mode, count=1, frames=10):
    constellation, code = mode.split()
    air = {"constellation": constellation, "code": code, "data_frames": frames}
    size = 1000 if grid == Grid() else 200
    return np.random.default_rng([30, seed]), *bursts(grid, count, seed, size, **air)


def _noisy(rng, samples, snr_db):
    return samples + noise(rng, samples.size, 2 * POWER * 10 ** (-snr_db / 10))


def fading(seed, snr_db, doppler_hz, profile=EVA, mode="qpsk ldpc-1/2", satellites=1, frames=10):
    """With a carrier offset of up to 300 kHz and a clock error of up to 30 ppm. A second satellite
    is 1 ms and 60 kHz from the first, and the SNR is that of both together."""
    grid = Grid()
    rng, sent, samples = _send(grid, seed, mode, frames=frames)
    offset_hz, paths = rng.uniform(-300e3, 300e3), []
    for n in range(satellites):
        paths += fading_paths(
            rng, profile, doppler_hz, n * 1e-3, offset_hz + n * 60e3, 1 / satellites
        )
    heard = propagate(samples, 15.36e6, paths, rng.uniform(-30, 30), rng.integers(3000, 70_000))
    return grid, sent, _noisy(rng, heard, snr_db)


def retuned(seed, snr_db, hertz, grid=NARROW, mode="qpsk ldpc-1/2", count=1, echoes=((0, 0, 1),)):
    """`hertz` gives the carrier's offset, from a generator and the times since the burst began."""
    rng, sent, samples = _send(grid, seed, mode, count)
    rate, lead = 2 * grid.symbol_rate, rng.integers(1000, 9000)
    heard = propagate(samples, rate, echoes, rng.uniform(-20, 20), lead)
    offsets = hertz(rng, (np.arange(heard.size) - lead) / rate)
    return grid, sent, _noisy(rng, heard * phasors(np.cumsum(offsets) / rate), snr_db)


def drift(rng, t):
    return rng.uniform(-300, 300) + rng.choice([-150, 150]) * t


def wobble(rng, t):
    return 20 * np.sin(2 * np.pi * (t + rng.random()))


def stepped(seed, snr_db, grid, mode="qpsk ldpc-1/2", frames=(1, 9), paths=2):
    """A step in frequency, phase and gain, in the radio, somewhere within these frames."""
    rng, sent, samples = _send(grid, seed, mode)
    rate, gains = 2 * grid.symbol_rate, noise(rng, paths)
    delays, dopplers = (
        rng.uniform(0, grid.zero_pad, paths) / grid.symbol_rate,
        rng.uniform(-2, 2, paths),
    )
    echoes = zip(
        delays, dopplers * grid.subcarrier_spacing, gains / np.linalg.norm(gains), strict=True
    )
    heard = _noisy(rng, propagate(samples, rate, list(echoes), rng.uniform(-20, 20), 5000), snr_db)
    after = heard[5024 + int(rng.uniform(*frames) * 2 * grid.frame_samples) :]
    hertz = (
        rng.choice([0, 0.01, 0.25, rng.uniform(0, 0.25)])
        * rng.choice([-1, 1])
        * grid.subcarrier_spacing
    )
    gain = 10 ** (rng.choice([0, rng.uniform(-20, 20)]) / 20)
    after *= np.float32(gain) * phasors(rng.random() + hertz * np.arange(after.size) / rate)
    return grid, sent, heard


def with_agc(seed, snr_db, time_constant_s, grid=Grid(64, 64, 16), mode="qpsk ldpc-1/2"):
    """A lone burst amid noise, through an AGC that holds the mean power."""
    rng, sent, samples = _send(grid, seed, mode)
    rate = 2 * grid.symbol_rate
    heard = _noisy(
        rng, propagate(samples, rate, [(0, 2e3, 1)], 10, rng.integers(20_000, 40_000)), snr_db
    )
    quiet = 2 * POWER * 10 ** (-snr_db / 10)
    return grid, sent, plain_channel.with_agc(heard, time_constant_s * rate, quiet)


def reverberant(seed, snr_db, grid=Grid(1024, 8, 256, 2), decay_symbols=1200, mode="qpsk ldpc-5/6"):
    """An echo at every sample, dying by 60 dB in `decay_symbols`. The default is a room of 0.6 s.
    The SNR is that of the signal which comes out."""
    rng, sent, samples = _send(grid, seed, mode, frames=4)
    taps = np.arange(round(4 / 3 * decay_symbols))
    response = plain_channel.noise(rng, taps.size) * 1e-3 ** (taps / (2 * decay_symbols))
    heard = signal.fftconvolve(np.pad(samples, 5000), response)
    heard *= np.linalg.norm(samples) / np.linalg.norm(heard)
    return grid, sent, _noisy(rng, heard.astype(np.complex64), snr_db)


def _link(draw, snr_db, *arguments, **options):
    return lambda seed: draw(seed, snr_db, *arguments, **options)


# In QPSK `ldpc-1/2`, unless another mode is named. Each should lose under 1 %.
LINKS = {
    "EVA at 1,850 Hz, 6.5 dB": _link(fading, 6.5, 1850),
    "TDL-C 300 ns at 1,200 Hz, 7.5 dB": _link(fading, 7.5, 1200, TDL_C_300),
    "EVA at 4,000 Hz, 8 dB": _link(fading, 8, 4000),
    "EVA at 1,850 Hz, 16-QAM, 13 dB": _link(fading, 13, 1850, mode="16qam ldpc-1/2"),
    "EVA at 1,850 Hz, 64-QAM `ldpc-3/4`, 24 dB": _link(fading, 24, 1850, mode="64qam ldpc-3/4"),
    "two satellites, each EVA at 1,850 Hz, 8 dB": _link(fading, 8, 1850, satellites=2),
    "EVA at 1,850 Hz, convolutional 1/2, 11 dB": _link(fading, 11, 1850, mode="qpsk 1/2"),
    "EVA at 1,850 Hz, 30 dB": _link(fading, 30, 1850),
    "EVA at 4,000 Hz, 30 dB": _link(fading, 30, 4000),
    "two satellites, each EVA at 1,850 Hz, 30 dB": _link(fading, 30, 1850, satellites=2),
    "24 kHz wide, drifting by 150 Hz/s, 10 dB": _link(retuned, 10, drift),
    "24 kHz wide, wobbling by 20 Hz at 1 Hz, 10 dB": _link(retuned, 10, wobble),
    "an AGC of 0.1 ms, 15 dB": _link(with_agc, 15, 1e-4),
    "an AGC of 1 ms, 15 dB": _link(with_agc, 15, 1e-3),
    "an AGC of 10 ms, 15 dB": _link(with_agc, 15, 1e-2),
}
