"""The widget of the path map."""

import math
from collections.abc import Callable
from typing import NamedTuple

from PyQt5.QtCore import QPointF, QRectF, Qt, QTimer
from PyQt5.QtGui import QColor, QPainter, QPaintEvent, QPen
from PyQt5.QtWidgets import QSizePolicy, QWidget

from otfsod._grid import Grid
from otfsod._receiver.senders.on_air import COLOURS
from otfsod._units import delay_unit, frequency_unit

_REFRESH_MS = 100
_MARGINS = (56, 32, -18, -46)
_TRUE = QColor("#d9480f")
_BAND, _RULE, _INK = QColor("#e4f1e1"), QColor("#dddddd"), QColor("#222222")
_STRONGEST_RADIUS, _WEAKEST_RADIUS, _RADIUS_PER_DB = 6.0, 1.5, 0.2
_RING_RADIUS = 10.0
# Of the delay axis at each end, so that a mark there is drawn whole.
_OVERHANG = 0.06

Paths = list[dict[str, float]]


class DelayAxis(NamedTuple):
    unit: str
    unit_s: float
    low: float
    high: float


def delay_axis(longest_s: float, zero_pad_s: float) -> DelayAxis:
    """Reaches the zero pad, or the first round figure that holds a longer delay."""
    reach_s = zero_pad_s if longest_s <= zero_pad_s else _round_up(longest_s)
    unit, unit_s = delay_unit(reach_s)
    reach = reach_s / unit_s
    return DelayAxis(unit, unit_s, -_OVERHANG * reach, (1 + _OVERHANG) * reach)


class PathPlot(QWidget):
    """Doppler across and delay up. `senders` gives the estimated paths, by colour."""

    def __init__(
        self,
        grid: Grid,
        span_hz: float,
        true_paths: Callable[[], Paths],
        senders: Callable[[], dict[int, Paths]],
    ) -> None:
        super().__init__()
        self._true_paths, self._senders, self._span_khz = true_paths, senders, span_hz / 1e3
        self._band_khz = grid.subcarrier_spacing / 2e3
        self._zero_pad_s = max(grid.zero_pad, 1) / grid.symbol_rate
        self.setMinimumSize(440, 280)
        self.setSizePolicy(QSizePolicy.Expanding, QSizePolicy.Expanding)
        timer = QTimer(self)
        timer.timeout.connect(self.update)
        timer.start(_REFRESH_MS)

    def paintEvent(self, event: QPaintEvent) -> None:
        true, senders = self._true_paths(), self._senders()
        estimated = [path for paths in senders.values() for path in paths]
        furthest_khz = max((abs(path["doppler_hz"]) / 1e3 for path in true + estimated), default=0)
        reach_khz = self._span_khz * 2 ** math.ceil(
            math.log2(max(1, furthest_khz / self._span_khz))
        )
        area = QRectF(self.rect()).adjusted(*_MARGINS)
        longest_s = max((path["delay_s"] for path in true + estimated), default=0)
        axis = delay_axis(longest_s, self._zero_pad_s)
        low, high = axis.low, axis.high

        def place(doppler_khz: float, delay: float) -> QPointF:
            x = area.center().x() + doppler_khz / reach_khz * area.width() / 2
            return QPointF(x, area.bottom() - (delay - low) / (high - low) * area.height())

        with QPainter(self) as painter:
            painter.fillRect(area, Qt.white)
            band_khz = min(self._band_khz, reach_khz)
            painter.fillRect(QRectF(place(-band_khz, high), place(band_khz, low)), _BAND)
            self._draw_axes(painter, area, reach_khz, axis, place)
            painter.setRenderHint(QPainter.Antialiasing)
            self._draw_legend(painter, area, bool(true), sorted(senders))
            for path in true:
                _draw_ring(painter, place(path["doppler_hz"] / 1e3, path["delay_s"] / axis.unit_s))
            for colour, paths in senders.items():
                strongest_db = max((path["gain_db"] for path in paths), default=0)
                for path in paths:
                    centre = place(path["doppler_hz"] / 1e3, path["delay_s"] / axis.unit_s)
                    _draw_dot(painter, centre, strongest_db - path["gain_db"], colour)

    def _draw_axes(
        self,
        painter: QPainter,
        area: QRectF,
        reach_khz: float,
        axis: DelayAxis,
        place: Callable[[float, float], QPointF],
    ) -> None:
        low, high = axis.low, axis.high
        text = self.palette().windowText().color()
        unit = frequency_unit(min(reach_khz, 1e3) * 1e3)
        for khz in _ticks(-reach_khz, reach_khz):
            painter.setPen(_RULE)
            painter.drawLine(place(khz, low), place(khz, high))
            _draw_text(
                painter, place(khz, low) + QPointF(0, 12), f"{khz * 1e3 / unit.size:g}", text
            )
        for delay in _ticks(low, high):
            painter.setPen(_RULE)
            painter.drawLine(place(-reach_khz, delay), place(reach_khz, delay))
            _draw_text(painter, place(-reach_khz, delay) - QPointF(16, 0), f"{delay:g}", text)
        _draw_text(
            painter, QPointF(area.center().x(), area.bottom() + 32), f"Doppler ({unit.name})", text
        )
        painter.save()
        painter.translate(12, area.center().y())
        painter.rotate(-90)
        _draw_text(painter, QPointF(), f"Delay ({axis.unit})", text)
        painter.restore()
        painter.setPen(_INK)
        painter.drawRect(area)

    def _draw_legend(
        self, painter: QPainter, area: QRectF, with_true: bool, colours: list[int]
    ) -> None:
        def draw_dots(painter: QPainter, centre: QPointF) -> None:
            for n, colour in enumerate(colours):
                _draw_dot(painter, centre - QPointF(4 * (len(colours) - 1 - n), 0), 0, colour)

        entries: list[tuple[str, Callable[[QPainter, QPointF], None]]] = [
            ("Estimated" if len(colours) == 1 else f"{len(colours)} senders", draw_dots),
            *([("True", _draw_ring)] if with_true else []),
            ("Half the subcarrier spacing", _draw_band),
        ]
        at = QPointF(area.left() + _RING_RADIUS, area.top() - 16)
        for label, draw_mark in entries:
            draw_mark(painter, at)
            width = painter.fontMetrics().horizontalAdvance(label)
            colour = self.palette().windowText().color()
            _draw_text(painter, at + QPointF(16 + width / 2, 0), label, colour)
            at += QPointF(width + 44, 0)


def _draw_dot(painter: QPainter, centre: QPointF, weaker_db: float, colour: int) -> None:
    radius = max(_WEAKEST_RADIUS, _STRONGEST_RADIUS - _RADIUS_PER_DB * weaker_db)
    painter.setPen(Qt.NoPen)
    painter.setBrush(QColor(COLOURS[colour]))
    painter.drawEllipse(centre, radius, radius)


def _draw_ring(painter: QPainter, centre: QPointF) -> None:
    painter.setPen(QPen(_TRUE, 1.6))
    painter.setBrush(Qt.NoBrush)
    painter.drawEllipse(centre, _RING_RADIUS, _RING_RADIUS)


def _draw_band(painter: QPainter, centre: QPointF) -> None:
    painter.setPen(_BAND.darker(140))
    painter.setBrush(_BAND)
    painter.drawRect(QRectF(centre - QPointF(8, 8), centre + QPointF(8, 8)))


def _draw_text(painter: QPainter, centre: QPointF, text: str, colour: QColor) -> None:
    painter.setPen(colour)
    painter.drawText(QRectF(centre, centre), Qt.AlignCenter | Qt.TextDontClip, text)


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value))
    return decade * next(n for n in (1, 2, 5, 10) if n >= round(value / decade, 9))


def _ticks(low: float, high: float) -> list[float]:
    """Up to nine multiples of a round figure."""
    step = _round_up((high - low) / 8)
    return [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
