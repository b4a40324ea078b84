"""The channel models by name."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from otfsod._channels import fading, profiles, random_paths
from otfsod._channels.base import Scenario
from otfsod._channels.orbits import LIGHT_SPEED
from otfsod._channels.path_file import from_file
from otfsod._channels.satellite_pass import satellite_pass
from otfsod._channels.scenario_b import scenario_b
from otfsod._checks import one_of, real_number, whole_number
from otfsod._grid import Grid

SCENARIOS: dict[str, Callable[..., Scenario]] = {
    "a": random_paths.scenario_a,
    "b": scenario_b,
    "off-grid": random_paths.off_grid,
    "drifting": random_paths.drifting,
    "room": random_paths.room,
    "reverberation": random_paths.reverberation,
    "hf": fading.hf,
    "awgn": random_paths.awgn,
    **{
        f"ntn-tdl-{letter}": functools.partial(fading.ntn_tdl, profile)
        for letter, profile in profiles.NTN_TDL.items()
    },
    **{
        f"tdl-{letter}": functools.partial(fading.tdl, profile)
        for letter, profile in profiles.TDL.items()
    },
    "eva": fading.eva,
    "etu": fading.etu,
    "pass": satellite_pass,
    "file": from_file,
}

_BY_SPEED = ("speed_kmh", "carrier_hz")


def scenario(name: str, grid: Grid, seed: int = 0, **options: Any) -> Scenario:
    """One random channel of the named kind. Its `paths(time_s=0.0)` gives a list of Path.

    Options are in hertz, seconds and degrees; docs/channels.md lists them for each name.
    `speed_kmh` and `carrier_hz` together can stand for `max_doppler_hz`.
    """
    known = option_names(name)
    for option in options:
        if option not in known:
            raise ValueError(
                f"scenario {name!r} has no option {option}; it has: {', '.join(known) or 'none'}"
            )
    if "speed_kmh" in known and options.keys() & _BY_SPEED:
        options = _with_doppler_of_speed(**options)
    return SCENARIOS[name](grid, np.random.default_rng(whole_number("seed", seed, 0)), **options)


@functools.cache
def option_names(name: str) -> tuple[str, ...]:
    parameters = inspect.signature(SCENARIOS[one_of("scenario", name, SCENARIOS)]).parameters
    names = tuple(key for key, value in parameters.items() if value.kind is value.KEYWORD_ONLY)
    return names + _BY_SPEED * ("max_doppler_hz" in names)


def _with_doppler_of_speed(
    speed_kmh: float | None = None, carrier_hz: float | None = None, **options: Any
) -> dict[str, Any]:
    if speed_kmh is None or carrier_hz is None:
        raise ValueError("speed_kmh and carrier_hz give the Doppler shift together, so give both")
    if "max_doppler_hz" in options:
        raise ValueError("give max_doppler_hz, or speed_kmh with carrier_hz, but not both")
    speed = real_number("speed_kmh", speed_kmh, 0) / 3.6
    carrier = real_number("carrier_hz", carrier_hz, 1, 1e12)
    return options | {"max_doppler_hz": carrier * speed / LIGHT_SPEED}
