"""The payload of a packet that carries part of a file."""

import hashlib
import io
import math
import os
import struct
from collections.abc import Iterator
from typing import NamedTuple

from otfsod._framing.packets import PACKET_OVERHEAD
from otfsod._io.files import has_input, is_regular

_MAGIC = b"OF"
_VERSION = 1
# Magic, version, the file's identity, its size, and the offset of this piece.
_HEADER = struct.Struct(">2sB8sQQ")
_IDENTITY_BYTES = 8
_UNKNOWN_SIZE = 2**64 - 1
_PIECE_BYTES = 1024
# Where a burst holds no more than this, the pieces are cut so that they fill it.
_FEW_PIECES = 4
# A pipe that is quiet for this long has what came before sent at once.
_PAUSE_S = 0.05


class Piece(NamedTuple):
    """`size` is the whole file's, and None while a stream has not ended."""

    identity: bytes
    size: int | None
    offset: int
    data: bytes

    def pack(self) -> bytes:
        size = _UNKNOWN_SIZE if self.size is None else self.size
        return _HEADER.pack(_MAGIC, _VERSION, self.identity, size, self.offset) + self.data


def unpack(payload: bytes) -> Piece:
    """Raises ValueError, with words that follow "packets", for anything but a sound piece."""
    if len(payload) <= len(_MAGIC) or not payload.startswith(_MAGIC):
        raise ValueError("are not parts of a file from `otfsod tx`")
    if (version := payload[len(_MAGIC)]) != _VERSION:
        raise ValueError(f"are in file format {version}, but this otfsod reads format {_VERSION}")
    if len(payload) < _HEADER.size:
        raise ValueError("are too short to be parts of a file")
    _, _, identity, size, offset = _HEADER.unpack_from(payload)
    data = payload[_HEADER.size :]
    if offset + len(data) > size:
        raise ValueError("reach past the end of their own file")
    return Piece(identity, None if size == _UNKNOWN_SIZE else size, offset, data)


def _length_and_count(max_payload: int) -> tuple[int, int]:
    """The bytes of a full piece, and how many such pieces a burst holds."""
    burst_bytes, overhead = max_payload + PACKET_OVERHEAD, PACKET_OVERHEAD + _HEADER.size
    count = math.ceil(burst_bytes / (_PIECE_BYTES + overhead))
    length = burst_bytes // count - overhead if count <= _FEW_PIECES else _PIECE_BYTES
    return length, burst_bytes // (length + overhead)


def bytes_in_burst(max_payload: int) -> int:
    """Of a file, in a full burst."""
    return math.prod(_length_and_count(max_payload))


def cut(file: io.FileIO, max_payload: int) -> Iterator[Piece | None]:
    """The pieces of `file`, with None wherever a pipe pauses."""
    length = _length_and_count(max_payload)[0]
    if length < 1:
        raise ValueError(
            f"a packet on this grid holds {max_payload} bytes, but a file needs {_HEADER.size + 1}"
        )
    return _cut_file(file, length) if is_regular(file) else _cut_stream(file, length)


def _cut_file(file: io.FileIO, length: int) -> Iterator[Piece]:
    # Named by its content, a file that is sent again fills the gaps left the first time.
    start, digest = file.tell(), hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    size = file.tell() - start
    identity = digest.digest()[:_IDENTITY_BYTES]
    file.seek(start)
    sent = hashlib.sha256()
    for offset in range(0, max(size, 1), length):
        wanted = min(length, size - offset)
        data = file.read(wanted)
        if len(data) < wanted:
            raise ValueError(f"the file shrank from {size} bytes while it was being sent")
        sent.update(data)
        # Without its last piece, no receiver can take the mixture for a whole file.
        if offset + wanted == size and sent.digest() != digest.digest():
            raise ValueError("the file changed while it was being sent")
        yield Piece(identity, size, offset, data)


def _cut_stream(file: io.FileIO, length: int) -> Iterator[Piece | None]:
    identity, offset = os.urandom(_IDENTITY_BYTES), 0
    data = b""
    while True:
        paused = not has_input(file, _PAUSE_S)
        if data and (paused or len(data) == length):
            yield Piece(identity, None, offset, data)
            offset, data = offset + len(data), b""
        if paused:
            yield None
            has_input(file, None)
        if not (more := file.read(length - len(data))):
            break
        data += more
    yield Piece(identity, offset + len(data), offset, data)
