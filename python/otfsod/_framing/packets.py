"""Packets in a burst's byte stream, and finding them again after damage."""

import zlib
from dataclasses import dataclass

_MARKER = b"\xd2\x6b"
_FIELDS_BYTES = 9
_PREFIX_BYTES = _FIELDS_BYTES + 2

PACKET_OVERHEAD = _PREFIX_BYTES + 4
MAX_PACKET_PAYLOAD = (1 << 24) - 1
SEQUENCE_MODULUS = 1 << 32


@dataclass(frozen=True)
class Packet:
    """A payload, and its place in the transmitter's count of packets, modulo 2**32."""

    payload: bytes
    sequence: int


def _checksum(data: bytes | bytearray, position: int) -> bytes:
    """Covers the position too, so that a packet inside another's payload does not check."""
    return zlib.crc32(data, zlib.crc32(position.to_bytes(4, "big"))).to_bytes(4, "big")


def pack_packet(packet: Packet, position: int) -> bytes:
    """The bytes of a packet that starts `position` bytes into its burst."""
    fields = _MARKER + len(packet.payload).to_bytes(3, "big") + packet.sequence.to_bytes(4, "big")
    body = fields + _checksum(fields, position)[2:] + packet.payload
    return body + _checksum(body, position)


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
        packets = []
        while len(self._pending) >= (1 if ended else _PREFIX_BYTES):
            size = self._packet_size()
            if size is not None and size > len(self._pending) and not ended:
                break
            if size is None or size > len(self._pending):
                self._hunt()
                continue
            body = self._pending[: size - 4]
            if self._pending[size - 4 : size] == _checksum(body, self._position):
                sequence = int.from_bytes(body[5:_FIELDS_BYTES], "big")
                packets.append(Packet(bytes(body[_PREFIX_BYTES:]), sequence))
            else:
                self.damaged += 1
            self._hunting = False
            self._drop(size)
        return packets

    def _packet_size(self) -> int | None:
        """Of the packet that starts here, or None if none does."""
        fields, check = self._pending[:_FIELDS_BYTES], self._pending[_FIELDS_BYTES:_PREFIX_BYTES]
        if not fields.startswith(_MARKER) or check != _checksum(fields, self._position)[2:]:
            return None
        return int.from_bytes(fields[2:5], "big") + PACKET_OVERHEAD

    def _hunt(self) -> None:
        self.damaged += not self._hunting
        self._hunting = True
        found = self._pending.find(_MARKER, 1)
        # The last byte may be the first half of a marker.
        self._drop(found if found > 0 else max(len(self._pending) - 1, 1))

    def _drop(self, count: int) -> None:
        del self._pending[:count]
        self._position += count
