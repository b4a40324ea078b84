"""A frame of random bytes in the air format's code, for a waveform other than OTFS."""

import functools

import numpy as np

from otfsod._framing.codes import SCHEMES
from otfsod._framing.decoder import FrameDecoder
from otfsod._framing.field import Field
from otfsod._framing.frame import FULL_ITERATIONS
from otfsod._grid import Grid
from otfsod._waveform.soft_qam import Floats

_field = functools.lru_cache(4)(Field)


def frame_bytes(grid: Grid, width: int, code: str) -> int:
    count = grid.data_rows * grid.doppler_bins
    if (size := SCHEMES[code].capacity(count * width)) < 1:
        raise ValueError(f"a frame of {count} symbols is too small for the code {code}")
    return size


class Codeword:
    """`symbols` has the shape (data_rows, N). There is no header, and there are no pilots."""

    def __init__(self, grid: Grid, width: int, code: str, rng: np.random.Generator) -> None:
        size, shape = frame_bytes(grid, width, code), (grid.data_rows, grid.doppler_bins)
        field = _field(size, code, range(shape[0]), shape[1], width)
        self._sent, self._decoded = rng.bytes(size), bytes(size)
        self.symbols = symbols = np.empty(shape, np.complex64)
        field.encode(self._sent, symbols)
        self._decoder = FrameDecoder(field, size, (*shape, width), [], lambda: 0 * symbols)

    def decode(self, llrs: Floats) -> Floats | None:
        """What the code adds to the LLRs, or None if its CRCs pass."""
        decoder = self._decoder
        self._decoded, holds, _ = decoder.decode(llrs.reshape(decoder.shape), FULL_ITERATIONS)
        if holds:
            return None
        return decoder.extrinsic().reshape(llrs.shape) if decoder.iterative else 0 * llrs

    def wrong_bits(self) -> np.ndarray:
        """For each byte, as last decoded: those of its bits that are wrong."""
        return np.frombuffer(self._decoded, np.uint8) ^ np.frombuffer(self._sent, np.uint8)
