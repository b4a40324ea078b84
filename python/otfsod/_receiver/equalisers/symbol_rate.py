"""The quick equalisers, for one branch within the zero pad. They work at the symbol rate, and on
an array's best beam alone."""

import itertools
from typing import Generic, TypeVar

from otfsod import _core
from otfsod._checks import Samples
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.equalisers.interface import Equaliser, Evidence, Feedback, Frame, Rung
from otfsod._receiver.mode import Mode

Kernel = TypeVar("Kernel", _core.RakeEqualiser, _core.FrequencyEqualiser)

# An LDPC mode whose threshold noise is over this can stand a short matched filter, whose error is
# 17 dB below it.
_SHORT_FILTER_ABOVE = 0.1

# The most inter-carrier interference that the one-tap equaliser may leave in: 0.2 dB of the margin.
_MOST_ICI = 0.05

# Over this share of the threshold noise, too much of a decoded frame may be wrong to cancel it.
_DOUBTFUL = 0.7


class _SymbolRate(Equaliser, Generic[Kernel]):
    def __init__(self, frame: Frame, rung: Rung, kernel: Kernel) -> None:
        branches, mode = frame.beams.main, frame.mode
        self._frame, self._branch = frame, branches.earliest.kernel
        self._kernel: Kernel = kernel
        self._enough = rung.tolerance * mode.threshold_noise
        short = mode.is_ldpc and mode.threshold_noise > _SHORT_FILTER_ABOVE
        self._samples = branches.earliest.frame(
            branches.stream, frame.number, branches.correction, short
        )
        if rung.evidence is not Evidence.PREDICTION:
            self._branch.track(self._samples, frame.known_symbols(), _core.Evidence.PILOTS)

    @staticmethod
    def snr(beams: Beams) -> float:
        return beams.main.snr

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()

    def train(self, feedback: Feedback) -> None:
        self._branch.track(self._samples, feedback.symbols, _core.Evidence.DECIDED)
        self._train_other_beams(feedback.symbols)

    def _train_other_beams(self, symbols: Samples) -> None:
        """A later frame may need them."""
        for branches in itertools.islice(self._frame.beams, 1, None):
            branch = branches.earliest
            samples = branch.frame(branches.stream, self._frame.number, branches.correction)
            branch.kernel.track(samples, symbols, _core.Evidence.DECIDED)


class OneTap(_SymbolRate[_core.FrequencyEqualiser]):
    """One linear pass in frequency, for paths that have nearly one Doppler. The method is in
    lib/equalise/frequency_equaliser.h."""

    def __init__(self, frame: Frame, rung: Rung) -> None:
        super().__init__(frame, rung, frame.kernels.one_tap)
        rows = frame.format.qpsk_rows
        self._kernel.equalise(self._samples, self._branch, frame.mode.bits, rows, self._enough)
        self.llrs = self._kernel.llrs()

    @staticmethod
    def suits(beams: Beams, mode: Mode) -> bool:
        return beams.is_compact and beams.main.ici < _MOST_ICI * mode.threshold_noise


class Rake(_SymbolRate[_core.RakeEqualiser]):
    """Soft cancellation row by row. Later rounds take the decoder's word as it stands."""

    follows_phase = False

    def __init__(self, frame: Frame, rung: Rung) -> None:
        super().__init__(frame, rung, frame.kernels.rake)
        self._tracked_in: int | None = None  # the attempt in which the present word was tracked
        self._equalise()

    @staticmethod
    def suits(beams: Beams, mode: Mode) -> bool:
        return beams.is_compact

    def _equalise(self) -> None:
        mode, rows = self._frame.mode, self._frame.format.qpsk_rows
        noise = mode.threshold_noise
        self._kernel.equalise(self._samples, self._branch, mode.bits, rows, noise, self._enough)
        self.llrs = self._kernel.llrs()

    def refine(self, feedback: Feedback) -> bool:
        if not feedback.changed:
            return False
        mode, symbols = self._frame.mode, feedback.symbols
        doubtful = self.error_power(symbols) > _DOUBTFUL * mode.threshold_noise
        moved = self._branch.track(self._samples, symbols, _core.Evidence.DECIDED)
        self._tracked_in = self._frame.beams.main.attempt
        is_coded = mode.code != "none"
        if moved and (doubtful or not is_coded):
            self._equalise()
        elif is_coded:
            self._kernel.equalise_given(self._samples, self._branch, symbols)
            self.llrs = self._kernel.llrs()
        return moved or is_coded

    def train(self, feedback: Feedback) -> None:
        if feedback.changed or self._tracked_in != self._frame.beams.main.attempt:
            super().train(feedback)
        else:
            self._train_other_beams(feedback.symbols)
