"""How often the two-stage estimator fails, why, and what that does to the bit error rate.

Usage: two_stage.py [CHANNELS]
"""

import itertools
import sys
from collections import Counter
from collections.abc import Sequence

import numpy as np

from otfsod import Path
from otfsod._simulation.settings import TRUE, Settings
from otfsod._simulation.trial import FAILED_NMSE, Trial

A = Settings("nmse", estimator="two-stage", detector="mrc", snr_db=20)
B = A.varied(scenario="b", alpha=3, gamma=50)
CASES = {
    "A, SNRc 12 dB": A,
    "A, SNRc 12 dB, equal magnitudes": A.varied(equal_magnitudes=True),
    "B, SNRc 2 dB": B.varied(cosine_snr_db=2),
    "B, SNRc 7 dB": B.varied(cosine_snr_db=7),
}


def collision(paths: Sequence[Path]) -> str:
    """The hardest thing that the channel asks of the pairing."""
    pairs = itertools.combinations(paths, 2)
    in_column = [(a, b) for a, b in pairs if (a.doppler - b.doppler) % A.grid.doppler_bins == 0]
    aliases = [(a, b) for a, b in in_column if a.doppler != b.doppler]
    if aliases:
        return "one cell" if any(a.delay == b.delay for a, b in aliases) else "one column"
    return "one Doppler" if in_column else "no collision"


def main(channels: int = 1000) -> None:
    for title, case in CASES.items():
        link = case.varied(metric="ber")
        points = [point.resolved() for point in (case, link, link.varied(estimator=TRUE))]
        rows, kinds = [], []
        for trial in map(Trial, range(channels)):
            rows.append([trial.measure(point).value for point in points])
            kinds.append(collision(trial.paths(case)))
        error, ber, true_ber = np.transpose(rows)
        failed = error > FAILED_NMSE
        print(
            f"{title}: {failed.mean():.1%} failed\n"
            f"  NMSE: median {np.median(error):.1e}, mean {error.mean():.1e}, "
            f"without failures {error[~failed].mean():.1e}\n"
            f"  BER at {case.snr_db} dB: {ber.mean():.1e}, without failures "
            f"{ber[~failed].mean():.1e}, true channel {true_ber.mean():.1e}"
        )
        failures = Counter(itertools.compress(kinds, failed))
        for kind, count in Counter(kinds).most_common():
            print(f"  {kind}: {failures[kind]} of {count} channels failed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
