"""The codes by name: how many bytes each carries, and which codeword bits it sends."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._framing.ldpc import Ldpc

_TAIL_BITS = 6


class Scheme(Protocol):
    def capacity(self, slots: int) -> int:
        """The bytes of the longest message whose codeword fits in `slots` bits."""

    def fit(
        self, message_bytes: int, rows: int, columns: int, width: int
    ) -> tuple[_core.Code, NDArray[np.intp]]:
        """The code, and its bit for each slot, as groups that the interleaver keeps together."""


class Uncoded:
    def capacity(self, slots: int) -> int:
        return slots // 8

    def fit(
        self, message_bytes: int, rows: int, columns: int, width: int
    ) -> tuple[_core.Code, NDArray[np.intp]]:
        sent = np.arange(8 * message_bytes)
        return _core.Uncoded(message_bytes), np.resize(sent, (rows * columns * width, 1))


@dataclass(frozen=True)
class Convolutional:
    """`kept` is the puncturing pattern."""

    kept: tuple[int, ...]

    def capacity(self, slots: int) -> int:
        return (slots * len(self.kept) // (2 * sum(self.kept)) - _TAIL_BITS) // 8

    def fit(
        self, message_bytes: int, rows: int, columns: int, width: int
    ) -> tuple[_core.Code, NDArray[np.intp]]:
        code = _core.ConvolutionalCode(message_bytes)
        count = code.codeword_bits
        sent = np.flatnonzero(np.tile(self.kept, count // len(self.kept) + 1)[:count])
        return code, np.resize(sent, (rows * columns * width, 1))


# In the order of their numbers on the air.
SCHEMES: dict[str, Scheme] = {
    "none": Uncoded(),
    "1/2": Convolutional((1, 1)),
    "3/4": Convolutional((1, 1, 0, 1, 1, 0)),
    **{
        f"ldpc-{rate}": Ldpc(Fraction(rate))
        for rate in ("1/10", "1/5", "1/3", "1/2", "2/3", "3/4", "5/6")
    },
}
