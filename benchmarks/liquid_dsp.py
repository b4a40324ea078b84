"""Payload bits per CPU-second of the receiver, beside liquid-dsp's OFDM receiver.

Run as `.venv/bin/python benchmarks/liquid_dsp.py`, with Debian's `libliquid-dev` installed. Both
get QPSK at rate 1/2 with no gaps, on one thread. They take turns, so that they meet the same
machine, and only payloads that equal what was sent count.

liquid-dsp has a flat channel at 20 dB, one sample a symbol and a Golay code, since Debian builds it
without convolutional codes. otfsod has off-grid paths at 15 dB and two samples a symbol.
"""

import argparse
import ctypes
import ctypes.util
import itertools
import pathlib
import sys
import time
from ctypes import c_char_p, c_float, c_int, c_uint, c_void_p
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import otfsod
from otfsod import _core

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.trials import bursts, emulated, payloads_of

GRID = otfsod.Grid()
SNR_DB, CHANNELS, BURSTS = 15, 8, 4
LIQUID_SNR_DB, LIQUID_BYTES = 20, 200_000

# The fastest that `--tune` finds; frames of 4,000 bytes or more on 256 or 1,024 are within 10 %.
SUBCARRIERS, PREFIX, FRAME_BYTES = 256, 2, 25_000


@dataclass(frozen=True)
class Trial:
    sent: list[bytes]
    heard: NDArray[np.complex64]


class FrameStatistics(ctypes.Structure):
    _fields_ = [
        *((name, c_float) for name in ("evm", "rssi", "cfo")),
        ("symbols", c_void_p),
        *((name, c_uint) for name in ("count", "modulation", "bits", "check", "inner", "outer")),
    ]


FrameHandler = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_int, c_void_p, c_uint, c_int, FrameStatistics, c_void_p
)


def load_liquid() -> ctypes.CDLL:
    path = ctypes.util.find_library("liquid")
    if path is None:
        sys.exit("liquid-dsp is missing: run `sudo apt install libliquid-dev`")
    library = ctypes.CDLL(path)
    library.ofdmflexframegen_create.restype = library.ofdmflexframesync_create.restype = c_void_p
    library.liquid_libversion.restype = c_char_p
    return library


@dataclass(frozen=True)
class Liquid:
    library: ctypes.CDLL
    subcarriers: int = SUBCARRIERS
    prefix: int = PREFIX
    frame_bytes: int = FRAME_BYTES

    def trial(self, seed: int) -> Trial:
        rng, liquid = np.random.default_rng(seed), self.library
        properties = (c_uint * 4)(
            liquid.liquid_getopt_str2crc(b"crc32"),
            liquid.liquid_getopt_str2fec(b"g2412"),
            liquid.liquid_getopt_str2fec(b"none"),
            liquid.liquid_getopt_str2mod(b"qpsk"),
        )
        generator = c_void_p(
            liquid.ofdmflexframegen_create(self.subcarriers, self.prefix, 0, None, properties)
        )
        sent = [rng.bytes(self.frame_bytes) for _ in range(LIQUID_BYTES // self.frame_bytes)]
        symbol, symbols = np.empty(self.subcarriers + self.prefix, np.complex64), []
        for payload in sent:
            liquid.ofdmflexframegen_assemble(generator, None, payload, len(payload))
            ended = False
            while not ended:
                ended = liquid.ofdmflexframegen_write(generator, symbol.ctypes, symbol.size)
                symbols.append(symbol.copy())
        liquid.ofdmflexframegen_destroy(generator)
        signal = np.concatenate(symbols)
        deviation = signal.std() * 10 ** (-LIQUID_SNR_DB / 20) / np.sqrt(2)
        signal = np.pad(signal, symbol.size)
        noise = rng.normal(0, deviation, 2 * signal.size).view(complex)
        return Trial(sent, (signal + noise).astype(np.complex64))

    def receive(self, heard: NDArray[np.complex64]) -> tuple[list[bytes], float]:
        liquid, payloads = self.library, []

        @FrameHandler
        def keep(_header: int, _: int, payload: int, size: int, valid: int, *_rest: object) -> int:
            if valid:
                payloads.append(ctypes.string_at(payload, size))
            return 0

        receiver = c_void_p(
            liquid.ofdmflexframesync_create(self.subcarriers, self.prefix, 0, None, keep, None)
        )
        start = time.process_time()
        liquid.ofdmflexframesync_execute(receiver, heard.ctypes, heard.size)
        seconds = time.process_time() - start
        liquid.ofdmflexframesync_destroy(receiver)
        return payloads, seconds


class Otfsod:
    def __init__(self, code: str, paths: int) -> None:
        self._code, self._paths = code, paths
        self._receiver = otfsod.Receiver()

    def trial(self, seed: int) -> Trial:
        sent, samples = bursts(GRID, BURSTS, seed, constellation="qpsk", code=self._code)
        paths = otfsod.scenario("off-grid", GRID, seed, path_count=self._paths).paths()
        return Trial(sent, emulated(samples, paths, SNR_DB, seed=seed).astype(np.complex64))

    def receive(self, heard: NDArray[np.complex64]) -> tuple[list[bytes], float]:
        start = time.process_time()
        events = self._receiver.process(heard) + self._receiver.flush()
        seconds = time.process_time() - start
        return payloads_of(events), seconds


def race(modems: list[Liquid | Otfsod], channels: int, rounds: int) -> list[tuple[float, int, int]]:
    """Each modem's Mbit per CPU-second, and the payloads delivered and sent in one round."""
    seconds, bits, delivered, sent = np.zeros((4, len(modems), channels, rounds))
    for seed in range(channels):
        trials = [modem.trial(seed) for modem in modems]
        for turn, index in np.ndindex(rounds, len(modems)):
            trial, at = trials[index], (index, seed, turn)
            payloads, seconds[at] = modems[index].receive(trial.heard)
            right = set(payloads) & set(trial.sent)
            bits[at], delivered[at], sent[at] = (
                8 * sum(map(len, right)),
                len(right),
                len(trial.sent),
            )
    rates = bits.min(axis=2).sum(axis=1) / np.median(seconds, axis=2).sum(axis=1) / 1e6
    return [
        (rate, int(got.min(axis=1).sum()), int(wanted[:, 0].sum()))
        for rate, got, wanted in zip(rates, delivered, sent, strict=True)
    ]


def tune(library: ctypes.CDLL) -> None:
    shapes = list(itertools.product((64, 256, 1024, 4096), (2, 4, 16), (1000, 4000, 25000)))
    results = race([Liquid(library, *shape) for shape in shapes], channels=1, rounds=3)
    print("subcarriers  prefix  bytes a frame  Mbit/CPU-s  delivered")
    for (rate, got, sent), shape in sorted(zip(results, shapes, strict=True)):
        print("{:11}{:8}{:15}".format(*shape) + f"{rate:12.1f}  {got} of {sent}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--code", default="ldpc-1/2", help="otfsod's code")
    parser.add_argument("--avx2", action="store_true", help="keep otfsod from using AVX-512")
    parser.add_argument("--rounds", type=int, default=7, help="timings of each channel")
    parser.add_argument("--tune", action="store_true", help="compare liquid-dsp's frame shapes")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if options.avx2 and "AVX2" not in _core.instruction_sets:
        parser.error("this processor has no AVX2")
    library = load_liquid()
    if options.tune:
        return tune(library)

    instructions = _core.instruction_sets.index("AVX2") if options.avx2 else 0
    _core.use_instruction_set(instructions)
    modems = {
        f"liquid-dsp {library.liquid_libversion().decode()}": Liquid(library),
        "otfsod, one path": Otfsod(options.code, 1),
        "otfsod, five paths": Otfsod(options.code, 5),
    }
    results = race(list(modems.values()), CHANNELS, options.rounds)
    title = f"{options.code}, {_core.instruction_sets[instructions]}"
    print(f"{title:20}Mbit/CPU-s  against liquid-dsp  delivered")
    for name, (rate, got, sent) in zip(modems, results, strict=True):
        print(f"{name:20}{rate:10.1f}{rate / results[0][0]:18.2f} x  {got} of {sent}")


if __name__ == "__main__":
    main()
