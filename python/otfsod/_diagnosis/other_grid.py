"""The grids that a signal may have, from its width and the period of its training frames."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from otfsod._diagnosis.case import Setup
from otfsod._diagnosis.measures import Period
from otfsod._framing.frame import FrameFormat
from otfsod._grid import OCCUPIED_WIDTH, PRESETS, Grid

# What the receiver follows by itself.
_CLOCK_ERROR = 50e-6

_USUAL_BLOCKS = (64, 32, 16, 128, 8)
_USUAL_PADS = (32, 16, 8, 4)


def is_ours(period: Period | None, grid: Grid) -> bool:
    spacing_hz = period.spacing_hz if period else 0.0
    return math.isclose(spacing_hz, grid.subcarrier_spacing, rel_tol=2 * _CLOCK_ERROR)


def _roundest(value: float) -> float:
    roundings = (float(f"{value:.{digits}g}") for digits in range(1, 8))
    return next(each for each in roundings if math.isclose(each, value, rel_tol=_CLOCK_ERROR))


def _digits(value: float) -> int:
    return len(f"{value:e}".partition("e")[0].rstrip("0"))


def _grids(period: Period, ours: Grid) -> Iterator[Grid]:
    """The likeliest first."""
    spacing = period.spacing_hz
    rows = 2 ** round(math.log2(period.width_hz / spacing))
    by_width = Grid.for_bandwidth(float(np.clip(OCCUPIED_WIDTH * rows * spacing * 1.001, 100, 1e9)))
    for usual in by_width, *(preset.grid for preset in PRESETS.values()), ours, Grid():
        if usual.delay_bins == rows:
            yield replace(usual, subcarrier_spacing=spacing)
    yield replace(ours, subcarrier_spacing=spacing)
    pads = [pad for pad in (ours.zero_pad, *_USUAL_PADS, rows // 8) if pad <= rows // 2]
    for blocks in ours.doppler_bins, *_USUAL_BLOCKS:
        for pad in pads:
            with contextlib.suppress(ValueError):
                yield Grid(rows, blocks, pad, spacing)


def guesses(period: Period, setup: Setup) -> Iterator[tuple[Grid, float]]:
    """Each is a grid and a sample rate, of which one differs from the set-up's."""
    ours, rate = setup.grid, setup.sample_rate
    for measured in dict.fromkeys(_grids(period, ours)):
        grid = _with_round_spacing(measured, ours)
        try:
            FrameFormat(grid)
        except ValueError:
            continue
        if grid == ours or grid.symbol_rate > rate:
            continue
        has_our_shape = replace(grid, subcarrier_spacing=ours.subcarrier_spacing) == ours
        if has_our_shape and not setup.rate_is_stated:
            yield ours, _roundest(rate * ours.subcarrier_spacing / period.spacing_hz)
        else:
            yield grid, rate


def _with_round_spacing(grid: Grid, ours: Grid) -> Grid:
    spacing = grid.subcarrier_spacing
    width_hz = _roundest(OCCUPIED_WIDTH * grid.symbol_rate)
    choices = [ours.subcarrier_spacing, _roundest(spacing), width_hz * 22 / (25 * grid.delay_bins)]
    if is_ours(Period(spacing, 0), ours):
        return replace(grid, subcarrier_spacing=choices[0])
    is_width_rounder = _digits(width_hz) < _digits(choices[1])
    return replace(grid, subcarrier_spacing=choices[2] if is_width_rounder else choices[1])
