"""Ordinary set-ups drawn at random, each with 8 dB or more to spare.

Every packet should come, once and in order. `play(seed)` says whether it did.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

import otfsod
from reference import plain_channel
from reference.antennas import jammer, steering
from reference.trials import payloads_of

# From the manual's table of modes.
THRESHOLDS_DB = {
    "qpsk": {"ldpc-1/10": -7.2, "ldpc-1/5": -4.1, "ldpc-1/3": -1.6, "ldpc-1/2": 0.8, "ldpc-2/3": 3,
             "ldpc-3/4": 4, "ldpc-5/6": 5.2, "1/2": 4.5, "3/4": 6.9},
    "16qam": {"ldpc-1/3": 3.2, "ldpc-1/2": 6.3, "ldpc-3/4": 10, "ldpc-5/6": 11.4, "1/2": 10.2},
    "64qam": {"ldpc-1/2": 10.4, "ldpc-2/3": 13.6, "ldpc-5/6": 16.9},
}  # fmt: skip
MULTIPATH_ALLOWANCE_DB = {"qpsk": 0, "16qam": 2, "64qam": 4}

# The cosine frame is this much weaker than the data, and has to be heard too.
COSINE_ALLOWANCE_DB = 15

# Rayleigh taps may all be weak for much of a frame, and hundreds of echoes leave deep nulls.
KIND_ALLOWANCE_DB = {"fading": 6, "reverberation": 3}

KINDS = (*2 * ("one path", "still echoes", "moving echoes", "satellites"), *KIND_ALLOWANCE_DB)
SIGNAL_POWER = 0.25**2
PACKET_BYTES, PACKET_OVERHEAD = 200, 15


@dataclass
class Draw:
    seed: int
    grid: otfsod.Grid
    training: str
    modes: list  # a constellation and a code for each burst
    frames: int
    kind: str
    paths: list
    snr_db: float
    impaired: bool
    radio: str
    threads: int
    chunk: int
    other_senders: int
    antennas: int
    array_fault: str

    def __str__(self):
        grid = self.grid
        modes = ", ".join(" ".join(mode) for mode in dict.fromkeys(self.modes))
        return (
            f"{self.seed}: {grid.delay_bins} by {grid.doppler_bins}, pad {grid.zero_pad}, "
            f"{grid.subcarrier_spacing:g} Hz, {self.training}, {modes}, "
            f"{len(self.modes)} x {self.frames} frames, {self.kind} ({len(self.paths)}), "
            f"{self.snr_db:.0f} dB{', impaired' * self.impaired}, {self.radio} radio"
            + f", {self.other_senders} more senders" * bool(self.other_senders)
            + f", {self.antennas} antennas, {self.array_fault}" * (self.antennas > 1)
        )


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_mode(rng, grid, frames):
    while True:
        constellation = pick(rng, "qpsk", "qpsk", "16qam", "64qam")
        code = pick(rng, *THRESHOLDS_DB[constellation])
        try:
            otfsod.Transmitter(grid, constellation=constellation, code=code, data_frames=frames)
        except ValueError:
            continue
        return constellation, code


def draw_grid(rng):
    while True:
        rows = pick(rng, 32, 64, 64, 128, 128, 256, 512, 300, 600)
        blocks = pick(rng, 16, 32, 64, 64, 128, 14, 48)
        pad, spacing = max(4, rows // pick(rng, 16, 8, 4)), pick(rng, 15, 15, 30, 7.5, 60) * 1e3
        grid = otfsod.Grid(rows, blocks, pad, spacing)
        try:
            otfsod.Transmitter(grid, data_frames=1)
        except ValueError:
            continue
        return grid


def draw_diffuse(rng, grid, kind):
    shift_hz = rng.uniform(-1, 1) * min(30e3, 0.05 * grid.symbol_rate)
    if kind == "fading":
        delays_ns = 1e9 * np.linspace(0, min(grid.zero_pad, 12), 4) / grid.symbol_rate
        doppler_hz = min(rng.uniform(1, 4), grid.doppler_bins / 16) / grid.frame_duration
        return plain_channel.fading_paths(
            rng, (delays_ns, [0, -2, -4, -6]), doppler_hz, 0, shift_hz
        )
    symbols = np.arange(0, min(grid.zero_pad, 40), 0.7)
    gains = plain_channel.noise(rng, symbols.size) * 0.1 ** (symbols / symbols[-1])
    gains /= np.linalg.norm(gains @ np.sinc(symbols[:, None] - np.arange(-20, 60)))
    return [(s / grid.symbol_rate, shift_hz, gain) for s, gain in zip(symbols, gains, strict=True)]


def draw_paths(rng, grid, kind, frames):
    if kind in KIND_ALLOWANCE_DB:
        return draw_diffuse(rng, grid, kind)
    count = 1 if kind == "one path" else int(rng.integers(2, 5))
    gains = 10 ** (-rng.uniform(0, 10, count) / 20) * np.exp(2j * np.pi * rng.random(count))
    if kind == "satellites":
        delays = rng.uniform(0, min(7e-3, 0.9 * (frames + 1) * grid.frame_duration), count)
    else:
        symbols = 0.9 * rng.permutation(grid.zero_pad)[:count] + rng.uniform(0, 0.1)
        delays = symbols / grid.symbol_rate
    dopplers = np.full(count, rng.uniform(-1, 1) * min(30e3, 0.05 * grid.symbol_rate))
    if kind in ("moving echoes", "satellites"):
        dopplers += rng.uniform(-1, 1, count) * min(40e3, 0.04 * grid.symbol_rate)
    return list(zip(delays, dopplers, gains / np.linalg.norm(gains), strict=True))


def draw(seed):
    rng = np.random.default_rng([20, seed])
    grid, kind = draw_grid(rng), pick(rng, *KINDS)
    training = pick(rng, "flat", "flat", "flat", "cosine")
    frames = min(pick(rng, 1, 2, 5, 10, 10, 20), max(1, 300_000 // grid.frame_samples))
    modes = [draw_mode(rng, grid, frames)] * pick(rng, 1, 3)
    if rng.random() < 0.3:
        modes[1:] = [draw_mode(rng, grid, frames) for _ in modes[1:]]
    paths = draw_paths(rng, grid, kind, frames)
    needed_db = max(
        THRESHOLDS_DB[constellation][code]
        + MULTIPATH_ALLOWANCE_DB[constellation] * (len(paths) > 1)
        for constellation, code in modes
    )
    needed_db += KIND_ALLOWANCE_DB.get(kind, 0)
    if training == "cosine":
        needed_db = max(needed_db, THRESHOLDS_DB["qpsk"]["ldpc-1/10"] + COSINE_ALLOWANCE_DB)
    snr_db, impaired = needed_db + pick(rng, 8, 12, 20), rng.random() < 0.4
    radio = pick(rng, *6 * ["steady"], "drifting", "AGC") if kind in KINDS[:3] else "steady"
    threads, chunk = pick(rng, 1, 1, 2, 4), pick(rng, 997, 8192, 100_000, 10**9)
    others = pick(rng, *6 * [0], 1, 2) if radio == "steady" and grid.frame_samples >= 2048 else 0
    link = grid, training, modes, frames, kind, paths, snr_db, impaired, radio
    antennas = pick(rng, *12 * [1], 2, 2, 2, 3, 4, 8)
    fault = pick(
        rng, "no fault", "no fault", "one dead", "a jammer" if len(paths) == 1 else "one noisy"
    )
    return Draw(seed, *link, threads, chunk, others, antennas, fault)


def send(rng, setup):
    """Full bursts back to back, and their payloads."""
    transmitter = otfsod.Transmitter(setup.grid, training=setup.training, data_frames=setup.frames)
    samples, payloads = [], []
    for mode in setup.modes:
        samples += transmitter.set_mode(*mode)
        size = min(PACKET_BYTES, transmitter.max_payload)
        for _ in range((transmitter.max_payload + PACKET_OVERHEAD) // (size + PACKET_OVERHEAD)):
            payloads.append(rng.bytes(size))
            samples += transmitter.send(payloads[-1])
        samples += transmitter.flush()
    return np.concatenate(samples), payloads


def with_other_senders(rng, setup, y):
    """Each sends a short burst at the lowest rate, 8 dB over its threshold with all the rest as
    noise. It starts anywhere in `y`. Returns the sum, and their payloads."""
    grid, payloads = setup.grid, []
    rate, power = 2 * grid.symbol_rate, 1 + 10 ** (-setup.snr_db / 10)
    for _ in range(setup.other_senders):
        transmitter = otfsod.Transmitter(grid, code="ldpc-1/10", data_frames=3)
        payloads.append(rng.bytes(transmitter.max_payload))
        (x,) = transmitter.send(payloads[-1]) + transmitter.flush()
        own = power * 10 ** ((THRESHOLDS_DB["qpsk"]["ldpc-1/10"] + 8) / 10)
        path = 0, rng.uniform(-1, 1) * min(40e3, 0.04 * grid.symbol_rate), own**0.5
        clock_ppm, lead = rng.uniform(-20, 20), rng.integers(y.shape[1])
        other = plain_channel.propagate(x, rate, [path], clock_ppm, lead)
        y = np.pad(y, ((0, 0), (0, max(len(other) - y.shape[1], 0))))
        y[:, : len(other)] += np.outer(steering(len(y), 50 * len(payloads) - 80), other)
        power += own
    return y, payloads


def at_each_antenna(setup):
    """The paths, each from a direction of its own, and the first from broadside."""
    rng = np.random.default_rng([22, setup.seed])
    degrees = np.append(0, rng.uniform(-90, 90, len(setup.paths) - 1))

    def turned(gain, turn):
        return (lambda t: gain(t) * np.complex64(turn)) if callable(gain) else gain * turn

    return [
        [(*path[:2], turned(path[2], turn)) for path, turn in zip(setup.paths, row, strict=True)]
        for row in np.transpose([steering(setup.antennas, each) for each in degrees])
    ]


def hear(setup):
    """What the receiver is given, the first sender's payloads, and the other senders'."""
    rng, rate = np.random.default_rng([21, setup.seed]), 2 * setup.grid.symbol_rate
    x, sent = send(rng, setup)
    timing = rng.uniform(-20, 20), rng.integers(100, 50_000)
    y = np.array(
        [plain_channel.propagate(x, rate, each, *timing) for each in at_each_antenna(setup)]
    )
    y, others = with_other_senders(rng, setup, y)
    size = y.shape[1]
    if setup.impaired:
        y *= plain_channel.phasors(rng.uniform(-680, 680) * (np.arange(size) / rate) ** 2 / 2)
        y *= plain_channel.with_phase_noise(rng, np.ones(size, "F"), rate, rng.uniform(0, 0.2))
    if setup.radio == "drifting":
        # Up to as many bins in each frame as a UHF pass gives a signal 24 kHz wide, and back again.
        frames = np.arange(size) / (2 * setup.grid.frame_samples)
        most = rng.uniform(-1, 1) * setup.grid.doppler_bins / 10
        y *= plain_channel.phasors(most * 9 * np.cos(frames / 3))
    noise_powers = np.full(setup.antennas, 2 * SIGNAL_POWER * 10 ** (-setup.snr_db / 10))
    if setup.antennas > 1:
        # The margin is that of the antennas together, less one for a fault.
        noise_powers *= setup.antennas - (setup.array_fault != "no fault")
        y[-1] *= setup.array_fault != "one dead"
        noise_powers[-1] *= 10 if setup.array_fault == "one noisy" else 1
        if setup.array_fault == "a jammer":
            y = jammer(20 - setup.snr_db, 60)(rng, y)
    heard = np.array(
        [through_radio(rng, setup, *each) for each in zip(y, noise_powers, strict=True)]
    )
    return (heard if setup.antennas > 1 else heard[0]), sent, others


def through_radio(rng, setup, y, noise_power):
    """Each input has its own gain and faults."""
    y = y + plain_channel.noise(rng, len(y), noise_power)
    if setup.radio == "AGC":
        time_constant = 10 ** rng.uniform(-4, -2) * 2 * setup.grid.symbol_rate
        y = plain_channel.with_agc(y, time_constant, noise_power)
    elif setup.impaired:
        y = plain_channel.with_iq_imbalance(y, rng.uniform(-0.5, 0.5), rng.uniform(-3, 3))
        y += plain_channel.noise(rng, 1, SIGNAL_POWER * 10 ** rng.uniform(-3, -1))
        power = (SIGNAL_POWER + noise_power) * 2**setup.other_senders
        if setup.antennas > 1 and setup.array_fault == "a jammer":
            power += 100 * noise_power
        y = plain_channel.quantised(y, pick(rng, 8, 12), 4 * math.sqrt(power))
    return y * np.float32(10 ** rng.uniform(-3, 0))


def receive(setup, heard):
    receiver = otfsod.Receiver(setup.grid, threads=setup.threads, antennas=setup.antennas)
    events = []
    for first in range(0, heard.shape[-1], setup.chunk):
        events += receiver.process(heard[..., first : first + setup.chunk])
    return events + receiver.flush()


def play(seed, **changes):
    """None if every packet came once and in order, and otherwise what happened."""
    setup = replace(draw(seed), **changes)
    heard, sent, others = hear(setup)
    got = payloads_of(receive(setup, heard))
    if [each for each in got if each not in others] == sent and sorted(got) == sorted(
        sent + others
    ):
        return None
    sent += others
    return f"{setup}: {len(set(got) & set(sent))} of {len(sent)} packets, {len(got)} delivered"
