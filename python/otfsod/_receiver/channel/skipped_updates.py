"""When easy frames may go untracked, because the next ones would gain little from it."""

from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.mode import Mode

# Frames skipped after one update, and after two in a row, that found the paths as predicted: to
# within this share of the threshold noise.
_FIRST_SKIP, _LONGEST_SKIP, _AS_PREDICTED = 2, 5, 0.02

# Square radians of common phase that may be left to the pilots. Much more would be out of the
# tracker's reach.
_SLOW_PHASE = 0.15

# Symbols a frame. Over the longest skip, echoes then stay within the delay profile's spare taps.
_SLOW_SLIP = 0.25


class SkippedUpdates:
    """For one burst."""

    def __init__(self, beams: Beams) -> None:
        self._beams = beams
        self._length = self._until = 0

    def suits(self, mode: Mode) -> bool:
        """Steady paths are predicted well. Fast fading cannot be predicted at all, so each frame
        rests on its own pilots, if it has CRCs to show that they were enough."""
        if not self._beams.is_diffuse:
            return self._beams.is_compact
        return mode.is_ldpc and all(each.fades_fast_within_zero_pad for each in self._beams)

    def may_skip(self, number: int, is_last: bool) -> bool:
        return number <= self._until or (is_last and self._length > 0)

    def record(self, number: int, mode: Mode, follows_phase: bool) -> None:
        """An easy frame has been tracked. Its equaliser may follow a common phase by itself."""
        if not self._was_as_predicted(mode, follows_phase):
            return self.restart()
        self._length = _LONGEST_SKIP if self._length else _FIRST_SKIP
        self._until = number + self._length

    def restart(self) -> None:
        self._length = self._until = 0

    def _was_as_predicted(self, mode: Mode, follows_phase: bool) -> bool:
        main = self._beams.main
        if main.model.scatterings:
            return all(each.slip < _SLOW_SLIP for each in main.model.scatterings)
        branch = main.earliest.kernel
        error = branch.error_found
        if follows_phase and branch.phase_error_found < _SLOW_PHASE:
            error -= branch.phase_error_found
        return error < _AS_PREDICTED * mode.threshold_noise
