"""Speed of the LDPC decoder beside the Viterbi decoder, from a frame's LLRs to its bytes.

Run as `.venv/bin/python benchmarks/ldpc.py`. All are QPSK at rate 1/2 on the default grid, and take
turns, so that they meet the same machine.
"""

import time

import numpy as np
from thresholds import FORMAT, noisy_llrs

from otfsod import _core
from otfsod._framing.frame import FULL_ITERATIONS
from otfsod._framing.header import Header
from otfsod._framing.modes import threshold_db

FRAMES, ROUNDS = 20, 15

# A name, a code, an Es/N0, and the most iterations.
CASES = [
    ("Viterbi", "1/2", 5.0, 1),
    ("LDPC, ten full iterations", "ldpc-1/2", 0.0, 10),
    ("LDPC at its threshold", "ldpc-1/2", threshold_db("qpsk", "ldpc-1/2"), FULL_ITERATIONS),
    ("LDPC at 5 dB", "ldpc-1/2", 5.0, FULL_ITERATIONS),
    ("LDPC at 20 dB", "ldpc-1/2", 20.0, FULL_ITERATIONS),
]


def main() -> None:
    rng, frames = np.random.default_rng(0), []
    for _, code, snr_db, _ in CASES:
        header = Header("qpsk", code, FORMAT.capacity("qpsk", code), 0)
        symbols = FORMAT.encode(header, rng.bytes(header.length))
        frames.append((header, [noisy_llrs(symbols, 2, snr_db, rng) for _ in range(FRAMES)]))

    for index, name in enumerate(_core.instruction_sets[:-1] or _core.instruction_sets):
        _core.use_instruction_set(index)
        seconds, held = np.empty((len(CASES), FRAMES, ROUNDS)), np.empty((len(CASES), FRAMES), bool)
        for turn, case, frame in np.ndindex(ROUNDS, len(CASES), FRAMES):
            header, llrs = frames[case]
            # As an equaliser leaves them: in the cache.
            fresh = llrs[frame].copy()
            start = time.perf_counter()
            held[case, frame] = FORMAT.decoder(header).decode(fresh, CASES[case][3]).holds
            seconds[case, frame, turn] = time.perf_counter() - start
        print(f"{name:28}us a frame  Mbit/s  frames whose CRCs held")
        for (label, *_), (header, _), times, holds in zip(
            CASES, frames, seconds, held, strict=True
        ):
            micros = 1e6 * np.median(times, axis=1).mean()
            rate = 8 * header.length / micros
            verdict = f"{holds.sum()} of {FRAMES}" if FORMAT.decoder(header).iterative else ""
            print(f"  {label:26}{micros:10.0f}{rate:8.0f}  {verdict}")


if __name__ == "__main__":
    main()
