"""Several senders on one frequency: the loss and the time, and the throughput against the load.

Usage: senders.py [CHANNELS [PICTURE]]

The channels are plain NumPy. Each is decoded on one thread, with nothing else running.
"""

import math
import pathlib
import sys
import time

import numpy as np
from matplotlib.figure import Figure

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference import senders
from reference.trials import receive

FIRST_SEED = 2000  # the tests have those from 0
LOADS = (1, 2, 4, 6, 9, 12, 15)

# A stream of Poisson bursts lasts long enough for its thin start and end to matter little.
STREAM_S = 2.0
GAPS_DB = (20, 25)


def measure(draw, count: int) -> tuple[float, int, float]:
    """The share of the packets lost, the number sent, and the cores that real time would take."""
    totals = np.zeros(4)
    for seed in range(FIRST_SEED, FIRST_SEED + count):
        bursts, heard = senders.play(draw, seed)
        start = time.process_time()
        events = receive(heard, senders.GRID)
        spent_s = time.process_time() - start
        totals += (*senders.lost(bursts, events), spent_s, heard.size / senders.RATE)
    return totals[0] / totals[1], int(totals[1]), totals[2] / totals[3]


def show(name: str, draw, count: int) -> float:
    lost, sent, cores = measure(draw, count)
    print(f"| {name} | {sent:,} | {100 * lost:.1f} % | {cores:.1f} |", flush=True)
    return lost


def plot(losses: list[float], name: str) -> None:
    figure = Figure(figsize=(7, 4.2), dpi=100, layout="constrained")
    axes, loads = figure.subplots(), np.linspace(0, LOADS[-1], 300)
    axes.plot(loads, loads, ":", color="0.5", label="no loss")
    axes.plot(LOADS, np.array(LOADS) * (1 - np.array(losses)), "o-", label="otfsod")
    # Plain ALOHA loses any burst that overlaps, so it has no use for a code of rate 1/10.
    aloha = loads * np.exp(-2 * loads)
    axes.plot(loads, aloha, label=f"plain ALOHA, at most {0.5 / math.e:.2f}")
    axes.plot(loads, 5 * aloha, "--", color="C1", label="plain ALOHA with five times the payload")
    axes.set(
        title="Bursts of four ldpc-1/10 frames at 0 to 15 dB",
        xlabel="Offered load (bursts on the air, on average)",
        ylabel="Throughput (bursts decoded in a burst's time)",
    )
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(name)


def main(channels: str = "200", picture: str = "senders.png") -> None:
    count = int(channels)
    print("| senders | packets | lost | cores |\n|---|---|---|---|")
    for name, (draw, _) in senders.CASES.items():
        if "Poisson" not in name:
            show(name, draw, count)
    for gap_db in GAPS_DB:
        draw = senders.within_5_ms("ldpc-1/2", 5 + gap_db, 5)
        show(f"two at {5 + gap_db} and 5 dB, `ldpc-1/2`", draw, count // 4)
    losses = [
        show(f"Poisson, {load:g} on the air", senders.poisson(load, STREAM_S), 1) for load in LOADS
    ]
    plot(losses, picture)


if __name__ == "__main__":
    main(*sys.argv[1:])
