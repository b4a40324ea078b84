"""Running a sweep: a progress bar, and saving on the way."""

import logging
import pathlib
import time

from otfsod._simulation import table
from otfsod._simulation.outrun import stale_estimate
from otfsod._simulation.sweep import Sweep
from otfsod._simulation.tally import Stop
from otfsod._simulation.workers import Workers

_SAVE_EVERY_S = 1.0

_log = logging.getLogger("otfsod")


def run_sweep(sweep: Sweep, stop: Stop, workers: Workers, file: pathlib.Path | None) -> None:
    """Goes on from `file` if it exists, and saves to it."""
    from tqdm import tqdm

    def save() -> None:
        if file:
            table.save(sweep, file)

    if file:
        if file.suffix.lower() != ".csv":
            raise ValueError(f"the output is {file}, but its name must end in .csv")
        table.resume(sweep, file)
    if any(tally.trials for tally in sweep.tallies.values()):
        _log.info("Resuming %s.", file)
    if warning := stale_estimate(sweep):
        _log.warning("%s", warning)
    saved_at, name = None, file.stem if file else sweep.metric
    with tqdm(
        desc=name, total=stop.trials, initial=sweep.progress(stop), unit=" channels", disable=None
    ) as bar:
        try:
            for _ in sweep.run(stop, workers):
                bar.update(sweep.progress(stop) - bar.n)
                if saved_at is None or time.monotonic() - saved_at > _SAVE_EVERY_S:
                    save()
                    saved_at = time.monotonic()
        except BaseException:
            if saved_at is not None:
                save()
            raise
    save()
