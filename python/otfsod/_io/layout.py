"""What a container says about its samples, and how doubts about that reach the user."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from otfsod._io.formats import SampleFormat

log = logging.getLogger("otfsod")


class Span(NamedTuple):
    """A start and a length in bytes; the length may be infinite.

    `lost` counts the samples in a gap before it, and is None if there is no gap.
    """

    start: int
    length: float
    lost: int | None = None


class Layout(NamedTuple):
    sample_format: SampleFormat
    spans: Sequence[Span]
    sample_rate: float | None = None
    description: object = None  # the fields of a Description, not yet checked
    channels: int | None = None  # of I and Q, if the container states them


def warn(name: str, predicate: str) -> None:
    log.warning("%s %s.", name, predicate)
