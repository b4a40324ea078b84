"""Loss on arrays, and the time of two antennas against one.

Usage: antennas.py [CHANNELS]
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from reference import antennas
from reference.trials import lost_share, receive

FIRST_SEED = 5000
LINKS = antennas.TARGETS | {
    "2 antennas, Wi-Fi's timing, 3 dB up": (
        *(2, antennas.broadside, 2),
        antennas.jammer(3, 40, antennas.in_packets),
    )
}
TIMED = {
    "one path at 15 dB": (antennas.one_path, 15),
    "five paths at 15 dB": (antennas.five_paths, 15),
    "five paths at 5 dB": (antennas.five_paths, 5),
    "EVA at 15 dB": (antennas.eva, 15),
}


def lost(name, seed):
    return antennas.loss([seed], *LINKS[name])


def print_times():
    for name, (channel, snr_db) in TIMED.items():
        seconds, losses = np.zeros((2, 3, 3)), np.zeros((2, 3))
        for seed in range(3):
            sent, heard = antennas.hear(FIRST_SEED + seed, 2, channel, snr_db, bursts=4)
            for turn in range(3):
                for n in range(2):
                    start = time.process_time()
                    events = receive(heard[: n + 1], antennas=n + 1)
                    seconds[n, seed, turn] = time.process_time() - start
                    losses[n, seed] = lost_share(sent, events)
        one, two = seconds.min(axis=2).sum(axis=1)
        shares = " and ".join(f"{each:.1%}" for each in losses.mean(axis=1))
        print(f"{name}: two antennas take {two / one:.2f} times as long; {shares} lost", flush=True)


def main(channels):
    print_times()
    with ProcessPoolExecutor() as pool:
        for name, link in LINKS.items():
            seeds = range(FIRST_SEED, FIRST_SEED + channels)
            shares = list(pool.map(lost, [name] * channels, seeds))
            failed = np.count_nonzero(shares)
            print(f"{name}, {link[2]} dB: {np.mean(shares):.2%} lost, on {failed} of {channels}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
