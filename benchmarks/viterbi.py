"""Error rate and speed of the K=7 decoder, beside VOLK's, an exact one and the union bound.

Run as `.venv/bin/python benchmarks/viterbi.py [WORDS]`. The channel is BPSK in white noise, which
is QPSK at an Es/N0 equal to the Eb/N0 shown. VOLK comes with GNU Radio.
"""

import ctypes
import ctypes.util
import math
import pathlib
import sys
import timeit

import numpy as np
from numpy.typing import NDArray

from otfsod import _core

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.air_format import GENERATORS, convolve, viterbi

MESSAGE_BYTES = 3727  # a frame of the default grid
STEPS = 8 * MESSAGE_BYTES + 6
BATCH = 32

# VOLK's soft bits are bytes about 127.5. Its best amplitude is found anew at each SNR.
VOLK_AMPLITUDES = (32, 48, 64, 96)


def union_bound(ebn0_db: float, max_distance: int = 30) -> float:
    """Sums over the paths that leave the zero state and first return at each Hamming distance."""
    weights = (np.arange(128)[:, None] >> np.arange(7) & 1) @ np.transpose(GENERATORS) % 2
    paths, bound = {(1, 2): (1, 1)}, 0.0  # (state, distance): (paths, their message ones)
    while paths:
        longer: dict[tuple[int, int], tuple[int, int]] = {}
        for (state, distance), (count, ones) in paths.items():
            for bit in (0, 1):
                key = ((2 * state + bit) % 64, distance + int(weights[2 * state + bit].sum()))
                if key[0] == 0:
                    bound += ones * math.erfc(math.sqrt(key[1] * 10 ** (ebn0_db / 10) / 2)) / 2
                elif key[1] <= max_distance:
                    before = longer.get(key, (0, 0))
                    longer[key] = (before[0] + count, before[1] + ones + bit * count)
        paths = longer
    return bound


def aligned_bytes(count: int) -> NDArray[np.uint8]:
    spare = np.zeros(count + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:count]


class Volk:
    """VOLK's kernel makes the decisions; tracing back through them is left to its caller."""

    def __init__(self) -> None:
        library = ctypes.CDLL(ctypes.util.find_library("volk"))
        signature = ctypes.CFUNCTYPE(
            None, *[ctypes.c_void_p] * 4, ctypes.c_uint, ctypes.c_uint, ctypes.c_void_p
        )
        self._kernel = signature(
            ctypes.c_void_p.in_dll(library, "volk_8u_x4_conv_k7_r2_8u").value or 0
        )
        self._new, self._old, self._branches = (aligned_bytes(64) for _ in range(3))
        self._soft, self._decisions = aligned_bytes(2 * STEPS), aligned_bytes(8 * STEPS)
        histories = np.arange(0, 64, 2)[:, None] >> np.arange(7) & 1
        self._branches[:] = 255 * (GENERATORS @ histories.T % 2).ravel()

    def search(self) -> None:
        self._old[:], self._old[0], self._decisions[:] = 63, 0, 0
        arrays = (self._new, self._old, self._soft, self._decisions)
        self._kernel(*(a.ctypes.data for a in arrays), STEPS - 6, 6, self._branches.ctypes.data)

    def decode(self, words: NDArray[np.float64], amplitude: float) -> NDArray[np.uint8]:
        decisions = np.empty((STEPS, len(words)), np.uint64)
        for index, word in enumerate(words):
            self._soft[:] = np.clip(128 - amplitude * word, 0, 255)
            self.search()
            decisions[:, index] = self._decisions.view(np.uint64)
        one, five = np.uint64(1), np.uint64(5)
        states, bits = np.zeros(len(words), np.uint64), []
        for step in decisions[:5:-1]:
            bits.append(step >> states & one)
            states = states >> one | bits[-1] << five
        return np.array(bits[::-1], np.uint8).T


def main(words: int) -> None:
    code, slots = _core.ConvolutionalCode(MESSAGE_BYTES), np.arange(2 * STEPS)
    decoder, volk = _core.FieldDecoder(_core.Field(code, slots, 0 * slots, [0], [1, -1])), Volk()

    def ours(llrs: NDArray[np.floating]) -> NDArray[np.uint8]:
        return np.frombuffer(decoder.decode(llrs, 1)[0], np.uint8)

    rng, batches = np.random.default_rng(0), math.ceil(words / BATCH)
    bits = batches * BATCH * 8 * MESSAGE_BYTES
    print(f"bit errors in {bits} bits\nEb/N0    otfsod     exact      VOLK  union bound")
    for ebn0_db in (3, 3.5, 4, 4.5, 5):
        errors = np.zeros(2 + len(VOLK_AMPLITUDES), int)
        for _ in range(batches):
            messages = rng.integers(0, 2, (BATCH, 8 * MESSAGE_BYTES), np.uint8)
            sent = np.array([1 - 2 * convolve(message) for message in messages])
            received = sent + rng.normal(0, 10 ** (-ebn0_db / 20), sent.shape)
            decoded = [[np.unpackbits(ours(word)) for word in received], viterbi(received)]
            decoded += [volk.decode(received, amplitude) for amplitude in VOLK_AMPLITUDES]
            errors += [np.count_nonzero(messages != result) for result in decoded]
        row = f"{errors[0]:10}{errors[1]:10}{errors[2:].min():10}"
        print(f"{ebn0_db:5}{row}{union_bound(ebn0_db) * bits:13.0f}", flush=True)

    llrs = received[0].astype(np.float32)
    for name, call in [
        ("otfsod, from LLRs to bytes", lambda: ours(llrs)),
        ("VOLK, its decisions alone", volk.search),
    ]:
        seconds = min(timeit.repeat(call, number=5, repeat=40)) / 5
        print(f"{name}: {8 * MESSAGE_BYTES / seconds / 1e6:.0f} Mbit/s")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 256)
