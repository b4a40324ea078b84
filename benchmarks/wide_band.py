"""How fast `otfsod rx` reads 30.72 M symbols a second, through five off-grid paths at 15 dB.

It runs on all the cores, from a cf32 recording, in this process so that Python's start-up is left
out. The recording needs 0.7 GB in the temporary folder.
"""

import argparse
import contextlib
import io
import statistics
import tempfile
import time
from pathlib import Path

import click
import numpy as np

from otfsod import _core
from otfsod_cli.commands import channel, rx, tx

GRID = ["--delay-bins", "2048", "--zero-pad", "128"]
BYTES_A_SECOND = 8 * 61.44e6
FILE_BYTES, CHANNELS, REPEATS = 4_000_000, 8, 3


def run(command: click.Command, *arguments: object) -> float:
    """Seconds. It ends the benchmark if anything is lost."""
    started = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()):
        command.main([*map(str, arguments), *GRID], standalone_mode=False)
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--code", default="ldpc-1/2")
    code = parser.parse_args().code
    speeds: dict[str, list[float]] = {
        name: [] for name in _core.instruction_sets if name in ("AVX3", "AVX2")
    } or {_core.instruction_sets[0]: []}
    with tempfile.TemporaryDirectory() as folder:
        file, sent, heard, copy = (Path(folder, n) for n in ("in", "a.cs16", "b.cf32", "out"))
        file.write_bytes(np.random.default_rng(0).bytes(FILE_BYTES))
        run(tx.command, file, sent, "--code", code)
        for seed in range(CHANNELS):
            run(
                channel.command,
                sent,
                heard,
                "--scenario",
                "off-grid",
                "--snr-db",
                15,
                "--seed",
                seed,
            )
            for name, found in speeds.items():
                _core.use_instruction_set(_core.instruction_sets.index(name))
                seconds = statistics.median(run(rx.command, heard, copy) for _ in range(REPEATS))
                if copy.read_bytes() != file.read_bytes():
                    raise SystemExit("the file came back changed")
                found.append(heard.stat().st_size / BYTES_A_SECOND / seconds)
            _core.use_instruction_set(0)
    for name, found in speeds.items():
        mean = statistics.harmonic_mean(found)
        print(f"{name}: {mean:.2f} times real time; the slowest channel {min(found):.2f}")


if __name__ == "__main__":
    main()
