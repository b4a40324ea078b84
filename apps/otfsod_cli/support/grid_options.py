"""The options that choose a grid: a width, a preset, or its four numbers."""

import dataclasses
import functools
import logging
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from otfsod._grid import PRESETS, Grid, Preset
from otfsod._io.description import Description
from otfsod_cli.support.options import Command

_HELP = {
    "delay_bins": "M, the symbols in a block.",
    "doppler_bins": "N, the blocks in a frame.",
    "zero_pad": "Empty symbols that end each block; echoes within them cost the least. A "
    "block too short for the default gets M/8.",
    "subcarrier_spacing": "In Hz. The symbol rate is M times this.",
}
_SETS_THE_WIDTH = ("delay_bins", "subcarrier_spacing")


class GridChoice(NamedTuple):
    """What the user gave: a whole grid by its width or by a preset, and single fields."""

    whole: Grid | None
    fields: dict[str, Any]
    preset: Preset | None

    def grid(self, recorded: Description | None = None) -> Grid:
        """What the options leave open is as `recorded`, or else as the default grid has it."""
        base = self.whole or (recorded.grid if recorded else Grid())
        fields = dataclasses.asdict(base) | self.fields
        if "zero_pad" not in self.fields and 0 < fields["delay_bins"] <= base.zero_pad:
            fields["zero_pad"] = fields["delay_bins"] // 8
        grid = Grid(**fields)
        if recorded and grid != recorded.grid:
            logging.getLogger("otfsod").warning(
                "The options give %s, but the recording says that it has %s.",
                grid_in_words(grid),
                grid_in_words(recorded.grid),
            )
        return grid


def grid_in_words(grid: Grid) -> str:
    return (
        f"a grid of {grid.delay_bins} by {grid.doppler_bins}, with a zero pad of {grid.zero_pad} "
        f"and a spacing of {grid.subcarrier_spacing:.10g} Hz"
    )


def was_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source not in (None, ParameterSource.DEFAULT)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _take_choice(options: dict[str, Any]) -> GridChoice:
    width, name = options.pop("bandwidth"), options.pop("preset")
    values = {field: options.pop(field) for field in _HELP}
    fields = {field: value for field, value in values.items() if was_given(field)}
    wholes = [_flag(option) for option in ("bandwidth", "preset") if was_given(option)]
    rivals = wholes + [_flag(field) for field in _SETS_THE_WIDTH if field in fields]
    if wholes and len(rivals) > 1:
        raise ValueError(f"{rivals[0]} and {rivals[1]} both set the signal's width; give one")
    if name:
        return GridChoice(PRESETS[name].grid, fields, PRESETS[name])
    return GridChoice(None if width is None else Grid.for_bandwidth(width), fields, None)


def grid_choice_options(command: Command) -> Command:
    """Passes `choice`, a GridChoice."""

    @functools.wraps(command)
    def with_choice(*arguments: Any, **options: Any) -> Any:
        choice = _take_choice(options)
        return command(*arguments, choice=choice, **options)

    for field in reversed(dataclasses.fields(Grid)):
        text = _HELP[field.name]
        click.option(_flag(field.name), default=field.default, show_default=True, help=text)(
            with_choice
        )
    click.option(
        "--preset",
        type=click.Choice(list(PRESETS), case_sensitive=False),
        help="Audio, for an SSB transceiver or for a loudspeaker and a microphone.",
    )(with_choice)
    return click.option(
        "--bandwidth",
        type=float,
        metavar="HZ",
        help="Choose the grid that has 99 % of its power within this width.",
    )(with_choice)


def grid_options(command: Command) -> Command:
    """Passes `grid`."""

    @functools.wraps(command)
    def with_grid(*arguments: Any, choice: GridChoice, **options: Any) -> Any:
        return command(*arguments, grid=choice.grid(), **options)

    return grid_choice_options(with_grid)
