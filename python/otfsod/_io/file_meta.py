"""Files from GNU Radio's File Meta Sink: segments of samples, each described by a header.

The headers stand before their segments, or together in a second file. They are serialised PMT
dictionaries, parsed here because the modem never imports GNU Radio.
"""

import io
import math
import os
import struct
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from otfsod._checks import real_number, whole_number
from otfsod._io.formats import SampleFormat
from otfsod._io.layout import Layout, Span, warn
from otfsod._io.signatures import is_file_meta

DETACHED = ".hdr"

_VERSION = 0
# The fixed part. The stream's other tags follow it, up to "strt".
_HEADER_BYTES = 149
_MAX_SEGMENTS = 1_000_000
_MAX_COUNT = 1 << 62
# By gr_file_types: byte, short, int, float and double.
_COMPONENTS = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
# PMT's tags. Dictionaries were once written as pairs.
_TRUE, _FALSE, _SYMBOL, _NIL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 6, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q"}


class _Header(NamedTuple):
    length: int
    segment_bytes: int
    item_size: int
    component: int
    is_complex: bool
    rate: float
    seconds: int
    fraction: float


def _take(stream: io.BytesIO, code: str) -> Any:
    return struct.unpack(code, stream.read(struct.calcsize(code)))[0]


def _value(stream: io.BytesIO) -> Any:
    """One PMT, with a dictionary as nested pairs. A header's length bounds the recursion."""
    tag = _take(stream, "B")
    if tag in _NUMBERS:
        return _take(stream, _NUMBERS[tag])
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag == _SYMBOL:
        return stream.read(_take(stream, ">H"))
    if tag == _TUPLE:
        return [_value(stream) for _ in range(_take(stream, ">I"))]
    return {_TRUE: True, _FALSE: False, _NIL: None}[tag]


def _parse(stored: bytes) -> _Header:
    try:
        fields, rest = {}, _value(io.BytesIO(stored))
        while rest is not None:
            (key, value), rest = rest
            fields[key] = value
        if fields[b"version"] != _VERSION:
            raise ValueError(f"its version is {fields[b'version']!r}, but must be {_VERSION}")
        seconds, fraction = fields[b"rx_time"]
        return _Header(
            whole_number("strt", fields[b"strt"], _HEADER_BYTES, _MAX_COUNT),
            whole_number("bytes", fields[b"bytes"], 0, _MAX_COUNT),
            whole_number("size", fields[b"size"], 1),
            whole_number("type", fields[b"type"], 0),
            bool(fields[b"cplx"]),
            real_number("rx_rate", fields[b"rx_rate"], 0, _MAX_COUNT),
            whole_number("rx_time", seconds, 0),
            real_number("rx_time", fraction, -_MAX_COUNT, _MAX_COUNT),
        )
    except (struct.error, KeyError, TypeError):
        raise ValueError("it is damaged or cut short") from None


def _segments(
    name: str, size: int, headers: io.FileIO, inline: bool
) -> Iterator[tuple[_Header, Span]]:
    """The last one reaches the end of the samples, since a sink that is killed never sizes it."""
    position = start = 0
    try:
        header = _parse(os.pread(headers.fileno(), _HEADER_BYTES, 0))
    except ValueError as error:
        raise ValueError(f"{name} has an unusable File Meta Sink header: {error}") from None
    for _ in range(_MAX_SEGMENTS):
        position += header.length
        if inline:
            start, position = min(position, size), position + header.segment_bytes
        held = size - start
        if header.segment_bytes > held:
            warn(name, f"is cut short: its last segment lacks {header.segment_bytes - held} bytes")
        if header.segment_bytes >= held:
            yield header, Span(start, held)
            return
        stored = os.pread(headers.fileno(), _HEADER_BYTES, min(position, _MAX_COUNT))
        try:
            following = _parse(stored)
        except ValueError:
            cut_in_header = inline and len(stored) < _HEADER_BYTES and is_file_meta(stored)
            if cut_in_header:
                warn(name, "is cut short, in a header")
            elif header.segment_bytes or is_file_meta(stored):
                described = start + header.segment_bytes
                warn(name, f"has no sound header after byte {described}; reading on without")
            yield header, Span(start, header.segment_bytes if cut_in_header else held)
            return
        yield header, Span(start, header.segment_bytes)
        header, start = following, start + header.segment_bytes
    raise ValueError(f"{name} has more than the limit of {_MAX_SEGMENTS} segments")


def _stored_format(name: str, header: _Header) -> SampleFormat:
    if header.component in _COMPONENTS:
        stored = SampleFormat(np.dtype(_COMPONENTS[header.component]))
        # Companion can describe complex integers only as real vectors of two.
        if header.item_size == stored.size or (
            header.is_complex and header.item_size % stored.size == 0
        ):
            return stored
    raise ValueError(
        f"{name} holds {'complex' if header.is_complex else 'real'} items of {header.item_size} "
        f"bytes and File Meta Sink type {header.component}, not I and Q; if they are, give --format"
    )


def _with_gaps(segments: list[tuple[_Header, Span]], sample_size: int) -> Iterator[Span]:
    """A radio stamps the time after each overflow, which shows how much was lost."""
    first, _ = segments[0]
    # Unless the stream began with a stamp, the sink counts from zero by itself.
    stamped = bool(first.seconds or first.fraction)
    items = 0
    for header, span in segments:
        stamped &= header.rate == first.rate
        elapsed = header.seconds - first.seconds + (header.fraction - first.fraction)
        # After any other tag the sink's own times fall behind, so only a lead counts.
        lost = max(round(elapsed * first.rate) - items, 0) if stamped else 0
        yield span._replace(lost=lost * first.item_size // sample_size or None)
        items += lost + math.floor(span.length / first.item_size)


def _main_rate(name: str, segments: list[tuple[_Header, Span]]) -> float:
    lengths: Counter[float] = Counter()
    for header, span in segments:
        lengths[header.rate] += int(span.length)
    rate = lengths.most_common(1)[0][0]
    if len(+lengths) > 1:
        warn(
            name,
            f"changes its sample rate between {min(+lengths):.10g} and {max(+lengths):.10g}, but "
            f"is read at one: {rate:.10g}, which most of it has, or --sample-rate",
        )
    return rate


def layout(
    name: str, file: io.FileIO, detached: io.FileIO | None, given: SampleFormat | None
) -> Layout:
    size = os.fstat(file.fileno()).st_size
    segments = list(_segments(name, size, detached or file, inline=not detached))
    stored = given or _stored_format(name, segments[0][0])
    return Layout(stored, [*_with_gaps(segments, stored.size)], _main_rate(name, segments) or None)
