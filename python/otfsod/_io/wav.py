"""WAV: I on the left and Q on the right, such a pair for each antenna, or mono audio.

Python's own `wave` reads neither floats nor RF64.
"""

import io
import json
import os
import re
import struct
from dataclasses import replace

import numpy as np

from otfsod._checks import whole_number
from otfsod._io.description import Description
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
_FMT = struct.Struct("<HHIIHH")
_SUBFORMAT = slice(24, 26)
# Of RF64's ds64 chunk: the sizes of the file and of the samples.
_LARGE_SIZES = struct.Struct("<QQ")
_CHUNK_NAME = re.compile(rb"[ -~]{4}")
# Our own chunk, of JSON. It is padded to whole samples, for readers that take it for some.
_OWN_CHUNK, _OWN_STEP, _LONGEST_READ = b"otfs", 8, 4096
_UNKNOWN_SIZE = 0xFFFFFFFF
_WRAP = 1 << 32
_MAX_CHUNKS = 1000


def matches(address: str) -> bool:
    return address.lower().endswith(".wav")


def _read_header(name: str, file: io.FileIO) -> tuple[bytes, bytes | None, int]:
    """The format chunk, our own and the stated size of the samples, leaving `file` at the first."""
    if not is_wav(start := file.read(12)):
        raise ValueError(f"{name} is not a WAV file: it begins with {start!r}")
    fmt, own, large_size = b"", None, _UNKNOWN_SIZE
    for _ in range(_MAX_CHUNKS):
        if len(header := file.read(_CHUNK.size)) < _CHUNK.size:
            break
        kind, size = _CHUNK.unpack(header)
        if kind == b"data" and len(fmt) >= _FMT.size:
            return fmt, own, large_size if size == _UNKNOWN_SIZE else size
        end = file.tell() + size + size % 2
        body = file.read(min(size, _LONGEST_READ))
        if kind == b"fmt ":
            fmt = body
        elif kind == _OWN_CHUNK:
            own = body
        elif kind == b"ds64" and len(body) >= _LARGE_SIZES.size:
            large_size = _LARGE_SIZES.unpack_from(body)[1]
        file.seek(end)
    raise ValueError(f"{name} has a WAV header that is damaged or cut short")


def _stored_format(name: str, fmt: bytes) -> tuple[SampleFormat, int]:
    encoding, channels, rate, _, size, bits = _FMT.unpack_from(fmt)
    if encoding == _EXTENSIBLE:
        encoding = int.from_bytes(fmt[_SUBFORMAT], "little")
    if channels != 1 and (channels % 2 or not channels):
        raise ValueError(
            f"{name} has {channels} channels, but I and Q need 2 for each antenna, and audio 1 or 2"
        )
    if (encoding, bits) not in _FORMATS:
        raise ValueError(
            f"{name} has WAV encoding {encoding} with {bits} bits, but must be PCM of 8, 16, 24 "
            "or 32 bits, or floats of 32 or 64"
        )
    stored = replace(
        _FORMATS[encoding, bits], is_real=channels == 1, channels=max(channels // 2, 1)
    )
    if size != stored.size:
        warn(
            name,
            f"states {size} bytes a sample, but also {channels} x {bits} bits, which is what is "
            "read",
        )
    return stored, rate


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


def _fields(own: bytes | None) -> object:
    try:
        return None if own is None else json.loads(own)
    except (ValueError, RecursionError):
        return {}


def layout(name: str, file: io.FileIO) -> Layout:
    fmt, own, stated = _read_header(name, file)
    start = file.tell()
    stored, rate = _stored_format(name, fmt)
    spans = [Span(start, _true_size(name, file, start, stated))]
    return Layout(stored, spans, float(rate) or None, _fields(own), stored.channels)


class WavSink(FileSink):
    """It is mono if the `description` is of audio."""

    def __init__(
        self,
        name: str,
        sample_rate: float,
        sample_format: SampleFormat,
        description: Description | None,
    ) -> None:
        codes = [
            code for code, stored in _FORMATS.items() if stored == sample_format.interleaving(1)
        ]
        if not codes:
            raise ValueError("WAV cannot hold cs8; choose cs16, cf32 or cu8")
        rate = whole_number("a WAV file's sample rate", round(sample_rate), 1, _UNKNOWN_SIZE)
        stored = replace(sample_format, is_real=bool(description and description.audio_hz))
        (encoding, bits), size = codes[0], stored.size
        fmt = _FMT.pack(
            encoding,
            (2 - stored.is_real) * stored.channels,
            rate,
            min(rate * size, _UNKNOWN_SIZE),
            size,
            bits,
        )
        self._chunks = b"WAVE" + _CHUNK.pack(b"fmt ", len(fmt)) + fmt
        if description:
            own = json.dumps(description.as_dict()).encode()
            own += b" " * (-len(own) % _OWN_STEP)
            self._chunks += _CHUNK.pack(_OWN_CHUNK, len(own)) + own
        super().__init__(name, rate, stored)
        self._write_header(_UNKNOWN_SIZE)
        if is_regular(self._file):
            self.callback(self._state_size)

    def _write_header(self, size: int) -> None:
        riff = _CHUNK.pack(b"RIFF", min(len(self._chunks) + _CHUNK.size + size, _UNKNOWN_SIZE))
        write_all(self._file, riff + self._chunks + _CHUNK.pack(b"data", min(size, _UNKNOWN_SIZE)))

    def _state_size(self) -> None:
        size = self._file.tell() - len(self._chunks) - 2 * _CHUNK.size
        self._file.seek(0)
        self._write_header(size)
