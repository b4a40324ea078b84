"""What every channel model is: the paths that a burst meets, by the time at which it starts."""

import abc
from collections.abc import Iterable
from dataclasses import replace

from otfsod._checks import real_number
from otfsod._grid import Grid
from otfsod._path import Path, PhysicalPath


class Scenario(abc.ABC):
    """One channel, over all time."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    @abc.abstractmethod
    def paths(self, time_s: float = 0.0) -> list[Path]:
        """The paths of a burst that starts at `time_s`, with q = 0 at its first sample."""


class FixedPaths(Scenario):
    """Paths whose phases and Dopplers run on, and whose delays start afresh with each burst."""

    def __init__(self, paths: Iterable[Path | PhysicalPath], grid: Grid) -> None:
        super().__init__(grid)
        self._paths = paths_on_grid(paths, grid)

    def paths(self, time_s: float = 0.0) -> list[Path]:
        frames = real_number("time_s", time_s) / self.grid.frame_duration
        return [
            replace(
                replace(path, delay_drift=0.0).advanced(frames, self.grid),
                delay_drift=path.delay_drift,
            )
            if frames
            else path
            for path in self._paths
        ]


def paths_on_grid(paths: Iterable[Path | PhysicalPath], grid: Grid) -> list[Path]:
    if isinstance(paths, str) or not isinstance(paths, Iterable):
        raise ValueError(f"paths is {paths!r}, but must be a list of Path or PhysicalPath")
    listed = list(paths)
    for path in listed:
        if not isinstance(path, Path | PhysicalPath):
            raise ValueError(f"paths holds {path!r}, but must hold only Path or PhysicalPath")
    return [path.on_grid(grid) if isinstance(path, PhysicalPath) else path for path in listed]
