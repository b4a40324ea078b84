"""How often `otfsod rx` names the true cause of a loss, and how often a false one.

Usage: diagnosis.py [RUNS [FIRST_SEED]]

Each fault is run so many times at each of three widths. A run in which the receiver lost under a
tenth has no diagnosis, and is counted apart.
"""

import itertools
import pathlib
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

sys.path.insert(0, str(pathlib.Path(__file__).parents[1] / "tests"))
from reference.faults import FAULTS, WIDTHS, finding

VERDICTS = ("true", "only what was seen", "false", "no loss")


def main(runs: str = "6", first_seed: str = "1000") -> None:
    seeds = range(int(first_seed), int(first_seed) + int(runs))
    print(f"| fault | {' | '.join(VERDICTS)} | named instead |\n|---|---|---|---|---|---|")
    totals: Counter[str] = Counter()
    with ProcessPoolExecutor() as pool:
        for fault, kind in FAULTS.items():
            grids, each_seed = zip(*itertools.product(WIDTHS.values(), seeds), strict=True)
            counts: Counter[str] = Counter()
            others: Counter[str] = Counter()
            for found, _ in pool.map(finding, itertools.repeat(fault), grids, each_seed):
                is_true = found and found["kind"] == kind
                counts[VERDICTS[3 if not found else 0 if is_true else 1 + found["is_cause"]]] += 1
                others.update([found["kind"]] if found and not is_true else [])
            totals += counts
            cells = [str(counts[verdict]) for verdict in VERDICTS] + [", ".join(others)]
            print(f"| {fault.__name__.replace('_', ' ')} | {' | '.join(cells)} |", flush=True)
    diagnosed = totals.total() - totals["no loss"]
    shares = ", ".join(f"{name} {100 * totals[name] / diagnosed:.1f} %" for name in VERDICTS[:3])
    print(f"\nOf {diagnosed} runs with a loss: {shares}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
