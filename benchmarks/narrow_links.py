"""The loss and the rate of narrow links, from `otfsod tx` to `otfsod rx`.

Usage: narrow_links.py [CHANNELS]

Each channel carries a file of 7,000 bytes, and every channel counts.
"""

import functools
import pathlib
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.narrow_links import LINKS, cross

FIRST_SEED = 1000  # the tests have those from 0
FILE_BYTES = 7000


def main(channels: str = "50") -> None:
    # SciPy does not know the chunk in which a WAV file states its grid.
    warnings.filterwarnings("ignore", "Chunk")
    seeds = range(FIRST_SEED, FIRST_SEED + int(channels))
    print("| link | lost | channels that lost any | bit/s |\n|---|---|---|---|")
    with ProcessPoolExecutor() as pool:
        for name in LINKS:
            results = pool.map(functools.partial(cross, name, size=FILE_BYTES), seeds)
            lost, rates = np.array(list(results)).T
            cells = f"{100 * lost.mean():.1f} %", str(np.sum(lost > 0)), f"{rates.mean():,.0f}"
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
