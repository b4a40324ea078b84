"""Packets in a burst's byte stream, and finding them again after damage."""

import struct
import zlib
from dataclasses import dataclass

_MARKER = b"\xd2\x6b"
_FIELDS_BYTES = 9
# The marker, the length in two parts, the sequence number, and half of those fields' checksum.
_PREFIX = struct.Struct(">2sBHIH")
_PREFIX_BYTES = _PREFIX.size

PACKET_OVERHEAD = _PREFIX_BYTES + 4
MAX_PACKET_PAYLOAD = (1 << 24) - 1
SEQUENCE_MODULUS = 1 << 32


@dataclass(frozen=True)
class Packet:
    """A payload, and its place in the transmitter's count of packets, modulo 2**32."""

    payload: bytes
    sequence: int


def _checksum(data: bytes | bytearray, position: int) -> int:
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
        packets, pending = [], self._pending
        while len(pending) >= _PREFIX_BYTES:
            marker, high, low, sequence, check = _PREFIX.unpack_from(pending)
            size = (high << 16 | low) + PACKET_OVERHEAD
            fields = _checksum(pending[:_FIELDS_BYTES], self._position)
            starts_here = marker == _MARKER and check == fields & 0xFFFF
            if starts_here and size > len(pending) and not ended:
                break
            if not starts_here or size > len(pending):
                self._hunt()
                continue
            payload = bytes(pending[_PREFIX_BYTES : size - 4])
            whole = zlib.crc32(payload, zlib.crc32(pending[_FIELDS_BYTES:_PREFIX_BYTES], fields))
            if whole == int.from_bytes(pending[size - 4 : size], "big"):
                packets.append(Packet(payload, sequence))
            else:
                self.damaged += 1
            self._hunting = False
            self._drop(size)
        while ended and pending:
            self._hunt()
        return packets

    def _hunt(self) -> None:
        self.damaged += not self._hunting
        self._hunting = True
        found = self._pending.find(_MARKER, 1)
        # The last byte may be the first half of a marker.
        self._drop(found if found > 0 else max(len(self._pending) - 1, 1))

    def _drop(self, count: int) -> None:
        del self._pending[:count]
        self._position += count
