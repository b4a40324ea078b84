"""liquid-dsp's OFDM receiver, for peers.py. Run as a program, it compares shapes of frame.

It has a flat channel at 20 dB, one sample a symbol and a Golay code, since Debian builds it without
convolutional codes.
"""

import ctypes
import ctypes.util
import itertools
import sys
import time
from collections.abc import Callable
from ctypes import c_float, c_int, c_uint, c_void_p
from dataclasses import dataclass

import numpy as np
from contenders import Turn, scored, take_turns
from numpy.typing import NDArray

LIQUID_SNR_DB, LIQUID_BYTES = 20, 200_000

# The fastest that this program finds; frames of 4,000 bytes or more on 256 or 1,024 are within 10
# %.
SUBCARRIERS, PREFIX, FRAME_BYTES = 256, 2, 25_000


class FrameStatistics(ctypes.Structure):
    _fields_ = [
        *((name, c_float) for name in ("evm", "rssi", "cfo")),
        ("symbols", c_void_p),
        *((name, c_uint) for name in ("count", "modulation", "bits", "check", "inner", "outer")),
    ]


FrameHandler = ctypes.CFUNCTYPE(
    c_int, c_void_p, c_int, c_void_p, c_uint, c_int, FrameStatistics, c_void_p
)


def load_liquid() -> ctypes.CDLL | None:
    path = ctypes.util.find_library("liquid")
    if path is None:
        return None
    library = ctypes.CDLL(path)
    library.ofdmflexframegen_create.restype = library.ofdmflexframesync_create.restype = c_void_p
    return library


@dataclass(frozen=True)
class Liquid:
    library: ctypes.CDLL
    subcarriers: int = SUBCARRIERS
    prefix: int = PREFIX
    frame_bytes: int = FRAME_BYTES

    def runner(self, seed: int) -> Callable[[], Turn]:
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
        heard = (signal + noise).astype(np.complex64)
        return lambda: scored(sent, *self.receive(heard))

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


def main() -> None:
    if not (library := load_liquid()):
        sys.exit("liquid-dsp is missing: run `sudo apt install libliquid-dev`")
    shapes = list(itertools.product((64, 256, 1024, 4096), (2, 4, 16), (1000, 4000, 25000)))
    turns = take_turns([Liquid(library, *shape).runner(0) for shape in shapes], rounds=3)
    print("subcarriers  prefix  bytes a frame  Mbit/CPU-s  lost")
    for turn, shape in sorted(zip(turns, shapes, strict=True), key=lambda row: row[0].mbit_per_s):
        print("{:11}{:8}{:15}".format(*shape) + f"{turn.mbit_per_s:12.1f}  {turn.lost:.0%}")


if __name__ == "__main__":
    main()
