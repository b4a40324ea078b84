"""Faulty links, each with the kind of diagnosis that is true of it. The faults are plain NumPy."""

import contextlib
import io
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

from otfsod import Grid, Transmitter
from otfsod_cli.main import cli
from reference import plain_channel
from reference.plain_channel import noise, phasors, propagate

POWER = 0.25**2
WIDTHS = {
    "8.7 MHz": Grid(),
    "250 kHz": Grid.for_bandwidth(250e3),
    "12.5 kHz": Grid.for_bandwidth(12500),
}
FRAMES = 4


class Link:
    """One run. A fault makes the samples, and may change the `options` that `rx` is given."""

    def __init__(self, grid, seed):
        self.grid, self.rng = grid, np.random.default_rng([50, seed])
        self.rate, self.frame = 2 * grid.symbol_rate, 2 * grid.frame_samples
        self.lead = int(self.rng.uniform(0.2, 1) * self.frame)
        self.options, self.suffix = {}, "cf32"

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def sent(self, mode=None, grid=None):
        constellation, code = (mode or self.pick("qpsk ldpc-1/2", "16qam 1/2")).split()
        modem = Transmitter(
            grid or self.grid, constellation=constellation, code=code, data_frames=FRAMES
        )
        size = min(modem.max_payload // 8 - 15, 1000)
        packets = (self.rng.bytes(size) for _ in range((modem.max_payload + 15) // (size + 15)))
        return np.concatenate([b for packet in packets for b in modem.send(packet)] + modem.flush())

    def through(self, sent, paths=None):
        """With an offset and a clock error, and half of the time with an echo."""
        offset = self.rng.uniform(-2, 2) * self.grid.subcarrier_spacing
        echo = self.pick(0, 0.3) * phasors(self.rng.random(1))[0]
        paths = paths or [(0, offset, 1), (2.3 / self.grid.symbol_rate, offset, echo)]
        return propagate(sent, self.rate, paths, self.rng.uniform(-20, 20), self.lead)

    def noisy(self, heard, snr_db=None):
        snr_db = self.rng.uniform(22, 30) if snr_db is None else snr_db
        return heard + noise(self.rng, heard.size, 2 * POWER * 10 ** (-snr_db / 10))

    def clean(self, mode=None):
        return self.noisy(self.through(self.sent(mode)))

    def within_data(self):
        return self.lead + int(self.rng.uniform(2.1, 2.9) * self.frame)

    def resampled(self, samples, ratio):
        return signal.resample(samples, round(samples.size * ratio)).astype(np.complex64)


def no_signal(link):
    return noise(link.rng, 8 * link.frame, 10 ** link.rng.uniform(-6, -2))


def muted_input(link):
    return np.zeros(8 * link.frame, np.complex64)


def only_a_carrier(link):
    return no_signal(link) + 0.5 * phasors(link.rng.uniform(-0.4, 0.4) * np.arange(8 * link.frame))


def not_numbers(link):
    samples = link.clean()
    samples[link.rng.random(samples.size) < 0.7] = np.nan
    return samples


def swapped_iq(link):
    return link.clean().view(np.float32).reshape(-1, 2)[:, ::-1].ravel().view(np.complex64)


def wrong_format(link):
    values = np.clip(link.clean().view(np.float32), -0.99, 0.99)
    link.suffix, stored = link.pick(
        ("cf32", np.int16(values * 2**15)), ("cs16", np.int8(values * 128)), ("cs8", values)
    )
    return stored


def q_missing(link):
    return link.clean("16qam ldpc-1/2").real.astype(np.complex64)


def wrong_rate(link):
    return link.resampled(link.clean(), link.pick(0.8, 0.96, 1.02, 1.25, 2))


def other_width(link):
    """Half as many delay bins, or twice as many."""
    rows = link.grid.delay_bins * (2 if link.grid.delay_bins == 64 else 0.5)
    grid = replace(link.grid, delay_bins=int(rows))
    heard = link.noisy(link.through(link.sent(grid=grid)))
    link.options["sample-rate"] = 2 * max(grid.symbol_rate, link.grid.symbol_rate)
    return link.resampled(heard, link.options["sample-rate"] / (2 * grid.symbol_rate))


def other_doppler_bins(link):
    grid = replace(link.grid, doppler_bins=int(link.grid.doppler_bins * link.pick(0.5, 2)))
    return link.noisy(link.through(link.sent(grid=grid)))


def other_zero_pad(link):
    pad = link.pick(*(pad for pad in (4, 8, 16, 32) if pad != link.grid.zero_pad))
    return link.noisy(link.through(link.sent(grid=replace(link.grid, zero_pad=pad))))


def beyond_the_search(link):
    link.options |= {"sample-rate": 3 * link.rate, "max-offset-hz": 0.05 * link.grid.symbol_rate}
    wide = link.resampled(link.clean(), 3)
    cycles = link.pick(-1, 1) * link.rng.uniform(1.4, 2.2) / 6
    return link.noisy(wide * phasors(cycles * np.arange(wide.size)))


def carrier_with_no_front_end(link):
    link.options["no-front-end"] = ""
    samples = link.noisy(np.pad(link.through(link.sent("16qam 3/4")), (link.frame, 0)))
    return samples + 1.5 * phasors(link.rng.uniform(-0.2, 0.2) * np.arange(samples.size))


def clipping(link):
    values = link.clean("64qam 3/4").view(np.float32) * link.rng.uniform(6, 20)
    return np.clip(values, -1, 1).view(np.complex64)


def too_few_bits(link):
    link.suffix = "cs8"
    return np.int8(np.rint(link.clean("64qam 3/4").view(np.float32) * link.rng.uniform(3, 6)))


def too_weak_for_the_mode(link):
    mode, snr_db = link.pick(("qpsk ldpc-1/2", -1.5), ("16qam 1/2", 7), ("64qam ldpc-3/4", 12))
    return link.noisy(link.through(link.sent(mode)), snr_db + link.rng.uniform(-1.5, 1))


def too_weak_for_a_header(link):
    return link.noisy(link.through(link.sent("qpsk ldpc-1/2")), link.rng.uniform(-9, -7))


def compressing_amplifier(link):
    """Rapp's model, with the mean power 1 to 3 dB under saturation."""
    sent, limit = link.sent("64qam 3/4"), 0.25 * 10 ** (link.rng.uniform(1, 3) / 20)
    return link.noisy(link.through(sent / (1 + np.abs(sent / limit) ** 4) ** 0.25))


def noisy_oscillator(link):
    linewidth_hz = (
        link.rng.uniform(0.1, 0.2) * link.grid.subcarrier_spacing / link.grid.doppler_bins**0.5
    )
    return plain_channel.with_phase_noise(
        link.rng, link.clean("64qam ldpc-5/6"), link.rate, linewidth_hz
    )


def ends_early(link):
    return link.clean()[: link.lead + int(link.rng.uniform(1.1, 3.8) * link.frame)]


def transmitter_stops(link):
    heard = link.through(link.sent())
    heard[link.within_data() :] = 0
    return link.noisy(heard)


def dropped_samples(link):
    at, count = link.within_data(), int(link.rng.uniform(0.03, 0.4) * link.frame)
    return link.noisy(
        np.delete(np.pad(link.through(link.sent()), (0, count)), range(at, at + count))
    )


def retuned(link):
    samples, at = link.clean(), link.within_data()
    cycles = link.pick(-1, 1) * link.rng.uniform(1.5, 4) / (2 * link.grid.delay_bins)
    samples[at:] *= phasors(cycles * np.arange(samples.size - at))
    return samples


def gain_steps(link):
    samples, at = link.clean("64qam 3/4"), link.within_data()
    samples[at : at + link.frame] *= 10 ** (link.pick(-1, 1) * link.rng.uniform(8, 15) / 20)
    return samples


def fast_agc(link):
    snr_db = link.rng.uniform(25, 30)
    heard = link.noisy(link.through(link.sent("64qam 3/4")), snr_db)
    samples = link.rng.uniform(10, 40)
    return plain_channel.with_agc(heard, samples, 2 * POWER * 10 ** (-snr_db / 10))


def noise_comes_on(link):
    samples, at = link.clean(), link.within_data()
    samples[at:] += noise(link.rng, samples.size - at, 2 * POWER * link.rng.uniform(2, 5))
    return samples


def fading_too_fast(link):
    profile = np.array([0, 1, 2.5]) * 1e9 / link.grid.symbol_rate, [0, -2, -5]
    doppler_hz = link.rng.uniform(0.15, 0.25) * link.grid.subcarrier_spacing
    paths = plain_channel.fading_paths(link.rng, profile, doppler_hz)
    return link.noisy(link.through(link.sent("64qam ldpc-5/6"), paths), 35)


# The kind that is true of each.
FAULTS = {
    no_signal: "noise",
    muted_input: "silence",
    only_a_carrier: "carrier",
    not_numbers: "not-numbers",
    swapped_iq: "swapped-iq",
    wrong_format: "wrong-format",
    q_missing: "real-samples",
    wrong_rate: "wrong-rate",
    other_width: "wrong-grid",
    other_doppler_bins: "wrong-grid",
    other_zero_pad: "wrong-grid",
    beyond_the_search: "offset",
    carrier_with_no_front_end: "front-end-off",
    clipping: "clipping",
    too_few_bits: "too-few-bits",
    too_weak_for_the_mode: "too-weak",
    too_weak_for_a_header: "too-weak",
    compressing_amplifier: "distortion",
    noisy_oscillator: "distortion",
    ends_early: "cut-short",
    transmitter_stops: "cut-short",
    dropped_samples: "gap",
    retuned: "frequency-change",
    gain_steps: "level-change",
    fast_agc: "level-change",
    noise_comes_on: "interference",
    fading_too_fast: "multipath",
}


def finding(fault, grid, seed):
    """What `otfsod rx --json` finds, and its words. None if the fault cost under a tenth."""
    link = Link(grid, seed)
    samples = fault(link)
    options = {name.replace("_", "-"): value for name, value in vars(grid).items()} | link.options
    words = " ".join(f"--{name} {value}" for name, value in options.items()).split()
    printed, quiet = io.StringIO(), contextlib.redirect_stderr(io.StringIO())
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"x.{link.suffix}")
        (samples.astype(np.complex64) if np.iscomplexobj(samples) else samples).tofile(file)
        with contextlib.redirect_stdout(printed), quiet, contextlib.suppress(SystemExit):
            cli.main(["rx", str(file), f"{folder}/out", "--json", *words], "otfsod")
    outcome = json.loads(printed.getvalue())
    return outcome["finding"], outcome["diagnosis"]
