"""What `otfsod loopback` prints for people."""

import math
from typing import Any

import click

from otfsod._grid import Grid

Row = dict[str, float]

_HEADING = f"{'delay us':>9} {'Doppler kHz':>12} {'gain dB':>8} {'phase deg':>10}"
_GAP = "  | "
_MAX_ROWS = 16


def print_summary(result: dict[str, Any], grid: Grid) -> None:
    pairs = _pair(result["true_paths"], result["estimated_paths"], grid)
    width = len(_HEADING)
    lines = [f"{' True paths':<{width}}{_GAP} First estimate", _HEADING + _GAP + _HEADING]
    lines += [f"{_cells(true):<{width}}{_GAP}{_cells(found)}" for true, found in pairs[:_MAX_ROWS]]
    if len(pairs) > _MAX_ROWS:
        lines.append(f" ... and {len(pairs) - _MAX_ROWS} more rows, which --json lists")
    factor = result["real_time_factor"]
    lines += [
        "",
        f"NMSE   {result['nmse']:.2e} (mean of {result['estimates']} estimates)",
        f"BER    {result['ber']:.2e} ({result['bit_errors']:,} errors in {result['bits']:,} bits)",
        f"Speed  {factor:.2f} times real time ({factor * grid.symbol_rate / 1e6:.1f} MS/s, "
        "transmitter and channel included)",
    ]
    click.echo("\n".join(line.rstrip() for line in lines))


def _pair(true: list[Row], found: list[Row], grid: Grid) -> list[tuple[Row | None, Row | None]]:
    """Each true path, strongest first, beside the nearest estimate within a bin; then the rest."""

    def bins_apart(one: Row, other: Row) -> float:
        return math.hypot(
            (one["delay_s"] - other["delay_s"]) * grid.symbol_rate,
            (one["doppler_hz"] - other["doppler_hz"]) * grid.frame_duration,
        )

    pairs: list[tuple[Row | None, Row | None]] = []
    left = list(found)
    for path in sorted(true, key=lambda path: -path["gain_db"]):
        near = [other for other in left if bins_apart(path, other) < 1]
        nearest = min(near, key=lambda other: bins_apart(path, other), default=None)
        if nearest:
            left.remove(nearest)
        pairs.append((path, nearest))
    return pairs + [(None, path) for path in left]


def _cells(path: Row | None) -> str:
    if path is None:
        return ""
    return (
        f"{path['delay_s'] * 1e6:9.3f} {path['doppler_hz'] / 1e3:12.3f} "
        f"{path['gain_db']:8.2f} {math.degrees(path['phase_rad']):10.1f}"
    )
