"""Bare samples in a file or a pipe. The containers read and write their samples through these."""

import contextlib
import fcntl
import io
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from otfsod._checks import Samples
from otfsod._io.clipping import Clipping
from otfsod._io.description import parse_description
from otfsod._io.files import has_input, open_output, write_all
from otfsod._io.formats import Bytes, SampleFormat
from otfsod._io.layout import Layout, Span
from otfsod._io.signatures import SIGNATURE_BYTES, container_of
from otfsod._io.stored import StoredSource
from otfsod._io.stream import CHUNK_SAMPLES, IDLE_S, Sink

_PIPE_BYTES = 1 << 20
_MAX_CHUNK_BYTES = 1 << 24
# How far into a file that begins with silence its bytes' sign is looked for, before it is read.
_PROBED_CHUNKS = 256


def _chunk_bytes(sample_format: SampleFormat) -> int:
    return sample_format.size * min(CHUNK_SAMPLES, _MAX_CHUNK_BYTES // sample_format.size)


class FileSource(StoredSource):
    """The samples of a seekable file. It can be read again, from its start."""

    can_read_again = True

    def __init__(
        self, name: str, file: Any, layout: Layout, given: SampleFormat | None, antennas: int
    ) -> None:
        super().__init__(name, layout.sample_format, given)
        self._file = self.enter_context(file)
        self.take_antennas(antennas, layout.channels)
        self.sample_rate, self.is_real = layout.sample_rate, self.sample_format.is_real
        self.states_rate = layout.sample_rate is not None
        if layout.description is not None:
            self.description = parse_description(name, layout.description)
        self._runs: list[list[Span]] = []
        for span in layout.spans:
            if span.lost is not None or not self._runs:
                self._runs.append([])
            self._runs[-1].append(span)
        if gaps := [span.lost for span in layout.spans if span.lost is not None]:
            self.warn(f"states that it has gaps: {len(gaps)}, with {sum(gaps)} samples lost")

    def _read(self, spans: Iterable[Span]) -> Iterator[Bytes]:
        for start, left, _ in spans:
            self._file.seek(start)
            while left > 0:
                stored = np.empty(int(min(left, _chunk_bytes(self.sample_format))), np.uint8)
                if not (count := self._file.readinto(stored)):
                    return
                left -= count
                yield stored[:count]

    def __iter__(self) -> Iterator[Samples]:
        self.gaps = self.dropped = 0
        self._probe(itertools.islice(self._read(itertools.chain(*self._runs)), _PROBED_CHUNKS))
        for run in self._runs:
            if run[0].lost is not None:
                self.gaps += 1
                self.dropped += run[0].lost
            yield from filter(len, self._decode(self._read(run)))


class PipeSource(StoredSource):
    """Gathers a pipe's small reads into chunks."""

    def __init__(
        self,
        name: str,
        file: io.FileIO,
        assumed: SampleFormat,
        given: SampleFormat | None,
        antennas: int,
    ) -> None:
        super().__init__(name, assumed, given)
        self.take_antennas(antennas)
        self._file = self.enter_context(file)
        # A larger pipe lets the writer run on while the reader computes. Only Linux offers it.
        with contextlib.suppress(OSError, AttributeError):
            fcntl.fcntl(file, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def _read(self) -> Iterator[Bytes]:
        started = ended = False
        while not ended:
            stored = np.empty(_chunk_bytes(self.sample_format), np.uint8)
            filled = 0
            while not ended and filled < len(stored) and has_input(self._file, IDLE_S):
                count = self._file.readinto(stored[filled:].data)
                ended = count == 0
                filled += count or 0
            if filled and not started:
                started = True
                if kind := container_of(stored[: min(filled, SIGNATURE_BYTES)].tobytes()):
                    self.warn(f"begins as {kind} does, but a pipe is read as bare samples")
            yield stored[:filled]

    def __iter__(self) -> Iterator[Samples]:
        return self._decode(self._read())


class FileSink(Sink):
    def __init__(self, name: str, sample_rate: float, sample_format: SampleFormat) -> None:
        super().__init__()
        self._file = open_output(name)
        if self._file.isatty():
            raise ValueError("the output is a terminal; give a recording, or pipe the samples on")
        self.enter_context(self._file)
        self._format = sample_format
        self.sample_rate = sample_rate
        self._clipping = Clipping(name, sample_format)
        self.callback(self._clipping.warn)

    def write(self, samples: Samples) -> None:
        self._clipping.add(samples)
        for start in range(0, len(samples), CHUNK_SAMPLES):
            write_all(self._file, self._format.encode(samples[start : start + CHUNK_SAMPLES]))
