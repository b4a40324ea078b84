"""`otfsod sweep`: NMSE, bit error rate or packet error rate against one parameter."""

import hashlib
import os
import pathlib
import sys
from collections.abc import Iterable
from decimal import Decimal, DecimalException
from typing import Any

import click

from otfsod import _detection
from otfsod._baselines.ofdm.equaliser import EQUALISERS
from otfsod._framing.field import CODES
from otfsod._simulation.comparison import Axis, compare
from otfsod._simulation.own_code import REFERENCE, adopt
from otfsod._simulation.result import SweepResult
from otfsod._simulation.runner import run_sweep
from otfsod._simulation.settings import ESTIMATORS, METRICS, WAVEFORMS, Settings
from otfsod._simulation.sweep import Sweep
from otfsod._simulation.tally import MIN_FAILED_CHANNELS, Stop
from otfsod._simulation.workers import open_workers
from otfsod._waveform.qam import CONSTELLATIONS
from otfsod._waveform.training import TRAININGS
from otfsod_cli.support.channel_options import (
    ARRAY_OPTIONS,
    fitted_to_rate,
    impairment_options,
    scenario_options,
    warn_of_idle_options,
)
from otfsod_cli.support.grid_options import GridChoice, grid_choice_options, was_given
from otfsod_cli.support.options import (
    Command,
    json_option,
    print_json,
    worker_options,
)


class _OursOrOwn(click.Choice):
    """One of our names, or MODULE:FUNCTION, where the module may lie in the working folder."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not (param and param.name and REFERENCE.match(value)):
            return super().convert(value, param, ctx)
        if os.getcwd() not in sys.path:
            sys.path.insert(0, os.getcwd())
        return adopt(param.name, value)


_MAX_RANGE = 1000
_NOT_SETTINGS = {
    *("metric", "over", "across", "output", "trials", "errors", "no_references"),
    *("workers", "scheduler", "as_json", "harsh", "bandwidth", "preset"),
}
_LINK_OPTIONS: dict[str, tuple[Any, str]] = {
    "snr_db": (float, "Symbol energy over noise, for data and flat training."),
    "ebn0_db": (float, "Energy of an information bit over noise, in place of --snr-db."),
    "estimator": (
        _OursOrOwn(ESTIMATORS["per"], False),
        "Or your own, as MODULE:FUNCTION.  [default: joint; for per, the whole receiver]",
    ),
    "detector": (
        _OursOrOwn(_detection.METHODS, False),
        "Or your own, as MODULE:FUNCTION. mrc is the paper's.",
    ),
    "iterations": (int, "The most passes of the detector."),
    "constellation": (CONSTELLATIONS, "Of the data."),
    "training": (TRAININGS, "[default: flat, unless an estimator needs cosine]"),
    "cosine_snr_db": (float, "The paper's SNRc."),
    "delta_snr_db": (float, "The pilot's power over the cosine's."),
    "cosine_frequency": (int, "In subcarrier spacings.  [default: 50, or M/8 if less]"),
    "alpha": (float, "The paper's first threshold."),
    "gamma": (float, "The paper's second threshold."),
    "q_tilde": (int, "Samples in the paper's least-squares step."),
    "pilot_db": (float, "The embedded pilot over a data symbol.  [default: its guard's energy]"),
    "waveform": (WAVEFORMS, "ofdm is told each frame's start and mean Doppler shift."),
    "ofdm_spacing_hz": (float, "Of its subcarriers.  [default: twice the grid's]"),
    "ofdm_prefix_s": (float, "Its cyclic prefix.  [default: as long as the zero pad]"),
    "ofdm_pilot_every": (int, "One subcarrier in so many is a pilot."),
    "ofdm_equaliser": (EQUALISERS, "ici allows for inter-carrier interference."),
    "code": (CODES, "The code and its rate, for per."),
    "packet_bytes": (int, "The payload of a packet, for per."),
    "data_frames": (click.IntRange(1), "After each training frame.  [default: 1; for per, 10]"),
    "senders": (int, "For per: ours, and others like it that start within a frame after it."),
    "load": (float, "For per: how many other bursts, at random times, are on the air on average."),
    "sender_spread_db": (float, "The others' levels lie within this of ours, either way."),
    **{
        name: (kind, f"For the whole receiver. {text}")
        for name, (kind, text) in ARRAY_OPTIONS.items()
    },
    "seed": (int, "Of the channels, data and noise.  [default: 0]"),
}


def _link_options(command: Command) -> Command:
    for name, (kind, text) in reversed(_LINK_OPTIONS.items()):
        click.option(
            "--" + name.replace("_", "-"),
            type=click.Choice(list(kind), False) if isinstance(kind, Iterable) else kind,
            default=getattr(Settings, name) or None,
            is_flag=kind is bool or None,
            show_default=True,
            help=text,
        )(command)
    return command


@click.command("sweep")
@click.argument("metric", type=click.Choice(METRICS, case_sensitive=False), default="ber")
@click.option("--over", metavar="NAME=VALUES", help="The x axis.  [default: snr-db=0:18:3]")
@click.option(
    "--compare", "across", metavar="NAME=VALUES", multiple=True, help="A curve for each value."
)
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=pathlib.Path),
    help="The CSV file. The PNG goes beside it.  [default: named after the settings]",
)
@click.option(
    "--trials", type=click.IntRange(1), default=500, show_default=True, help="Channels a point."
)
@click.option(
    "--errors",
    type=click.IntRange(1),
    help=f"End a point at this many errors, once {MIN_FAILED_CHANNELS} channels have had some.",
)
@click.option("--no-references", is_flag=True, help="Leave out the true channel and the bound.")
@worker_options
@json_option
@_link_options
@scenario_options("a")
@impairment_options
@grid_choice_options
def command(
    over: str | None,
    across: tuple[str, ...],
    output: pathlib.Path | None,
    trials: int,
    errors: int | None,
    no_references: bool,
    workers: int | None,
    scheduler: str | None,
    as_json: bool,
    scenario_name: str,
    settings: dict[str, Any],
    choice: GridChoice,
    **link: Any,
) -> None:
    """Measure NMSE, bit error rate (ber) or packet error rate (per) over random channels.

    NAME is any option from --snr-db down, and VALUES is a list (a,b,c) or FIRST:LAST:STEP.
    The same command again resumes a sweep that was stopped; a higher --trials extends it.

    \b
      otfsod sweep ber --over snr-db=4:16:2 --compare detector=soft,mrc
      otfsod sweep nmse --over gamma=10,100,1000 --estimator two-stage
      otfsod sweep per --over snr-db=2:8:1 --scenario off-grid --harsh --trials 50
      otfsod sweep ber --over ebn0-db=0:12:2 --compare detector=soft,lmmse,mine:detect
      otfsod sweep per --over snr-db=2:6:1 --compare waveform=otfs,ofdm --code ldpc-1/2 \\
          --scenario eva --speed-kmh 500 --carrier-hz 4e9 --trials 20
    """
    given = {name: value for name, value in link.items() if value is not None}
    if choice.preset and given["metric"] == "per" and not was_given("code"):
        given["code"] = choice.preset.code
    grid = choice.grid()
    settings, given["impairments"] = fitted_to_rate(
        scenario_name, settings, given["impairments"], grid, 2 * grid.symbol_rate
    )
    base = Settings(grid=grid, scenario=scenario_name, scenario_options=settings, **given)
    if base.metric != "per" and base.code != Settings.code:
        click.echo(f"Warning: {base.metric} is uncoded, so --code is ignored; use per.", err=True)
    axes = [_axis(text) for text in across]
    along = None if over is None else _axis(over)
    warn_of_idle_options([axis[0] for axis in (along, *axes) if axis])
    sweep = compare(base, along, axes, not no_references)
    file = output or _default_file(sweep)
    with open_workers(workers, scheduler) as pool:
        run_sweep(sweep, Stop(trials, errors or 0), pool, file)
    result = SweepResult(sweep)
    files = {"csv": str(file), "plot": str(file.with_suffix(".png"))}
    result.plot(files["plot"])
    if as_json:
        print_json(files | {"points": result})
    else:
        click.echo(str(result))
        click.echo(f"Wrote {' and '.join(files.values())}.", err=True)


def _axis(text: str) -> Axis:
    """NAME=VALUES, with each value read as the option of that name reads it."""
    context = click.get_current_context()
    options = {p.name: p for p in context.command.params if p.name not in _NOT_SETTINGS}
    given, _, listed = text.partition("=")
    name = given.strip().lstrip("-").lower().replace("-", "_")
    if name not in options:
        known = ", ".join(str(option).replace("_", "-") for option in options)
        raise ValueError(f"{given!r} cannot be swept; these can: {known}")
    if not listed.strip():
        raise ValueError(f"{text!r} has no values; write {given}=A,B,C or {given}=FIRST:LAST:STEP")
    option = options[name]
    words = [word.strip() for word in listed.split(",")]
    if isinstance(option.type, click.types.IntParamType | click.types.FloatParamType):
        words = [number for word in words for number in (_range(word) if ":" in word else [word])]
    return name, list(dict.fromkeys(option.type.convert(word, option, context) for word in words))


def _range(text: str) -> list[str]:
    """In decimal, so that the steps land on the numbers that one would type."""
    try:
        first, last, step = map(Decimal, text.split(":"))
        steps = (last - first) / step
        usable = 0 <= steps < _MAX_RANGE
    except (ValueError, DecimalException):
        usable = False
    if not usable:
        raise ValueError(f"{text!r} must be FIRST:LAST:STEP, and give 1 to {_MAX_RANGE} values")
    return [f"{first + index * step:f}" for index in range(int(steps) + 1)]


def _default_file(sweep: Sweep) -> pathlib.Path:
    digest = hashlib.sha256("".join(sorted(sweep.tallies)).encode()).hexdigest()[:6]
    return pathlib.Path(f"{sweep.metric}-{sweep.parameter.replace('_', '-')}-{digest}.csv")
