"""One codeword laid over whole delay rows: coded, rate-matched, interleaved and scrambled."""

import hashlib
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.codes import SCHEMES
from otfsod._waveform.qam import points

# In the order of their numbers on the air.
CODES = tuple(SCHEMES)

_SCRAMBLER_SEED = b"otfsod scrambler"


def _interleaver(rows: int, row_places: int) -> NDArray[np.int64]:
    """Steps near irrational shares of each axis spread any run of a codeword over both."""
    places = rows * row_places
    candidates = itertools.count(rows * 382 // 1000 * row_places + row_places * 414 // 1000)
    step = next(step for step in candidates if math.gcd(step, places) == 1)
    return np.arange(places, dtype=np.int64) * step % places


class Field:
    """Carries `message_bytes` bytes on some `rows` of a frame, in symbols of `width` bits.

    Thread-safe.
    """

    def __init__(
        self, message_bytes: int, code: str, rows: ArrayLike, columns: int, width: int
    ) -> None:
        count = np.size(rows)
        kernel, sent = SCHEMES[code].fit(message_bytes, count, columns, width)
        sources = np.empty(sent.shape, np.uint32)
        sources[_interleaver(count, len(sent) // count)] = sent
        noise = hashlib.shake_128(_SCRAMBLER_SEED).digest(sent.size // 8 + 1)
        scrambler = np.unpackbits(np.frombuffer(noise, np.uint8), count=sent.size)
        self._field = _core.Field(kernel, sources, scrambler, rows, points(width))
        self._message_bytes = message_bytes
        self._idle_decoders: list[_core.FieldDecoder] = []
        self.iterative = kernel.iterative

    def encode(self, message: bytes, frame: Samples) -> None:
        """Writes the symbols of `message`, filled up with zeros, on the field's rows of `frame`."""
        filled = np.frombuffer(message.ljust(self._message_bytes, b"\0"), np.uint8)
        self._field.encode(filled, frame)

    def borrow_decoder(self, length: int) -> _core.FieldDecoder:
        """For a message of `length` bytes. Give it back, so that its buffers serve again."""
        try:
            decoder = self._idle_decoders.pop()
        except IndexError:
            decoder = _core.FieldDecoder(self._field)
        decoder.start(length)
        return decoder

    def give_back(self, decoder: _core.FieldDecoder) -> None:
        self._idle_decoders.append(decoder)

    def decode(self, llrs: NDArray[np.float32]) -> bytes:
        """The message after one pass, from an LLR (positive for 0) for each bit of a frame."""
        decoder = self.borrow_decoder(self._message_bytes)
        message, _, _ = decoder.decode(llrs, 1)
        self.give_back(decoder)
        return message
