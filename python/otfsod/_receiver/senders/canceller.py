"""Successive interference cancellation in a sliding window, as in enhanced spread-spectrum ALOHA.

    search the remainder > try each burst's next frame > subtract what passes > search again

It works in steps at fixed places in the stream, so its results do not depend on the chunks.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from otfsod._framing.header import UnsupportedFormat
from otfsod._receiver.burst import Stream, Tools
from otfsod._receiver.frame.reader import Reading
from otfsod._receiver.search.arrivals import Arrival
from otfsod._receiver.search.preamble import PreambleSearch
from otfsod._receiver.senders.candidates import Candidates
from otfsod._receiver.senders.remainder import Remainder, Remainders
from otfsod._receiver.senders.sender import WORTH_A_RETRY, Sender
from otfsod._receiver.stream.history import Readable

# Frames for which a frame waits for the others over it to be decoded.
PATIENCE_FRAMES = 12

# No header is read under this SNR, which is -9 dB, and no frame under this share of its threshold.
_LEAST_SNR, _LEAST_SHARE = 0.125, 0.85

_MOST_SENDERS, _MOST_GUESSES = 32, 3


class Canceller:
    """Takes over the stream at sample `origin`, until the bursts no longer overlap. `sources` are
    the antennas' streams less the bursts before."""

    def __init__(
        self,
        stream: Stream,
        search: PreambleSearch,
        tools: Callable[[], Tools],
        origin: float,
        sources: Sequence[Readable],
    ) -> None:
        self._sources = sources
        self._stream, self._make_tools, self._delay = stream, tools, search.delay
        self._frame = search.frame_samples
        self._remainders = Remainders(Remainder(self._frame) for _ in sources)
        first = math.floor(origin) - self._frame // 2
        for each in self._remainders:
            each.restart_at(first - 2 * self._frame)
        self._candidates = Candidates(search, self._remainders, first)
        self._senders: list[Sender] = []
        self.idle_tools = [tools()]
        self._comparer = self.idle_tools[0].comparer
        self._latest_end = -math.inf  # of the arrivals of the bursts that have begun
        self._needed_until = origin + 2 * self._frame
        #: Where the search for lone bursts is to go on, once this has ended.
        self.resumes_at: int | None = None
        self.unsupported: str | None = None
        self.unread = 0  # training frames after which no header was read

    @property
    def oldest_needed(self) -> float:
        """Of the history. After a step this may hand back a burst that is still to be decoded."""
        return self._remainders.end - self._stream.span - self._delay - 4 * self._frame

    @property
    def earliest_start(self) -> float:
        starts = [arrival.sampling.start for arrival in self._candidates.arrivals]
        return min(starts + [sender.start for sender in self._senders], default=math.inf)

    def run(self, goes_first: Callable[[Sender], bool]) -> Iterator[Sender]:
        """The bursts that the samples so far complete, in the order of their starts."""
        histories, remainders = self._stream.histories, self._remainders
        room = np.empty(self._frame, np.complex64)
        while self.resumes_at is None:
            if remainders.end + room.size > histories.end and not self._stream.ended:
                return
            for remainder, source in zip(remainders, self._sources, strict=True):
                remainder.append(source.read(remainder.end, room))
            self._step()
            yield from self._release(goes_first)
            self._end_if_calm()

    def _step(self) -> None:
        now, candidates = self._remainders.end, self._candidates
        oldest = now - (PATIENCE_FRAMES + 2) * self._frame - self._stream.span - self._delay
        candidates.search_new(now)
        while self._open_candidates() | self._advance_senders() or candidates.search_again(oldest):
            pass
        # Many finished bursts may have to wait for a long one.
        for sender in self._senders:
            if sender.done and sender.tools:
                self.idle_tools.append(sender.tools)
                sender.tools = None
        starts = [sender.span[0] for sender in self._senders if not sender.done]
        self._remainders.forget_before(int(min([oldest, *starts]) - 2 * self._frame))

    def _is_last_try(self, end: float, own: object) -> bool:
        """For a frame that ends here: it has waited long enough, or has nothing to wait for."""
        waited = self._remainders.end - end
        if waited > PATIENCE_FRAMES * self._frame + self._stream.span:
            return True
        return waited > self._delay and not (
            any(
                each.leader is not own and each.sampling.start < end
                for each in self._candidates.arrivals
            )
            or any(not (s is own or s.done) and s.span[0] < end for s in self._senders)
        )

    def _advance_senders(self) -> bool:
        moved = False
        for sender in self._senders:
            while not sender.done and (end := sender.span[1]) <= self._remainders.end:
                try:
                    if not sender.advance(self._is_last_try(end, sender)):
                        break
                except UnsupportedFormat:
                    sender.finish()
                moved = True
        return moved

    def _open_candidates(self) -> bool:
        opened, wait = False, max(self._stream.span + self._delay, 3 * self._frame)
        for arrival in self._candidates.arrivals:
            if (
                arrival.sampling.start + wait <= self._remainders.end
                and arrival in self._candidates
            ):
                opened |= self._open(arrival)
        return opened

    def _open(self, arrival: Arrival) -> bool:
        """Returns whether the candidate has become a sender, been split, or been given up."""
        progress, comparer = self._candidates.progress(arrival), self._comparer
        is_last_try = self._is_last_try(arrival.sampling.start + 2 * self._frame, arrival.leader)
        power = comparer.data_power(self._remainders, arrival)
        noise = max(power - arrival.power, 0.01 * power)
        if not is_last_try and progress.tried_at - power < WORTH_A_RETRY * noise:
            return False
        if self._split(arrival):
            self._candidates.regroup()
            return True
        progress.tried_at = power
        if sum(not sender.done for sender in self._senders) < _MOST_SENDERS:
            for arrivals, is_final in self._groupings(arrival, is_last_try):
                signal = sum(each.power for each in arrivals)
                needed = (
                    _LEAST_SNR if is_final else _LEAST_SHARE * (progress.needed_snr or _LEAST_SNR)
                )
                if signal > needed * (power - signal) and self._try(arrivals, is_final):
                    return True
        if is_last_try:
            self._candidates.remove([arrival])
            self.unread += arrival.is_clear()
        return is_last_try

    def _split(self, arrival: Arrival) -> bool:
        """Senders that start together look like echoes. Returns whether any has been told apart."""
        anchor, progress = arrival.strongest_doppler(), self._candidates.progress(arrival)
        for path in () if arrival.leader.fades_fast else arrival.first_blocks:
            if path not in anchor.first_blocks and path not in progress.verdicts:
                verdict = self._comparer.compare(self._remainders, anchor, Arrival.of(path))
                self._candidates.record(arrival, path, verdict)
        return any(map(progress.differs_from, arrival.first_blocks))

    def _groupings(
        self, arrival: Arrival, is_last_try: bool
    ) -> Iterator[tuple[list[Arrival], bool]]:
        """What may be one burst with the arrival, and whether a header is to be enough for it.

        Its CRCs have the last word: arrivals that are alike and do not decode together may be
        several senders.
        """
        copies, progress = [arrival], self._candidates.progress(arrival)
        for other in self._candidates.arrivals:
            is_near = abs(other.sampling.start - arrival.sampling.start) < self._stream.span
            if other.leader is arrival.leader or not is_near or progress.differs_from(other.leader):
                continue
            if other.training is not arrival.training or other not in self._candidates:
                continue
            verdict = self._comparer.compare(self._remainders, arrival, other)
            if verdict is None:
                self._candidates.record(arrival, other.leader, verdict)
            elif verdict.is_sure:
                copies.append(other.shifted(verdict.shift))
        yield copies, False
        if len(copies) > 1:
            yield [arrival], False
        if is_last_try:
            yield copies, True

    def _try(self, arrivals: list[Arrival], is_last_try: bool) -> bool:
        tools = self.idle_tools.pop() if self.idle_tools else self._make_tools()
        progress = self._candidates.progress(arrivals[0])
        for shift in arrivals[0].likely_shifts()[:_MOST_GUESSES]:
            guess = sorted((a.shifted(shift) for a in arrivals), key=lambda a: a.sampling.start)
            sender = Sender(self._stream, tools, self._remainders, guess)
            if reading := self._read_first(sender, is_last_try):
                # As for a lone burst, a copy begins before the first arrival has ended.
                length = (2 + reading.header.frames_left) * self._frame
                if guess[-1].sampling.start > sender.start + length - guess[0].leader.block_samples:
                    break
                progress.needed_snr = tools.reader.needed_snr(reading.header)
                if not ((reading.is_clean and not reading.is_disputed) or is_last_try):
                    break
                self._candidates.remove(arrivals)
                sender.begin(reading)
                self._senders.append(sender)
                self._latest_end = max(self._latest_end, guess[-1].sampling.start + length)
                return True
        self.idle_tools.append(tools)
        return False

    def _read_first(self, sender: Sender, is_last_try: bool) -> Reading | None:
        try:
            return sender.read(is_last_try) if sender.acquire() else None
        except UnsupportedFormat as error:
            self.unsupported = str(error)
            return None

    def _release(self, goes_first: Callable[[Sender], bool]) -> Iterator[Sender]:
        """A sender's later burst may be decoded first, but must not be delivered first."""
        self._senders.sort(key=lambda sender: (not goes_first(sender), sender.start))
        while self._senders and self._senders[0].done:
            if self._senders[0].start > self.earliest_start and not goes_first(self._senders[0]):
                return
            yield self._senders.pop(0)

    def _end_if_calm(self) -> None:
        """Once all that is left begins after the last burst has ended."""
        calm_from = max(self._latest_end, self._needed_until)
        searched = self._candidates.position
        if not self._senders and min(self.earliest_start, searched) >= calm_from:
            start = min(self.earliest_start - self._frame / 2, searched)
            self.resumes_at = math.floor(max(start, calm_from))
