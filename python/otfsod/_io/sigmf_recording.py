"""SigMF recordings and archives.

The `sigmf` library interprets and writes the metadata. The samples are streamed here, because its
reader maps the whole dataset, and refuses one that is empty.
"""

import io
import json
import lzma
import math
import os
import re
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from otfsod._checks import real_number, whole_number
from otfsod._io.files import open_output, require_writable, write_all
from otfsod._io.formats import SampleFormat
from otfsod._io.raw import FileSink, FileSource, Span

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPLEX_TYPE = re.compile(r"c(f64|f32|[iu]32|[iu]16|[iu]8)(_le|_be)?")
_MAX_CHANNELS = 4096


def matches(address: str) -> bool:
    return address.lower().endswith((_META, _DATA, *_ARCHIVES))


def pair(address: str) -> tuple[str, str]:
    """The names of the metadata and of the dataset, given either."""
    stem, suffix = os.path.splitext(address)
    meta, data = (stem + (end.upper() if suffix.isupper() else end) for end in (_META, _DATA))
    return meta, data


@contextmanager
def _blaming(address: str) -> Iterator[None]:
    from sigmf.error import SigMFError

    try:
        yield
    except (ValueError, SigMFError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{address} is not usable SigMF: {error}") from None
    except tarfile.TarError:
        raise ValueError(f"{address} is not a whole tar archive; try unpacking it") from None
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{address} is not laid out as SigMF metadata ({error!r})") from None


def _stored_format(metadata: Any) -> SampleFormat:
    from sigmf.sigmffile import dtype_info

    datatype = metadata.get_global_field("core:datatype")
    if not _COMPLEX_TYPE.fullmatch(str(datatype)):
        raise ValueError(
            f"core:datatype is {datatype!r}, but must be a complex type such as cf32_le or ci16_le"
        )
    channels = metadata.get_global_field("core:num_channels", 1)
    return SampleFormat(
        dtype_info(datatype)["component_dtype"],
        whole_number("core:num_channels", channels, 1, _MAX_CHANNELS),
    )


def _spans(metadata: Any, sample_size: int, file_size: int) -> list[Span]:
    """Where the samples are, between the headers that a non-conforming dataset may have."""

    def count(fields: dict[str, Any], key: str) -> int:
        return whole_number(key, fields.get(key, 0), 0)

    end = file_size - count(metadata.get_global_info(), "core:trailing_bytes")
    spans: list[Span] = []
    byte, sample = 0, count(metadata.get_global_info(), "core:offset")
    for capture in metadata.get_captures():
        if header := count(capture, "core:header_bytes"):
            length = max(count(capture, "core:sample_start") - sample, 0)
            spans.append((byte, length * sample_size))
            byte, sample = byte + length * sample_size + header, sample + length
    spans.append((byte, math.inf))
    return [(start, min(length, end - start)) for start, length in spans if start < end]


def _open_archive(address: str, stack: ExitStack) -> tuple[bytes, Any, list[str]]:
    archive = stack.enter_context(tarfile.TarFile.open(address))
    members = {member.name: archive.extractfile(member) for member in archive if member.isfile()}
    recordings = [pair(name) for name in members if name.endswith(_META)]
    if len(recordings) != 1 or recordings[0][1] not in members:
        raise ValueError("an archive must hold exactly one recording; unpack it and choose one")
    meta: Any = members[recordings[0][0]]
    return meta.read(), members[recordings[0][1]], [address]


def _open_pair(address: str, stack: ExitStack) -> tuple[bytes, Any, list[str]]:
    meta, data = pair(address)
    with open(meta, "rb") as file:
        text = file.read()
    if other := json.loads(text)["global"].get("core:dataset"):
        data = os.path.join(os.path.dirname(meta), other)
    return text, stack.enter_context(io.FileIO(data)), [meta, data]


def open_source(address: str, given: SampleFormat | None) -> FileSource:
    from sigmf import SigMFFile

    with _blaming(address), ExitStack() as stack:
        opener = _open_archive if address.lower().endswith(_ARCHIVES) else _open_pair
        text, dataset, files = opener(address, stack)
        metadata = SigMFFile(metadata=json.loads(text))
        stored = given or _stored_format(metadata)
        spans = _spans(metadata, stored.size, dataset.seek(0, os.SEEK_END))
        source = FileSource(dataset, stored, spans)
        if (rate := metadata.get_global_field("core:sample_rate")) is not None:
            source.sample_rate = real_number("core:sample_rate", rate, 1e-3)
        source.files = files
        source.push(stack.pop_all())
        return source


def open_sink(address: str, sample_rate: float, sample_format: SampleFormat) -> FileSink:
    """The metadata goes first, so a recording that is cut short can still be read."""
    from sigmf import SigMFFile

    if address.lower().endswith(_ARCHIVES):
        raise ValueError(f"{address} would be an archive, which is only read; name a {_META} file")
    kind, size = sample_format.component.kind, sample_format.component.itemsize
    metadata = SigMFFile(
        global_info={
            "core:datatype": f"c{kind}{8 * size}" + ("_le" if size > 1 else ""),
            "core:sample_rate": float(sample_rate),
            "core:recorder": "otfsod",
        }
    )
    metadata.add_capture(0)
    meta, data = pair(address)
    require_writable(data)
    with open_output(meta) as file:
        write_all(file, (metadata.dumps() + "\n").encode())
    return FileSink(data, sample_rate, sample_format)
