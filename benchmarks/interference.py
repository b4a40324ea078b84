"""Packets through each kind of interference, and what the front end costs.

Usage: interference.py packets [CHANNELS [TRAINING [WORD]]] | interference.py cost
"""

import sys
import time
from typing import Any

import numpy as np

import otfsod
from otfsod._front_end import FrontEnd

GRID = otfsod.Grid()
FRAME = 2 * GRID.frame_samples
CODES = ("1/2", "ldpc-1/2")
PACKET_BYTES = 1000
FIVE = {"interferer_count": 5, "interferer_db": 20}
NARROW = {"interferer_bandwidth_hz": 25e3}
# In the second data frame.
LATE = {"interferer_start_s": 0.0125}
CASES: dict[str, dict[str, Any]] = {
    "5 carriers, +20 dB, drifting 1 MHz/s": FIVE | {"interferer_drift_hz_per_s": 1e6},
    "5 signals of 25 kHz, +20 dB": FIVE | NARROW,
    "the same, starting in a burst": FIVE | NARROW | LATE,
    "a carrier, -3 dB, starting in a burst": {"interferer_db": -3} | LATE,
    "leak, -15 dBc; 64-QAM at 30 dB": {"tx_leak_db": -15},
    "pulses of 1 µs, +40 dB": {"pulse_db": 40, "pulse_width_s": 1e-6},
    "pulses of 10 µs, +10 dB": {"pulse_db": 10, "pulse_width_s": 10e-6},
    "pulses of 100 µs, +40 dB": {"pulse_db": 40, "pulse_width_s": 100e-6},
    "a neighbour from 5.3 MHz, +40 dB": {"neighbour_db": 40},
}


def heard(
    seed: int, snr_db: float, fields: dict[str, Any], data_frames: int = 4, **mode: str
) -> tuple[np.ndarray, set[bytes]]:
    """A burst through one to five paths, up to 460 kHz off, and its payloads."""
    rng = np.random.default_rng(seed)
    transmitter = otfsod.Transmitter(data_frames=data_frames, **mode)
    count = transmitter.max_payload // (PACKET_BYTES + 15)
    payloads = [rng.bytes(PACKET_BYTES) for _ in range(count)]
    bursts = [burst for payload in payloads for burst in transmitter.send(payload)]
    channel = otfsod.Channel(
        otfsod.scenario("off-grid", GRID, seed, path_count=1 + seed % 5),
        GRID,
        snr_db=snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=2,
        impairments=otfsod.Impairments(carrier_offset_hz=rng.uniform(-460e3, 460e3), **fields),
        seed=seed,
    )
    sent = np.pad(np.concatenate(bursts + transmitter.flush()), (FRAME // 2, FRAME // 8))
    return channel.process(sent), set(payloads)


def received(samples: np.ndarray, front_end: bool) -> list[Any]:
    receiver = otfsod.Receiver(front_end=front_end)
    return receiver.process(samples) + receiver.flush()


def arrived(fields: dict[str, Any], channels: int, **mode: str) -> float:
    leak = "tx_leak_db" in fields
    good = sent = 0
    for seed in range(channels):
        samples, payloads = heard(
            seed, 30 if leak else 20, fields, constellation="64qam" if leak else "qpsk", **mode
        )
        results = received(samples, front_end=True)
        good += len(payloads & {r.payload for r in results if isinstance(r, otfsod.Packet)})
        sent += len(payloads)
    return good / sent


def packets(channels: str = "100", training: str = "flat", word: str = "") -> None:
    for name, fields in CASES.items():
        if word in name:
            shares = [
                arrived(fields, int(channels), training=training, code=code) for code in CODES
            ]
            print(f"| {name} |", *(f"{100 * share:.1f} |" for share in shares), flush=True)


def clean_loss_db(training: str, snr_db: float) -> float:
    """The mean rise in EVM over 20 channels."""
    rises = []
    for seed in range(20):
        samples, _ = heard(seed, snr_db, {}, data_frames=1, training=training)
        on, off = (received(samples, front_end)[-1].evm_db for front_end in (True, False))
        rises.append(on - off)
    return float(np.mean(rises))


def cores(stage: Any, samples: np.ndarray) -> float:
    """The least of five passes, in chunks that are in the cache as a source's are."""
    times = []
    for _ in range(5):
        spent = 0.0
        for first in range(0, len(samples), FRAME):
            chunk = samples[first : first + FRAME].copy()
            start = time.process_time()
            stage.process(chunk)
            spent += time.process_time() - start
        times.append(spent)
    return min(times) * 2 * GRID.symbol_rate / len(samples)


def cost() -> None:
    for training in ("flat", "cosine"):
        losses = (f"{clean_loss_db(training, snr):.3f} dB at {snr} dB" for snr in (10, 30))
        print(f"Clean band, {training} training: EVM rises by", ", ".join(losses))
    bands = {"clean": {}, "DC": {"dc_offset_db": -10}} | CASES
    for name, fields in bands.items():
        samples, _ = heard(4, 20, fields, data_frames=10)
        samples = np.tile(samples[FRAME // 2 : -FRAME // 8], 2)
        alone, whole = cores(FrontEnd(GRID, 2, 500e3), samples), cores(otfsod.Receiver(), samples)
        print(f"| {name} | {alone:.3f} cores of the receiver's {whole:.2f} |", flush=True)


if __name__ == "__main__":
    {"packets": packets, "cost": cost}[sys.argv[1]](*sys.argv[2:])
