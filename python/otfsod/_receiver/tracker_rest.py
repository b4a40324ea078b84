"""When easy frames may go untracked."""

from otfsod import _core
from otfsod._receiver.equaliser import Mode

# Frames, after one and after two that found the paths as foretold: to within this share of the
# threshold noise.
_FIRST_REST, _LONGEST_REST, _FORETOLD = 2, 5, 0.02

# Square radians of common phase that may be left to the pilots. Much more would be out of the
# tracker's reach.
_SLOW_PHASE = 0.15


class TrackerRest:
    """For one burst. `is_due` says that this frame, if it is easy, need not be tracked."""

    def __init__(self) -> None:
        self.is_due = False
        self._length = self._until = self._index = 0

    def begin_frame(self, index: int, is_last: bool) -> None:
        self._index = index
        self.is_due = index <= self._until or (is_last and self._length > 0)

    def earn(self, branch: _core.Branch, mode: Mode, pilots_turn: bool) -> None:
        """Once an easy frame has been tracked. `pilots_turn`: the equaliser takes off a common
        phase by itself."""
        error = branch.error_found
        if pilots_turn and branch.phase_error_found < _SLOW_PHASE:
            error -= branch.phase_error_found
        # Envelopes cannot be carried on for long.
        if branch.fades or not error < _FORETOLD * mode.threshold_noise:
            return self.forfeit()
        self._length = _LONGEST_REST if self._length else _FIRST_REST
        self._until = self._index + self._length

    def forfeit(self) -> None:
        self._length = self._until = 0
