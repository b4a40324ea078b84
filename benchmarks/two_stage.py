"""How often the two-stage estimator fails, and why. Usage: two_stage.py [CHANNELS]"""

import itertools
import sys
from collections import Counter

import numpy as np

from otfsod import CosineTraining, Grid, Path, estimate, nmse, propagate, scenario
from otfsod._simulation.trial import FAILED_NMSE

GRID = Grid()
# Scenario, its options, cosine SNR in dB, and the paper's thresholds for it.
CASES = {
    "A": ("a", {}, 12, {"alpha": 2.5, "gamma": 300}),
    "A, equal magnitudes": ("a", {"equal_magnitudes": True}, 12, {"alpha": 2.5, "gamma": 300}),
    "B": ("b", {}, 7, {"alpha": 3, "gamma": 50}),
}


def cause(paths: list[Path]) -> str:
    """The hardest thing that the channel asks of the pairing."""
    kinds = {
        "one Doppler" if a.doppler == b.doppler else "one cell" if a.delay == b.delay else "one column"
        for a, b in itertools.combinations(paths, 2)
        if (a.doppler - b.doppler) % GRID.doppler_bins == 0
    }
    return min(kinds, key=["one cell", "one column", "one Doppler"].index, default="no collision")


def main(channels: int = 2000) -> None:
    for title, (name, options, cosine_snr_db, thresholds) in CASES.items():
        training = CosineTraining.from_snr(GRID, cosine_snr_db, delta_snr_db=28)
        errors = np.zeros(channels)
        causes = []
        for seed in range(channels):
            paths = scenario(name, GRID, seed, **options).paths()
            noise = np.random.default_rng([1, seed]).normal(0, 0.5**0.5, 2 * GRID.frame_samples)
            received = propagate(training.samples, paths, GRID) + noise.view(complex)
            found = estimate(received, training, "two-stage", **thresholds)
            errors[seed] = nmse(found.paths, paths, GRID)
            causes.append(cause(paths))
        failed = errors > FAILED_NMSE
        print(
            f"{title}: mean {errors.mean():.1e}, median {np.median(errors):.1e}, failed "
            f"{failed.mean():.2%}, mean of the rest {errors[~failed].mean():.1e}"
        )
        failures = Counter(itertools.compress(causes, failed))
        for kind, count in Counter(causes).most_common():
            print(f"  {kind}: {failures[kind]} of {count} channels failed")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
