"""From stored bytes to samples, for files, pipes and sockets alike."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from otfsod._checks import Samples
from otfsod._io.byte_checks import in_step, signed_odds
from otfsod._io.formats import FORMATS, NO_BYTES, Bytes, SampleFormat
from otfsod._io.layout import log, warn
from otfsod._io.stream import Source

_BYTE_FORMATS = {FORMATS["cs8"]: "cs8", FORMATS["cu8"]: "cu8"}
# Against the stated sign. A carrier at full scale gives up to 3, and a signal with the wrong sign
# gives more than 4 until its RMS is half of full scale.
_SURE_ODDS = 4
_SUSPECT_ODDS = 1.5
_MAX_WARNINGS = 10


class StoredSource(Source):
    """A source of bytes in `assumed`, unless the user has `given` a format, which then stands."""

    sample_format: SampleFormat

    def __init__(self, name: str, assumed: SampleFormat, given: SampleFormat | None) -> None:
        super().__init__()
        self.sample_format = given or assumed
        self._name, self._format_given = name, given is not None
        self._sign_open = self.sample_format in _BYTE_FORMATS
        self._warned: set[str] = set()

    def take_antennas(self, count: int, channels: int | None = None) -> None:
        """Before it is read. Unless a container states its `channels`, it has one for each."""
        if channels and count > channels:
            raise ValueError(
                f"{self._name} holds {channels} of the {count} antennas that were asked for"
            )
        if channels and count < channels:
            log.info(
                "%s holds %d antennas; --antennas %d uses them all.", self._name, channels, channels
            )
        self.sample_format = replace(self.sample_format, channels=channels or count, antennas=count)
        self._sign_open &= self.sample_format in _BYTE_FORMATS

    def warn(self, predicate: str) -> None:
        """Says each thing once, though a file may be read twice and a stream for ever."""
        if predicate not in self._warned and len(self._warned) <= _MAX_WARNINGS:
            self._warned.add(predicate)
            last = len(self._warned) > _MAX_WARNINGS
            warn(self._name, "has more faults than are listed" if last else predicate)

    def _judge_sign(self, stored: Bytes) -> Bytes:
        if not self._sign_open or (odds := signed_odds(stored)) is None:
            return stored
        stated = _BYTE_FORMATS[self.sample_format]
        other, kind = ("cs8", "signed") if stated == "cu8" else ("cu8", "unsigned")
        against = odds if stated == "cu8" else 1 / odds
        self._sign_open = 1 / _SURE_ODDS < against < _SURE_ODDS
        if against >= _SURE_ODDS and not self._format_given:
            self.sample_format = FORMATS[other]
            self.warn(f"holds {kind} bytes, so it is read as {other}; --format {stated} overrides")
        elif against > _SUSPECT_ODDS:
            self.warn(
                f"lies mostly near full scale as {stated}: either it is overloaded, or its bytes "
                f"are {kind} and need --format {other}"
            )
        return stored

    def _probe(self, chunks: Iterator[Bytes]) -> None:
        """Settles the sign beforehand, so that silence at the start is read as silence."""
        while self._sign_open and (stored := next(chunks, None)) is not None:
            self._judge_sign(stored)

    def _report_slip(self, sample: int, mended: bool) -> None:
        if mended:
            self.warn(
                f"has a stray or a lost byte before sample {sample}. I and Q are put back in step "
                "there, but the burst in which it fell may be damaged"
            )
        else:
            self.warn("may have a stray or a lost byte, which would put I and Q out of step")

    def _decode(self, chunks: Iterable[Bytes]) -> Iterator[Samples]:
        """An unbroken run of bytes, in chunks that may cut a sample in two."""
        if self.sample_format in _BYTE_FORMATS:
            signed = map(self._judge_sign, chunks)
            chunks = in_step(
                signed, lambda: self.sample_format, self.sample_rate, self._report_slip
            )
        size, partial = self.sample_format.size, NO_BYTES
        for stored in chunks:
            if len(partial):
                stored = np.concatenate([partial, stored])
            whole = len(stored) - len(stored) % size
            partial = stored[whole:].copy()
            yield self.sample_format.decode(stored[:whole])
        if len(partial):
            self.warn(
                f"ends with {len(partial)} of a sample's {size} bytes: it is cut short, has "
                "another format, or has gained or lost bytes on the way"
            )
