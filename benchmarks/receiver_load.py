"""The cores that the receiver needs for real time on hard channels, with every impairment."""

import argparse
import contextlib
import functools

from contenders import FIRST_SEED, Link, add_options, over_channels, start_builds, take_turns

EQUAL = {"equal_magnitudes": True}
FOUR_SATELLITES = EQUAL | {"path_count": 4, "max_delay_s": 7e-3}
LINKS = {
    "five random paths": [
        Link("drifting", 10),
        Link("drifting", 20, "16qam ldpc-1/2"),
        Link("drifting", 10, "qpsk 1/2"),
        Link("drifting", 26, "64qam 1/2"),
    ],
    "five equal paths": [
        Link("drifting", 6, options=EQUAL),
        Link("drifting", 3.8, options=EQUAL),
        Link("drifting", 26, "64qam ldpc-2/3", EQUAL),
    ],
    "a room": [Link("room", 15)],
    "EVA at 1,850 Hz": [Link("eva", 15, options={"max_doppler_hz": 1850})],
    "four satellites within 7 ms": [Link("drifting", 8, options=FOUR_SATELLITES)],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_options(parser, channels=8, rounds=1)
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        builds = start_builds(stack, options.release)
        print("| channel | mode | SNR |", " | ".join(builds), "|")
        for name, link in ((name, link) for name, links in LINKS.items() for link in links):
            turns = []
            for seed in range(FIRST_SEED, FIRST_SEED + options.channels):
                with link.recording(seed) as heard:
                    runners = [functools.partial(each.receive, *heard) for each in builds.values()]
                    # The first turn in a mode builds its tables.
                    for run in () if turns else runners:
                        run()
                    turns.append(take_turns(runners, options.rounds))
            cells = [f"{each.cores:.2f}, {each.lost:.1%} lost" for each in over_channels(turns)]
            print(
                f"| {name} | {link.mode} | {link.snr_db} dB |", " | ".join(cells), "|", flush=True
            )


if __name__ == "__main__":
    main()
