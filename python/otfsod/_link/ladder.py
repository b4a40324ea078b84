"""The modes that a link chooses from, slowest first."""

import math
from typing import NamedTuple

from otfsod._framing.field import CODES
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import MAX_DATA_FRAMES, MODULATIONS
from otfsod._framing.modes import threshold_db
from otfsod._framing.packets import PACKET_OVERHEAD
from otfsod._grid import Grid
from otfsod._link.messages import HEADER_BYTES, MAX_DATA_BYTES, REPORT_BYTES

# The data frames of a full burst: the transmitter's default, at which training takes 9 %.
BURST_FRAMES = 10
MESSAGE_OVERHEAD = PACKET_OVERHEAD + HEADER_BYTES
REPORT_COST = MESSAGE_OVERHEAD + REPORT_BYTES


def longest_burst(frame_bytes: int) -> int:
    """In data frames: a report and the largest packet may join a burst that is half full."""
    largest = REPORT_COST + MESSAGE_OVERHEAD + MAX_DATA_BYTES
    return max(BURST_FRAMES, math.ceil(BURST_FRAMES / 2 + largest / frame_bytes))


class Mode(NamedTuple):
    """`threshold_db` is the Es/N0 that it needs on one path; `bit_rate`, that of full bursts."""

    constellation: str
    code: str
    threshold_db: float
    frame_bytes: int
    bit_rate: float

    def __str__(self) -> str:
        return f"{self.constellation} {self.code}"

    @property
    def number(self) -> int:
        return MODULATIONS.index(self.constellation) << 4 | CODES.index(self.code)


def mode_name(number: int) -> str:
    constellation, code = divmod(number, 16)
    if constellation >= len(MODULATIONS) or code >= len(CODES):
        return f"mode {number:#04x}"
    return f"{MODULATIONS[constellation]} {CODES[code]}"


def most_robust(modes: list[Mode], fastest: Mode, size: int) -> Mode:
    """The slowest mode that sends `size` bytes in as few frames as `fastest` does."""
    frames = math.ceil(size / fastest.frame_bytes)
    return next(mode for mode in modes if frames * mode.frame_bytes >= size)


def ladder(grid: Grid, constellation: str | None = None, code: str | None = None) -> list[Mode]:
    """Each mode that is faster than all that need less SNR. What is not given is free."""
    frame_format = FrameFormat(grid)
    burst_s = (1 + BURST_FRAMES) * grid.frame_duration
    codes = [code] if code else [name for name in CODES if name.startswith("ldpc")]
    usable = []
    fault = ""
    for points in [constellation] if constellation else MODULATIONS:
        for name in codes:
            try:
                size = frame_format.require_room(points, name)
            except ValueError as error:
                fault = str(error)
                continue
            if longest_burst(size) > MAX_DATA_FRAMES:
                fault = (
                    f"a frame of {points} {name} holds {size} bytes on this grid, too few for a "
                    f"burst to carry a packet of {MAX_DATA_BYTES}"
                )
                continue
            rate = 8 * size * BURST_FRAMES / burst_s
            usable.append(Mode(points, name, threshold_db(points, name), size, rate))
    if not usable:
        raise ValueError(fault)
    modes: list[Mode] = []
    for mode in sorted(usable, key=lambda mode: (mode.threshold_db, -mode.bit_rate)):
        if not modes or mode.bit_rate > modes[-1].bit_rate:
            modes.append(mode)
    return modes
