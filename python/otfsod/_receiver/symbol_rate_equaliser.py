"""What the equalisers of one branch within the zero pad share: its frames at the symbol rate."""

from typing import Generic, TypeVar

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Feedback, Mode

Kernel = TypeVar("Kernel", _core.RakeEqualiser, _core.FrequencyEqualiser)

# An LDPC mode whose threshold noise is over this can stand a rough matched filter, at -27 dB.
_ROUGH_ABOVE = 0.1


class SymbolRateEqualiser(Generic[Kernel]):
    """Resamples each frame, and tracks on it. A subclass equalises it."""

    def __init__(self, branches: Branches, format: FrameFormat, kernel: Kernel) -> None:
        self._branches, self._format = branches, format
        self._kernel: Kernel = kernel
        self._frame: Samples = np.zeros(0, np.complex64)
        self.reset()

    def reset(self) -> None:
        """For a new burst."""
        self._index = 0
        self._had_pilots = self._rough = False

    @property
    def _branch(self) -> _core.Branch:
        return self._branches.earliest.kernel

    def load(self, index: int, mode: Mode) -> None:
        branches = self._branches
        # A rough filter's delay is out by up to 0.01 symbols, which envelopes would chase.
        rough = mode.is_ldpc and mode.threshold_noise > _ROUGH_ABOVE and not self._branch.fades
        if index == self._index and (rough or not self._rough):
            return
        self._frame = branches.earliest.frame(branches.history, index, branches.correction, rough)
        self._index, self._rough, self._had_pilots = index, rough, False
        self._begin_frame()

    def _begin_frame(self) -> None:
        pass

    def unload(self) -> None:
        self._index = 0

    def track_pilots(self, known: Samples) -> None:
        self._branch.track(self._frame, known, _core.Evidence.PILOTS)
        self._had_pilots = True

    def take_care(self) -> bool:
        """After a failure: does what haste left out. False if that was nothing."""
        if self._had_pilots:
            return False
        self.track_pilots(self._format.pilots)
        return True

    def finish(self, feedback: Feedback, sound: bool) -> None:
        self._branch.track(self._frame, feedback.symbols, _core.Evidence.DECIDED)

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()
