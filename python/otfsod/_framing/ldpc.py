"""Fits the LDPC codes of 5G NR (3GPP TS 38.212, sections 5.2.2, 5.3.2 and 5.4.2) to a field."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from importlib import resources

import numpy as np
from numpy.typing import NDArray

from otfsod import _core

_CRC_BYTES = 4
_CORE_ROWS = 4
_PUNCTURED_COLUMNS = 2

# Symbols that stay together on the air, so that their LLRs move as one vector.
_RUN_SYMBOLS = 8

# Each lifting size, with the number of its set of shifts.
LIFTINGS = {
    base << doublings: index
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= 384
}

# By base graph.
_MESSAGE_COLUMNS = {1: 22, 2: 10}
_ROWS = {1: 46, 2: 42}


@functools.cache
def _table() -> NDArray[np.int64]:
    text = (resources.files("otfsod._framing") / "nr_base_graphs.csv").read_text()
    lines = [line.split(",") for line in text.splitlines() if line[0].isdigit()]
    return np.array(lines, np.int64)


def graph_entries(graph: int, lifting: int, rows: int) -> list[list[int]]:
    """The row, column and shift of each entry in the first `rows` rows of a base graph."""
    table = _table()
    wanted = table[(table[:, 0] == graph) & (table[:, 1] < rows)]
    return wanted[:, [1, 2, 3 + LIFTINGS[lifting]]].tolist()


def _lifting(graph: int, bits: int) -> int:
    """The least that holds the message. A short one leaves the last columns of graph 2 empty.

    The standard's 288 and 352 are passed over: the next sizes fill whole vectors, and are faster.
    """
    columns = (
        22 if graph == 1 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
    )
    return min(size for size in LIFTINGS if columns * size >= bits and size not in (288, 352))


@dataclass(frozen=True)
class Ldpc:
    """`rate` counts the blocks' CRCs as message."""

    rate: Fraction

    def capacity(self, slots: int) -> int:
        _, blocks, block_bytes = self._segments(slots)
        return blocks * max(block_bytes - _CRC_BYTES, 0)

    def fit(
        self, message_bytes: int, rows: int, columns: int, width: int
    ) -> tuple[_core.Code, NDArray[np.intp]]:
        graph, blocks, block_bytes = self._segments(rows * columns * width)
        bits, first_parity = 8 * block_bytes, _MESSAGE_COLUMNS[graph]
        lifting = _lifting(graph, bits)
        circle = np.r_[
            _PUNCTURED_COLUMNS * lifting : bits,
            first_parity * lifting : (first_parity + _ROWS[graph]) * lifting,
        ]
        run = math.gcd(columns, _RUN_SYMBOLS)
        counts = run * np.diff(np.arange(blocks + 1) * (rows * columns // run) // blocks)
        last_sent = circle[: counts.max() * width][-1]
        layers = max(last_sent // lifting + 1 - first_parity, _CORE_ROWS)
        # The first bits, which are the message, get each symbol's most reliable pair of places.
        sources = [
            np.resize(circle, (width // 2, count, 2)).swapaxes(0, 1).reshape(-1, run * width)
            + block * (first_parity + layers) * lifting
            for block, count in enumerate(counts)
        ]
        entries = graph_entries(graph, lifting, layers)
        code = _core.LdpcCode(entries, lifting, blocks, message_bytes // blocks)
        return code, np.concatenate(sources)

    def _segments(self, slots: int) -> tuple[int, int, int]:
        """The base graph, the number of code blocks, and the bytes of each with its CRC."""
        total = math.floor(slots * self.rate / 8)
        short = total <= 40 or (total <= 480 and self.rate <= Fraction(2, 3))
        graph = 2 if short or self.rate <= Fraction(1, 4) else 1
        blocks = max(math.ceil(8 * total / (_MESSAGE_COLUMNS[graph] * max(LIFTINGS))), 1)
        return graph, blocks, total // blocks
