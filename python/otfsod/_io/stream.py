"""What every source and sink of samples offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from otfsod._checks import Samples
from otfsod._io.description import Description
from otfsod._io.files import FileName
from otfsod._io.formats import SampleFormat

CHUNK_SAMPLES = 1 << 17
IDLE_S = 0.05
NO_SAMPLES: Samples = np.empty(0, np.complex64)


class Audio(NamedTuple):
    """The real samples behind a source or a sink at baseband."""

    centre_hz: float
    sample_rate: float


class Source(ExitStack, ABC):
    """A context manager that iterates over chunks of samples, each the reader's to keep.

    While nothing arrives it gives an empty chunk every IDLE_S, so the reader can watch the clock.
    With several antennas, a chunk that is not empty has the shape (samples, antennas).
    """

    sample_rate: float | None = None
    #: Whether that rate is the word of a recording's metadata or of a device.
    states_rate = False
    #: How the samples are stored, where that is known.
    sample_format: SampleFormat | None = None
    #: What a recording says of its signal.
    description: Description | None = None
    #: Whether the samples have only real parts, and what they were before they came to baseband.
    is_real = False
    audio: Audio | None = None
    #: Whether a second iteration starts again from the beginning.
    can_read_again = False
    #: The files that it reads, which no output may replace.
    files: Sequence[FileName] = ()
    #: Whether it may go on for ever.
    live = False
    #: The breaks in the stream before the latest chunk, and the samples lost in them.
    gaps = 0
    dropped = 0
    #: Whether those two are all that were lost. Some drivers drop samples and do not say so.
    counts_gaps = counts_dropped = True
    #: Whether samples are piling up, and will be dropped unless the reader hurries.
    behind = False

    @abstractmethod
    def __iter__(self) -> Iterator[Samples]: ...


class Sink(ExitStack, ABC):
    """A context manager that takes samples. Leaving it without an error delivers the last ones."""

    #: The rate that it really runs at, which may not be quite the one asked for.
    sample_rate: float
    audio: Audio | None = None

    @property
    def queued_s(self) -> float:
        """About how long samples written now would wait before they left."""
        return 0.0

    @abstractmethod
    def write(self, samples: Samples) -> None: ...
