"""The equaliser for LDPC frames with margin, whose paths have nearly one Doppler."""

from otfsod import _core
from otfsod._framing.frame import FrameFormat
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Feedback, Llrs, Mode
from otfsod._receiver.symbol_rate_equaliser import SymbolRateEqualiser

# Shares of the mode's threshold noise. Over the first, the paths are not where they were foretold.
# The second is the most that their Dopplers may add, since this equaliser leaves it in.
_ENOUGH, _MOST_ICI = 0.5, 0.05


class FrequencyEqualiser(SymbolRateEqualiser[_core.FrequencyEqualiser]):
    """One linear pass; lib/equalise/frequency_equaliser.h has the method."""

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        grid = branches.grid
        kernel = _core.FrequencyEqualiser(
            grid.delay_bins, grid.doppler_bins, grid.zero_pad, format.pilots
        )
        super().__init__(branches, format, kernel)

    def suits(self, mode: Mode) -> bool:
        return self._branches.ici < _MOST_ICI * mode.threshold_noise

    def equalise(self, mode: Mode) -> Llrs:
        enough = _ENOUGH * mode.threshold_noise
        arguments = self._frame, self._branch, mode.bits, self._format.qpsk_rows, enough
        if self._kernel.equalise(*arguments) > enough and self.take_care():
            self._kernel.equalise(*arguments)
        return self._kernel.llrs()

    def refine(self, mode: Mode, feedback: Feedback) -> Llrs | None:
        return None
