"""Adaptive modulation and coding: the fastest mode that the reported SNR carries, with a margin.

The margin is an outer loop, as in LTE's link adaptation: losses raise it, and time wears it down.
"""

import math

from otfsod._framing.modes import multipath_penalty_db
from otfsod._link.ladder import Mode

# Covers the SNR's error of estimation, and its fall between two reports.
_LEAST_MARGIN_DB = 0.7
# Enough to leave 64-QAM when phase noise rules it out. Losses that no mode avoids cost no more.
_MOST_MARGIN_DB = 12.0
# About the distance between two modes.
_MARGIN_STEP_DB = 1.5
# After t seconds without loss the margin has fallen by (t / this)**2 dB. A failed try of a faster
# mode loses 0.3 s of packets, so one in 30 s costs 1 %; and the largest margin is gone in 85 s.
_RECOVERY_S = 25.0
# More SNR than this over the fastest mode's need does not count, or the margin would never bite.
_HEADROOM_DB = 3.0


class RateControl:
    """Falls back to the slowest mode when nothing is confirmed for `patience_s`."""

    def __init__(self, modes: list[Mode], patience_s: float) -> None:
        self._modes, self._patience_s = modes, patience_s
        self._snr_db = self._multipath = 0.0
        self._confirmed_at = self._raised_at = -math.inf
        self._raised_to_db = _LEAST_MARGIN_DB

    def confirm(self, snr_db: float, multipath: float, lost: int, now: float) -> None:
        """The other end has received more of our packets, and missed `lost` since it last said."""
        self._snr_db, self._multipath, self._confirmed_at = snr_db, multipath, now
        # Bursts that were already on their way say nothing of the new margin.
        if lost and now - self._raised_at > self._patience_s:
            self._raised_to_db = min(self._margin_db(now) + _MARGIN_STEP_DB, _MOST_MARGIN_DB)
            self._raised_at = now

    def fall_back(self) -> None:
        """Until the next confirmation."""
        self._confirmed_at = -math.inf

    def mode(self, now: float) -> Mode:
        slowest = self._modes[0]
        if now - self._confirmed_at > self._patience_s:
            return slowest
        snr_db = min(self._snr_db, self._need_db(self._modes[-1]) + _HEADROOM_DB)
        usable_db = snr_db - self._margin_db(now)
        return next((m for m in reversed(self._modes) if self._need_db(m) <= usable_db), slowest)

    def _margin_db(self, now: float) -> float:
        worn_db = ((now - self._raised_at) / _RECOVERY_S) ** 2
        return max(self._raised_to_db - worn_db, _LEAST_MARGIN_DB)

    def _need_db(self, mode: Mode) -> float:
        return mode.threshold_db + multipath_penalty_db(mode.threshold_db, self._multipath)
