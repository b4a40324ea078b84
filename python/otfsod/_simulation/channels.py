"""The true channel of a trial."""

import numpy as np

from otfsod._channels.orbits import DAY_S
from otfsod._channels.satellite_pass import SatellitePass
from otfsod._channels.scenarios import scenario
from otfsod._path import Path
from otfsod._simulation import own_code
from otfsod._simulation.settings import Settings


def draw_paths(
    settings: Settings, seed: int = 0, clock: np.random.Generator | None = None
) -> list[Path]:
    """In a satellite pass, those of a time that the `clock` draws, unless one is set."""
    grid, name, options = settings.grid, settings.scenario, settings.scenario_options
    if isinstance(name, own_code.Own):
        return own_code.draw_paths(name, grid, seed, options)
    channel = scenario(name, grid, seed, **options)
    if clock and isinstance(channel, SatellitePass) and "start_s" not in options:
        return channel.paths(clock.uniform(0, min(channel.duration_s, DAY_S)))
    return channel.paths()
