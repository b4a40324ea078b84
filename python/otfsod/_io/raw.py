"""Bare samples in a file or a pipe. The containers read and write their samples through these."""

import contextlib
import fcntl
import io
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from otfsod._checks import Samples
from otfsod._io.files import has_input, is_regular, open_input, open_output, write_all
from otfsod._io.formats import Bytes, SampleFormat
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, Sink, Source

#: A start and a length in bytes; the length may be infinite.
Span = tuple[int, float]

_PIPE_BYTES = 1 << 20
_MAX_CHUNK_BYTES = 1 << 24


def _chunk_bytes(sample_format: SampleFormat) -> int:
    return sample_format.size * min(CHUNK_SAMPLES, _MAX_CHUNK_BYTES // sample_format.size)


class FileSource(Source):
    """The samples in `spans` of a seekable file. One cut short ends at its last whole sample."""

    sample_format: SampleFormat

    def __init__(self, file: Any, sample_format: SampleFormat, spans: Sequence[Span]) -> None:
        super().__init__()
        self._file = self.enter_context(file)
        self.sample_format = sample_format
        self._spans = spans

    def __iter__(self) -> Iterator[Samples]:
        size = self.sample_format.size
        for start, left in self._spans:
            self._file.seek(start)
            while left >= size:
                stored = np.empty(int(min(left, _chunk_bytes(self.sample_format))), np.uint8)
                count = self._file.readinto(stored)
                if count < size:
                    return
                left -= count
                yield self.sample_format.decode(stored[: count - count % size])


class PipeSource(Source):
    """Gathers a pipe's small reads into chunks, and joins samples that they cut in two."""

    sample_format: SampleFormat

    def __init__(self, file: io.FileIO, sample_format: SampleFormat) -> None:
        super().__init__()
        self._file = self.enter_context(file)
        self.sample_format = sample_format
        # A larger pipe lets the writer run on while the reader computes. Only Linux offers it.
        with contextlib.suppress(OSError, AttributeError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def __iter__(self) -> Iterator[Samples]:
        partial: Bytes = np.empty(0, np.uint8)
        ended = False
        while not ended:
            stored = np.empty(_chunk_bytes(self.sample_format), np.uint8)
            filled = len(partial)
            stored[:filled] = partial
            while not ended and filled < len(stored) and has_input(self._file, IDLE_S):
                count = self._file.readinto(stored[filled:].data)
                ended = count == 0
                filled += count or 0
            whole = filled - filled % self.sample_format.size
            partial = stored[whole:filled]
            yield self.sample_format.decode(stored[:whole])


def open_source(name: str, sample_format: SampleFormat) -> Source:
    file = open_input(name)
    if file.isatty():
        raise ValueError("the input is a terminal; give a recording, or pipe samples in")
    source: Source
    if is_regular(file):
        source = FileSource(file, sample_format, [(file.tell(), math.inf)])
    else:
        source = PipeSource(file, sample_format)
    source.files = [file.fileno()]
    return source


class FileSink(Sink):
    def __init__(self, name: str, sample_rate: float, sample_format: SampleFormat) -> None:
        super().__init__()
        self._file = open_output(name)
        if self._file.isatty():
            raise ValueError("the output is a terminal; give a recording, or pipe the samples on")
        self.enter_context(self._file)
        self._format = sample_format
        self.sample_rate = sample_rate

    def write(self, samples: Samples) -> None:
        for start in range(0, len(samples), CHUNK_SAMPLES):
            write_all(self._file, self._format.encode(samples[start : start + CHUNK_SAMPLES]))
