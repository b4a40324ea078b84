"""Time and peak memory of `otfsod tx` and `otfsod rx`, on a recording and one ten times longer.

Each is a whole process, and its start-up, measured on an empty file, is taken off the time.
The longer recording needs 0.8 GB in the temporary folder.
"""

import filecmp
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZES = (0, 1_000_000, 10_000_000)
REPEATS = 3
BYTES_A_SECOND = 4 * 15.36e6


def measure(*arguments: object) -> tuple[float, float]:
    """Seconds, and peak resident megabytes."""
    started = time.perf_counter()
    command = [sys.executable, "-m", "otfsod_cli", *map(str, arguments)]
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(command)} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def main() -> None:
    print("command  file MB  air time s  run time s  less start-up  x real time  peak MB")
    start_up: dict[str, float] = {}
    with tempfile.TemporaryDirectory() as folder:
        sent, samples, received = (Path(folder, name) for name in ("in", "x.cs16", "out"))
        for size in SIZES:
            sent.write_bytes(os.urandom(size))
            for name, *files in (("tx", sent, samples), ("rx", samples, received)):
                seconds, megabytes = min(measure(name, *files) for _ in range(REPEATS))
                net = seconds - start_up.setdefault(name, seconds)
                air_time = samples.stat().st_size / BYTES_A_SECOND
                speed = f"{air_time / net:.1f}" if size else "-"
                print(
                    f"{name:7} {size / 1e6:8.0f} {air_time:11.2f} {seconds:11.2f} {net:14.2f} "
                    f"{speed:>12} {megabytes:8.0f}",
                    flush=True,
                )
            if not filecmp.cmp(sent, received, shallow=False):
                raise SystemExit("the file came back changed")


if __name__ == "__main__":
    main()
