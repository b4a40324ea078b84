"""Packets in a burst's byte stream, and finding them again after damage."""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

_MARKER = b"\xd2\x6b"
_FIELDS_BYTES = 9
# The marker, the length in two parts, the sequence number, and half of those fields' checksum.
_PREFIX = struct.Struct(">2sBHIH")
_PREFIX_BYTES = _PREFIX.size
_CHECKSUM = struct.Struct(">I")

PACKET_OVERHEAD = _PREFIX_BYTES + 4
MAX_PACKET_PAYLOAD = (1 << 24) - 1
SEQUENCE_MODULUS = 1 << 32


@dataclass(frozen=True)
class Packet:
    """A payload, and its place in the transmitter's count of packets, modulo 2**32."""

    payload: bytes
    sequence: int


def _checksum(data: bytes | memoryview, position: int) -> int:
    """Covers the position too, so that a packet inside another's payload does not check."""
    return zlib.crc32(data, zlib.crc32(position.to_bytes(4, "big")))


def pack_packet(packet: Packet, position: int) -> bytes:
    """The bytes of a packet that starts `position` bytes into its burst."""
    fields = _MARKER + len(packet.payload).to_bytes(3, "big") + packet.sequence.to_bytes(4, "big")
    body = fields + _checksum(fields, position).to_bytes(4, "big")[2:] + packet.payload
    return body + _checksum(body, position).to_bytes(4, "big")


class PacketParser:
    """Reads the byte stream of one burst, given in any pieces.

    `damaged` counts the packets that failed their checksum, and one for each stretch in which no
    packet's start could be read.
    """

    def __init__(self) -> None:
        self.damaged = 0
        self._pending = bytearray()
        self._position = 0
        self._hunting = False

    def feed(self, data: bytes) -> list[Packet]:
        """The packets that `data` completes."""
        self._pending += data
        return self._parse(ended=False)

    def skip(self, count: int) -> None:
        """Stands in for `count` bytes that were lost."""
        self._pending += bytes(count)

    def finish(self) -> list[Packet]:
        """Ends the burst. A packet that was cut short counts as damaged."""
        return self._parse(ended=True)

    def _parse(self, ended: bool) -> list[Packet]:
        packets, pending, at = [], self._pending, 0
        with memoryview(pending) as view:
            while (left := len(view) - at) >= _PREFIX_BYTES:
                marker, high, low, sequence, check = _PREFIX.unpack_from(view, at)
                size = (high << 16 | low) + PACKET_OVERHEAD
                fields = _checksum(view[at : at + _FIELDS_BYTES], self._position + at)
                starts_here = marker == _MARKER and check == fields & 0xFFFF
                if starts_here and size > left and not ended:
                    break
                if not starts_here or size > left:
                    at = self._hunt(at)
                    continue
                end = at + size - 4
                (whole,) = _CHECKSUM.unpack_from(view, end)
                if zlib.crc32(view[at + _FIELDS_BYTES : end], fields) == whole:
                    packets.append(Packet(view[at + _PREFIX_BYTES : end].tobytes(), sequence))
                else:
                    self.damaged += 1
                self._hunting = False
                at += size
        while ended and at < len(pending):
            at = self._hunt(at)
        del pending[:at]
        self._position += at
        return packets

    def _hunt(self, at: int) -> int:
        """Where the next packet may start."""
        self.damaged += not self._hunting
        self._hunting = True
        found = self._pending.find(_MARKER, at + 1)
        # The last byte may be the first half of a marker.
        return found if found > 0 else max(len(self._pending) - 1, at + 1)
