"""What `sweep` and `reproduce` share: workers, a progress bar and saving on the way."""

import pathlib
import time

import click
from tqdm import tqdm

from otfsod._simulation import table
from otfsod._simulation.plot import plot
from otfsod._simulation.sweep import Sweep
from otfsod._simulation.tally import Stop
from otfsod._simulation.workers import Workers
from otfsod_cli.support.options import Command

_SAVE_EVERY_S = 1.0


def worker_options(command: Command) -> Command:
    """Adds --workers and --scheduler, the arguments of `open_workers`."""
    workers = click.option("--workers", type=int, help="Local processes.  [default: one a core]")
    scheduler = click.option(
        "--scheduler", metavar="ADDRESS", help="Run on the cluster of this Dask scheduler."
    )
    return workers(scheduler(command))


def run_sweep(sweep: Sweep, stop: Stop, workers: Workers, file: pathlib.Path, title: str) -> None:
    """Goes on from `file` if it exists, saves to it, and draws a PNG beside it."""
    table.resume(sweep, file)
    done = sweep.progress(stop)
    if any(tally.trials for tally in sweep.tallies.values()):
        click.echo(f"Resuming {file}.", err=True)
    saved_at = None
    with tqdm(
        desc=file.stem, total=stop.trials, initial=done, unit=" channels", disable=None
    ) as bar:
        try:
            for _ in sweep.run(stop, workers):
                bar.update(sweep.progress(stop) - bar.n)
                if saved_at is None or time.monotonic() - saved_at > _SAVE_EVERY_S:
                    table.save(sweep, file)
                    saved_at = time.monotonic()
        except BaseException:
            if saved_at is not None:
                table.save(sweep, file)
            raise
    table.save(sweep, file)
    plot(sweep, file.with_suffix(".png"), title)
