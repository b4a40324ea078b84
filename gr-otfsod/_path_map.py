"""A Qt display of paths at their delays and Dopplers."""

from __future__ import annotations

from typing import Any

import pmt
from PyQt5.QtWidgets import QWidget

from otfsod._checks import real_number
from otfsod._grid import Grid
from otfsod._receiver.senders.on_air import Report, with_latest

from ._arguments import GRID
from ._path_plot import PathPlot, Paths
from ._runtime.block import Block
from ._runtime.worker import Worker


class path_map(Block):
    """Draws the latest `paths` of the messages at `estimated` and at `true` in a Qt widget.

    They may come from the channel estimator, a receiver's reports or the channel model. The Doppler
    axis reaches `max_doppler_hz`, and the delay axis the zero pad; each goes further when a path
    does. Beside a receiver's reports, true delays count from the earliest, as the reports' do.
    Bursts that were on the air together are drawn together, each sender in its own colour.
    """

    def __init__(self, grid: Grid = GRID, max_doppler_hz: float = 50e3) -> None:
        latest = _LatestPaths(grid)
        span_hz = real_number("max_doppler_hz", max_doppler_hz, 1)
        super().__init__("path_map", [], [], [latest])
        self._plot = PathPlot(grid, span_hz, latest.true_paths, latest.senders)
        for port in latest.messages:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, latest, port)

    def qwidget(self) -> QWidget:
        """The widget, to add to a layout."""
        return self._plot


class _LatestPaths(Worker):
    def __init__(self, grid: Grid) -> None:
        super().__init__("path_map")
        self._grid = grid
        self._on_air: dict[int, Report] = {}
        self.messages = {"estimated": pmt.PMT_NIL, "true": pmt.PMT_NIL}
        for port, handler in (("estimated", self.take_estimated), ("true", self.take_true)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def take_estimated(self, message: pmt.pmt_base) -> None:
        self.messages["estimated"] = message
        if _has(message, "time_s") and _has(message, "frames"):
            report = {key: _entry(message, key) or 0 for key in ("time_s", "frames")}
            report["paths"] = _paths(message)
            self._on_air = with_latest(self._on_air, report, self._grid)
        else:
            self._on_air = {}

    def take_true(self, message: pmt.pmt_base) -> None:
        self.messages["true"] = message

    def senders(self) -> dict[int, Paths]:
        """The estimated paths, by colour."""
        on_air = {colour: report["paths"] for colour, report in self._on_air.items()}
        return on_air or {0: _paths(self.messages["estimated"])}

    def true_paths(self) -> Paths:
        paths = _paths(self.messages["true"])
        if paths and _has(self.messages["estimated"], "start_sample"):
            earliest = min(path["delay_s"] for path in paths)
            return [path | {"delay_s": path["delay_s"] - earliest} for path in paths]
        return paths


def _paths(message: pmt.pmt_base) -> Paths:
    return (_has(message, "paths") and _entry(message, "paths")) or []


def _entry(message: pmt.pmt_base, key: str) -> Any:
    return pmt.to_python(pmt.dict_ref(message, pmt.intern(key), pmt.PMT_NIL))


def _has(message: pmt.pmt_base, key: str) -> bool:
    return pmt.is_dict(message) and pmt.dict_has_key(message, pmt.intern(key))
