"""Arrays in plain NumPy: half a wavelength between antennas, and nothing calibrated."""

import numpy as np

from otfsod import Grid
from reference import plain_channel
from reference.trials import bursts, lost_share, receive

POWER = 0.25**2


def steering(count, degrees):
    return np.exp(1j * np.pi * np.arange(count) * np.sin(np.radians(degrees)))


def one_path(rng, count, grid, degrees=None):
    """Each of these gives a list of paths for each antenna."""
    degrees = rng.uniform(-90, 90) if degrees is None else degrees
    doppler_hz = rng.uniform(-1, 1) * min(40e3, 0.04 * grid.symbol_rate)
    delay_s = rng.random() / grid.symbol_rate
    return [[(delay_s, doppler_hz, gain)] for gain in steering(count, degrees)]


def broadside(rng, count, grid):
    return one_path(rng, count, grid, 0)


def five_paths(rng, count, grid):
    """Equal, off the grid, and each from its own direction."""
    delays = rng.uniform(0, grid.zero_pad - 1, 5) / grid.symbol_rate
    dopplers, turns = rng.uniform(-4e4, 4e4, 5), plain_channel.phasors(rng.random(5)) / 5**0.5
    gains = np.transpose([steering(count, each) for each in rng.uniform(-90, 90, 5)]) * turns
    return [list(zip(delays, dopplers, row, strict=True)) for row in gains]


def eva(rng, count, grid):
    return [plain_channel.fading_paths(rng, plain_channel.EVA, 1850) for _ in range(count)]


def band_of_noise(rng, size, share, power):
    """Over this share of the sample rate."""
    spectrum = np.fft.fft(plain_channel.noise(rng, 1 << size.bit_length(), power / share))
    return np.fft.ifft(spectrum * (np.abs(np.fft.fftfreq(spectrum.size)) < share / 2))[:size]


def jammer(level_db, degrees, on=lambda rng, size: 1):
    """As wide as the signal. `on` says in which samples it is there."""

    def add(rng, heard):
        count, size = heard.shape
        noise = band_of_noise(rng, size, 0.625, POWER * 10 ** (level_db / 10)) * on(rng, size)
        return heard + np.outer(steering(count, degrees), noise).astype(np.complex64)

    return add


def through_array(rng, samples, paths, grid, lead=None):
    lead, clock_ppm = lead or int(rng.integers(2000, 4 * grid.frame_samples)), rng.uniform(-20, 20)
    rate = 2 * grid.symbol_rate
    return np.array(
        [plain_channel.propagate(samples, rate, each, clock_ppm, lead) for each in paths]
    )


def with_noise(rng, heard, snr_db):
    """`snr_db` may have a value for each antenna."""
    noise = plain_channel.noise(rng, heard.size, 2 * POWER).reshape(heard.shape)
    return heard + noise * np.float32(10 ** (-np.reshape(snr_db, (-1, 1)) / 20))


def uncalibrated(rng, heard, spread_db=10):
    gains = 10 ** (rng.uniform(-1, 1, len(heard)) * spread_db / 20)
    return heard * (gains * plain_channel.phasors(rng.random(len(heard)))).astype("F")[:, None]


def hear(seed, count, channel, snr_db, add=None, grid=Grid(), **air):
    """The payloads of a burst, and what the array gets."""
    rng = np.random.default_rng([26, seed])
    size = 1000 if grid == Grid() else 200
    sent, samples = bursts(grid, air.pop("bursts", 1), seed, size, **{"code": "ldpc-1/2"} | air)
    heard = with_noise(rng, through_array(rng, samples, channel(rng, count, grid), grid), snr_db)
    return sent, uncalibrated(rng, add(rng, heard) if add else heard)


def loss(seeds, count, channel, snr_db, add=None, grid=Grid(), **air):
    shares = []
    for seed in seeds:
        sent, heard = hear(seed, count, channel, snr_db, add, grid, **air)
        shares.append(lost_share(sent, receive(heard, grid, antennas=count)))
    return float(np.mean(shares))


# What the receiver must do, with QPSK and ldpc-1/2: antennas, channel, Es/N0 at each, and a jammer.
TARGETS = {
    "2 antennas, one path": (2, one_path, -1.3, None),
    "4 antennas, one path": (4, one_path, -4.1, None),
    "2 antennas, five paths": (2, five_paths, 0, None),
    "2 antennas, EVA at 1,850 Hz": (2, eva, 3, None),
    "2 antennas, a jammer 20 dB up": (2, broadside, 6, jammer(20, 40)),
}


def in_packets(rng, size):
    """As Wi-Fi is at 15.36 MS/s: on for 0.1 to 2 ms, and then off for up to 3 ms."""
    lengths = rng.uniform([1500, 500], [30_000, 45_000], (size // 2000, 2)).astype(int).ravel()
    return np.repeat(np.arange(lengths.size) % 2 == 0, lengths)[:size]


def from_the_middle(rng, size):
    return np.arange(size) > rng.uniform(0.45, 0.7) * size
