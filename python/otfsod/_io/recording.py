"""Opens a file or a pipe of samples, by what it holds and then by its name."""

import dataclasses
import io
import math
import os
import shlex
import struct
from contextlib import ExitStack

import numpy as np

from otfsod._io import file_meta, names, signatures, wav
from otfsod._io.files import is_regular, open_input
from otfsod._io.formats import FORMATS, SampleFormat
from otfsod._io.layout import Layout, Span, warn
from otfsod._io.raw import FileSource, PipeSource
from otfsod._io.stream import Source

# Sample rate, carrier, time, bits a component, a filler and the CRC, as in SDRangel's filerecord.h.
_SDRIQ_HEADER = struct.Struct("<IQQIII")
_SDRIQ_FORMATS = {16: FORMATS["cs16"], 24: SampleFormat(np.dtype("<i4"), headroom=8)}
# The signature, whether it is compressed, bits a component, the sample rate, and the length of a
# note that follows, as in SatDump's ziq.cpp.
_ZIQ_HEADER = struct.Struct("<4s?BQQ")
_ZIQ_FORMATS = {8: FORMATS["cs8"], 16: FORMATS["cs16"], 32: FORMATS["cf32"]}


def is_sdriq(address: str) -> bool:
    return address.lower().endswith(".sdriq")


def _sdriq_layout(name: str, head: bytes) -> Layout:
    if not signatures.is_sdriq(head):
        raise ValueError(
            f"{name} has an SDRangel header that is damaged, or too old to have a checksum; "
            "--format and --sample-rate read it as bare samples"
        )
    rate, _, _, bits, _, _ = _SDRIQ_HEADER.unpack(head)
    if bits not in _SDRIQ_FORMATS:
        raise ValueError(f"{name} states samples of {bits} bits, but SDRangel's have 16 or 24")
    return Layout(
        _SDRIQ_FORMATS[bits], [Span(len(head), math.inf)], float(rate) or None, channels=1
    )


def _ziq_layout(name: str, head: bytes, size: int) -> Layout:
    _, is_packed, bits, rate, note = _ZIQ_HEADER.unpack_from(head.ljust(_ZIQ_HEADER.size))
    start = _ZIQ_HEADER.size + note
    if not signatures.is_ziq(head) or bits not in _ZIQ_FORMATS or start > size:
        raise ValueError(f"{name} has no header of SatDump's ZIQ format, or one that is damaged")
    if is_packed:
        suffix = next(key for key, stored in FORMATS.items() if stored == _ZIQ_FORMATS[bits])
        raise ValueError(
            f"{name} is a compressed SatDump recording. Unpack it with "
            f"`tail -c +{start + 1} {shlex.quote(name)} | zstd -d > samples_{rate}sps.{suffix}`"
        )
    return Layout(_ZIQ_FORMATS[bits], [Span(start, math.inf)], float(rate) or None, channels=1)


def _layout(address: str, name: str, file: io.FileIO, given: SampleFormat | None) -> Layout:
    # Standard input may have been read from already.
    start = file.tell()
    head = b"" if start else _head(file)
    if signatures.is_wav(head) or wav.matches(address):
        return wav.layout(name, file)
    if signatures.is_file_meta(head):
        return file_meta.layout(name, file, None, given)
    if signatures.is_sdriq(head) or (is_sdriq(address) and not given):
        return _sdriq_layout(name, head)
    if signatures.is_ziq(head) or (address.lower().endswith(".ziq") and not given):
        return _ziq_layout(name, head, os.fstat(file.fileno()).st_size)
    if kind := signatures.container_of(head):
        warn(name, f"begins as {kind} does, but is read as bare samples; unpack it first")
    return Layout(names.sample_format(address), [Span(start, math.inf)])


def _head(file: io.FileIO) -> bytes:
    return os.pread(file.fileno(), signatures.SIGNATURE_BYTES, 0)


def _detached_headers(address: str) -> str | None:
    """The File Meta Sink's headers for the samples in `address`, if they stand beside it."""
    headers = address + file_meta.DETACHED
    if not os.path.isfile(headers):
        return None
    with io.FileIO(headers) as file:
        return headers if signatures.is_file_meta(_head(file)) else None


def open_source(address: str, given: SampleFormat | None, antennas: int) -> Source:
    if _detached_headers(samples := address.removesuffix(file_meta.DETACHED)):
        address = samples
    name = "standard input" if address == "-" else address
    with ExitStack() as stack:
        file = stack.enter_context(open_input(address))
        if file.isatty():
            raise ValueError("the input is a terminal; give a recording, or pipe samples in")
        source: Source
        headers = _detached_headers(address)
        if not is_regular(file):
            if wav.matches(address):
                raise ValueError(f"{name} is a pipe or a device, but WAV is read only from a file")
            source = PipeSource(name, file, names.sample_format(address), given, antennas)
        elif headers and not signatures.container_of(_head(file)):
            with io.FileIO(headers) as detached:
                layout = file_meta.layout(name, file, detached, given)
            source = FileSource(name, file, layout, given, antennas)
        else:
            layout = _layout(address, name, file, given)
            if given and layout.sample_format.is_real:
                given = dataclasses.replace(given, is_real=True)
            source = FileSource(name, file, layout, given, antennas)
        source.files = [file.fileno(), headers] if headers else [file.fileno()]
        stack.pop_all()
    return source
