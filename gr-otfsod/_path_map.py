"""A Qt display of paths at their delays and Dopplers."""

import pmt
from PyQt5.QtWidgets import QWidget

from otfsod._checks import real_number
from otfsod._grid import Grid

from ._arguments import GRID
from ._path_plot import PathPlot
from ._runtime.block import Block
from ._runtime.worker import Worker


class path_map(Block):
    """Draws the latest `paths` of the messages at `estimated` and at `true` in a Qt widget.

    They may come from the channel estimator, a receiver's reports or the channel model. The Doppler
    axis reaches `max_doppler_hz`, and the delay axis the zero pad; each goes further when a path
    does. Beside a receiver's reports, true delays count from the earliest, as the reports' do.
    """

    def __init__(self, grid: Grid = GRID, max_doppler_hz: float = 50e3) -> None:
        latest = _LatestPaths()
        span_hz = real_number("max_doppler_hz", max_doppler_hz, 1)
        super().__init__("path_map", [], [], [latest])
        self._plot = PathPlot(grid, span_hz, latest.paths)
        for port in latest.messages:
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, latest, port)

    def qwidget(self) -> QWidget:
        """The widget, to add to a layout."""
        return self._plot


class _LatestPaths(Worker):
    def __init__(self) -> None:
        super().__init__("path_map")
        self.messages = {"estimated": pmt.PMT_NIL, "true": pmt.PMT_NIL}
        for port, handler in (("estimated", self.take_estimated), ("true", self.take_true)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)

    def take_estimated(self, message: pmt.pmt_base) -> None:
        self.messages["estimated"] = message

    def take_true(self, message: pmt.pmt_base) -> None:
        self.messages["true"] = message

    def paths(self, port: str) -> list[dict[str, float]]:
        message = self.messages[port]
        if not _has(message, "paths"):
            return []
        paths = pmt.to_python(pmt.dict_ref(message, pmt.intern("paths"), pmt.PMT_NIL)) or []
        if paths and port == "true" and _has(self.messages["estimated"], "start_sample"):
            earliest = min(path["delay_s"] for path in paths)
            return [path | {"delay_s": path["delay_s"] - earliest} for path in paths]
        return paths


def _has(message: pmt.pmt_base, key: str) -> bool:
    return pmt.is_dict(message) and pmt.dict_has_key(message, pmt.intern(key))
