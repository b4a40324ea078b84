"""Builds of otfsod, each in a process of its own, and a race in which receivers take turns.

Run as a program, it is such a process: it decodes the files of samples that it is told to.
"""

import argparse
import contextlib
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import otfsod
from otfsod import _core

BURSTS = 4

# The receiver was tuned on channels from seed 0 on.
FIRST_SEED = 7000


class Turn(NamedTuple):
    """The payload `bits` that came right in so many CPU `seconds`, from `air_s` of signal."""

    bits: float
    seconds: float
    lost: float
    air_s: float = 0.0

    @property
    def mbit_per_s(self) -> float:
        return self.bits / self.seconds / 1e6

    @property
    def cores(self) -> float:
        return self.seconds / self.air_s


@dataclass(frozen=True)
class Link:
    """Full bursts with no gaps, on the default grid. A `harsh` radio has every impairment."""

    scenario: str
    snr_db: float
    mode: str = "qpsk ldpc-1/2"
    options: dict[str, Any] = field(default_factory=dict)
    harsh: bool = True

    @contextlib.contextmanager
    def recording(self, seed: int) -> Iterator[tuple[list[bytes], str]]:
        """What was sent, and a file of what was heard."""
        sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
        from reference.trials import bursts, emulated

        grid, (constellation, code) = otfsod.Grid(), self.mode.split()
        sent, samples = bursts(grid, BURSTS, seed, constellation=constellation, code=code)
        paths = otfsod.scenario(self.scenario, grid, seed, **self.options).paths()
        faults = otfsod.Impairments.harsh() if self.harsh else None
        heard = emulated(samples, paths, self.snr_db, faults, grid, seed)
        with tempfile.NamedTemporaryFile() as file:
            heard.astype(np.complex64).tofile(file.name)
            yield sent, file.name


class Build:
    """One receiver on one thread, which goes on from file to file. `folder` holds another
    release."""

    def __init__(self, folder: Path | None = None, avx2: bool = False) -> None:
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        if folder:
            environment["PYTHONPATH"] = str(folder)
        self._process = subprocess.Popen(
            [sys.executable, __file__, *["--avx2"] * avx2],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=environment,
        )

    def __enter__(self) -> "Build":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()

    def receive(self, sent: list[bytes], file: str) -> Turn:
        assert self._process.stdin and self._process.stdout
        self._process.stdin.write(f"{file}\n".encode())
        self._process.stdin.flush()
        payloads, seconds, air_s = pickle.load(self._process.stdout)
        return scored(sent, payloads, seconds)._replace(air_s=air_s)


def scored(sent: list[bytes], payloads: list[bytes], seconds: float) -> Turn:
    right = set(sent) & set(payloads)
    return Turn(8 * sum(map(len, right)), seconds, 1 - len(right) / len(sent))


def add_options(parser: argparse.ArgumentParser, channels: int, rounds: int) -> None:
    parser.add_argument(
        "--release",
        type=_release,
        metavar="FOLDER",
        help="also run the release that `pip install --no-deps --target FOLDER` has put there",
    )
    parser.add_argument("--channels", type=_count, default=channels)
    parser.add_argument("--rounds", type=_count, default=rounds, help="timings of each channel")


def start_builds(stack: contextlib.ExitStack, release: Path | None) -> dict[str, Build]:
    builds = {"otfsod": Build()}
    if "AVX2" in _core.instruction_sets[1:]:
        builds["with AVX2"] = Build(avx2=True)
    if release:
        builds["other release"] = Build(release)
    return {name: stack.enter_context(build) for name, build in builds.items()}


def take_turns(runners: Sequence[Callable[[], Turn]], rounds: int) -> list[Turn]:
    """So that they meet the same machine. Each gets its median time and its worst result."""
    turns = np.array([[run() for run in runners] for _ in range(rounds)])
    return [
        Turn(bits.min(), float(np.median(seconds)), lost.max(), air_s[0])
        for bits, seconds, lost, air_s in turns.transpose(1, 2, 0)
    ]


def over_channels(turns: Sequence[Sequence[Turn]]) -> list[Turn]:
    """Each runner's mean."""
    return [Turn(*row) for row in np.mean(turns, axis=0)]


def _release(text: str) -> Path:
    if not Path(text, "otfsod/__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} has no otfsod package in it")
    return Path(text).resolve()


def _count(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def _serve() -> None:
    if "--avx2" in sys.argv:
        _core.use_instruction_set(_core.instruction_sets.index("AVX2"))
    receiver = otfsod.Receiver()
    for line in sys.stdin:
        heard = np.fromfile(line.rstrip("\n"), np.complex64)
        start = time.process_time()
        events = receiver.process(heard) + receiver.flush()
        seconds = time.process_time() - start
        payloads = [event.payload for event in events if isinstance(event, otfsod.Packet)]
        pickle.dump((payloads, seconds, heard.size / receiver.sample_rate), sys.stdout.buffer)
        sys.stdout.flush()


if __name__ == "__main__":
    _serve()
