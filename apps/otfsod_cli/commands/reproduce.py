"""`otfsod reproduce`: the paper's twelve plots."""

import pathlib

import click

from otfsod._simulation.figures import paper_figures
from otfsod._simulation.tally import Stop
from otfsod._simulation.workers import open_workers
from otfsod_cli.support.sweep_runner import run_sweep, worker_options

_TRIALS = {"nmse": 1000, "ber": 300}
_QUICK_TRIALS = {"nmse": 100, "ber": 30}


@click.command("reproduce")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=pathlib.Path))
@click.option("--quick", is_flag=True, help="A tenth of the channels.")
@click.option(
    "--trials",
    type=click.IntRange(1),
    help="Channels a point.  [default: {nmse} for NMSE, {ber} for BER]".format(**_TRIALS),
)
@worker_options
def command(
    folder: pathlib.Path,
    quick: bool,
    trials: int | None,
    workers: int | None,
    scheduler: str | None,
) -> None:
    """Draw the twelve plots of Priya, Hong and Viterbo into DIR, as PNG and CSV.

    The joint estimator, the soft detector and the bounds are drawn in. A second run on the same
    DIR goes on from the first.
    """
    if quick and trials:
        raise ValueError("give --quick or --trials, not both")
    with open_workers(workers, scheduler) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        for figure in paper_figures():
            stop = Stop(trials or (_QUICK_TRIALS if quick else _TRIALS)[figure.sweep.metric])
            file = folder / f"{figure.name}.csv"
            run_sweep(figure.sweep, stop, pool, file, figure.title)
            click.echo(file.with_suffix(".png"))
