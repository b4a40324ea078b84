"""One codeword laid over whole delay rows: coded, punctured, interleaved and scrambled."""

import hashlib
import itertools
import math

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._checks import Samples
from otfsod._waveform.qam import points

# In the order of their numbers on the air.
CODES = ("none", "1/2", "3/4")

_KEPT_BITS = {"1/2": (1, 1), "3/4": (1, 1, 0, 1, 1, 0)}
_TAIL_BITS = 6
_SCRAMBLER_SEED = b"otfsod scrambler"


def coded_bits(message_bytes: int) -> int:
    """The length of a codeword before puncturing."""
    return 2 * (8 * message_bytes + _TAIL_BITS)


def capacity(air_bits: int, code: str) -> int:
    """The bytes of the longest message whose codeword fits in `air_bits`."""
    if code == "none":
        return air_bits // 8
    kept = _KEPT_BITS[code]
    return (air_bits * len(kept) // (2 * sum(kept)) - _TAIL_BITS) // 8


def _codeword_bits_sent(message_bytes: int, code: str) -> NDArray[np.intp]:
    if code == "none":
        return np.arange(8 * message_bytes)
    count, kept = coded_bits(message_bytes), _KEPT_BITS[code]
    return np.flatnonzero(np.tile(kept, count // len(kept) + 1)[:count])


def _interleaver(rows: int, row_bits: int) -> NDArray[np.int64]:
    """Steps near irrational shares of each axis spread any run of a codeword over both."""
    air_bits = rows * row_bits
    candidates = itertools.count(rows * 382 // 1000 * row_bits + row_bits * 414 // 1000)
    step = next(step for step in candidates if math.gcd(step, air_bits) == 1)
    return np.arange(air_bits, dtype=np.int64) * step % air_bits


class Field:
    """Carries `message_bytes` bytes on `rows` by `columns` symbols of `width` bits. Thread-safe."""

    def __init__(self, message_bytes: int, code: str, rows: int, columns: int, width: int) -> None:
        air_bits = rows * columns * width
        sources = np.empty(air_bits, np.uint32)
        sources[_interleaver(rows, columns * width)] = np.resize(
            _codeword_bits_sent(message_bytes, code), air_bits
        )
        noise = hashlib.shake_128(_SCRAMBLER_SEED).digest(air_bits // 8 + 1)
        inverted = np.unpackbits(np.frombuffer(noise, np.uint8), count=air_bits)
        self._codec = _core.Codec(message_bytes, code != "none", 2 * sources + inverted)
        self._message_bytes = message_bytes
        self._width = width

    def encode(self, message: bytes) -> Samples:
        """The symbols of `message`, which is filled up with zeros."""
        filled = np.frombuffer(message.ljust(self._message_bytes, b"\0"), np.uint8)
        return self._codec.encode(filled, points(self._width), self._width)

    def decode(self, llrs: NDArray[np.float32]) -> bytes:
        """The most likely message, from one LLR (positive for 0) for each bit on the air."""
        return self._codec.decode(llrs).tobytes()
