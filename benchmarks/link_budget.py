"""What the whole receiver needs: at the LDPC modes' thresholds, and from unaligned satellites.

Usage: link_budget.py [ldpc] [satellites] [second] [paths] | link_budget.py modes PICTURE

Every channel counts. The receiver is told nothing.
"""

import dataclasses
import math
import pathlib
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from accuracy import over

import otfsod
from otfsod._framing.field import CODES
from otfsod._framing.header import MODULATIONS
from otfsod._framing.modes import threshold_db

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.trials import bursts, emulated, lost_share, receive, through_air

GRID = otfsod.Grid()
HARSH = otfsod.Impairments.harsh()
CHANNELS = 100
FIRST_SEED = 1000  # the tests have those from 0
NAMES = {"qpsk": "QPSK", "16qam": "16-QAM", "64qam": "64-QAM"}


def lose(
    mode: tuple[str, str], snr_db: float, faults: Any, count: int, seed: int, **channel: Any
) -> float:
    seed += FIRST_SEED
    sent, samples = bursts(GRID, count, seed, constellation=mode[0], code=mode[1])
    paths = otfsod.scenario("drifting", GRID, seed, equal_magnitudes=True, **channel).paths()
    return lost_share(sent, receive(emulated(samples, paths, snr_db, faults, GRID, seed)))


def ldpc() -> Iterator[str]:
    yield "| mode | one path | lost | five equal paths | lost |"
    steady = dataclasses.replace(HARSH, phase_noise_linewidth_hz=0)
    for mode, snrs_db, faults in [
        (("qpsk", "ldpc-1/10"), (-6, -5), HARSH),
        (("qpsk", "ldpc-1/5"), (-3, -2), HARSH),
        (("qpsk", "ldpc-1/2"), (1.6, 3.3), HARSH),
        (("16qam", "ldpc-3/4"), (11, 14.5), HARSH),
        (("64qam", "ldpc-3/4"), (16.5, 21), HARSH),
        (("64qam", "ldpc-3/4"), (16.5, 21), steady),
    ]:
        cells = []
        for snr_db, count in zip(snrs_db, (1, 5), strict=True):
            lost = over(CHANNELS, lose, mode, snr_db, faults, 1, path_count=count)
            cells.append(f"{snr_db} dB | {lost.mean():.2%}")
        note = ", no phase noise" * (faults is steady)
        yield f"| {NAMES[mode[0]]} `{mode[1]}`{note} | {' | '.join(cells)} |"


def satellites() -> Iterator[str]:
    yield "| mode | total Es/N0 | 10 µs | 300 µs | 7 ms |"
    for mode, snr_db in [
        (("qpsk", "ldpc-1/10"), -4.8),
        (("qpsk", "ldpc-1/2"), 4),
        (("qpsk", "1/2"), 10),
        (("16qam", "ldpc-1/2"), 12),
    ]:
        lost = [
            over(CHANNELS, lose, mode, snr_db, HARSH, 2, path_count=4, max_delay_s=spread_s).mean()
            for spread_s in (10e-6, 300e-6, 7e-3)
        ]
        cells = " | ".join(f"{share:.2%}" for share in lost)
        yield f"| {NAMES[mode[0]]} `{mode[1]}` | {snr_db} dB | {cells} |"


def lose_to_a_second(code: str, seed: int) -> float:
    """Most draws are the hard cases: whole blocks or frames apart, and at nearly one Doppler."""
    seed += FIRST_SEED
    rng, block, frame = np.random.default_rng([3, seed]), GRID.delay_bins, GRID.frame_samples
    whole = [block, block - 1, block + 1, *(block * rng.integers(2, 100, 3)), frame, frame + block]
    delay = rng.choice([1, 1.5, 33, 40, *whole, *rng.uniform(1, 53_000, 2)])
    apart_hz = rng.choice([0, 0, 0, *(rng.uniform(-1, 1, 3) * [300, 8e3, 90e3])])
    weaker = 10 ** (rng.choice([0, 0, -1, -3, -6, -10, -20]) / 20) * np.exp(7j * rng.random())
    first, second = rng.permutation([1, weaker])
    doppler_hz = rng.uniform(-50e3, 50e3)
    sent, samples = bursts(GRID, 2, seed, code=code, data_frames=2)
    echoes = [(0, doppler_hz, first), (delay, doppler_hz + apart_hz, second)]
    snr_db = threshold_db("qpsk", code) + 0.5 + 3
    return lost_share(
        sent, receive(through_air(samples, rng, echoes, snr_db, lead=rng.integers(frame)))
    )


def second() -> Iterator[str]:
    for code in ("ldpc-1/10", "ldpc-1/2", "ldpc-5/6"):
        lost = over(2 * CHANNELS, lose_to_a_second, code)
        some, every = np.sum(lost > 0), np.sum(lost == 1)
        yield f"{code}: {some} of {lost.size} links lose a packet, and {every} lose all"


def paths() -> Iterator[str]:
    for count in (16, 24, 32, 48, 64, 96):
        lost = over(4, lose, ("qpsk", "1/2"), 15, None, 1, path_count=count).mean()
        yield f"{count} equal paths at 15 dB: {lost:.0%} lost"


def modes(picture: str) -> Iterator[str]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.8), dpi=100, layout="constrained")
    axes, data_rate = figure.subplots(), GRID.data_rows * GRID.subcarrier_spacing * 10 / 11
    snrs_db = np.linspace(-9, 22)
    axes.plot(
        snrs_db,
        np.log2(1 + 10 ** (snrs_db / 10)) * data_rate / 1e6,
        "k",
        label="capacity of the data rows",
    )
    yield "| code | " + " | ".join(NAMES.values()) + " |"
    for code in (*CODES[3:], *CODES[1:3], CODES[0]):
        cells = []
        for colour, constellation in enumerate(MODULATIONS):
            transmitter = otfsod.Transmitter(constellation=constellation, code=code)
            (burst,) = transmitter.send(bytes(transmitter.max_payload))
            rate = 8 * transmitter.max_payload * transmitter.sample_rate / burst.size
            bits = 0.8 * transmitter.max_payload / (GRID.data_rows * GRID.doppler_bins)
            snr_db = threshold_db(constellation, code)
            gap_db = snr_db - 10 * math.log10(2**bits - 1)
            cells.append(f"{rate / 1e6:.2f} Mbit/s, {snr_db} dB ({gap_db:.1f})")
            is_ldpc = code.startswith("ldpc")
            label = f"{NAMES[constellation]}, {'LDPC' if is_ldpc else 'convolutional or none'}"
            style = {"color": f"C{colour}", "label": label if code.endswith("1/2") else None}
            axes.plot(snr_db, rate / 1e6, "o" if is_ldpc else "x", **style)
            # Where a sparser constellation does as well, the point is left without its name.
            if is_ldpc and colour and bits < 2 * colour * 5 / 6:
                continue
            axes.annotate(
                code.removeprefix("ldpc-"), (snr_db, rate / 1e6), (4, -9),
                textcoords="offset points", fontsize=7, color=f"C{colour}",
            )  # fmt: skip
        yield f"| `{code}` | {' | '.join(cells)} |"
    axes.set(xlabel="Es/N0 for 1 % loss on one path (dB)", ylabel="Payload (Mbit/s)", yscale="log")
    axes.set_yticks([1, 2, 5, 10, 20, 50], ["1", "2", "5", "10", "20", "50"])
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(picture)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (ldpc, satellites, second, paths)}
    names = sys.argv[1:] or parts
    for lines in [modes(sys.argv[2])] if "modes" in names else [parts[name]() for name in names]:
        for line in lines:
            print(line, flush=True)
