"""`otfsod reproduce`: the paper's twelve plots."""

import pathlib

import click

from otfsod._simulation.figures import paper_figures
from otfsod._simulation.result import SweepResult
from otfsod._simulation.runner import run_sweep
from otfsod._simulation.tally import Stop
from otfsod._simulation.workers import open_workers
from otfsod_cli.support.options import worker_options

_TRIALS = {"nmse": 1000, "ber": 300}
_QUICK_TRIALS = {"nmse": 100, "ber": 30}


@click.command("reproduce")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=pathlib.Path))
@click.option(
    "--figure",
    "numbers",
    type=int,
    multiple=True,
    help="Draw only this one, by its number in the paper: 3 to 8, or 10 to 15.",
)
@click.option("--quick", is_flag=True, help="A tenth of the channels.")
@click.option(
    "--trials",
    type=click.IntRange(1),
    help="Channels a point.  [default: {nmse} for NMSE, {ber} for BER]".format(**_TRIALS),
)
@worker_options
def command(
    folder: pathlib.Path,
    numbers: tuple[int, ...],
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
    figures = {figure.number: figure for figure in paper_figures()}
    if unknown := set(numbers) - figures.keys():
        known = ", ".join(map(str, sorted(figures)))
        raise ValueError(
            f"figure {min(unknown)} is not one of the paper's plots, which are {known}"
        )
    with open_workers(workers, scheduler) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        for figure in (figures[number] for number in sorted(set(numbers) or figures)):
            stop = Stop(trials or (_QUICK_TRIALS if quick else _TRIALS)[figure.sweep.metric])
            file = folder / f"{figure.name}.csv"
            click.echo(figure.title, err=True)
            run_sweep(figure.sweep, stop, pool, file)
            SweepResult(figure.sweep).plot(file.with_suffix(".png"), title=figure.title)
            click.echo(file.with_suffix(".png"))
