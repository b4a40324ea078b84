"""What the link puts in each of the modem's packets: a header, then data or a report."""

import enum
import struct
from typing import NamedTuple

LINK_VERSION = 1
# Above Ethernet's 1,500 bytes and Dire Wolf's longest frame, with room for a tunnel's header.
MAX_DATA_BYTES = 2304
COUNT_MODULUS = 1 << 32
NOBODY = 0

_MAGIC = b"L"
# Magic, version and kind in a nibble each, and the sender.
_HEADER = struct.Struct(">cBI")
_REPORT = struct.Struct(">IhBIIB")
_SNR_STEP_DB = 0.01
_MAX_SNR_DB = 300

HEADER_BYTES = _HEADER.size
REPORT_BYTES = _REPORT.size


class Kind(enum.IntEnum):
    REPORT = 0
    IP = 1
    KISS = 2


class Message(NamedTuple):
    """`station` is the sender's number, which it draws at random when it starts."""

    kind: Kind
    station: int
    body: bytes

    def pack(self) -> bytes:
        return _HEADER.pack(_MAGIC, LINK_VERSION << 4 | self.kind, self.station) + self.body


class Report(NamedTuple):
    """How well the sender hears the station `heard`, and its totals of that station's packets.

    `multipath` is the share of the power that lies outside the strongest path. `mode` is the one
    in which the sender would now send a full burst, numbered as in a frame's header.
    """

    heard: int = NOBODY
    snr_db: float = 0.0
    multipath: float = 0.0
    received: int = 0
    lost: int = 0
    mode: int = 0

    def pack(self) -> bytes:
        return _REPORT.pack(
            self.heard,
            round(min(max(self.snr_db, -_MAX_SNR_DB), _MAX_SNR_DB) / _SNR_STEP_DB),
            round(255 * self.multipath),
            self.received % COUNT_MODULUS,
            self.lost % COUNT_MODULUS,
            self.mode,
        )


def parse_message(payload: bytes) -> Message:
    """Raises ValueError, with words that follow "packets", for anything but a sound message."""
    if len(payload) < HEADER_BYTES or not payload.startswith(_MAGIC):
        raise ValueError("are not from `otfsod link`")
    _, version_and_kind, station = _HEADER.unpack_from(payload)
    version, kind = divmod(version_and_kind, 16)
    if version != LINK_VERSION:
        raise ValueError(f"are in link format {version}, but this otfsod reads {LINK_VERSION}")
    if kind > max(Kind):
        raise ValueError(f"are of kind {kind}, but this otfsod knows only 0 to {max(Kind).value}")
    body = payload[HEADER_BYTES:]
    if station == NOBODY or len(body) < (REPORT_BYTES if kind == Kind.REPORT else 1):
        raise ValueError("are incomplete")
    return Message(Kind(kind), station, body)


def parse_report(body: bytes) -> Report:
    """Bytes after the known fields are passed over, so that fields can be added."""
    heard, snr, multipath, *rest = _REPORT.unpack_from(body)
    return Report(heard, snr * _SNR_STEP_DB, multipath / 255, *rest)


def count_since(earlier: int, later: int) -> int:
    """How far a counter that wraps has advanced; 0 if it went back."""
    step = (later - earlier) % COUNT_MODULUS
    return step if step < COUNT_MODULUS // 2 else 0
