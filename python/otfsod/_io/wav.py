"""Stereo WAV, with I on the left. Python's own `wave` reads neither floats nor RF64."""

import io
import os
import re
import struct

import numpy as np

from otfsod._checks import whole_number
from otfsod._io.files import is_regular, write_all
from otfsod._io.formats import SampleFormat
from otfsod._io.layout import Layout, Span, warn
from otfsod._io.raw import FileSink
from otfsod._io.signatures import is_wav

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_FORMATS = {
    (_PCM, 8): SampleFormat(np.dtype("u1")),
    (_PCM, 16): SampleFormat(np.dtype("<i2")),
    (_PCM, 24): SampleFormat(np.dtype("<i4"), packed=True),
    (_PCM, 32): SampleFormat(np.dtype("<i4")),
    (_FLOAT, 32): SampleFormat(np.dtype("<f4")),
    (_FLOAT, 64): SampleFormat(np.dtype("<f8")),
}
_CHUNK = struct.Struct("<4sI")
# Encoding, channels, sample rate, bytes a second, bytes a sample, bits a component.
_DESCRIPTION = struct.Struct("<HHIIHH")
_SUBFORMAT = slice(24, 26)
# Of RF64's ds64 chunk: the sizes of the file and of the samples.
_LARGE_SIZES = struct.Struct("<QQ")
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
_HEADER_BYTES = 44
_UNKNOWN_SIZE = 0xFFFFFFFF
_WRAP = 1 << 32
_MAX_CHUNKS = 1000


def matches(address: str) -> bool:
    return address.lower().endswith(".wav")


def _read_header(name: str, file: io.FileIO) -> tuple[bytes, int]:
    """The description and the stated size of the samples, leaving `file` at the first."""
    if not is_wav(start := file.read(12)):
        raise ValueError(f"{name} is not a WAV file: it begins with {start!r}")
    description, large_size = b"", _UNKNOWN_SIZE
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(_CHUNK.size)) < _CHUNK.size:
            break
        kind, size = _CHUNK.unpack(header)
        if kind == b"data" and len(description) >= _DESCRIPTION.size:
            return description, large_size if size == _UNKNOWN_SIZE else size
        end = file.tell() + size + size % 2
        body = file.read(min(size, _SUBFORMAT.stop))
        if kind == b"fmt ":
            description = body
        elif kind == b"ds64" and len(body) >= _LARGE_SIZES.size:
            large_size = _LARGE_SIZES.unpack_from(body)[1]
        file.seek(end)
    raise ValueError(f"{name} has a WAV header that is damaged or cut short")


def _stored_format(name: str, description: bytes) -> tuple[SampleFormat, int]:
    encoding, channels, rate, _, size, bits = _DESCRIPTION.unpack_from(description)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(description[_SUBFORMAT], "little")
    if channels != 2:
        raise ValueError(f"{name} has {channels} channel(s), but I and Q need exactly 2")
    if (encoding, bits) not in _FORMATS:
        raise ValueError(
            f"{name} has WAV encoding {encoding} with {bits} bits, but must be PCM of 8, 16, 24 "
            "or 32 bits, or floats of 32 or 64"
        )
    if size != _FORMATS[encoding, bits].size:
        warn(name, f"states {size} bytes a sample, but also 2 x {bits} bits, which is what is read")
    return _FORMATS[encoding, bits], rate


def _only_chunks_follow(file: io.FileIO, position: int, end: int) -> bool:
    for _ in range(_MAX_CHUNKS):
        # A chunk of odd size is padded, though some writers leave the last one as it is.
        if end in (position, position + position % 2):
            return True
        if position + position % 2 + _CHUNK.size > end:
            break
        file.seek(position + position % 2)
        kind, size = _CHUNK.unpack(file.read(_CHUNK.size))
        if not _CHUNK_NAME.fullmatch(kind):
            break
        position = file.tell() + size
    return False


def _true_size(name: str, file: io.FileIO, start: int, stated: int) -> int:
    """A stated size is believed if only other chunks lie between its end and the file's."""
    end = file.seek(0, os.SEEK_END)
    held = end - start
    if stated == _UNKNOWN_SIZE:
        return held
    if _only_chunks_follow(file, start + stated, end):
        return stated
    if stated > held:
        warn(name, f"is cut short: it holds {held} bytes of samples, of the {stated} it states")
        return held
    unwrapped = held - (held - stated) % _WRAP
    if _only_chunks_follow(file, start + unwrapped, end):
        warn(name, f"passed 4 GiB, so its stated size has wrapped round; reading {unwrapped} bytes")
        return unwrapped
    warn(name, f"states {stated} bytes of samples, but holds {held}; reading them all")
    return held


def layout(name: str, file: io.FileIO) -> Layout:
    description, stated = _read_header(name, file)
    start = file.tell()
    stored, rate = _stored_format(name, description)
    return Layout(stored, [Span(start, _true_size(name, file, start, stated))], float(rate) or None)


class WavSink(FileSink):
    def __init__(self, name: str, sample_rate: float, sample_format: SampleFormat) -> None:
        codes = [code for code, stored in _FORMATS.items() if stored == sample_format]
        if not codes:
            raise ValueError("WAV cannot hold cs8; choose cs16, cf32 or cu8")
        rate = whole_number("a WAV file's sample rate", round(sample_rate), 1, _UNKNOWN_SIZE)
        (encoding, bits), size = codes[0], sample_format.size
        self._description = _DESCRIPTION.pack(
            encoding, 2, rate, min(rate * size, _UNKNOWN_SIZE), size, bits
        )
        super().__init__(name, rate, sample_format)
        self._write_header(_UNKNOWN_SIZE)
        if is_regular(self._file):
            self.callback(self._state_size)

    def _write_header(self, size: int) -> None:
        riff = _CHUNK.pack(b"RIFF", min(size + _HEADER_BYTES - _CHUNK.size, _UNKNOWN_SIZE))
        described = _CHUNK.pack(b"fmt ", _DESCRIPTION.size) + self._description
        data = _CHUNK.pack(b"data", min(size, _UNKNOWN_SIZE))
        write_all(self._file, riff + b"WAVE" + described + data)

    def _state_size(self) -> None:
        size = self._file.tell() - _HEADER_BYTES
        self._file.seek(0)
        self._write_header(size)
