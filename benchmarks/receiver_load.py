"""The cores that the receiver needs for real time on hard channels, with every impairment.

Usage: receiver_load.py [--avx2] [CODE ...]
"""

import sys
import time
from typing import Any

import numpy as np

import otfsod
from otfsod import _core

GRID = otfsod.Grid()
CHANNELS, BURSTS = 10, 3
CASES = [
    ("drifting", "qpsk", 10),
    ("drifting", "16qam", 20),
    ("drifting", "64qam", 26),
    ("room", "qpsk", 15),
    ("ntn-tdl-a", "qpsk", 20),
    ("eva", "qpsk", 20),
]
# For `ldpc-1/2` alone.
EQUAL = {"equal_magnitudes": True}
LDPC_CASES: list[tuple[str, str, float, dict[str, Any]]] = [
    ("`eva` at 1,850 Hz", "eva", 15, {"max_doppler_hz": 1850}),
    ("four satellites within 7 ms", "drifting", 8, EQUAL | {"path_count": 4, "max_delay_s": 7e-3}),
    ("five equal paths", "drifting", 3.8, EQUAL),
]


def cores(
    scenario: str, constellation: str, snr_db: float, code: str, seed: int, **options: Any
) -> tuple[float, float]:
    """The cores needed, and the share of the packets lost."""
    transmitter = otfsod.Transmitter(constellation=constellation, code=code)
    receiver = otfsod.Receiver()
    rng = np.random.default_rng(seed)
    sent = [rng.bytes(1000) for _ in range(BURSTS * (transmitter.max_payload // 1015))]
    bursts = [burst for payload in sent for burst in transmitter.send(payload)]
    channel = otfsod.Channel(
        otfsod.scenario(scenario, GRID, seed, **options),
        GRID,
        snr_db=snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=2,
        impairments=otfsod.Impairments.harsh(),
        seed=seed,
    )
    heard = channel.process(np.concatenate([*bursts, *transmitter.flush()]))
    heard = np.append(heard, channel.process(np.zeros(channel.echo_samples, np.complex64)))
    start = time.process_time()
    results = receiver.process(heard) + receiver.flush()
    seconds = time.process_time() - start
    arrived = sum(isinstance(result, otfsod.Packet) for result in results)
    return seconds * receiver.sample_rate / heard.size, 1 - arrived / len(sent)


def mean_cores(*case: Any, **options: Any) -> str:
    needed, lost = np.mean([cores(*case, seed, **options) for seed in range(CHANNELS)], axis=0)
    return f"{needed:.2f}, {lost:.1%} lost"


if __name__ == "__main__":
    if "--avx2" in sys.argv:
        _core.use_instruction_set(_core.instruction_sets.index("AVX2"))
    codes = [word for word in sys.argv[1:] if word != "--avx2"] or ["ldpc-1/2", "1/2"]
    for case in CASES:
        cells = " | ".join(mean_cores(*case, code) for code in codes)
        print("| `{}` | {} | {} dB | {} |".format(*case, cells), flush=True)
    for name, scenario, snr_db, options in LDPC_CASES if "ldpc-1/2" in codes else []:
        cell = mean_cores(scenario, "qpsk", snr_db, "ldpc-1/2", **options)
        print(f"| {name} | qpsk | {snr_db} dB | {cell} |", flush=True)
