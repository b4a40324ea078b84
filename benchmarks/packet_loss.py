"""The SNR for 1 % packet loss, uncoded QPSK, beside GNU Radio's stock OFDM transceiver.

Usage: packet_loss.py [CHANNELS [SCENARIO...]]
"""

import math
import sys
from collections.abc import Callable

import numpy as np

from otfsod import Channel, Grid, Path, scenario
from otfsod._channels.scenarios import SCENARIOS
from otfsod._simulation.packets import send_burst
from otfsod._simulation.settings import Settings
from otfsod_cli.support.bench import stock_ofdm

GRID = Grid()
# As in GNU Radio's own OFDM examples. Longer packets would cost it more in a fade.
PACKET_BYTES = 96
TARGET = 0.01
LOWEST_DB, HIGHEST_DB = 8, 40
OFDM_PACKETS = 20
OFDM_PREFIXES = (16, 32)

# The share of packets lost on a channel's paths, at an SNR, with a seed for the noise.
Link = Callable[[list[Path], float, int], float]


def otfs_link(paths: list[Path], snr_db: float, seed: int) -> float:
    settings = Settings("per", GRID, snr_db=snr_db, code="none", packet_bytes=PACKET_BYTES)
    return send_burst(settings.resolved(), paths, np.random.default_rng([1, seed]), seed)[0].value


def ofdm_link(prefix: int) -> Link:
    """At 7.68 MS/s. It is emulated at twice that, so that its edge carriers are not cut."""
    rng = np.random.default_rng(0)
    payloads = [rng.bytes(PACKET_BYTES) for _ in range(OFDM_PACKETS)]
    packets = np.pad(stock_ofdm.transmit(payloads, prefix), 1024)
    length = 4096 * math.ceil(len(packets) / 4096)
    sent = 2 * np.fft.ifft(np.insert(np.fft.fft(packets, length), length // 2, np.zeros(length)))

    def link(paths: list[Path], snr_db: float, seed: int) -> float:
        channel = Channel(paths, GRID, snr_db=snr_db, samples_per_symbol=2, seed=seed)
        spectrum = np.fft.fft(np.concatenate([channel.process(sent), channel.flush()]))
        received = np.fft.ifft(np.delete(spectrum, slice(length // 2, -length // 2))) / 2
        arrived = stock_ofdm.receive(received, prefix)
        return sum(payload not in arrived for payload in payloads) / len(payloads)

    return link


def channels(name: str, count: int) -> list[list[Path]]:
    if name != "pass":
        return [scenario(name, GRID, seed).paths() for seed in range(count)]
    passes = [scenario(name, GRID, seed, satellites=4) for seed in range(count)]
    return [one.paths(passes[0].duration_s * (i + 0.5) / count) for i, one in enumerate(passes)]


def needed_snr(link: Link, drawn: list[list[Path]]) -> tuple[float, float]:
    """The lowest whole SNR that meets the target, by bisection, and the loss at the highest."""
    losses = np.array([link(paths, HIGHEST_DB, seed) for seed, paths in enumerate(drawn)])
    floor = float(losses.mean())
    if floor > TARGET:
        return math.inf, floor

    def meets_target(snr_db: int) -> bool:
        total = 0.0
        # The worst channels go first, so that a miss shows early.
        for seed in np.argsort(-losses, kind="stable").tolist():
            loss = link(drawn[seed], snr_db, seed)
            losses[seed] = max(losses[seed], loss)
            total += loss
            if total > TARGET * len(drawn):
                return False
        return True

    misses, meets = LOWEST_DB, HIGHEST_DB
    while meets - misses > 1:
        # A miss is found sooner than a success, so the search leans low.
        trial = misses + max(1, (meets - misses) // 4)
        misses, meets = (misses, trial) if meets_target(trial) else (trial, meets)
    return meets, floor


def cell(snr_db: float, floor: float) -> str:
    return f"{snr_db} dB" if snr_db < math.inf else f"never ({floor:.1%} lost at {HIGHEST_DB} dB)"


def main(count: str = "100", *names: str) -> None:
    ofdm = [ofdm_link(prefix) for prefix in OFDM_PREFIXES]
    print("| channel | otfsod | stock OFDM |\n|---|---|---|")
    for name in names or [name for name in SCENARIOS if name != "file"]:
        drawn = channels(name, int(count))
        best_ofdm = min(needed_snr(link, drawn) for link in ofdm)
        print(
            f"| `{name}` | {cell(*needed_snr(otfs_link, drawn))} | {cell(*best_ofdm)} |", flush=True
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
