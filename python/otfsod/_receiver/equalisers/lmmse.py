"""The turbo equaliser: LMMSE with expectation propagation, over any number of branches and
beams.

The method is in lib/equalise/lmmse_equaliser.h.
"""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.decoder import CERTAIN
from otfsod._receiver.channel.beams import Beams
from otfsod._receiver.equalisers.interface import Equaliser, Evidence, Feedback, Frame, Rung
from otfsod._receiver.equalisers.window import Window
from otfsod._receiver.mode import Mode

# The solver stops at a step under this share of the mode's threshold noise: in the first two
# rounds, and after them, when the frame is on the edge. Tuned on five equal paths.
_COARSE_STEP, _FINE_STEP = 0.02, 0.005

# Of a rung's tolerance, the share that a code without CRCs may use: nothing checks it.
_TOLERANCE_WITHOUT_CRC = 0.375

# A rung with a tolerance cuts its pulses as if the noise were this many times the threshold's, and
# subtracts a frame with the predicted paths if they were out by under this share of it.
_SHORT_PULSE, _NEGLIGIBLE = 3.0, 0.04

# The variance of soft symbols under which the tracker may take them as they are.
_AS_GOOD_AS_DECIDED = 0.01

# A window of frames lasts this many times the spread of the arrivals, and at most so many symbols.
_WINDOW_SPREADS, _LONGEST_WINDOW = 3, 1 << 19


class Lmmse(Equaliser):
    """Solves for one frame. The frames after it count as noise."""

    def __init__(self, frame: Frame, rung: Rung) -> None:
        self._frame, self._kernel = frame, frame.kernels.lmmse
        self._tolerance = rung.tolerance * (1 if frame.mode.is_ldpc else _TOLERANCE_WITHOUT_CRC)
        self._rounds, self._attempt = 0, frame.beams.main.attempt
        self._window = self._load()
        self._set_pulse()
        if frame.beams.is_diffuse:
            self._kernel.assume(frame.likely_symbols())
            self._window.track(_core.Evidence.PILOTS)
        elif rung.evidence is not Evidence.PREDICTION:
            self._kernel.assume(frame.known_symbols())
            self._window.track(_core.Evidence.PILOTS)
        self._equalise()

    def _load(self) -> Window:
        return Window(self._frame.beams, self._frame.kernels, self._frame.number)

    def _set_pulse(self) -> None:
        is_short = self._tolerance and not self._rounds
        noise = self._frame.mode.threshold_noise * (_SHORT_PULSE if is_short else 1)
        self._window.set_tolerable_noise(min(noise, 1))

    def _equalise(self) -> None:
        kernel, mode = self._kernel, self._frame.mode
        noise, tolerance = mode.threshold_noise, 0 if self._rounds else self._tolerance
        self._set_pulse()
        step = _COARSE_STEP if self._rounds < 2 else _FINE_STEP
        kernel.equalise(mode.bits, self._frame.format.qpsk_rows, step * noise, tolerance * noise)
        self._rounds += 1
        self.llrs = kernel.llrs()

    def refine(self, feedback: Feedback) -> bool:
        kernel, decoder = self._kernel, feedback.decoder
        if not (feedback.changed or decoder.iterative):
            return False
        priors = decoder.extrinsic()
        if not decoder.iterative and kernel.noise > self._frame.mode.threshold_noise:
            # Under its threshold, a Viterbi decoder's word is no better than what it was given.
            priors[np.abs(priors) < CERTAIN] = 0
        kernel.feed_back(priors)
        sure = kernel.variance < _AS_GOOD_AS_DECIDED
        may_cancel = self._window.knows_channel
        self._window.track(_core.Evidence.DECIDED if sure else _core.Evidence.SOFT)
        if not may_cancel:
            # The soft symbols' errors came from the channel's, so they would only confirm them.
            kernel.assume(self._frame.known_symbols())
        self._equalise()
        return True

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()

    def train(self, feedback: Feedback) -> None:
        if self._attempt != self._frame.beams.main.attempt:
            self._window = self._load()
        was_easy = self._tolerance > 0 and self._rounds == 1
        self._kernel.assume(feedback.symbols)
        negligible = was_easy * _NEGLIGIBLE * self._frame.mode.threshold_noise
        self._window.track(_core.Evidence.DECIDED, negligible)
        for beam in self._window.beams:
            spectrum = beam.kernel.whitens or self._rounds > 1
            if spectrum or beam.kernel.overlapped:
                beam.kernel.calibrate(spectrum, beam.branches.noise)
            if beam.kernel.overlapped:
                beam.subtract()
            beam.train_scattering()


class WindowLmmse(Lmmse):
    """Solves for the following frames too, which the nearer arrivals carry under this one."""

    @staticmethod
    def suits(beams: Beams, mode: Mode) -> bool:
        return not (beams.is_compact or any(each.predicted.scatterings for each in beams))

    @staticmethod
    def needs_samples_until(frame: Frame) -> float:
        frames = frame.number + 1 + _later_frames(frame)
        return frame.beams.earliest.position(frames * frame.beams.grid.frame_samples)

    def _load(self) -> Window:
        beams, _, kernels, number, _, header = frame = self._frame
        start, end = beams.span(number)[0], self.needs_samples_until(frame)
        window, later = Window(beams, kernels, number, (start, end)), _later_frames(frame)
        frames_left = header.frames_left if header else 0
        self._kernel.set_later_frames(later, min(later, frames_left))
        # The trackers run ahead on the pilots, and are then put back.
        every = [(branches, branch) for branches in beams for branch in branches]
        states = [branch.kernel.state() for _, branch in every]
        for ahead in range(later + 1):
            known, frame_end = (
                frame.known_symbols(),
                (number + ahead + 1) * beams.grid.frame_samples,
            )
            for branches, branch in every:
                if ahead:
                    branch.kernel.predict()
                if ahead <= frames_left and branch.sampling.position(frame_end) <= end:
                    samples = branch.frame(branches.stream, number + ahead, branches.correction)
                    branch.kernel.track(samples, known, _core.Evidence.PILOTS)
            for beam in window.beams if ahead else ():
                beam.kernel.add_later_frame()
            header = header.of_next_frame() if header and header.frames_left else None
            frame = frame._replace(header=header)
        for (_, branch), state in zip(every, states, strict=True):
            branch.kernel.restore(state)
        return window


def _later_frames(frame: Frame) -> int:
    beams, length = frame.beams, frame.beams.grid.frame_samples
    starts, ends = zip(*(each.span(frame.number, each.predicted) for each in beams), strict=True)
    spread = (max(ends) - min(starts)) / (length * beams.samples_per_symbol) - 1
    wanted = min(_WINDOW_SPREADS * spread, _LONGEST_WINDOW / length)
    return 1 + math.ceil(max(wanted, spread, 0))
