"""Options and output that several commands share."""

import json
import math
from collections.abc import Callable
from typing import Any

import click

from otfsod._io.formats import FORMATS

Command = Callable[..., Any]

CLEAR_LINE = "\r\x1b[K"

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)
lead_in_option = click.option(
    "--lead-in-s", default=0.0, help="Signal before each burst, for a radio that turns on slowly."
)
antennas_option = click.option(
    "--antennas",
    default=1,
    show_default=True,
    help="How many of the input's channels to add up. Raw samples hold them in turn.",
)
max_offset_option = click.option(
    "--max-offset-hz",
    default=500e3,
    show_default=True,
    help="The largest carrier offset to search, in Hz, Doppler included.",
)


def sample_options(command: Command) -> Command:
    """Passes `sample_rate` and `sample_format`, each None unless it was given."""
    click.option(
        "--format",
        "sample_format",
        type=click.Choice(list(FORMATS), case_sensitive=False),
        help="How samples are stored.  [default: from the metadata or the suffix, or cf32]",
    )(command)
    return click.option(
        "--sample-rate",
        type=float,
        help="Samples per second.  [default: from the metadata, "
        "or twice the symbol rate, or 48000 for audio]",
    )(command)


def worker_options(command: Command) -> Command:
    """Adds --workers and --scheduler, the arguments of `open_workers`."""
    workers = click.option("--workers", type=int, help="Local processes.  [default: one a core]")
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the cluster of this Dask scheduler."
    )
    return workers(scheduler(command))


def require_free_stdout(as_json: bool, output: str) -> None:
    if as_json and output in ("-", "/dev/stdout"):
        raise ValueError("--json needs standard output, so the output cannot be - as well")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN and infinity become null."""
    return json.dumps(_plain(value), allow_nan=False)


def print_json(value: Any) -> None:
    click.echo(to_json(value))
