"""How much a receiver has lost, as far as its results show."""

import dataclasses

from otfsod._diagnosis.case import frames_lost
from otfsod._framing.packets import Packet
from otfsod._receiver.report import BurstReport, Counts

# From here on the loss has a cause worth looking for, and is not the odd unlucky frame.
MUCH = 0.1

# A longer jump in the sequence numbers is another transmitter, or the same one started again.
_MAX_GAP = 1 << 16

_MOST_SENDERS = 64


class Losses:
    """Takes a receiver's results, in order."""

    def __init__(self, counts: Counts) -> None:
        self._counts, self._before = counts, dataclasses.replace(counts)
        self._frames = self._packets = self._skipped = 0
        self._frames_lost = 0.0
        # Each sender's next sequence number, with the gap that was counted if it was passed over.
        self._awaited: dict[int, int] = {}

    def add(self, result: Packet | BurstReport) -> None:
        if isinstance(result, BurstReport):
            self._frames += result.frames
            self._frames_lost += frames_lost(result)
            return
        self._packets += 1
        awaited, sequence = self._awaited, result.sequence
        if sequence in awaited:
            # If it was passed over, that was by another sender, and nothing was lost.
            self._skipped -= awaited.pop(sequence)
        elif before := [
            n for n, gap in awaited.items() if not gap and 0 < sequence - n <= _MAX_GAP
        ]:
            awaited[max(before)] = sequence - max(before)
            self._skipped += sequence - max(before)
        awaited.setdefault(sequence + 1, 0)
        if len(awaited) > _MOST_SENDERS:
            del awaited[next(iter(awaited))]

    @property
    def damaged(self) -> float:
        """The share of the frames, or of the bursts, that were found and could not be read."""
        counts = self._counts.since(self._before)
        bursts = counts.bursts + counts.bad_headers
        # The end of the samples may have cut one burst short.
        unread = max(counts.bad_headers - 1, 0)
        return max(self._frames_lost / max(self._frames, 1), unread / max(bursts, 1))

    @property
    def skipped(self) -> float:
        """The share of the packets that are missing between the first and the latest."""
        return self._skipped / max(self._skipped + self._packets, 1)

    @property
    def share(self) -> float:
        return max(self.damaged, self.skipped) if self._packets else 1.0
