"""Taking each data frame of a burst up the ladder, and learning from the best outcome."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple, TypeVar

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._receiver.channel.beams import Beams, Models
from otfsod._receiver.channel.skipped_updates import SkippedUpdates
from otfsod._receiver.equalisers.interface import Equaliser, Evidence, Frame, Kernels, Rung
from otfsod._receiver.equalisers.known_frame import (
    cancel_frame,
    data_snr,
    follow_common_gain,
    subtract_training,
)
from otfsod._receiver.equalisers.lmmse import Lmmse
from otfsod._receiver.frame.disagreement import arrivals_disagree
from otfsod._receiver.frame.ladder import Climb
from otfsod._receiver.frame.turbo import Outcome, iterate
from otfsod._receiver.mode import Mode

# Rounds that a frame gets on all its rungs together while the receiver is behind real time. One
# with a little margin needs no more.
_ROUNDS_WHEN_BEHIND = 3

# Shares of a mode's threshold. Another burst's noise is uneven, which can help the code.
_WORTH_A_TRY, _WORTH_A_LAST_TRY = 0.95, 0.5

_LEAST_FILLED = 0.25  # an emptier frame needs no less SNR

_LONGEST_ALONE = 1.3  # frames, from the first arrival's start to the last one's end

# The header's rows show under any constellation, and best of all under this mode.
_MOST_ROBUST = Mode("qpsk", "ldpc-1/10")

# The symbols that are kept to be looked at come from this.
_DISPLAY = Rung("display", Lmmse, Evidence.PILOTS, 0, 2)

_T = TypeVar("_T")


class Effort(NamedTuple):
    """The rounds that a frame gets on all its rungs together. It is not decoded at all with under
    the `least_share` of its mode's threshold. If the caller `may_retry`, only a clean frame counts,
    and any other leaves no trace."""

    rounds: float = math.inf
    least_share: float = 0.0
    may_retry: bool = False

    @classmethod
    def alone(cls, behind: bool) -> "Effort":
        return cls(_ROUNDS_WHEN_BEHIND if behind else math.inf)

    @classmethod
    def among_others(cls, rounds: int, behind: bool, may_retry: bool) -> "Effort":
        least_share = _WORTH_A_TRY if may_retry else _WORTH_A_LAST_TRY
        return cls(_ROUNDS_WHEN_BEHIND if behind else rounds, least_share, may_retry)


class Reading(NamedTuple):
    """A frame whose header was read. The squared EVM is measured only on frames that are tracked,
    and the equalised `symbols` are kept only if asked for. A frame that `is_disputed` has passed,
    but some arrival carries another that is much like it."""

    header: Header
    payload: bytes
    passed: bool
    is_clean: bool
    error_power: float | None = None
    symbols: Samples | None = None
    is_disputed: bool = False


class _Result(NamedTuple):
    rung: Rung
    outcome: Outcome
    models: Models


class FrameReader:
    """Reads the data frames of one burst in turn. It can serve one burst after another."""

    def __init__(self, beams: Beams, format: FrameFormat) -> None:
        self.beams, self._format = beams, format
        self._kernels = Kernels(beams, format)
        self._mode = Mode("qpsk", "1/2")  # the last burst's, as a guess at the next one's
        self._number = 0  # of the frame that the model has been moved on to
        #: Of the first frame that passed, if it was asked for.
        self.data_snr: float | None = None
        self._header: Header | None = None  # as last read, moved on to this frame
        self._climb, self._updates = Climb(beams), SkippedUpdates(beams)

    def begin(self) -> None:
        """Once the beams are acquired."""
        self._header = self.data_snr = None
        self._number = 0
        self._climb, self._updates = Climb(self.beams), SkippedUpdates(self.beams)
        subtract_training(self.beams, self._kernels)

    def set_snrs(self, snrs: Sequence[float]) -> None:
        """Each beam's in the next frame, if other bursts make it differ from the training
        frame's."""
        for number, (branches, snr) in enumerate(zip(self.beams, snrs, strict=True)):
            branches.snr = snr
            self._kernels.lmmse.beam(number).set_noise(branches.signal_power / snr)

    def needed_snr(self, header: Header) -> float:
        """The mode's threshold, or less for an LDPC frame whose filling is known to the decoder."""
        mode = Mode(header.constellation, header.code)
        share = header.length / self._format.capacity(header.constellation, header.code)
        return (max(share, _LEAST_FILLED) if mode.is_ldpc else 1) / mode.threshold_noise

    def read(
        self, number: int, effort: Effort, keep_symbols: bool, measure_data_snr: bool
    ) -> Generator[float, None, Reading | None]:
        """Yields each stream position that it must wait for. Returns None if the frame has no
        header that suits the burst."""
        if number != self._number:
            self.beams.predict(number)
            header, self._number = self._header, number
            self._header = header.of_next_frame() if header and header.frames_left else None
        first = None if self._header else self._find_mode(number)
        if not (self._header or first):
            return self._give_up(number, effort, None, None)
        if self.beams.snr * self._mode.threshold_noise < effort.least_share:
            header = self._header or (self._format.decode_header(first.llrs) if first else None)
            if not header or self.beams.snr < effort.least_share * self.needed_snr(header):
                return self._pass_over(number, effort, header)

        rounds = effort.rounds
        tried: list[Rung] = []
        best: _Result | None = None
        equaliser = None
        for rung in self._climb.rungs(number, self._mode):
            yield rung.equaliser.needs_samples_until(self._frame(number))
            if not (attempt := first or self._equalise(number, rung)):
                continue
            equaliser, first = attempt, None
            tried.append(rung)
            outcome = self._decode(equaliser, int(min(rung.rounds, rounds)))
            if outcome and (best is None or outcome.beats(best.outcome)):
                best = _Result(rung, outcome, self.beams.models)
            rounds -= outcome.rounds if outcome else 1
            if (outcome and outcome.is_final) or rounds <= 0:
                break

        symbols = equaliser.symbols() if keep_symbols and equaliser else None
        if not (best and (best.outcome.is_final if effort.may_retry else best.outcome.passed)):
            return self._give_up(number, effort, best and best.outcome, symbols)
        rung, outcome, models = best
        self._climb.record(number, rung, tried)
        if outcome.equaliser is not equaliser or not self.beams.has(models):
            self.beams.begin_attempt(models)
        if measure_data_snr and self.data_snr is None and self._is_alone(number):
            self.data_snr = self._measure(data_snr, number, best)
        # Longer bursts that differ at all differ plainly.
        may_differ = (
            len(list(self.beams.main)) > 1 and number == 1 and not outcome.header.frames_left
        )
        is_disputed = may_differ and self._measure(arrivals_disagree, number, best)
        if keep_symbols and self._mode.is_ldpc:
            outcome = self._for_display(number, outcome)
            symbols = outcome.equaliser.symbols()
        error_power = self._train(number, outcome)
        return Reading(
            outcome.header,
            outcome.payload,
            True,
            outcome.is_final,
            error_power,
            symbols,
            is_disputed,
        )

    def _measure(self, measure: Callable[[Frame, Samples], _T], number: int, best: _Result) -> _T:
        """Something of a decoded frame that trains the model, which is then put back."""
        _ = best.outcome.error_power  # while its equaliser still has the kernels
        self.beams.begin_attempt(best.models)
        value = measure(self._frame(number), best.outcome.feedback.symbols)
        self.beams.begin_attempt(best.models)
        return value

    def _give_up(
        self, number: int, effort: Effort, best: Outcome | None, symbols: Samples | None
    ) -> Reading | None:
        """A frame that has failed teaches only by its known rows, and only if it has a header."""
        if effort.may_retry:
            return Reading(best.header, b"", False, False) if best else None
        self.beams.give_up_frame()
        self._updates.restart()
        if best is None:
            return None
        self.beams.track_pilots(number, self._frame(number).known_symbols())
        return Reading(best.header, best.payload, False, False, best.error_power, symbols)

    def _pass_over(self, number: int, effort: Effort, header: Header | None) -> Reading | None:
        """A frame that is too weak to be worth decoding."""
        if not effort.may_retry:
            self._give_up(number, effort, None, None)
        self._header = header
        return Reading(header, bytes(header.length), False, False) if header else None

    def _is_alone(self, number: int) -> bool:
        """Whether most of the frame's blocks have no other frame under them."""
        start, end = self.beams.span(number)
        frame = self.beams.grid.frame_samples * self.beams.samples_per_symbol
        return end - start < _LONGEST_ALONE * frame

    def _frame(self, number: int) -> Frame:
        return Frame(self.beams, self._format, self._kernels, number, self._mode, self._header)

    def _equalise(self, number: int, rung: Rung) -> Equaliser | None:
        """From the same state on every rung. None if the rung's evidence shows nothing new."""
        self.beams.begin_attempt()
        if rung.evidence is Evidence.COMMON_GAIN and not follow_common_gain(self._frame(number)):
            return None
        if rung.evidence is Evidence.ANY_FADING and not self.beams.allow_any_fading(number):
            return None
        return rung.equaliser(self._frame(number), rung)

    def _find_mode(self, number: int) -> Equaliser | None:
        """The frame on the first rung of the mode that its header names, if it has a header."""
        guess, header = self._mode, None
        rung = next(self._climb.rungs(number, guess))
        equaliser = self._equalise(number, rung)
        if equaliser and (header := self._format.decode_header(equaliser.llrs)):
            self._mode = Mode(header.constellation, header.code)
            if self._mode == guess:
                return equaliser
        else:
            self._mode = _MOST_ROBUST
            for rung in self._climb.rungs(number, _MOST_ROBUST):
                if rung.equaliser.needs_samples_until(self._frame(number)):
                    continue
                equaliser = self._equalise(number, rung)
                if equaliser and (header := self._format.decode_header(equaliser.llrs)):
                    break
            else:
                return None
        self._mode = Mode(header.constellation, header.code)
        equaliser = self._equalise(number, next(self._climb.rungs(number, self._mode)))
        self._header = header
        return equaliser

    def _decode(self, equaliser: Equaliser, rounds: int) -> Outcome | None:
        header = self._format.decode_header(equaliser.llrs, self._header)
        if header is None or Mode(header.constellation, header.code) != self._mode:
            return None
        if self._header and header.frames_left != self._header.frames_left:
            return None
        self._header = header
        return iterate(equaliser, self._format.decoder(header), header, rounds)

    def _for_display(self, number: int, outcome: Outcome) -> Outcome:
        """Equalising stops when the CRCs pass. Symbols to be looked at get one round more."""
        equaliser = Lmmse(self._frame(number), _DISPLAY)
        equaliser.refine(outcome.feedback)
        return Outcome(equaliser, outcome.feedback, outcome.header, outcome.payload, 2)

    def _train(self, number: int, outcome: Outcome) -> float | None:
        """Returns the squared EVM, unless the update is skipped."""
        beams, mode = self.beams, self._mode
        if beams.main.is_among_others:
            error_power = outcome.error_power
            cancel_frame(self._frame(number), outcome.feedback.symbols)
            return error_power
        easy = outcome.rounds == 1 and outcome.is_final and self._updates.suits(mode)
        if easy and self._updates.may_skip(number, not outcome.header.frames_left):
            return None if mode.is_ldpc else outcome.error_power
        error_power = outcome.error_power
        outcome.equaliser.train(outcome.feedback)
        if easy:
            self._updates.record(number, mode, outcome.equaliser.follows_phase)
        else:
            self._updates.restart()
        return error_power
