"""The equaliser for one branch within the zero pad, when the decoder's help is hard
decisions or is not needed."""

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Feedback, Llrs, Mode

# Over this share of the mode's threshold noise, too much of a frame may be wrong to learn from.
_DOUBTFUL = 0.6

# At this share, an LDPC decoder needs only two or three iterations.
_ENOUGH = 0.4


class RakeEqualiser:
    """Soft cancellation row by row, and then detection with all the other symbols as decoded."""

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        grid = branches.grid
        self._branches, self._format = branches, format
        self._kernel = _core.RakeEqualiser(grid.delay_bins, grid.doppler_bins, grid.zero_pad)
        self.reset()

    def reset(self) -> None:
        """For a new burst."""
        self._index = 0
        self._needs_pilots = self._had_pilots = self._was_aided = self._rough = False

    @property
    def _branch(self) -> _core.Branch:
        return self._branches.earliest.kernel

    def load(self, index: int, mode: Mode) -> None:
        if index == self._index and (mode.is_ldpc or not self._rough):
            return
        branches = self._branches
        self._kernel.load(
            branches.earliest.frame(branches.history, index, branches.correction, mode.is_ldpc)
        )
        self._rough = mode.is_ldpc
        self._index, self._had_pilots, self._was_aided = index, False, False
        if self._needs_pilots:
            self.track_pilots(self._format.pilots)

    def unload(self) -> None:
        self._index = 0

    def equalise(self, mode: Mode) -> Llrs:
        rows, noise = self._format.qpsk_rows, mode.threshold_noise
        self._kernel.equalise(self._branch, mode.bits, rows, noise, _ENOUGH * noise * mode.is_ldpc)
        self._was_aided = False
        return self._kernel.llrs()

    def track_pilots(self, known: Samples) -> None:
        self._kernel.track(self._branch, known, _core.Evidence.PILOTS)
        self._needs_pilots = self._had_pilots = True

    def refine(self, mode: Mode, feedback: Feedback) -> Llrs | None:
        if self._was_aided and not feedback.changed:
            return None
        doubtful = self.error_power(feedback.symbols) > _DOUBTFUL * mode.threshold_noise
        if doubtful and not self._had_pilots:
            # The data have far more energy, but when badly decoded they only confirm the error.
            self.track_pilots(self._format.pilots)
            return self.equalise(mode)
        moved = self._kernel.track(self._branch, feedback.symbols, _core.Evidence.DECIDED)
        if moved and (doubtful or mode.code == "none" or mode.is_ldpc):
            return self.equalise(mode)
        self._was_aided = True
        if mode.code == "none" or mode.is_ldpc:
            return None
        self._kernel.equalise_given(self._branch, feedback.symbols)
        return self._kernel.llrs()

    def finish(self, feedback: Feedback, sound: bool) -> bool:
        if not feedback.changed and self._was_aided:
            return False
        return self._kernel.track(self._branch, feedback.symbols, _core.Evidence.DECIDED)

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()
