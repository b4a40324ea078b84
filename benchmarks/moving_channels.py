"""The loss on channels that move, through the whole receiver, told nothing.

Usage: moving_channels.py [CHANNELS [WORD]]

Only the rows whose names hold the word are run. Every channel counts.
"""

import pathlib
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.moving import LINKS, lost

FIRST_SEED = 1000  # the tests have those from 0


def lose(name: str, seed: int) -> float:
    return lost(*LINKS[name](seed))


def main(channels: str = "100", word: str = "") -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + int(channels))
    print("| link | packets lost | channels that lost any |\n|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in (name for name in LINKS if word in name):
            shares = np.array(list(pool.map(lose, [name] * len(seeds), seeds)))
            print(f"| {name} | {100 * shares.mean():.2f} % | {np.sum(shares > 0)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
