"""What each rung and each fallback of the receiver buys, on a link that needs it.

Usage: ablation.py [CHANNELS [NAME...]]

The receiver takes each channel with and without the part in turn, so that both meet the same
machine.
"""

import pathlib
import sys
import time

import numpy as np
import pytest

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.ablations import ABLATIONS, Ablation

FIRST_SEED = 1000  # the tests have those from 0


def measure(ablation: Ablation, seed: int) -> list[tuple[float, float]]:
    """The CPU time and the share of packets lost or repeated: with the part, and without."""
    signal, results = ablation.link.draw(seed), {}
    for without in (seed % 2, 1 - seed % 2):
        with pytest.MonkeyPatch.context() as monkeypatch:
            if without:
                ablation.apply(monkeypatch)
            start = time.process_time()
            errors = ablation.link.errors(*signal)
            results[without] = time.process_time() - start, errors
    return [results[0], results[1]]


def main(channels: str = "20", *names: str) -> None:
    print("| part | link | mode | lost | lost without it | time without it |\n" + "|---" * 6 + "|")
    for ablation in (each for each in ABLATIONS if each.name in names or not names):
        results = [measure(ablation, FIRST_SEED + n) for n in range(int(channels))]
        (time_with, lost), (time_without, lost_without) = np.mean(results, axis=0)
        print(
            f"| {ablation.name} | {ablation.link.words} | {ablation.link.mode} | {lost:.1%} "
            f"| {lost_without:.1%} | {time_without / time_with:.2f} x |".replace("%", " %"),
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
