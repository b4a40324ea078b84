"""Payload bits per CPU-second of the receiver, beside srsRAN's and liquid-dsp's.

All get QPSK at rate 1/2 with no gaps, on one thread, and take turns. srsRAN 4G's LTE receiver has a
flat channel at 15 dB, one sample a symbol and no search. liquid-dsp runs if Debian's
`libliquid-dev` is installed. otfsod has off-grid paths at 15 dB, and two samples a symbol.
"""

import argparse
import contextlib
import functools
import re
import shutil
import subprocess
from collections.abc import Callable

from contenders import FIRST_SEED, Link, Turn, add_options, over_channels, start_builds, take_turns
from liquid_dsp import Liquid, load_liquid

LINKS = {
    "one path": Link("off-grid", 15, options={"path_count": 1}, harsh=False),
    "five paths": Link("off-grid", 15, harsh=False),
}

# 10 MHz, one antenna, QPSK at about rate 1/2, 15 dB, and 200 subframes.
SRSRAN_OPTIONS = ["-p", "50", "-t", "1", "-m", "8", "-S", "15", "-s", "200"]


def run_srsran(program: str) -> Turn:
    """It times its own receiver, apart from its transmitter and channel."""
    text = subprocess.run([program, *SRSRAN_OPTIONS], capture_output=True, text=True).stdout
    counts = re.search(r"(\d+) were transmitted, (\d+) bits were received", text)
    rate = re.search(r"UE:\s+\S+\s+(\S+)", text)
    if not (counts and rate):
        raise SystemExit(f"{program} did not print what srsRAN 4G's phy_dl_test does:\n{text}")
    sent, received = map(int, counts.groups())
    return Turn(received, received / float(rate[1]) / 1e6, 1 - received / sent)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--srsran", metavar="PROGRAM", help="your build of srsRAN's phy_dl_test")
    add_options(parser, channels=8, rounds=7)
    options = parser.parse_args()
    if options.srsran and not shutil.which(options.srsran):
        parser.error(f"{options.srsran} is not a program")
    liquid, turns = load_liquid(), []
    with contextlib.ExitStack() as stack:
        builds = start_builds(stack, options.release)
        for seed in range(FIRST_SEED, FIRST_SEED + options.channels):
            runners: dict[str, Callable[[], Turn]] = {}
            if options.srsran:
                runners["srsRAN"] = functools.partial(run_srsran, options.srsran)
            if liquid:
                runners["liquid-dsp"] = Liquid(liquid).runner(seed)
            with contextlib.ExitStack() as files:
                for words, link in LINKS.items():
                    heard = files.enter_context(link.recording(seed))
                    for name, build in builds.items():
                        runners[f"{name}, {words}"] = functools.partial(build.receive, *heard)
                turns.append(take_turns(list(runners.values()), options.rounds))
    results = over_channels(turns)
    print(f"| | Mbit per CPU-second | against {next(iter(runners))} | lost |")
    for name, each in zip(runners, results, strict=True):
        ratio = each.mbit_per_s / results[0].mbit_per_s
        print(f"| {name} | {each.mbit_per_s:.1f} | {ratio:.2f} | {each.lost:.1%} |")


if __name__ == "__main__":
    main()
