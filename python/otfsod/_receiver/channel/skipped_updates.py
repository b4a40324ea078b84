"""When easy frames on a steady channel may go untracked."""

from otfsod import _core
from otfsod._receiver.mode import Mode

# Frames skipped after one update, and after two in a row, that found the paths as predicted: to
# within this share of the threshold noise.
_FIRST_SKIP, _LONGEST_SKIP, _AS_PREDICTED = 2, 5, 0.02

# Square radians of common phase that may be left to the pilots. Much more would be out of the
# tracker's reach.
_SLOW_PHASE = 0.15


class SkippedUpdates:
    """For one burst."""

    def __init__(self) -> None:
        self._length = self._until = 0

    def may_skip(self, number: int, is_last: bool) -> bool:
        return number <= self._until or (is_last and self._length > 0)

    def record(self, number: int, branch: _core.Branch, mode: Mode, follows_phase: bool) -> None:
        """An easy frame has been tracked. Its equaliser may follow a common phase by itself."""
        error = branch.error_found
        if follows_phase and branch.phase_error_found < _SLOW_PHASE:
            error -= branch.phase_error_found
        if not error < _AS_PREDICTED * mode.threshold_noise:
            return self.restart()
        self._length = _LONGEST_SKIP if self._length else _FIRST_SKIP
        self._until = number + self._length

    def restart(self) -> None:
        self._length = self._until = 0
