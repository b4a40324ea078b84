"""The equaliser for one branch within the zero pad, when the decoder's help is hard
decisions or is not needed."""

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Feedback, Llrs, Mode
from otfsod._receiver.symbol_rate_equaliser import SymbolRateEqualiser

# Over this share of the mode's threshold noise, too much of a frame may be wrong to learn from.
_DOUBTFUL = 0.6

# The shares at which an LDPC frame is left to the decoder: at first, since a pass costs as much as
# eight of its iterations, and after a failure.
_ENOUGH, _ENOUGH_WITH_CARE = 0.74, 0.5


class RakeEqualiser(SymbolRateEqualiser[_core.RakeEqualiser]):
    """Soft cancellation row by row, and then detection with all the other symbols as decoded."""

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        grid = branches.grid
        kernel = _core.RakeEqualiser(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
        super().__init__(branches, format, kernel)

    def reset(self) -> None:
        super().reset()
        self._needs_pilots = self._was_aided = False
        self._enough = _ENOUGH

    def _begin_frame(self) -> None:
        self._was_aided = False
        if self._needs_pilots:
            self.track_pilots(self._format.pilots)

    def equalise(self, mode: Mode) -> Llrs:
        rows, noise = self._format.qpsk_rows, mode.threshold_noise
        enough = self._enough * noise * mode.is_ldpc
        self._kernel.equalise(self._frame, self._branch, mode.bits, rows, noise, enough)
        self._was_aided = False
        return self._kernel.llrs()

    def track_pilots(self, known: Samples) -> None:
        super().track_pilots(known)
        self._needs_pilots, self._enough = True, _ENOUGH_WITH_CARE

    def take_care(self) -> bool:
        if self._enough == _ENOUGH_WITH_CARE:
            return super().take_care()
        self._enough = _ENOUGH_WITH_CARE
        return True

    def refine(self, mode: Mode, feedback: Feedback) -> Llrs | None:
        if self._was_aided and not feedback.changed:
            return None
        doubtful = self.error_power(feedback.symbols) > _DOUBTFUL * mode.threshold_noise
        if doubtful and not self._had_pilots:
            # The data have far more energy, but when badly decoded they only confirm the error.
            self.track_pilots(self._format.pilots)
            return self.equalise(mode)
        moved = self._branch.track(self._frame, feedback.symbols, _core.Evidence.DECIDED)
        if moved and (doubtful or mode.code == "none" or mode.is_ldpc):
            return self.equalise(mode)
        self._was_aided = True
        if mode.code == "none" or mode.is_ldpc:
            return None
        self._kernel.equalise_given(self._frame, self._branch, feedback.symbols)
        return self._kernel.llrs()

    def finish(self, feedback: Feedback, sound: bool) -> None:
        if feedback.changed or not self._was_aided:
            super().finish(feedback, sound)
