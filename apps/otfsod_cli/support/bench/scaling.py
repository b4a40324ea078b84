"""How the core's time grows with the grid, and with the number of paths."""

import math
from collections.abc import Iterator

import otfsod
from otfsod_cli.support.bench.core import DATA_FRAMES, time_burst
from otfsod_cli.support.bench.timing import GRID, Result, Stopwatch, burst, trials

_GRIDS = [(64, 16), (256, 32), (512, 64), (1024, 128), (4096, 128)]
_PATH_COUNTS = (1, 2, 4, 8, 16)
_SAMPLES = 1 << 21
_FEWEST_CHANNELS = 8


def _core_speed(name: str, grid: otfsod.Grid, path_count: int, share: float) -> Result:
    watch, training = Stopwatch(name, grid), otfsod.FlatTraining(grid)
    channels = min(100, max(_FEWEST_CHANNELS, math.ceil(_SAMPLES / grid.frame_samples / 3)))
    for seed in trials(channels, share):
        paths = otfsod.scenario("a", grid, seed, path_count=path_count, equal_magnitudes=True)
        made = burst(training, paths.paths(), DATA_FRAMES, seed)
        if seed == 0:
            time_burst(Stopwatch("to make the kernels"), training, *made)
        time_burst(watch, training, *made)
    return watch.result("BER")


def measure(share: float) -> Iterator[Result]:
    for rows, blocks in _GRIDS:
        yield _core_speed(f"{rows} by {blocks}, 5 paths", otfsod.Grid(rows, blocks, 20), 5, share)
    for count in _PATH_COUNTS:
        yield _core_speed(f"512 by 64, paths: {count}", GRID, count, share)
