"""A sweep's picture."""

import importlib
import os
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otfsod._simulation.own_code import Own
from otfsod._simulation.settings import BOUND, TRUE
from otfsod._simulation.sweep import Point, Sweep

_NAMES = {
    "nmse": "Mean NMSE",
    "ber": "Bit error rate",
    "per": "Packet error rate",
    "snr_db": "Data SNR (dB)",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "speed_kmh": "Speed (km/h)",
    "senders": "Senders at once",
    "load": "Other bursts on the air, on average",
    "cosine_snr_db": "Cosine SNR (dB)",
    "delta_snr_db": "\N{GREEK CAPITAL LETTER DELTA}SNR (dB)",
    "alpha": r"First threshold $\alpha$",
    "gamma": r"Second threshold $\gamma$",
    "q_tilde": r"Least-squares samples $\tilde Q$",
}
_MARKERS = "osD^vP<>"
_DECADES_UNDER_DATA = 2


def plot(sweep: Sweep, file: str | os.PathLike[str] | None, axes: Axes | None, title: str) -> Axes:
    """Means with their 95 % intervals. A point with no errors has no place on the log scale."""
    if axes is None:
        # pyplot would choose a backend, and keep the figure for ever.
        make = Figure if file else importlib.import_module("matplotlib.pyplot").figure
        axes = make(figsize=(8.4, 4.4), dpi=100, layout="constrained").subplots()
    axes.set_yscale("log")
    curves = sweep.curves()
    for index, (label, points) in enumerate(curves.items()):
        _draw_curve(axes, sweep, label, points, index)
    if any(line.get_linestyle() == ":" for line in axes.lines):
        axes.plot([], [], ":", color="gray", label="without failed channels")

    values = [point.value for point in sweep.points]
    if not isinstance(values[0], str) and min(values) > 0 and max(values) >= 30 * min(values):
        axes.set_xscale("linear" if sweep.parameter.endswith("_db") else "log")
    _limit_height(axes, sweep)
    axes.set_xlabel(_NAMES.get(sweep.parameter, sweep.parameter.replace("_", "-")))
    axes.set_ylabel(_NAMES[sweep.metric])
    axes.set_title(title, fontsize="medium")
    axes.grid(alpha=0.3)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)
    if file:
        axes.figure.savefig(file)  # type: ignore[union-attr]
    return axes


def _draw_curve(axes: Axes, sweep: Sweep, label: str, points: list[Point], index: int) -> None:
    values = [point.value for point in points]
    tallies = [sweep.tallies[point.key] for point in points]
    means = np.array([tally.mean or np.nan for tally in tallies])
    estimators = {point.settings.estimator for point in points}
    style: dict[str, Any] = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}
    if estimators == {BOUND}:
        first = not any(line.get_color() == "black" for line in axes.lines)
        style = {"color": "black" if first else style["color"], "linestyle": "--", "zorder": 3}
    elif estimators == {TRUE} and not isinstance(points[0].settings.waveform, Own):
        style |= {"linestyle": "-.", "markerfacecolor": "white"}
    axes.plot(values, means, label=label, markersize=4, linewidth=1.2, **style)

    for value, tally in zip(values, tallies, strict=True):
        if tally.mean and tally.trials > 1:
            interval = tally.interval(is_rate=sweep.metric != "nmse")
            axes.plot([value, value], interval, color=style["color"], alpha=0.3)
    if sweep.metric == "nmse" and any(0 < tally.failures < tally.trials / 2 for tally in tallies):
        rest = [t.mean_without_failures if t.failures < t.trials / 2 else np.nan for t in tallies]
        axes.plot(values, rest, ":", color=style["color"], linewidth=1.4)


def _limit_height(axes: Axes, sweep: Sweep) -> None:
    """A bound on an error rate falls without end, and would squeeze the measured curves."""
    measured = [
        sweep.tallies[point.key].mean for point in sweep.points if point.settings.estimator != BOUND
    ]
    if sweep.metric != "nmse":
        least = min((mean for mean in measured if mean), default=1e-4)
        drawn = axes.get_ylim() if any(measured) else (0, 1)
        axes.set_ylim(max(drawn[0], least / 10**_DECADES_UNDER_DATA), min(drawn[1], 1.3))
