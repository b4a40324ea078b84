"""The frame loop: equaliser and decoder take turns until the code's check holds."""

from dataclasses import dataclass, replace

from otfsod._checks import Samples
from otfsod._framing.frame import FrameFormat
from otfsod._framing.header import Header
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Equaliser, Feedback, Llrs, Mode
from otfsod._receiver.lmmse_equaliser import LmmseEqualiser
from otfsod._receiver.rake_equaliser import RakeEqualiser
from otfsod._receiver.tail import Tail

# A code with no check of its own is taken to hold under this share of its threshold noise. That
# leaves room for a channel whose errors come in clumps.
_SURE = 0.35

# Over this share it has surely failed.
_SOUND = 1.2

# Rounds for such a code, and for one that iterates, with its iterations in each.
_MOST_PLAIN_ROUNDS = 7
_MOST_ROUNDS, _ITERATIONS = 14, 6

# A frame is given up when this many rounds have not cut the failing checks by this share.
_PATIENCE, _PROGRESS = 3, 0.04

# With margin, QPSK LDPC frames get the rake first, until it has failed this often.
_MOST_RAKE_FAILURES = 2

_LONGEST_REST = 5  # frames

# A header shows under any constellation, and best of all under this.
_MOST_ROBUST = Mode("qpsk", "ldpc-1/10")


@dataclass(frozen=True)
class Reading:
    """`error_power` is the squared EVM, if it was measured. `sound` says that the payload is most
    likely right."""

    header: Header
    payload: bytes
    error_power: float | None
    sound: bool


class _Rests:
    """A steady channel needs little tracking: each frame that shows it so earns a longer rest."""

    def __init__(self) -> None:
        self._length = self._left = 0

    @property
    def due(self) -> bool:
        return self._left > 0

    def take_one(self) -> bool:
        self._left -= 1
        return self._left >= 0

    def note(self, moved: bool) -> None:
        self._left = self._length = 0 if moved else min(2 * self._length + 1, _LONGEST_REST)


class FrameLoop:
    """Reads the data frames of one burst in turn. It can serve one burst after another."""

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        self._branches, self._format = branches, format
        self._rake = RakeEqualiser(branches, format)
        self._lmmse = LmmseEqualiser(branches, format)
        self._equaliser: Equaliser = self._rake
        self._mode = _MOST_ROBUST
        self._expected: Header | None = None
        self._had_pilots = False
        self._rake_failures = 0
        self._rests = _Rests()

    def begin(self, mode: Mode) -> None:
        """Once the branches are acquired. `mode` is a first guess, which the headers correct."""
        self._mode, self._expected = mode, None
        self._rake_failures, self._rests = 0, _Rests()
        self._rake.reset()
        self._lmmse.reset()
        self._lmmse.cancel_training()

    def symbols(self) -> Samples:
        """The last frame, as equalised."""
        return self._equaliser.symbols()

    def read(self, index: int, tail: Tail) -> Reading | None:
        """Data frame `index`, counted from 1. None unless it has a header that suits the burst.

        If it may lie under the next burst, it is added to `tail`.
        """
        branches = self._branches
        branches.predict(index)
        if expected := self._expected:
            self._expected = replace(expected, frames_left=expected.frames_left - 1)

        result = self._attempt(index)
        if not (result and result[0].sound) and branches.restore_level(index):
            # The gain may have stepped. If that is not it, the level goes back.
            result = self._attempt_again(index)
            if not (result and result[0].sound):
                branches.undo_restore_level()
                result = result and self._attempt_again(index)
        if not (result and result[0].sound):
            branches.doubt_correction()
        if result is None:
            branches.discard_frame()
            return None

        reading, feedback = result
        self._lmmse.tail = tail if branches.outlasts(reading.header.frames_left) else None
        easy = (
            branches.within_zero_pad
            and self._lmmse.is_hasty(self._mode)
            and feedback.first
            and reading.sound
        )
        if easy and self._rests.take_one():
            return reading
        moved = self._equaliser.finish(feedback, reading.sound)
        self._rests.note(moved or not easy)
        if moved and branches.level_steps_in(index):
            # The tracker would take that for fading, and carry it on.
            branches.discard_frame()
        return reading

    def _attempt_again(self, index: int) -> tuple[Reading, Feedback] | None:
        self._branches.discard_frame()
        self._rake.unload()
        self._lmmse.unload()
        return self._attempt(index)

    def _attempt(self, index: int) -> tuple[Reading, Feedback] | None:
        self._had_pilots = False
        self._lmmse.more_frames = not self._expected or self._expected.frames_left > 0
        if (found := self._find_header(index)) is None:
            return None
        header, llrs = found
        self._expected, self._lmmse.more_frames = header, header.frames_left > 0
        if self._mode.is_ldpc:
            return self._decode_ldpc(index, header, llrs)
        return self._decode_plain(index, header, llrs)

    def _decode_ldpc(self, index: int, header: Header, llrs: Llrs) -> tuple[Reading, Feedback]:
        hasty = self._equaliser is self._rake
        result = self._iterate(header, llrs, 1 if hasty else _MOST_ROUNDS)
        if hasty and not result[0].sound:
            self._rake_failures += 1
            result = self._iterate(header, self._equalise(index, turbo=True), _MOST_ROUNDS)
        branches = self._branches
        if (
            result[0].sound
            or not branches.within_zero_pad
            or not self._mode.has_margin(branches.snr)
        ):
            return result
        # With SNR to spare it is the paths that are wrong, as in a fade. Soft symbols say little
        # then, but hard decisions can still pull the tracker in.
        branches.discard_frame()
        self._equaliser = self._rake
        self._rake.load(index, self._mode)
        self._rake.track_pilots(self._format.known_symbols(header))
        again = self._iterate(header, self._rake.equalise(self._mode), _MOST_PLAIN_ROUNDS)
        if again[0].sound:
            return again
        branches.discard_frame()
        self._equaliser = self._lmmse
        return result

    def _decode_plain(self, index: int, header: Header, llrs: Llrs) -> tuple[Reading, Feedback]:
        reading, feedback = self._iterate(header, llrs, _MOST_PLAIN_ROUNDS)
        if self._needs_noise_weighed(index, reading, feedback):
            self._equaliser = self._lmmse
            if not reading.sound:
                # Wrong decisions have misled the tracker.
                self._branches.discard_frame()
                self._lmmse.track_pilots(self._format.known_symbols(header))
            again = self._iterate(header, self._lmmse.equalise(self._mode), _MOST_PLAIN_ROUNDS)
            if (again[0].error_power or 0) < (reading.error_power or 0):
                return again
            self._equaliser, feedback.changed = self._rake, True
        return reading, feedback

    def _equalise(self, index: int, turbo: bool = False) -> Llrs:
        hasty = self._mode.bits == 2 and self._lmmse.is_hasty(self._mode)
        hasty &= self._rake_failures < _MOST_RAKE_FAILURES
        rake_serves = (
            self._branches.within_zero_pad and not turbo and (hasty or not self._mode.is_ldpc)
        )
        self._equaliser = self._rake if rake_serves else self._lmmse
        self._equaliser.load(index, self._mode)
        if turbo or (not rake_serves and not self._lmmse.is_hasty(self._mode)):
            self._track_pilots()
        return self._equaliser.equalise(self._mode)

    def _track_pilots(self) -> None:
        if not self._had_pilots:
            # All but the last frame are full, so their headers are known too.
            header = self._expected if self._expected and self._expected.frames_left else None
            self._equaliser.track_pilots(self._format.known_symbols(header))
        self._had_pilots = True

    def _read_header(self, llrs: Llrs) -> Header | None:
        header = self._format.decode_header(llrs, self._expected)
        suits = header and (not self._expected or header.frames_left == self._expected.frames_left)
        return header if suits else None

    def _find_header(self, index: int) -> tuple[Header, Llrs] | None:
        header = self._read_header(llrs := self._equalise(index))
        if header is None and not self._expected and self._mode != _MOST_ROBUST:
            self._mode = _MOST_ROBUST
            header = self._read_header(llrs := self._equalise(index))
        if header is None and not self._had_pilots:
            self._track_pilots()
            header = self._read_header(llrs := self._equalise(index))
        if header is None:
            return None
        if (mode := Mode(header.constellation, header.code)) != self._mode:
            self._mode, self._lmmse.more_frames = mode, header.frames_left > 0
            llrs = self._equalise(index)
        return header, llrs

    def _iterate(self, header: Header, llrs: Llrs, most: int) -> tuple[Reading, Feedback]:
        mode, equaliser, decoder = self._mode, self._equaliser, self._format.decoder(header)
        payload, failing = None, []
        for rounds in range(1, 1 + most):
            decoding = decoder.decode(llrs, _ITERATIONS)
            feedback = Feedback(decoder, first=rounds == 1, changed=decoding.payload != payload)
            payload = decoding.payload
            failing.append(decoding.unsatisfied)
            if decoding.holds and rounds == 1 and self._rests.due:
                return Reading(header, payload, None, True), feedback
            share = equaliser.error_power(feedback.symbols) / mode.threshold_noise
            if decoder.iterative:
                if decoding.holds or _has_stalled(failing):
                    break
            elif rounds == 1 and share < _SURE:
                break
            if rounds == most or (better := equaliser.refine(mode, feedback)) is None:
                break
            llrs = better
        sound = decoding.holds if decoder.iterative else share < _SOUND
        return Reading(header, decoding.payload, share * mode.threshold_noise, sound), feedback

    def _needs_noise_weighed(self, index: int, reading: Reading, feedback: Feedback) -> bool:
        """The rake takes noise to be even, along the frame and across the band."""
        if (
            self._equaliser is self._lmmse
            or (reading.error_power or 0) < _SURE * self._mode.threshold_noise
        ):
            return False
        self._lmmse.load(index, self._mode)
        return self._lmmse.finds_uneven_noise(feedback.symbols if reading.sound else None)


def _has_stalled(failing: list[float]) -> bool:
    if len(failing) <= _PATIENCE:
        return False
    return min(failing[-_PATIENCE:]) > (1 - _PROGRESS) * min(failing[:-_PATIENCE])
