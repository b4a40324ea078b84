"""`otfsod.sweep`."""

from __future__ import annotations

import os
import pathlib
from collections.abc import Iterable, Mapping
from typing import Any

from otfsod._checks import whole_number
from otfsod._simulation import comparison
from otfsod._simulation.result import SweepResult
from otfsod._simulation.runner import run_sweep
from otfsod._simulation.settings import Settings, checked_value
from otfsod._simulation.tally import Stop
from otfsod._simulation.workers import open_workers

Values = Mapping[str, Iterable[Any]]


def sweep(
    metric: str = "ber",
    *,
    over: Values | None = None,
    compare: Values | None = None,
    trials: int = 500,
    errors: int | None = None,
    references: bool = True,
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> SweepResult:
    """Measures "nmse", "ber" or "per" over random channels, as the command `otfsod sweep` does.

        sweep("ber", over={"snr_db": range(0, 16, 3)}, compare={"detector": ["soft", mine]})

    `over` names the x axis and its values, and `compare` gives a curve for each combination of its
    values. A point takes `trials` channels, or ends sooner once it has counted `errors`. With an
    `output`, a CSV file, the sweep is saved as it goes, and the same call resumes it. It runs in
    `workers` processes, by default one a core, or on the cluster of a Dask `scheduler`.

    The `settings` are the command's options with underscores, and `grid` and `impairments`. Four of
    them can be your own code, which docs/own-algorithms.md describes:

        estimator(received, training) -> Estimate
        detector(received, paths, grid, noise_var) -> Detection
        scenario(grid, rng) -> list of Path
        waveform.modulate(symbols, grid) and waveform.equalise(received, paths, grid, noise_var)
    """
    axes = _axes("over", {} if over is None else over)
    if over is not None and len(axes) != 1:
        raise ValueError(
            f"over has {len(axes)} settings, but must have one; the rest go in compare"
        )
    # A whole grid comes first, so that single fields of it may change it.
    names = sorted(settings, key=lambda name: name not in ("grid", "impairments"))
    given = {
        name: checked_value(name, settings[name]) for name in names if settings[name] is not None
    }
    curves = comparison.compare(
        Settings(metric).varied(**given),
        axes[0] if axes else None,
        _axes("compare", {} if compare is None else compare),
        references,
    )
    stop = Stop(
        whole_number("trials", trials, 1),
        0 if errors is None else whole_number("errors", errors, 1),
    )
    with open_workers(workers, scheduler) as pool:
        run_sweep(curves, stop, pool, None if output is None else pathlib.Path(output))
    return SweepResult(curves)


def _axes(argument: str, given: Values) -> list[comparison.Axis]:
    if not isinstance(given, Mapping):
        raise ValueError(
            f"{argument} is {given!r}, but must be a dict such as {{'snr_db': [0, 5]}}"
        )
    axes: list[comparison.Axis] = []
    for key, values in given.items():
        name = str(key).replace("-", "_")
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        if not (listed := [checked_value(name, value) for value in values] if is_list else []):
            raise ValueError(
                f"{argument} gives {name} {values!r}, but must give it a list of values"
            )
        axes.append((name, list(dict.fromkeys(listed))))
    return axes
