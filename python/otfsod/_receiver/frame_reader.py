"""Reading a burst's frames: which equaliser the frame loop gets, and what is tried if it fails."""

from dataclasses import replace
from typing import NamedTuple

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Equaliser, Llrs, Mode
from otfsod._receiver.frame_loop import MOST_PLAIN_ROUNDS, SURE, Outcome, iterate
from otfsod._receiver.frequency_equaliser import FrequencyEqualiser
from otfsod._receiver.lmmse_equaliser import LmmseEqualiser
from otfsod._receiver.rake_equaliser import RakeEqualiser
from otfsod._receiver.symbol_rate_equaliser import SymbolRateEqualiser
from otfsod._receiver.tail import Tail
from otfsod._receiver.tracker_rest import TrackerRest

# With margin, LDPC frames get a quick equaliser first, until it has failed this often.
_MOST_QUICK_FAILURES = 2

# Rounds for a frame while the receiver is behind. One with a little margin needs no more.
_HURRIED_ROUNDS = 3

# A header shows under any constellation, and best of all under this.
_MOST_ROBUST = Mode("qpsk", "ldpc-1/10")


class Reading(NamedTuple):
    """`sound` says that the payload is most likely right. The squared EVM is measured only on
    frames that are tracked, and the equalised `symbols` are kept only if asked for."""

    header: Header
    payload: bytes
    sound: bool
    error_power: float | None = None
    symbols: Samples | None = None


class FrameReader:
    """Reads the data frames of one burst in turn. It can serve one burst after another.

    While it is `hurried`, a frame gets few rounds and no second try.
    """

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        self.hurried = False
        self._branches, self._format = branches, format
        self._rake = RakeEqualiser(branches, format)
        self._frequency = FrequencyEqualiser(branches, format)
        self._lmmse = LmmseEqualiser(branches, format)
        self._equaliser: Equaliser = self._rake
        self._mode = _MOST_ROBUST
        self._header: Header | None = None  # as last read, moved on to this frame
        self._had_pilots = self._has_polished = False
        self._index = self._quick_failures = 0
        self._rest = TrackerRest()

    def begin(self, mode: Mode) -> None:
        """Once the branches are acquired. `mode` is a first guess, which the headers correct."""
        self._mode, self._header, self._has_polished = mode, None, False
        self._quick_failures, self._rest = 0, TrackerRest()
        for equaliser in self._rake, self._frequency, self._lmmse:
            equaliser.reset()
        self._lmmse.cancel_training()

    def read(self, index: int, tail: Tail, keep_symbols: bool) -> Reading | None:
        """Data frame `index`, counted from 1. None unless it has a header that suits the burst.

        If it may lie under the next burst, it is added to `tail`.
        """
        self._index, branches = index, self._branches
        branches.predict(index)
        if self._header:
            self._header = self._header.of_next_frame()
        self._rest.begin_frame(index, self._header is not None and not self._header.frames_left)

        outcome = self._attempt()
        if not (outcome and outcome.sound) and branches.restore_level(index):
            # The gain may have stepped. If that is not it, the level goes back.
            outcome = self._attempt_again()
            if not (outcome and outcome.sound):
                branches.undo_restore_level()
                outcome = outcome and self._attempt_again()
        if not (outcome and outcome.sound):
            branches.doubt_correction()
        if outcome is None or self._header is None:
            branches.discard_frame()
            return None

        if keep_symbols and outcome.sound and self._mode.is_ldpc:
            outcome = self._polish(outcome)
        symbols = outcome.equaliser.symbols() if keep_symbols else None
        self._lmmse.tail = tail if branches.outlasts(self._header.frames_left) else None
        error_power = self._track(outcome)
        if self._has_polished and outcome.sound and not keep_symbols:
            error_power = None  # It was left at the point where its CRCs held.
        return Reading(self._header, outcome.payload, outcome.sound, error_power, symbols)

    def _track(self, outcome: Outcome) -> float | None:
        """Returns the squared EVM, unless the tracker rests."""
        branches, mode = self._branches, self._mode
        easy = outcome.sound and outcome.rounds == 1 and self._lmmse.is_hasty(mode)
        easy &= branches.within_zero_pad
        if easy and self._rest.is_due:
            return None if mode.is_ldpc else outcome.error_power
        error_power = outcome.error_power
        outcome.equaliser.finish(outcome.feedback, outcome.sound)
        if easy:
            self._rest.earn(branches.earliest.kernel, mode, outcome.equaliser is not self._rake)
        else:
            self._rest.forfeit()
        return error_power

    def _polish(self, outcome: Outcome) -> Outcome:
        """Equalising stops when the CRCs hold. Symbols to be looked at get one round more."""
        if outcome.equaliser is not self._lmmse:
            self._equalise(turbo=True)
        self._lmmse.refine(self._mode, outcome.feedback)
        self._has_polished = True
        return replace(outcome, equaliser=self._lmmse)

    def _attempt_again(self) -> Outcome | None:
        self._branches.discard_frame()
        for equaliser in self._rake, self._frequency, self._lmmse:
            equaliser.unload()
        return self._attempt()

    def _attempt(self) -> Outcome | None:
        self._had_pilots = False
        header = self._read_header(llrs := self._equalise())
        if header is None and not self._header and self._mode != _MOST_ROBUST:
            self._mode = _MOST_ROBUST
            header = self._read_header(llrs := self._equalise())
        if header is None and not self._had_pilots:
            self._track_pilots()
            header = self._read_header(llrs := self._equalise())
        if header is None:
            return None
        self._header = header
        if (mode := Mode(header.constellation, header.code)) != self._mode:
            self._mode = mode
            llrs = self._equalise()
        return self._decode_ldpc(header, llrs) if mode.is_ldpc else self._decode_plain(header, llrs)

    def _read_header(self, llrs: Llrs) -> Header | None:
        header = self._format.decode_header(llrs, self._header)
        suits = header and (not self._header or header.frames_left == self._header.frames_left)
        return header if suits else None

    def _equalise(self, turbo: bool = False) -> Llrs:
        mode, hasty = self._mode, self._lmmse.is_hasty(self._mode)
        quick = None if turbo else self._quick_equaliser(hasty)
        self._equaliser = quick or self._lmmse
        self._equaliser.load(self._index, mode)
        if turbo or not (quick or hasty):
            self._track_pilots()
        return self._equaliser.equalise(mode)

    def _quick_equaliser(self, hasty: bool) -> RakeEqualiser | FrequencyEqualiser | None:
        mode = self._mode
        if not self._branches.within_zero_pad:
            return None
        if not mode.is_ldpc:
            return self._rake
        if not hasty or self._quick_failures >= _MOST_QUICK_FAILURES:
            return None
        if self._frequency.suits(mode):
            return self._frequency
        # On denser constellations, soft cancellation stalls short of what the code needs.
        return self._rake if mode.bits == 2 else None

    def _track_pilots(self) -> None:
        if not self._had_pilots:
            # All but the last frame are full, so their headers are known too.
            header = self._header if self._header and self._header.frames_left else None
            self._equaliser.track_pilots(self._format.known_symbols(header))
        self._had_pilots = True

    def _iterate(self, header: Header, llrs: Llrs, most_rounds: int = 0) -> Outcome:
        if self.hurried:
            most_rounds = min(most_rounds or _HURRIED_ROUNDS, _HURRIED_ROUNDS)
        return iterate(self._equaliser, self._format.decoder(header), self._mode, llrs, most_rounds)

    def _start_afresh(self, equaliser: Equaliser, header: Header) -> Llrs:
        """From the prediction, since wrong decisions have misled the tracker."""
        self._branches.discard_frame()
        self._equaliser = equaliser
        equaliser.load(self._index, self._mode)
        equaliser.track_pilots(self._format.known_symbols(header))
        return equaliser.equalise(self._mode)

    def _decode_ldpc(self, header: Header, llrs: Llrs) -> Outcome:
        if isinstance(quick := self._equaliser, SymbolRateEqualiser):
            outcome = self._iterate(header, llrs, 1)
            if not outcome.sound and quick.take_care():
                outcome = replace(self._iterate(header, quick.equalise(self._mode), 1), rounds=2)
            if outcome.sound:
                return outcome
            self._quick_failures += 1
            self._branches.discard_frame()
            self._had_pilots = False
            llrs = self._equalise(turbo=True)
        outcome, branches = self._iterate(header, llrs), self._branches
        if not (outcome.sound or self.hurried or self._had_pilots or branches.within_zero_pad):
            # Haste left out the pilots, and the phase may have moved.
            return self._iterate(header, self._start_afresh(self._lmmse, header))
        has_margin = branches.within_zero_pad and self._mode.has_margin(branches.snr)
        if outcome.sound or self.hurried or not has_margin:
            return outcome
        # With SNR to spare it is the paths that are wrong, as in a fade. Soft symbols say little
        # then, but hard decisions can still pull the tracker in.
        again = self._iterate(header, self._start_afresh(self._rake, header), MOST_PLAIN_ROUNDS)
        if not again.sound:
            branches.discard_frame()
        return again if again.sound else outcome

    def _decode_plain(self, header: Header, llrs: Llrs) -> Outcome:
        outcome, mode = self._iterate(header, llrs), self._mode
        if self._equaliser is self._lmmse or outcome.error_power < SURE * mode.threshold_noise:
            return outcome
        # The rake takes noise to be even, along the frame and across the band.
        self._lmmse.load(self._index, mode)
        if not self._lmmse.finds_uneven_noise(outcome.feedback.symbols if outcome.sound else None):
            return outcome
        self._equaliser = self._lmmse
        llrs = (
            self._lmmse.equalise(mode) if outcome.sound else self._start_afresh(self._lmmse, header)
        )
        again = self._iterate(header, llrs)
        outcome.feedback.changed = True  # so that the rake tracks it again
        return again if again.error_power < outcome.error_power else outcome
