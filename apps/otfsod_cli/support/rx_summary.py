"""What `otfsod rx` tells the user, while it runs and when it ends."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import click

from otfsod._diagnosis.interference import Tally, listed
from otfsod._receiver.antenna_tally import antennas_in_words
from otfsod._receiver.report import BurstReport
from otfsod._transfer.assembly import Assembler
from otfsod_cli.support.options import CLEAR_LINE, counted
from otfsod_cli.support.reception import Reception, diagnosis_fields

_PROGRESS_EVERY_S = 0.5


class Summary:
    """Keeps totals only, so its memory does not grow with the recording."""

    def __init__(self, reception: Reception, assembler: Assembler) -> None:
        self._reception, self._assembler = reception, assembler
        self._bursts = self._packets = self._frames_lost = self._damaged = 0
        self._snr_sum = 0.0
        self._interference = Tally(reception.grid)
        self._on_terminal = sys.stderr.isatty()

    def __enter__(self) -> "Summary":
        self._started = self._shown = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        self._run_time = time.monotonic() - self._started
        if self._on_terminal:
            click.echo(CLEAR_LINE, err=True, nl=False)

    def add(self, report: BurstReport) -> None:
        self._bursts += 1
        self._packets += report.packets
        self._frames_lost += report.frames_lost
        self._damaged += report.packets_damaged
        self._snr_sum += report.snr_db
        self._interference.add(report.interference)

    def show_progress(self) -> None:
        if self._on_terminal and time.monotonic() - self._shown > _PROGRESS_EVERY_S:
            self._shown = time.monotonic()
            received = sum(file.ranges.total() for file in self._assembler.files)
            click.echo(
                f"{CLEAR_LINE}{self._reception.air_time:.1f} s of samples, "
                f"{counted(self._bursts, 'burst')}, {counted(received, 'byte')}",
                err=True,
                nl=False,
            )

    def as_dict(self) -> dict[str, Any]:
        reception, assembler = self._reception, self._assembler
        source, audio = reception.source, reception.source.audio
        diagnosis = reception.diagnosis(self._missing_share())
        is_named = diagnosis and diagnosis.kind in ("distortion", "clipping")
        sample_rate = audio.sample_rate if audio else reception.sample_rate
        scale = sample_rate / reception.sample_rate
        return {
            "complete": assembler.complete,
            "files": [
                {
                    "path": file.name,
                    "size": file.size,
                    "received": file.ranges.total(),
                    "missing": file.ranges.missing(file.size),
                }
                for file in assembler.files
            ],
            "bursts": self._bursts,
            "frames_lost": self._frames_lost,
            "packets": self._packets,
            "packets_damaged": self._damaged,
            "packets_refused": dict(assembler.refused),
            "snr_db": self._snr_sum / self._bursts if self._bursts else None,
            **reception.antennas.as_dict(),
            "samples": round(reception.samples * scale),
            "samples_dropped": round(source.dropped * scale) if source.counts_dropped else None,
            "gaps": source.gaps if source.counts_gaps or source.gaps else None,
            "sample_rate": sample_rate,
            "real_time_factor": reception.samples / reception.sample_rate / self._run_time,
            "interrupted": reception.interrupted,
            **diagnosis_fields(diagnosis),
            "distortion": None if is_named else reception.distortion_warning(),
            "interference": self._interference.entries(),
        }

    def _missing_share(self) -> float:
        sized = [(file.ranges.total(), file.size) for file in self._assembler.files if file.size]
        return 1 - sum(got for got, _ in sized) / sum(size for _, size in sized) if sized else 0.0


def _describe_file(path: str, size: int | None, received: int, missing: list[Any]) -> Iterator[str]:
    name = "standard output" if path == "-" else path
    if not missing:
        yield f"{name}: {counted(received, 'byte')}, complete."
        return
    whole = "a stream whose end was not heard" if size is None else size
    yield f"{name}: INCOMPLETE, {counted(received, 'byte')} of {whole}. Missing (gaps hold zeros):"
    for start, end in missing:
        yield f"  from byte {start} on" if end is None else f"  bytes {start}-{end - 1}"


def describe(outcome: dict[str, Any]) -> Iterator[str]:
    """The lines that say in words what `Summary.as_dict` holds."""
    if outcome["interrupted"]:
        yield "Interrupted."
    if outcome["bursts"]:
        yield (
            f"{counted(outcome['bursts'], 'burst')} at {outcome['snr_db']:.1f} dB SNR: "
            f"{counted(outcome['packets'], 'good packet')}, {outcome['packets_damaged']} damaged, "
            f"{counted(outcome['frames_lost'], 'frame')} lost."
        )
    yield from antennas_in_words(outcome)
    if outcome["interference"]:
        yield f"Removed {listed(outcome['interference'])}."
    if outcome["gaps"]:
        dropped = outcome["samples_dropped"]
        amount = "samples were" if dropped is None else counted(dropped, "sample")
        yield (
            f"Overload: {amount} dropped in {counted(outcome['gaps'], 'gap')}. "
            "If the input is live, lower the rate, or record first and decode later."
        )
    if outcome["distortion"]:
        yield outcome["distortion"]
    for reason, count in outcome["packets_refused"].items():
        yield f"Left out packets that {reason}: {count}."
    for file in outcome["files"]:
        yield from _describe_file(**file)
    if outcome["diagnosis"]:
        yield outcome["diagnosis"]
    if not outcome["files"]:
        yield "Nothing was written."
