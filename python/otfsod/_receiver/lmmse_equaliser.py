"""The turbo equaliser: LMMSE with expectation propagation, over any number of branches."""

import math

import numpy as np

from otfsod import _core
from otfsod._checks import Samples
from otfsod._framing.decoder import CERTAIN
from otfsod._framing.frame import FrameFormat
from otfsod._receiver.branches import Branches
from otfsod._receiver.equaliser import Feedback, Llrs, Mode
from otfsod._receiver.tail import Tail

# The solver stops at a step under this share of the mode's threshold noise. Tuned
# on five equal paths at each mode's threshold.
_TOLERANCE = 0.02

# After so many rounds, a frame is on the edge and worth this.
_ROUGH_ROUNDS, _FINE_TOLERANCE = 2, 0.005

# With SNR to spare a frame's first round is hasty, until this many have failed.
_MOST_HASTY_FAILURES = 3

# A hasty round stops at these shares of the threshold noise, and cuts its pulses as if the noise
# were this many times the threshold's.
_ENOUGH, _ENOUGH_WITHOUT_CHECK, _HASTY_PULSE = 0.8, 0.3, 3.0

# A frame had room to spare under the first of these shares. It is then cancelled with the paths as
# foretold, if they were out by under the second.
_ROOM, _NEGLIGIBLE = 0.62, 0.04

# The variance of soft symbols under which the tracker may take them as they are.
_AS_GOOD_AS_DECIDED = 0.01

# A training frame with this SNR has no interferer in it.
_CLEAN_SNR = 16.0

# A round that leaves this many times the noise of the best before it has diverged.
_DIVERGED = 2.0


class LmmseEqualiser:
    """Keeps the kernel's window on the stream; lib/equalise/lmmse_equaliser.h has the method.

    Set `tail` to have the frame added to it.
    """

    def __init__(self, branches: Branches, format: FrameFormat) -> None:
        grid = branches.grid
        self._branches, self._format = branches, format
        self._kernel = _core.LmmseEqualiser(
            grid.delay_bins, grid.doppler_bins, grid.zero_pad, branches.samples_per_symbol
        )
        self._kernel.set_pilots(format.pilots)
        self._raw: Samples = np.zeros(0, np.complex64)
        self.tail: Tail | None = None
        self.reset()

    def reset(self) -> None:
        """For a new burst."""
        self._index = -1
        self._first = self._end = 0  # the window, in stream samples
        self._refinements = 0
        self._least_noise = math.inf
        self._hasty_failures, self._negligible = 0, 0.0
        self._had_room = self._shown_margin = False

    def load(self, index: int, mode: Mode) -> None:
        if index == self._index:
            return
        if index != self._index + 1:
            self._kernel.clear()
            self._first = self._end = math.floor(self._branches.span(index)[0])
        self._move_to(index)
        self._refinements = 0

    def unload(self) -> None:
        """The frame must be read from the stream again."""
        self._index = -1

    def cancel_training(self) -> None:
        """Before the first data frame is predicted."""
        self._kernel.clear()
        branches, grid = self._branches, self._branches.grid
        start, end = branches.span(0)
        # A clean training frame has nothing to say of the noise, and only its end is in the way.
        clean = branches.within_zero_pad and branches.snr > _CLEAN_SNR
        if clean:
            start = max(
                start, end - (3 * grid.zero_pad + _core.run_symbols) * branches.samples_per_symbol
            )
        self._first = self._end = math.floor(start)
        self._move_to(0)
        self._kernel.columns_differ = self._branches.have_paths_whole_blocks_apart()
        self._kernel.set_tolerable_noise(1 / self._branches.snr)
        self._kernel.assume_training()
        self._kernel.calibrate(not clean and len(branches.earliest.intact) == grid.doppler_bins)
        self._kernel.cancel()

    def _move_to(self, index: int) -> None:
        branches = self._branches
        start, end = branches.span(index)
        per_symbol, length = branches.samples_per_symbol, branches.grid.frame_samples
        run = _core.run_symbols * per_symbol
        dropped = max(0, math.floor((start - self._first) / run))
        self._first += dropped * run
        self._end = max(self._end, self._first)
        count = max(0, math.ceil((end - self._end) / per_symbol)) * per_symbol
        if count > self._raw.size:
            self._raw = np.empty(count + run, np.complex64)
        places = []
        for sampling in (branch.sampling for branch in branches):
            at = sampling.position(index * length)
            places.append(
                (at - self._first, sampling.step, sampling.cycles(at), sampling.frequency)
            )
        samples = branches.history.read(self._end, self._raw[:count])
        kernels = [branch.kernel for branch in branches]
        self._kernel.begin_frame(dropped, samples, branches.correction, kernels, places)
        self._index, self._end = index, self._end + count

    def is_hasty(self, mode: Mode) -> bool:
        """Whether a frame is likely to decode from the prediction alone, and in one rough round."""
        has_margin = self._shown_margin or mode.has_margin(self._branches.snr)
        return has_margin and self._hasty_failures < _MOST_HASTY_FAILURES

    def finds_uneven_noise(self, symbols: Samples | None) -> bool:
        """In the frame, less its symbols if they are known, by enough to be worth weighing."""
        self._kernel.overlapped = False
        if symbols is not None:
            self._kernel.assume(symbols)
            self._kernel.calibrate(True)
        return self._kernel.noise_is_uneven()

    def equalise(self, mode: Mode) -> Llrs:
        branches, noise = self._branches, mode.threshold_noise
        hasty = self.is_hasty(mode) and not self._refinements
        self._kernel.set_tolerable_noise(min(noise * (_HASTY_PULSE if hasty else 1), 1))
        self._kernel.overlapped = not branches.within_zero_pad
        tolerance = _TOLERANCE if self._refinements < _ROUGH_ROUNDS else _FINE_TOLERANCE
        enough = self._enough(mode) * noise * hasty
        self._kernel.equalise(mode.bits, self._format.qpsk_rows, tolerance * noise, enough)
        self._had_room = mode.is_ldpc and self._kernel.noise < _ROOM * noise
        self._negligible = _NEGLIGIBLE * noise * (self._had_room and hasty)
        self._least_noise = min(
            self._kernel.noise, self._least_noise if self._refinements else math.inf
        )
        return self._kernel.llrs()

    def _enough(self, mode: Mode) -> float:
        if not mode.is_ldpc:
            return _ENOUGH_WITHOUT_CHECK
        # A frame that is to be cancelled must show that it had room.
        return _ENOUGH if self._branches.within_zero_pad else _ROOM

    def track_pilots(self, known: Samples) -> None:
        self._kernel.assume(known)
        self._kernel.track(_core.Evidence.PILOTS)

    def refine(self, mode: Mode, feedback: Feedback) -> Llrs | None:
        if not (feedback.changed or feedback.decoder.iterative):
            return None
        self._refinements += 1
        priors = feedback.decoder.extrinsic()
        if not feedback.decoder.iterative and self._kernel.noise > mode.threshold_noise:
            # Under its threshold, a Viterbi decoder's word is no better than what it was given.
            priors[np.abs(priors) < CERTAIN] = 0
        self._kernel.feed_back(priors)
        sure = self._kernel.variance < _AS_GOOD_AS_DECIDED
        self._kernel.track(_core.Evidence.DECIDED if sure else _core.Evidence.SOFT)
        llrs = self.equalise(mode)
        if self._kernel.noise < _DIVERGED * self._least_noise:
            return llrs
        # The decoder is sure of a wrong word, and has misled the tracker too.
        self._branches.discard_frame()
        self.track_pilots(self._format.pilots)
        return None

    def finish(self, feedback: Feedback, sound: bool) -> None:
        kernel, overlapping = self._kernel, not self._branches.within_zero_pad
        self._hasty_failures += self._refinements > 0
        # The burst before lies under this one's training, which then understates the SNR.
        self._shown_margin |= overlapping and sound and self._had_room and not self._refinements
        if sound:
            kernel.assume(feedback.symbols)
            kernel.track(_core.Evidence.DECIDED, self._negligible)
            spectrum = kernel.whitens or self._refinements > 0
            if overlapping or spectrum:
                kernel.calibrate(spectrum)
        if overlapping:
            if self.tail is not None:
                self.tail.frames.append(
                    (self._first, kernel.signal(1 / self._branches.correction.scale))
                )
            kernel.cancel()

    def error_power(self, symbols: Samples) -> float:
        return self._kernel.error_power(symbols)

    def symbols(self) -> Samples:
        return self._kernel.symbols()
