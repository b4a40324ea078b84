"""The ten bytes by which a data frame describes itself."""

import zlib
from dataclasses import dataclass

from otfsod._framing.field import CODES

FORMAT_VERSION = 1
HEADER_BYTES = 10
MAX_DATA_FRAMES = 256

# In the order of their numbers on the air.
MODULATIONS = ("qpsk", "16qam", "64qam")


class UnsupportedFormat(ValueError):
    """A header arrived intact, but from a transmitter whose format this receiver does not know."""


@dataclass(frozen=True)
class Header:
    """`length` counts this frame's payload bytes; `frames_left`, the data frames after it."""

    constellation: str
    code: str
    length: int
    frames_left: int

    def of_next_frame(self) -> "Header":
        """Right but for its length, if that frame is the last."""
        return Header(self.constellation, self.code, self.length, self.frames_left - 1)


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "big")


def pack_header(header: Header) -> bytes:
    mode = MODULATIONS.index(header.constellation) << 4 | CODES.index(header.code)
    body = bytes([FORMAT_VERSION, mode, header.frames_left]) + header.length.to_bytes(3, "big")
    return body + _checksum(body)


def parse_header(data: bytes) -> Header | None:
    """None if `data` is damaged."""
    body = data[:-4]
    if len(data) != HEADER_BYTES or data[-4:] != _checksum(body):
        return None
    version, (modulation, code), frames_left = body[0], divmod(body[1], 16), body[2]
    if version != FORMAT_VERSION:
        raise UnsupportedFormat(
            f"the signal is in air format {version}, but this receiver reads {FORMAT_VERSION}"
        )
    for name, number, known in (("modulation", modulation, MODULATIONS), ("code", code, CODES)):
        if number >= len(known):
            raise UnsupportedFormat(
                f"the signal uses {name} number {number}, "
                f"but this receiver knows only 0 to {len(known) - 1}"
            )
    return Header(
        MODULATIONS[modulation], CODES[code], int.from_bytes(body[3:], "big"), frames_left
    )
