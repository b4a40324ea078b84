"""Stereo WAV, with I on the left. Python's own `wave` reads neither floats nor RF64."""

import io
import math
import struct

import numpy as np

from otfsod._checks import whole_number
from otfsod._io.files import is_regular, write_all
from otfsod._io.formats import SampleFormat
from otfsod._io.raw import FileSink, FileSource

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
_HEADER_BYTES = 44
_UNKNOWN_SIZE = 0xFFFFFFFF


def matches(address: str) -> bool:
    return address.lower().endswith(".wav")


def _read_header(file: io.FileIO) -> tuple[bytes, int]:
    """The description and the stated size of the samples, leaving `file` at the first."""
    start = file.read(12)
    if start[:4] not in (b"RIFF", b"RF64") or start[8:] != b"WAVE":
        raise ValueError(f"{file.name} is not a WAV file: it begins with {start!r}")
    description = b""
    while len(header := file.read(_CHUNK.size)) == _CHUNK.size and header[0]:
        kind, size = _CHUNK.unpack(header)
        if kind == b"data" and len(description) >= _DESCRIPTION.size:
            return description, size
        end = file.tell() + size + size % 2
        if kind == b"fmt ":
            description = file.read(min(size, _SUBFORMAT.stop))
        file.seek(end)
    raise ValueError(f"{file.name} has a WAV header that is damaged or cut short")


def _stored_format(name: str, description: bytes) -> tuple[SampleFormat, int]:
    encoding, channels, rate, _, _, bits = _DESCRIPTION.unpack_from(description)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(description[_SUBFORMAT], "little")
    if channels != 2:
        raise ValueError(f"{name} has {channels} channel(s), but I and Q need exactly 2")
    if (encoding, bits) not in _FORMATS:
        raise ValueError(
            f"{name} has WAV encoding {encoding} with {bits} bits, but must be PCM of 8, 16, 24 "
            "or 32 bits, or floats of 32 or 64"
        )
    return _FORMATS[encoding, bits], rate


def open_source(name: str, given: SampleFormat | None) -> FileSource:
    with io.FileIO(name) as file:
        description, size = _read_header(file)
        start = file.tell()
    stored, rate = _stored_format(name, description)
    # A recorder that was stopped, or that passed 4 GiB, leaves one of these in place of the size.
    length = math.inf if size in (0, _UNKNOWN_SIZE) else size
    source = FileSource(io.FileIO(name), given or stored, [(start, length)])
    source.sample_rate, source.files = float(rate) or None, [name]
    return source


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
