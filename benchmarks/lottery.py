"""The long lottery: ordinary set-ups drawn at random, of which none should lose a packet.

Usage: lottery.py [FIRST_SEED END_SEED]
"""

import pathlib
import sys
from concurrent.futures import ProcessPoolExecutor

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.lottery import play


def main(first: str = "200000", end: str = "203000") -> int:
    seeds, failures = range(int(first), int(end)), 0
    with ProcessPoolExecutor() as pool:
        for failure in filter(None, pool.map(play, seeds, chunksize=4)):
            failures += 1
            print(failure, flush=True)
    print(f"{failures} of {len(seeds)} draws lost or repeated a packet")
    return failures > 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
