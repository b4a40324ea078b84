"""Which bursts were on the air together, for the displays that give each sender a colour."""

from collections.abc import Mapping
from typing import Any

from otfsod._grid import Grid

# As `BurstReport.as_dict` gives it.
Report = Mapping[str, Any]

# The displays' colours. None is the orange of the true paths.
COLOURS = ("#0a4fd6", "#2b8a3e", "#9c36b5", "#e8a400", "#0c8599", "#d6336c", "#795548", "#495057")

# Of a frame: bursts that are sent back to back may seem to share so much.
_DOUBT = 0.1


def overlap(report: Report, other: Report, grid: Grid) -> bool:
    first, second = sorted((report, other), key=lambda each: each["time_s"])
    return second["time_s"] < first["time_s"] + (1 + first["frames"] - _DOUBT) * grid.frame_duration


def with_latest(by_colour: dict[int, Report], latest: Report, grid: Grid) -> dict[int, Report]:
    """The bursts that overlap the latest. Nothing on the air names a sender, so the latest takes
    the colour of the burst that has ended with the nearest Doppler."""
    kept = {n: report for n, report in by_colour.items() if overlap(report, latest, grid)}
    ended = by_colour.keys() - kept.keys()
    free = (n for n in range(len(COLOURS)) if n not in kept)
    if ended:
        colour = min(ended, key=lambda n: abs(_doppler_hz(by_colour[n]) - _doppler_hz(latest)))
    elif (colour := next(free, -1)) < 0:
        colour = min(kept, key=lambda n: kept[n]["time_s"])
    return kept | {colour: latest}


def _doppler_hz(report: Report) -> float:
    return report["paths"][0]["doppler_hz"] if report["paths"] else 0.0
