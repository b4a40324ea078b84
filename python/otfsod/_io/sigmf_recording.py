"""SigMF recordings, archives and collections.

The `sigmf` library interprets and writes the metadata. The samples are streamed here, because its
reader maps the whole dataset, unpacks an archive into memory, and refuses one that is empty.
"""

import hashlib
import io
import json
import math
import os
import posixpath
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from otfsod._checks import Samples, real_number, whole_number
from otfsod._io import archives
from otfsod._io.description import Description
from otfsod._io.files import open_output, require_writable, write_all
from otfsod._io.formats import Bytes, SampleFormat
from otfsod._io.layout import Layout, Span, warn
from otfsod._io.raw import FileSink, FileSource

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_COMPLEX_TYPE = re.compile(r"c(f64|f32|[iu]32|[iu]16|[iu]8)(_le|_be)?")
_OWN_FIELD = "otfsod:signal"
_EXTENSION = {"name": "otfsod", "version": "1.0.0", "optional": True}
_MAX_CHANNELS = 4096
_MAX_METADATA_BYTES = 1 << 26
_MAX_COUNT = 1 << 63
_HASHED_BYTES = 1 << 20
_NAMES_SHOWN = 5


def matches(address: str) -> bool:
    return address.lower().endswith((_META, _DATA, _COLLECTION, *_ARCHIVES))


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
    except (ValueError, OverflowError, SigMFError) as error:
        raise ValueError(f"{address} is not usable SigMF: {error}") from None
    except (KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"{address} is not laid out as SigMF metadata ({error!r})") from None


def _stored_format(metadata: Any) -> SampleFormat:
    from sigmf.sigmffile import dtype_info

    datatype = metadata.get_global_field("core:datatype")
    if not _COMPLEX_TYPE.fullmatch(str(datatype)):
        raise ValueError(
            f"core:datatype is {datatype!r}, but must be a complex type such as cf32_le or ci16_le"
        )
    return SampleFormat(dtype_info(datatype)["component_dtype"])


def _channels(metadata: Any) -> int:
    channels = metadata.get_global_field("core:num_channels", 1)
    return whole_number("core:num_channels", channels, 1, _MAX_CHANNELS)


def _spans(metadata: Any, sample_size: int, file_size: int) -> list[Span]:
    """Where the samples are, between the dataset's headers and the gaps that its captures state."""

    def count(fields: dict[str, Any], key: str) -> int:
        return whole_number(key, fields.get(key, 0), 0, _MAX_COUNT)

    end = file_size - count(metadata.get_global_info(), "core:trailing_bytes")
    spans = [Span(0, math.inf)]
    first = sample = count(metadata.get_global_info(), "core:offset")
    # How far the original stream's count is ahead of the dataset's.
    lead = 0
    for capture in metadata.get_captures():
        header, jump = count(capture, "core:header_bytes"), 0
        if "core:global_index" in capture:
            jump = count(capture, "core:global_index") - count(capture, "core:sample_start") - lead
            lead += jump
        if header or jump:
            length = max(count(capture, "core:sample_start") - sample, 0)
            sample += length
            spans[-1] = spans[-1]._replace(length=length * sample_size)
            lost = max(jump, 0) if jump and sample > first else None
            spans.append(Span(spans[-1].start + length * sample_size + header, math.inf, lost))
    return [
        Span(start, min(length, end - start), lost) for start, length, lost in spans if start < end
    ]


class _Parts(NamedTuple):
    metadata: Any
    dataset: Any
    size: int
    files: list[str]


def _load(file: Any) -> Any:
    text = file.read(_MAX_METADATA_BYTES + 1)
    if len(text) > _MAX_METADATA_BYTES:
        raise ValueError(f"its metadata is longer than the limit of {_MAX_METADATA_BYTES} bytes")
    return json.loads(text)


def _only(recordings: Sequence[str], advice: str) -> str:
    if not recordings:
        raise ValueError("it holds no recording")
    if len(recordings) > 1:
        names = ", ".join(recordings[:_NAMES_SHOWN]) + ", ..." * (len(recordings) > _NAMES_SHOWN)
        raise ValueError(f"it holds {len(recordings)} recordings ({names}); {advice}")
    return recordings[0]


def _open_archive(address: str, stack: ExitStack) -> _Parts:
    with archives.naming_damage():
        members = archives.members(address, stack)
        meta = _only(
            [name for name in members if name.lower().endswith(_META)], "unpack it and name one"
        )
        with members[meta].open() as file:
            metadata = _load(file)
        data = pair(meta)[1]
        if data not in members and (other := metadata["global"].get("core:dataset")):
            data = posixpath.join(posixpath.dirname(meta), other)
        if data not in members:
            raise ValueError(f"it lacks the samples, {data}")
        dataset = stack.enter_context(members[data].open())
    return _Parts(metadata, dataset, members[data].size, [address])


def _open_pair(address: str, stack: ExitStack) -> _Parts:
    meta, data = pair(address)
    with open(meta, "rb") as file:
        metadata = _load(file)
    if other := metadata["global"].get("core:dataset"):
        data = os.path.join(os.path.dirname(meta), other)
    if metadata["global"].get("core:metadata_only") and not os.path.exists(data):
        raise ValueError("it comes without samples (core:metadata_only)")
    dataset = stack.enter_context(io.FileIO(data))
    return _Parts(metadata, dataset, dataset.seek(0, os.SEEK_END), [meta, data])


def _open_collection(address: str, stack: ExitStack) -> _Parts:
    with open(address, "rb") as file:
        streams = _load(file)["collection"].get("core:streams", [])
    # SigMF allows both objects and, from its first versions, pairs of a name and a hash.
    stems = [
        stream[0] if isinstance(stream, list) and stream else stream["name"] for stream in streams
    ]
    names = [stem.removesuffix(_META) + _META for stem in stems]
    parts = _open_pair(os.path.join(os.path.dirname(address), _only(names, "name one")), stack)
    return parts._replace(files=[address, *parts.files])


class _Dataset(ExitStack):
    """A file that is hashed as it is read, and that ends where an archive turns out damaged."""

    def __init__(self, name: str, file: Any, sha512: str | None) -> None:
        super().__init__()
        self._name, self._file, self._sha512 = name, file, sha512
        self._digest, self._hashed = hashlib.sha512(), 0
        self._position, self._end = 0, math.inf

    def seek(self, position: int) -> None:
        self._hash_until(position)
        self._position = position

    def readinto(self, stored: Bytes) -> int:
        if self._position >= self._end:
            return 0
        try:
            with archives.naming_damage():
                self._file.seek(self._position)
                count = self._file.readinto(stored)
        except ValueError as error:
            warn(self._name, f"cannot be read past byte {self._position} of its samples: {error}")
            self._end, self._sha512 = self._position, None
            return 0
        if self._sha512 and self._position + count > self._hashed:
            self._digest.update(stored[self._hashed - self._position : count].data)
            self._hashed = self._position + count
        self._position += count
        return count

    def _hash_until(self, position: float) -> None:
        while self._sha512 and self._hashed < position:
            self._position = self._hashed
            if not self.readinto(
                np.empty(int(min(position - self._hashed, _HASHED_BYTES)), np.uint8)
            ):
                break

    def check(self) -> None:
        self._hash_until(math.inf)
        if self._sha512 and self._digest.hexdigest() != self._sha512.lower():
            warn(self._name, "does not match its core:sha512: it is damaged, cut short or edited")
        self._sha512 = None


class _Recording(FileSource):
    def __iter__(self) -> Iterator[Samples]:
        yield from super().__iter__()
        self._file.check()


def open_source(address: str, given: SampleFormat | None, antennas: int) -> FileSource:
    from sigmf import SigMFFile

    with _blaming(address), ExitStack() as stack:
        if address.lower().endswith(_ARCHIVES):
            parts = _open_archive(address, stack)
        elif address.lower().endswith(_COLLECTION):
            parts = _open_collection(address, stack)
        else:
            parts = _open_pair(address, stack)
        metadata = SigMFFile(metadata=parts.metadata)
        stored = replace(given or _stored_format(metadata), channels=_channels(metadata))
        if (rate := metadata.get_global_field("core:sample_rate")) is not None:
            rate = real_number("core:sample_rate", rate, 1e-3)
        spans = _spans(metadata, stored.size, parts.size)
        layout = Layout(stored, spans, rate, metadata.get_global_field(_OWN_FIELD), stored.channels)
        sha512 = str(metadata.get_global_field("core:sha512") or "")
        on_exit = stack.pop_all()
    with on_exit:
        dataset = _Dataset(address, parts.dataset, sha512)
        source = _Recording(address, dataset, layout, given, antennas)
        source.files = parts.files
        source.push(on_exit.pop_all())
    return source


def open_sink(
    address: str, sample_rate: float, sample_format: SampleFormat, description: Description | None
) -> FileSink:
    """The metadata goes first, so a recording that is cut short can still be read."""
    from sigmf import SigMFFile

    if not address.lower().endswith((_META, _DATA)):
        what = "a collection" if address.lower().endswith(_COLLECTION) else "an archive"
        raise ValueError(f"{address} would be {what}, which is only read; name a {_META} file")
    kind, size = sample_format.component.kind, sample_format.component.itemsize
    metadata = SigMFFile(
        global_info={
            "core:datatype": f"c{kind}{8 * size}" + ("_le" if size > 1 else ""),
            "core:sample_rate": float(sample_rate),
            "core:recorder": "otfsod",
        }
    )
    if sample_format.channels > 1:
        metadata.set_global_field("core:num_channels", sample_format.channels)
    if description:
        metadata.set_global_field("core:extensions", [_EXTENSION])
        metadata.set_global_field(_OWN_FIELD, description.as_dict())
    metadata.add_capture(0)
    meta, data = pair(address)
    require_writable(data)
    with open_output(meta) as file:
        write_all(file, (metadata.dumps() + "\n").encode())
    return FileSink(data, sample_rate, sample_format)
