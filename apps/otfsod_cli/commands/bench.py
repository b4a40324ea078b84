"""otfsod bench: the speed of each stage and of the whole, beside three baselines."""

import dataclasses
import os
import platform
from collections.abc import Callable, Iterator
from pathlib import Path

import click

from otfsod import _core
from otfsod_cli.support.bench import core, modem, scaling, stages
from otfsod_cli.support.bench.timing import SNR_DB, Result
from otfsod_cli.support.options import json_option, print_json

_FORMAT_VERSION = 1

# Each part takes the share of its full number of trials to run.
_PARTS: dict[str, Callable[[float], Iterator[Result]]] = {
    "stages": stages.measure,
    "core": core.measure,
    "modem": modem.measure,
    "scaling": scaling.measure,
}
_QUICK_SHARE = 0.05
_HEADINGS = f"{'ms/frame':>9}{'MS/s':>9}{'x real':>8}{'MS/CPU s':>10}  errors"


def _processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    return (
        f"{fields['model name']} (family {fields.get('cpu family')}, model {fields.get('model')})"
    )


def _line(result: Result) -> str:
    errors = "" if result.error is None else f"{result.error_kind} {result.error:.2g}"
    frame_ms = "" if result.frame_ms is None else f"{result.frame_ms:.3f}"
    return (
        f"{result.name:36}{frame_ms:>9}{result.samples_per_second / 1e6:9.2f}"
        f"{result.real_time_factor:8.2f}{result.samples_per_cpu_second / 1e6:10.2f}  {errors}"
    ).rstrip()


@click.command("bench")
@click.option(
    "--only", multiple=True, type=click.Choice(list(_PARTS)), help="Run this part. May be repeated."
)
@click.option("--quick", is_flag=True, help="Run few trials, for a rough idea.")
@json_option
def command(only: tuple[str, ...], quick: bool, as_json: bool) -> None:
    """Measure speed, with the error rate beside it. Run nothing else meanwhile.

    It takes about a minute, and 350 MB in the temporary folder. Without GNU Radio, the flowgraph
    and the OFDM baseline are left out.
    """
    machine = {
        "cpu": _processor(),
        "cores": os.cpu_count(),
        "instruction_set": _core.instruction_sets[0],
        "compiler": _core.compiler,
    }
    heading = "{cpu}, {cores} cores, {instruction_set}, {compiler}".format(**machine)
    click.echo(f"{heading}; QPSK at {SNR_DB} dB", err=as_json)
    results = []
    for part in only or _PARTS:
        click.echo(f"\n{part:36}{_HEADINGS}", err=as_json)
        for result in _PARTS[part](_QUICK_SHARE if quick else 1):
            click.echo(_line(result), err=as_json)
            results.append({"part": part, **dataclasses.asdict(result)})
    if as_json:
        print_json({"version": _FORMAT_VERSION, **machine, "snr_db": SNR_DB, "results": results})
