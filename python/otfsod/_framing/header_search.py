"""Maximum-likelihood search for a header that is too weak for the Viterbi decoder.

Of a header's 80 bits, at most about 17 are free: every frame but the last is full. The CRC and the
code are affine, so one Walsh-Hadamard transform correlates the LLRs with every length at once, and
another with every count of frames left.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from otfsod import _core
from otfsod._framing.field import CODES
from otfsod._framing.header import MAX_DATA_FRAMES, MODULATIONS, Header, pack_header
from otfsod._framing.modes import threshold_db

_FALSE_ALARMS = 1e-6

# Above this Es/N0 the Viterbi decoder needs no help: it loses 0.5 % of headers at -3 dB.
_WEAK_MODES_DB = 0.0

# Shares of the correlation of the Viterbi decoder's word, which is the greatest of all. The true
# header has 0.93 at -7 dB and 0.8 at -10 dB. A wrong one has about 0.55, since most bits are the
# same in all, but the best of thousands can have 0.8. Between the two, every mode is tried.
_LEAST_SHARE, _CLEAR_SHARE = 0.7, 0.85

_MAX_LLR = 1e6
_LENGTH_BITS = 24
_FRAMES_LEFT_BITS = 8

Mode = tuple[str, str]
Signs = NDArray[np.float32]


class HeaderSearch:
    """`signs` gives +-1 for each of the slots that carry a header's bytes. Thread-safe."""

    def __init__(
        self, signs: Callable[[bytes], Signs], capacity: Callable[[str, str], int]
    ) -> None:
        self._signs = signs
        self._header_signs = functools.cache(lambda header: signs(pack_header(header)))
        self._capacity = functools.cache(capacity)
        self._length_masks = self._masks([(1 << bit, 0) for bit in range(_LENGTH_BITS)])
        self._count_masks = self._masks([(0, 1 << bit) for bit in range(_FRAMES_LEFT_BITS)])
        self._modes = list(itertools.product(MODULATIONS, CODES))
        self._weak_modes = [mode for mode in self._modes if threshold_db(*mode) < _WEAK_MODES_DB]

    def find(self, llrs: Signs, damaged: bytes, expected: Header | None) -> Header | None:
        """`damaged` is what the Viterbi decoder made of the same `llrs`."""
        llrs = np.where(np.isnan(llrs), np.float32(0), llrs).clip(-_MAX_LLR, _MAX_LLR).ravel()
        modes = [(expected.constellation, expected.code)] if expected else self._weak_modes
        if not (found := list(self._best_of_each_kind(llrs, modes, expected))):
            return None
        correlation, _, header = max(found, key=lambda item: item[0])
        # By Hoeffding's inequality, noise of any symmetric law passes z |llrs| with a chance of
        # under exp(-z^2 / 2) for each candidate.
        candidates = sum(count for _, count, _ in found)
        significant = math.sqrt(2 * math.log(candidates / _FALSE_ALARMS) * float(llrs @ llrs))
        greatest = float(llrs @ self._signs(damaged))
        if correlation <= max(significant, _LEAST_SHARE * greatest):
            return None
        if expected or correlation >= _CLEAR_SHARE * greatest:
            return header
        return max(self._best_of_each_kind(llrs, self._modes, None), key=lambda item: item[0])[2]

    def _best_of_each_kind(
        self, llrs: Signs, modes: list[Mode], expected: Header | None
    ) -> Iterator[tuple[float, int, Header]]:
        """A correlation, the number of headers that it is the best of, and its header."""
        for mode in modes:
            if (full := self._capacity(*mode)) < 1:
                continue
            if expected and expected.frames_left:
                header = replace(expected, length=full)
                yield float(llrs @ self._signs(pack_header(header))), 1, header
                continue
            relative = llrs * self._header_signs(Header(*mode, 0, 0))
            length, correlation = _core.most_likely_number(relative, self._length_masks, full)
            yield correlation, full, Header(*mode, length, 0)
            if not expected:
                most = MAX_DATA_FRAMES - 1
                relative = llrs * self._header_signs(Header(*mode, full, 0))
                left, correlation = _core.most_likely_number(relative, self._count_masks, most)
                yield correlation, most, Header(*mode, full, left)

    def _masks(self, single_bits: list[tuple[int, int]]) -> NDArray[np.uint32]:
        """For each slot, which of these pairs of a length and frames left invert it."""
        zero = Header(MODULATIONS[0], CODES[0], 0, 0)
        masks = np.zeros(self._header_signs(zero).size, np.uint32)
        for bit, (length, left) in enumerate(single_bits):
            header = replace(zero, length=length, frames_left=left)
            masks[self._signs(pack_header(header)) != self._header_signs(zero)] |= 1 << bit
        return masks
