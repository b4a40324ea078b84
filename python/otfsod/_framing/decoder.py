"""The code stage of the receiver: a frame's LLRs in; bytes, a verdict and better LLRs out."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from otfsod._checks import Samples
from otfsod._framing.field import Field

# The LLR of a bit that is known.
CERTAIN = 1000.0


class Decoding(NamedTuple):
    """The best guess so far.

    `holds` says that every code block's CRC holds, and is False for a code without one.
    `unsatisfied` is the share of LDPC parity checks that fail, and 0 once it holds.
    """

    payload: bytes
    holds: bool
    unsatisfied: float


class FrameDecoder:
    """Decodes the payload of one frame, on one thread. `FrameFormat.decoder` makes it.

    LLRs are positive for 0 and have `shape`, which is (data_rows, N, bits per symbol). The
    `qpsk_rows` use the first two places. `iterative` says whether more iterations can help.
    """

    def __init__(
        self,
        field: Field,
        length: int,
        shape: tuple[int, int, int],
        qpsk_rows: list[int],
        known_symbols: Callable[[], Samples],
    ) -> None:
        self._field = field
        self._kernel = field.borrow_decoder(length)
        self._length = length
        self._qpsk_rows = qpsk_rows
        self._known_symbols = known_symbols
        self._known_llrs: NDArray[np.float32] | None = None
        self.shape = shape
        self.iterative = field.iterative

    def __del__(self) -> None:
        if hasattr(self, "_kernel"):
            self._field.give_back(self._kernel)

    def decode(self, llrs: NDArray[np.float32], iterations: int) -> Decoding:
        """A further call brings new LLRs of the same frame, and keeps what the checks have learnt.

        A code block stops as soon as its CRC holds, and is not touched again.
        """
        if llrs.shape != self.shape:
            raise ValueError(f"llrs has shape {llrs.shape}, but this mode's is {self.shape}")
        message, holds, unsatisfied = self._kernel.decode(llrs, iterations)
        return Decoding(message[: self._length], holds, unsatisfied)

    def extrinsic(self) -> NDArray[np.float32]:
        """What the code adds to each bit's own LLR: +-CERTAIN for those that are known."""
        if self._known_llrs is None:
            known = self._known_symbols()[self._qpsk_rows]
            self._known_llrs = np.zeros((*known.shape, self.shape[2]), np.float32)
            parts = known.view(np.float32).reshape(*known.shape, 2)
            self._known_llrs[..., :2] = np.copysign(np.float32(CERTAIN), parts)
        llrs = np.empty(self.shape, np.float32)
        llrs[self._qpsk_rows] = self._known_llrs
        self._kernel.extrinsic(llrs)
        return llrs

    def symbols(self) -> Samples:
        """The (M, N) symbols of the best guess."""
        frame = self._known_symbols()
        self._kernel.symbols(frame)
        return frame
