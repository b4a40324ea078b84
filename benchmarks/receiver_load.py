"""The cores that the receiver needs for real time on hard channels, with every impairment."""

import time

import numpy as np

import otfsod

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


def cores(scenario: str, constellation: str, snr_db: float, seed: int) -> float:
    transmitter, receiver = otfsod.Transmitter(constellation=constellation), otfsod.Receiver()
    payload = np.random.default_rng(seed).bytes(transmitter.max_payload)
    channel = otfsod.Channel(
        otfsod.scenario(scenario, GRID, seed),
        GRID,
        snr_db=snr_db,
        signal_power=transmitter.signal_power,
        samples_per_symbol=2,
        impairments=otfsod.Impairments.harsh(),
        seed=seed,
    )
    heard = channel.process(np.concatenate(transmitter.send(payload) * BURSTS))
    start = time.process_time()
    receiver.process(heard)
    receiver.flush()
    return (time.process_time() - start) * receiver.sample_rate / heard.size


if __name__ == "__main__":
    for case in CASES:
        mean = np.mean([cores(*case, seed) for seed in range(CHANNELS)])
        print("| `{}` | {} | {} dB | {:.1f} |".format(*case, mean), flush=True)
