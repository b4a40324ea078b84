"""The channel models by name."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from otfsod._channels import fading, random_paths
from otfsod._channels.base import Scenario
from otfsod._channels.path_file import from_file
from otfsod._channels.satellite_pass import satellite_pass
from otfsod._channels.scenario_b import scenario_b
from otfsod._checks import one_of, whole_number
from otfsod._grid import Grid

SCENARIOS: dict[str, Callable[..., Scenario]] = {
    "a": random_paths.scenario_a,
    "b": scenario_b,
    "off-grid": random_paths.off_grid,
    "drifting": random_paths.drifting,
    "room": random_paths.room,
    "awgn": random_paths.awgn,
    **{
        f"ntn-tdl-{letter}": functools.partial(fading.ntn_tdl, profile)
        for letter, profile in fading.NTN_TDL.items()
    },
    "eva": fading.eva,
    "etu": fading.etu,
    "pass": satellite_pass,
    "file": from_file,
}


def scenario(name: str, grid: Grid, seed: int = 0, **options: Any) -> Scenario:
    """One random channel of the named kind. Its `paths(time_s=0.0)` gives a list of Path.

    Options are in hertz, seconds and degrees; docs/channels.md lists them for each name.
    """
    known = option_names(name)
    for option in options:
        if option not in known:
            raise ValueError(
                f"scenario {name!r} has no option {option}; it has: {', '.join(known) or 'none'}"
            )
    return SCENARIOS[name](grid, np.random.default_rng(whole_number("seed", seed, 0)), **options)


@functools.cache
def option_names(name: str) -> tuple[str, ...]:
    parameters = inspect.signature(SCENARIOS[one_of("scenario", name, SCENARIOS)]).parameters
    return tuple(key for key, value in parameters.items() if value.kind is value.KEYWORD_ONLY)
